"""Times `autofit` and the harder fits against simpler ones, and prints those tables of docs/solvers.md.

Each fit runs in a process of its own, one at a time. The part `photometry` needs FAMM_DATA and R with lme4.
"""

import argparse
import os
import statistics
import tempfile
import time
from dataclasses import replace
from pathlib import Path

from designs import DESIGNS, Design
from run import HERE, MIB, fit_famm, header, measure, row

import famm_core as famm

STUDIES = ("small", "scenario_1", "scenario_4", "crossed", "residual_curves", "areal", "wearables", "biobank")
FACTORS = {
    "One factor": Design(("linear", "intercepts"), 300, 10, 240),
    "Nested": Design(("linear", "intercepts", "curves"), 300, 3, 240),
    "Crossed": Design(("linear", "intercepts", "crossed"), 300, 10, 240),
}
TRACTS = Design(("linear", "intercepts", "curves"), 142, 3, 93, k=20)


def seconds(result):
    return result.get("failure") or f"{result['seconds']:.3g}"


def ratio(result, base):
    return f"{result['seconds'] / base['seconds']:.2g}" if "seconds" in result and "seconds" in base else ""


def trusted(arguments, folder):
    header("Study", "Released `fit`", "`fit`", "`autofit`", "Over released", "First call", "Added MiB")
    for name in arguments.studies or STUDIES:
        released = fit_famm(folder, DESIGNS[name], checkout=arguments.released)
        now, auto = fit_famm(folder, DESIGNS[name]), fit_famm(folder, DESIGNS[name], "autofit")
        added = f"{(auto['peak'] - released['peak']) / MIB:,.0f}"
        row(
            f"`{name}`",
            *map(seconds, (released, now, auto)),
            ratio(auto, released),
            f"{auto['first']:.3g}",
            added,
        )


def functions(arguments, folder):
    sizes = 15, 30, 60, 120
    header("Factors", *(f"{size} functions" for size in sizes), "60 over 15", "120 over 30")
    for name, design in FACTORS.items():
        results = [fit_famm(folder, replace(design, k=size), "autofit", "sized") for size in sizes]
        row(name, *map(seconds, results), ratio(results[2], results[0]), ratio(results[3], results[1]))


def harder(arguments, folder):
    def compare(work, against, result, base):
        row(work, seconds(result), against, seconds(base), ratio(result, base))

    header("Work", "Seconds", "Against", "Seconds", "Ratio")
    wearables, areal = DESIGNS["wearables"], DESIGNS["areal"]
    complete = fit_famm(folder, TRACTS, "autofit", "sized")
    for some, gappy in (("six", 0.014), ("a third", 1 / 3)):
        result = fit_famm(folder, replace(TRACTS, missing=0.065, gappy=gappy), "autofit", "sized")
        compare(f"`autofit`, 426 nested curves, {some} with a gap", "no gaps", result, complete)
    results = [fit_famm(folder, TRACTS, checkout=each) for each in (None, arguments.released)]
    compare("`fit`, the same curves whole, 20 functions", "released", *results)
    for function, flags in (("fit", ()), ("autofit", ("autofit",))):
        results = [fit_famm(folder, each, *flags) for each in (DESIGNS["wearables_gaps"], wearables)]
        compare(f"`{function}`, `wearables` with a tenth missing", "no gaps", *results)
        results = [fit_famm(folder, areal, *flags, *more) for more in (["scipy"], [])]
        compare(f"`{function}`, `areal` by SciPy", "CHOLMOD", *results)
    binary = replace(wearables, terms=("linear", "smooth"), family="binomial")
    results = [fit_famm(folder, binary, checkout=each) for each in (None, arguments.released)]
    compare("`fit`, binary `wearables` with no random effect", "released", *results)
    results = [fit_famm(folder, DESIGNS["biobank"], *flags) for flags in (["cl2"], [])]
    compare('`fit`, `biobank` with `cov="cl2"` by person', "default errors", *results)


def photometry(arguments, folder):
    path = Path(os.environ["FAMM_DATA"]) / "photometry.csv"
    data, times = famm.read(path), []
    for _ in range(12):
        start = time.perf_counter()
        model = famm.autofit("photometry ~ cs + (cs | id)", data)
        model.summary(), model.coef("cs", simultaneous=True)
        times.append(time.perf_counter() - start)
    ours, loop = (
        {"seconds": statistics.median(times[1:])},
        measure(["Rscript", HERE / "lmer_loop.R", path], 600),
    )
    header("`autofit`", "First call", "`lmer` at each point", "Ratio")
    row(seconds(ours), f"{times[0]:.3g}", seconds(loop), ratio(loop, ours))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (trusted, functions, harder, photometry)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("released", type=Path, help="a checkout of the last release")
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, help="for the part trusted")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for part in chosen.parts:
            parts[part](chosen, Path(scratch))
