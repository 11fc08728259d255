"""Does the cluster test keep its size where subjects cannot be rearranged?

Levels and curves deviate from a common mean as people's real tract profiles do, and the condition has no effect.
The file is read from the folder that FAMM_DATA names. Usage: python cluster_windows.py [--runs N] [CASE...]
"""

import argparse
import warnings

import numpy as np
from answers import load, subject_means

import famm_core as famm


def crossed_by_item(rng, draw):
    """Eight subjects see twelve items, half of which have the condition."""
    g, h = np.divmod(np.arange(96), 12)
    return "Y ~ x + re(g) + re(h)", {"Y": draw(8)[g] + draw(12)[h] + draw(96), "x": h % 2, "g": g, "h": h}


def crossed_with_slopes(rng, draw):
    """Eight subjects see eight items in both conditions, a fifth of the curves are lost, and both have slopes."""
    g, h, x = np.indices((8, 8, 2)).reshape(3, -1)[:, rng.permutation(128)[:102]]
    x = x - 0.5
    y = draw(8)[g] + draw(8)[h] + x[:, None] * (draw(8)[g] + draw(8)[h]) / 2 + draw(102)
    return "Y ~ x + re(g) + re(h) + re(g, x) + re(h, x)", {"Y": y, "x": x, "g": g, "h": h}


def correlated(rng, draw):
    """Thirty days of three curves each follow an AR(1), and the condition changes every fifth day."""
    g = np.arange(90) // 3
    days = np.linalg.cholesky(0.6 ** np.abs(np.arange(30) - np.arange(30)[:, None])) @ draw(30)
    return 'Y ~ x + re(g, correlation="ar1")', {"Y": days[g] + draw(90), "x": g // 5 % 2, "g": g}


def sparse(rng, draw):
    """Ten subjects against twenty, each seen at two fifths of the points."""
    y = draw(30)
    return "Y ~ x", {"Y": np.where(rng.random(y.shape) < 0.4, y, np.nan), "x": (np.arange(30) < 10) * 1}


CASES = {case.__name__: case for case in (crossed_by_item, crossed_with_slopes, correlated, sparse)}


def study(case, profiles, runs):
    """Give the share of the runs in which each method finds any window."""
    rng, mean, found = np.random.default_rng(0), profiles.mean(axis=0), []
    for _ in range(runs):
        formula, data = case(rng, lambda count: rng.permutation(profiles - mean)[:count])
        model = famm.autofit(formula, data | {"Y": data["Y"] + mean})
        found.append([len(model.windows("x", method=method)) > 0 for method in ("band", "cluster")])
    return np.mean(found, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES))
    parser.add_argument("--runs", type=int, default=200)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    profiles = subject_means(*load("dti"))[:, ::3]
    profiles = profiles[np.isfinite(profiles).all(axis=1)]
    for name in arguments.cases:
        band, cluster = study(CASES[name], profiles, arguments.runs)
        print(f"{name:22}band {band:6.1%}   cluster {cluster:6.1%}", flush=True)


if __name__ == "__main__":
    main()
