"""How often 95% bands cover the truth: ``python tests/benchmarks/coverage.py``.

100 curves of 40 points follow α(t) + u β(t), with noise that is white or AR(1) with correlation 0.6.
"""

import argparse
import os
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import famm_core as famm

T = np.linspace(0, 1, 40)
TRUTH = {"Intercept": 1 + np.sin(2 * np.pi * T), "u": np.cos(np.pi * T) + 2 * T**2}
CURVES = 100
METHODS = [
    ("white", "default", "", {}),
    ("white", "corrected", "", {"cov": "corrected"}),
    ("AR(1)", "default", "", {}),
    ("AR(1)", "cluster", "", {"cov": "cluster"}),
    ("AR(1)", "cl2", "", {"cov": "cl2"}),
    ("AR(1)", "rho", "", {"rho": "estimate"}),
    ("AR(1)", "bootstrap", "", {}),
    ("AR(1)", "re(curve)", " + re(curve)", {}),
    ("AR(1)", "re(curve, center=FALSE)", " + re(curve, center=FALSE)", {}),
]


def simulate(seed):
    rng = np.random.default_rng([2016, seed])
    u, white = rng.normal(size=CURVES), rng.normal(size=(CURVES, len(T)))
    lags = np.abs(np.subtract.outer(np.arange(len(T)), np.arange(len(T))))
    noises = {"white": white, "AR(1)": white @ np.linalg.cholesky(0.6**lags).T}
    mean = TRUTH["Intercept"] + np.outer(u, TRUTH["u"])
    return {
        name: {"Y": mean + e, "u": u, "curve": np.arange(CURVES).astype(str)} for name, e in noises.items()
    }


def inside(band, truth):
    return (band["lower"] <= truth) & (truth <= band["upper"])


def covered(model):
    """Give, for each term, the share of points that its band covers; then whether it covers the whole curve."""
    pointwise = [np.mean(inside(model.coef(term), truth)) for term, truth in TRUTH.items()]
    return pointwise + [
        inside(model.coef(term, simultaneous=True), truth).all() for term, truth in TRUTH.items()
    ]


def replicate(seed):
    warnings.simplefilter("ignore", famm.ModelWarning)  # The fits without a remedy are wrong on purpose.
    data, results = simulate(seed), []
    for noise, name, more, options in METHODS:
        model = famm.fit("Y ~ u" + more, data[noise], grid=T, t_basis={"k": 10}, **options)
        results.append(covered(model.bootstrap(100, seed=seed) if name == "bootstrap" else model))
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=200)
    count = parser.parse_args().replicates
    with ProcessPoolExecutor(2) as pool:
        results = 100 * np.array(list(pool.map(replicate, range(count))))
    means, errors = results.mean(axis=0), results.std(axis=0, ddof=1) / np.sqrt(count)
    print(
        "| Noise | Method | α pointwise | β pointwise | α simultaneous | β simultaneous |\n"
        + "|---" * 6
        + "|"
    )
    for (noise, name, *_), mean, error in zip(METHODS, means, errors, strict=True):
        cells = [
            f"{m:.1f} ± {e:.1f}{'' if 93 <= m <= 97 else ' (miss)'}" for m, e in zip(mean, error, strict=True)
        ]
        print(f"| {noise} | {name} | {' | '.join(cells)} |")
    print(f"{count} replicates, {sum(os.times()[:4]):.0f} s of CPU")


if __name__ == "__main__":
    main()
