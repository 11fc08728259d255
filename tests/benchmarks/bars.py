"""Bands and tests beside random slopes: ``python tests/benchmarks/bars.py numbers``, and likewise
``families``, ``bands`` and ``slopes``.

Every run has new subjects. The real curves come from the folder FAMM_DATA, as in real_curves.py.
"""

import argparse
import os
import sys
import warnings
from pathlib import Path

import numpy as np
from real_curves import effect, outcomes

import famm_core as famm

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.mixed import SHAPES

# The file, its curves and subjects, and how many subjects and curves of each to draw.
REAL = {
    "Photometry, 6 mice": ("lick.rda", "photometry", "id", 6, 30),
    "Tract profiles with gaps, 40 people": ("DTI.RData", "rcst", "ID", 40, 8),
}


def numbers(runs):
    """Test null effects on a scalar response, by `fit`."""
    print(
        "| Groups | Between groups | Beside a slope | The slopes' variance | An adaptive spline |\n"
        + "|---" * 5
        + "|"
    )
    for groups in (6, 12):
        rng, found = np.random.default_rng(groups), []
        for _ in range(runs):
            g = np.repeat(np.arange(groups), rng.integers(4, 13, groups))
            x, b = rng.normal(1, 1, len(g)), rng.normal(size=(2, groups))
            data = {"y": b[0, g] + rng.normal(size=len(g)), "x": x, "u": g % 2, "g": g}
            plain, wider = (famm.fit(f"y ~ x + u + ({bar} | g)", data) for bar in "1x")
            sloped = famm.fit("y ~ x + (x | g)", data | {"y": data["y"] + 0.7 * x * b[1, g]})
            adaptive = famm.fit('y ~ s(x, bs="ad", k=20) + (1 | g)', data)
            tests = plain.test("u"), sloped.test("x"), famm.compare(plain, wider).iloc[1], adaptive.test("x")
            found.append([each.p_value < 0.05 for each in tests])
        print(f"| {groups} | {' | '.join(f'{each:.1f}' for each in 100 * np.mean(found, axis=0))} |")


def families(runs):
    """Estimate a slope of 1 from few binary rows or small counts in each of 200 groups, by `fit`."""
    print("| Response | Rows in a group | Mean intercept | Mean slope | Its coverage |\n" + "|---" * 5 + "|")
    for family, rows in (("binomial", 2), ("binomial", 4), ("binomial", 20), ("poisson", 3)):
        rng, g, found = np.random.default_rng(rows), np.repeat(np.arange(200), rows), []
        for _ in range(runs):
            x = rng.normal(size=len(g))
            odds = np.exp(x - 1 + 1.5 * rng.normal(size=200)[g])
            y = rng.binomial(1, odds / (1 + odds)) if family == "binomial" else rng.poisson(odds)
            model = famm.fit("y ~ x + (1 | g)", {"y": y, "x": x, "g": g}, family=family)
            intercept, slope = (model.coef(term).iloc[0] for term in ("Intercept", "x"))
            found.append([intercept["estimate"], slope["estimate"], slope["lower"] < 1 < slope["upper"]])
        intercept, slope, covered = np.mean(found, axis=0)
        print(f"| {family} | {rows} | {intercept:.2f} | {slope:.2f} | {100 * covered:.0f} |", flush=True)


def sources():
    """Give for each kind of noise a function that draws the curves and the subjects of one study."""

    def simulated(rng):
        g = np.arange(120) % 10
        curves = (rng.normal(size=(10, 3))[g] + rng.standard_t(5, (120, 3))) @ SHAPES
        return curves + 0.5 * rng.normal(size=curves.shape), g

    def real(file, response, subject, subjects, most):
        data = famm.read(Path(os.environ["FAMM_DATA"]) / file)
        curves, groups = np.array(data[response], float), np.asarray(data[subject])

        def draw(rng):
            drawn = rng.permutation(np.unique(groups))[:subjects]
            rows = [rng.permutation(np.flatnonzero(groups == each))[:most] for each in drawn]
            return curves[np.concatenate(rows)], np.repeat(np.arange(subjects), list(map(len, rows)))

        return draw

    return {"Simulated, 10 subjects": simulated} | {name: real(*study) for name, study in REAL.items()}


def with_slopes(rng, curves, g):
    """Draw a covariate, and give each subject a slope on it: half of some subject's deviation, of either sign."""
    means = np.array([np.nanmean(curves[g == each], axis=0) for each in range(g.max() + 1)])
    deviations = np.nan_to_num(means - np.nanmean(means, axis=0))
    slopes = 0.5 * rng.choice([-1, 1], (len(means), 1)) * rng.permutation(deviations)
    x = rng.integers(2, size=len(g)).astype(float)
    return x, curves + x[:, None] * slopes[g]


def bands(runs):
    """Plant an effect on x, whose slope differs by subject, and none on u, which differs between subjects."""
    print(
        "| Curves | Pointwise coverage | Simultaneous coverage | False positives | Power |\n"
        + "|---" * 5
        + "|"
    )
    for name, draw in sources().items():
        rng, found = np.random.default_rng(0), []
        curves, g = draw(rng)
        t = np.linspace(0, 1, curves.shape[1])
        truth = (
            effect(t) * np.nanmedian(np.nanstd(curves, axis=0)) * np.sqrt(4 / len(g) + 0.1 / (g.max() + 1))
        )
        for _ in range(runs):
            curves, g = draw(rng)
            x, y = with_slopes(rng, curves, g)
            data = {
                "Y": y + np.outer(x, truth),
                "x": x,
                "u": rng.permutation(np.arange(g.max() + 1) % 2)[g],
                "g": g,
            }
            found.append(outcomes(famm.autofit("Y ~ x + u + (x | g)", data, grid=t), truth))
        print(
            f"| {name} | {' | '.join(f'{each:.0f}' for each in 100 * np.mean(found, axis=0))} |", flush=True
        )


def slopes(runs):
    """Compare (1 | g) with (x || g), whose test is that for (x | g), without slopes and with them."""
    print("| Curves | False positives | Power |\n|---|---|---|")
    for name, draw in sources().items():
        rng, found = np.random.default_rng(0), []
        for _ in range(runs):
            curves, g = draw(rng)
            x, sloped = with_slopes(rng, curves, g)
            for y in (curves, sloped):
                models = [
                    famm.fit(f"Y ~ x + {bar}", {"Y": y, "x": x, "g": g}) for bar in ("(1 | g)", "(x || g)")
                ]
                found.append(famm.compare(*models).p_value[1] < 0.05)
        print(f"| {name} | {100 * np.mean(found[::2]):.0f} | {100 * np.mean(found[1::2]):.0f} |", flush=True)


if __name__ == "__main__":
    studies = {each.__name__: each for each in (numbers, families, bands, slopes)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=studies)
    parser.add_argument("--runs", type=int, default=100)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    studies[options.study](options.runs)
