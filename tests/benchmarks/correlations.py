"""Whether known correlations and ranges are recovered, and their intervals cover.

python tests/benchmarks/correlations.py --runs 200
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import famm_core as famm
from famm_plugins.correlation import car

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.mixed import correlated_levels, sloped

SIDE = 8
LEVELS = np.arange(SIDE**2)
CELLS = np.column_stack(np.divmod(LEVELS, SIDE))
SETTINGS = {
    "adjacent": pd.DataFrame(np.abs(CELLS[:, None] - CELLS).sum(axis=2) == 1, dtype=float),
    "places": np.random.default_rng(0).uniform(size=(SIDE**2, 2)),
}
DISTANCES = np.linalg.norm(SETTINGS["places"][:, None] - SETTINGS["places"], axis=2)
# The options of re(), the true parameter, and the levels' covariance.
PRECISIONS = {
    "AR(1)": ('correlation="ar1", rho', 0.6, 0.6 ** np.abs(LEVELS[:, None] - LEVELS)),
    "CAR": (
        "neighbours=adjacent, rho",
        0.8,
        4 * np.linalg.inv(car(SETTINGS["adjacent"], 0.8).matrix.toarray()),
    ),
    "range": ('coordinates=places, correlation="exponential", range', 0.2, np.exp(-DISTANCES / 0.2)),
}


def study(name, fit, seed, scalar):
    if name == "(x | g)":
        data = sloped(seed, groups=30)
        return fit("Y ~ x + (x | g)", data | {"Y": data["Y"][:, 0]} if scalar else data), 0.6
    options, truth, covariance = PRECISIONS[name]
    data = correlated_levels(covariance, seed, scalar=scalar) | SETTINGS
    return fit(f'Y ~ re(g, {options}="estimate", penalty=separable(5))', data), truth


def measure(name, fit, scalar, runs):
    studies = [study(name, fit, seed, scalar) for seed in range(runs)]
    found, truth = pd.concat([model.summary().parameters for model, _ in studies]), studies[0][1]
    return {
        "truth": truth,
        "median": found.estimate.median(),
        "mean": found.estimate.mean(),
        "sd": found.estimate.std(),
        "coverage": ((found.lower < truth) & (truth < found.upper)).where(found.lower.notna()).mean(),
        "converged": np.mean([model.converged for model, _ in studies]),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--fit", choices=["fit", "autofit"], default="fit")
    arguments = parser.parse_args()
    rows = {
        (name, "numbers" if scalar else "curves"): measure(
            name, getattr(famm, arguments.fit), scalar, arguments.runs
        )
        for name in ("(x | g)", *PRECISIONS)
        for scalar in (True, False)
    }
    print(pd.DataFrame(rows).T.astype(float).round(3))
