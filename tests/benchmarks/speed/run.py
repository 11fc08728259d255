"""Times `fit` beside mgcv and mssm, and prints those tables of docs/solvers.md.

Each fit runs in a process of its own, one at a time, so that its peak memory is its own. Needs a POSIX system.
"""

import argparse
import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np
from designs import COHORT, DESIGNS, Design, generate

from famm_plugins.quadrature import integration_weights

HERE = Path(__file__).resolve().parent
WITH_PEERS = ("small", "scenario_1", "scenario_4", "crossed", "residual_curves", "poisson", "binary")
ALONE = ("areal", "wearables", "wearables_gaps", "biobank")
MSSM_TERMS = {"linear", "intercepts", "slopes", "crossed"}
MIB = 2**20


def measure(command, cap, environment=None):
    """Run a command that ends by printing JSON; add its peak memory, or say why there is no result."""
    with tempfile.TemporaryFile("w+") as output:
        process = subprocess.Popen(
            list(map(str, command)), stdout=output, stderr=output, start_new_session=True, env=environment
        )
        timer = threading.Timer(cap, os.killpg, (process.pid, signal.SIGKILL))
        timer.start()
        _, status, usage = os.wait4(process.pid, 0)
        capped = timer.finished.is_set()
        timer.cancel()
        process.returncode = status
        output.seek(0)
        lines = output.read().strip().splitlines()
    if status:
        print("\n".join(lines[-3:]), file=sys.stderr)
        return {
            "failure": f"over {cap:.0f} s"
            if capped or not lines
            else "refused"
            if "ModelError" in "".join(lines)
            else "error"
        }
    result = json.loads(next(line for line in reversed(lines) if line.startswith("{")))
    return result | {"peak": usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)}


def fit_famm(folder, design, *flags, solver="auto", cap=600, checkout=None):
    environment = None if checkout is None else os.environ | {"PYTHONPATH": str(checkout)}
    result = measure(
        [sys.executable, HERE / "famm_fit.py", folder, json.dumps(asdict(design)), solver, *flags],
        cap,
        environment,
    )
    return result if result.get("converged", True) else {"failure": "did not converge"}


def cell(result):
    if "failure" in result:
        return result["failure"]
    distance = f", {result['distance']:.1g} se" if "distance" in result else ""
    return f"{result['seconds']:.3g} s, {result['peak'] / MIB:,.0f} MiB{distance}"


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def header(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def peers(arguments, folder):
    header("Study", "famm", "mgcv as pffr", "`bam(discrete=TRUE)`", "mssm", "Fastest peer over famm")
    for name in (name for name in WITH_PEERS if not arguments.studies or name in arguments.studies):
        design = DESIGNS[name]
        data = generate(design)
        if "X" in data:
            data["weighted_X"] = data["X"] * integration_weights(data["s"])
        for key, values in data.items():
            np.asarray(values, dtype=float).tofile(folder / f"{key}.bin")
        ours, results = fit_famm(folder, design), []
        eta, se = np.load(folder / "famm.npy")
        in_r = [
            ["Rscript", HERE / "mgcv.R", folder, how, design.family, design.k]
            for how in ("default", "discrete")
        ]
        in_mssm = [arguments.mssm_python, HERE / "mssm_fit.py", folder, design.k]
        wanted = [design.family == "gaussian", True, set(design.terms) <= MSSM_TERMS]
        for command, applies in zip([*in_r, in_mssm], wanted, strict=True):
            runs = applies and shutil.which(command[0])
            results.append(
                measure([*command, *design.terms], arguments.cap) if runs else {"failure": "not run"}
            )
            if "seconds" in results[-1]:
                results[-1]["distance"] = np.sqrt(
                    np.mean(((np.fromfile(folder / "eta.bin") - eta) / se) ** 2)
                )
        times = [result["seconds"] for result in results if "seconds" in result]
        row(
            f"`{name}`", *map(cell, [ours, *results]), f"{min(times) / ours['seconds']:,.0f}" if times else ""
        )
    (folder / "Y.bin").unlink()


def alone(arguments, folder):
    header("Study", "Points", "Coefficients", "Solver", "Time, peak of the process")
    for name in (name for name in ALONE if not arguments.studies or name in arguments.studies):
        design = DESIGNS[name]
        result, points = (
            fit_famm(folder, design),
            design.groups * design.per_group * design.points * (1 - design.missing),
        )
        row(
            f"`{name}`",
            f"{points:,.0f}",
            f"{result.get('coefficients', 0):,}",
            result.get("solver"),
            cell(result),
        )


def mapped(arguments, folder):
    header("Memory-mapped response", "Solver", "Time", "Allocated")
    result = fit_famm(folder, Design(COHORT, 37_283, 10, 1440, k=15), "traced", "mapped")
    size = (folder / "Y.npy").stat().st_size
    (folder / "Y.npy").unlink()
    row(
        f"{size / 2**30:.1f} GiB",
        result["solver"],
        f"{result['seconds']:.3g} s",
        f"{result['allocated'] / MIB:,.0f} MiB",
    )


def solvers(arguments, folder):
    names = ("dense", "blocked", "cholmod")
    header("Study", *names, "Chosen", "Over the best")
    for name in (name for name in DESIGNS if name not in ("poisson", "binary", "wearables_gaps")):
        chosen = fit_famm(folder, DESIGNS[name])
        cap = 10 + 3 * chosen["seconds"] + 1e-7 * chosen["peak"] / 8
        results = [
            chosen if each == chosen["solver"] else fit_famm(folder, DESIGNS[name], solver=each, cap=cap)
            for each in names
        ]
        best = min(result.get("seconds", np.inf) for result in results)
        times = [result.get("failure") or f"{result['seconds']:.3g} s" for result in results]
        row(f"`{name}`", *times, chosen["solver"], f"{chosen['seconds'] / best:.1f}")


def scaling(arguments, folder):
    from matplotlib.figure import Figure

    base, figure = Design(COHORT, 1000, 3, 144, k=10), Figure((8, 3.2), layout="constrained")
    axes, first = figure.subplots(1, 2), fit_famm(folder, base, "traced")
    header("Ten times the", "Time, first tenfold", "second", "Allocated memory, first tenfold", "second")
    for label, field in (
        ("curves in each group", "per_group"),
        ("grid points", "points"),
        ("groups", "groups"),
    ):
        larger = [
            fit_famm(folder, replace(base, **{field: getattr(base, field) * k}), "traced") for k in (10, 100)
        ]
        seconds, memory = (
            np.array([result[key] for result in (first, *larger)]) for key in ("seconds", "allocated")
        )
        row(label, *(f"{ratio:.1f}" for values in (seconds, memory) for ratio in values[1:] / values[:-1]))
        for ax, values in zip(axes, (seconds, memory / MIB), strict=True):
            ax.loglog(
                base.groups * base.per_group * base.points * np.array([1, 10, 100]),
                values,
                "o-",
                label=f"more {label}",
            )
    for ax, label in zip(axes, ("seconds", "allocated MiB"), strict=True):
        ax.set(xlabel="observed points", ylabel=label)
    axes[0].legend(frameon=False)
    figure.savefig(arguments.figure, dpi=110)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (peers, alone, mapped, solvers, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--studies", nargs="+", choices=DESIGNS, help="for the parts peers and alone")
    parser.add_argument("--cap", type=float, default=90, help="seconds after which a peer is stopped")
    parser.add_argument("--mssm-python", default=sys.executable, help="an interpreter that has mssm")
    parser.add_argument("--figure", default="scaling.png", help="where the scaling plot goes")
    chosen = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        for part in chosen.parts:
            parts[part](chosen, Path(scratch))
