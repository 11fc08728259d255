"""How often 95% bands cover the truth: ``python tests/benchmarks/coverage.py``.

100 curves of 40 points follow α(t) + u β(t), with noise that is white or AR(1) with correlation 0.6.
The last column is the root mean squared error of β, relative to that of `fit` under the same noise.
"""

import argparse
import functools
import os
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import famm_core as famm

T = np.linspace(0, 1, 40)
TRUTH = {"Intercept": 1 + np.sin(2 * np.pi * T), "u": np.cos(np.pi * T) + 2 * T**2}
CURVES = 100
METHODS = [
    ("white", "autofit", "", {}),
    ("AR(1)", "autofit", "", {}),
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


def measured(model):
    """Give each term's share of points covered, whether each is covered whole, and β's mean squared error."""
    bands = {term: model.coef(term) for term in TRUTH}
    pointwise = [np.mean(inside(bands[term], truth)) for term, truth in TRUTH.items()]
    whole = [inside(model.coef(term, simultaneous=True), truth).all() for term, truth in TRUTH.items()]
    return [*pointwise, *whole, np.mean((bands["u"]["estimate"] - TRUTH["u"]) ** 2)]


def replicate(methods, seed):
    warnings.simplefilter("ignore", famm.ModelWarning)  # The fits without a remedy are wrong on purpose.
    data, results = simulate(seed), []
    for noise, name, more, options in methods:
        if name == "autofit":
            model = famm.autofit("Y ~ u", data[noise], grid=T)
        else:
            model = famm.fit("Y ~ u" + more, data[noise], grid=T, t_basis={"k": 10}, **options)
        results.append(measured(model.bootstrap(100, seed=seed) if name == "bootstrap" else model))
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--replicates", type=int, default=1000)
    parser.add_argument("methods", nargs="*", help="by name; all by default")
    given = parser.parse_args()
    methods = [each for each in METHODS if each[1] in (*given.methods, "default") or not given.methods]
    with ProcessPoolExecutor(2) as pool:
        results = np.array(
            list(pool.map(functools.partial(replicate, methods), range(given.replicates), chunksize=20))
        )
    means = dict(zip((each[:2] for each in methods), results.mean(axis=0), strict=True))
    print("| Noise | Method | α pointwise | β pointwise | α simultaneous | β simultaneous | Error of β |")
    print("|---" * 7 + "|")
    for (noise, name), (*shares, squared) in means.items():
        cells = [f"{100 * share:.1f}{'' if 0.93 <= share <= 0.97 else ' (miss)'}" for share in shares]
        print(
            f"| {noise} | {name} | {' | '.join(cells)} | {np.sqrt(squared / means[noise, 'default'][-1]):.2f} |"
        )
    print(f"{given.replicates} replicates, {sum(os.times()[:4]):.0f} s of CPU")


if __name__ == "__main__":
    main()
