"""The simulation study of Scheipl, Staicu and Greven, section 3.1 and appendix C.

    python simulation_study.py results

It writes fits.csv, with a row for each effect of each fit, and then summarises it.
"""

import argparse
import itertools
import multiprocessing
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from simulation_summary import summarise
from threadpoolctl import threadpool_limits
from tqdm import tqdm

import famm_core as famm

SETTINGS = {
    "scenario": [1, 2, 3, 4],
    "groups": [10, 100],
    "per_group": [3, 20],
    "points": [30, 60],
    "snr_random": [0.2, 1, 5],
    "snr_noise": [1, 5],
}
SYMBOLS = {
    "Intercept": "alpha",
    "ff(X1)": "beta1",
    "ffpc(X1)": "beta1",
    "ff(X2)": "beta2",
    's(z1, bs="ps")': "gamma",
    "z2": "delta",
    "re(g)": "b0",
    "pcre(g)": "b0",
    "re(g, u)": "b1",
}
FPC_VARIANTS = {"ffpc": "Y ~ ffpc(X1) + re(g)", "pcre": "Y ~ ff(X1) + pcre(g)"}


def errors(estimate, truth):
    """Give the paper's rIMSE, a mean of ratios over curves, and the ratio of the means."""
    error = np.mean((np.asarray(estimate) - truth) ** 2, axis=1)
    size = np.mean(truth**2, axis=1)
    return {"rimse": np.mean(error / size), "pooled": error.mean() / size.mean()}


def covered(lower, truth, upper):
    return np.mean((np.asarray(lower) <= truth) & (truth <= np.asarray(upper)))


def assess(model, study, with_coverage):
    """Compare the fitted curves and each effect with the truth."""
    prediction = model.predict()
    row = {"effect": "y", **errors(prediction.mean, study.eta)}
    if with_coverage:
        lower, upper = prediction.interval()
        row["coverage"] = covered(lower, study.eta, upper)
    yield row
    for term, true_term in zip(model.edf.index, study.effects, strict=True):
        row = {"effect": SYMBOLS[term], **errors(model.predict(terms=term).mean, study.effects[true_term])}
        if with_coverage:
            band = model.coef(term)
            coordinates = band.drop(columns=["estimate", "se", "lower", "upper"])
            truth = study.coefficients[true_term](*(coordinates[name].to_numpy() for name in coordinates))
            row["coverage"] = covered(band["lower"], truth, band["upper"])
        yield row


def replicate(case, t_size):
    """Simulate one data set, and fit its models."""
    study = famm.simulate(**case, random_effects="splines")
    formulas = {"spline": study.formula} | (FPC_VARIANTS if case["scenario"] == 2 else {})
    rows = []
    # The random slopes of scenario 1 average zero, as its formula has it.
    warnings.filterwarnings("ignore", ".*Add u to the formula", famm.ModelWarning)
    for variant, formula in formulas.items():
        started = time.process_time()
        model = famm.fit(formula, study.data, t_basis={"k": t_size}, progress=False)
        fit = {"variant": variant, "converged": model.converged, "seconds": time.process_time() - started}
        rows += [case | fit | row for row in assess(model, study, with_coverage=variant == "spline")]
    return rows


def design(settings, replications, seed):
    """List the arguments of `famm.simulate`. Each case has its own seed, whichever process runs it."""
    cases = list(itertools.product(range(replications), *settings.values()))
    seeds = np.random.default_rng(seed).integers(2**32, size=len(cases)).tolist()
    return [
        dict(zip(settings, case[1:], strict=True), seed=own) for case, own in zip(cases, seeds, strict=True)
    ]


def run(cases, path, workers, t_size):
    """Write each result as it comes, so that an interrupted study keeps what it has done."""
    pool = ProcessPoolExecutor(workers, multiprocessing.get_context("spawn"), initializer=one_thread)
    with pool, path.open("w", newline="", encoding="utf-8") as file:
        results = pool.map(partial(replicate, t_size=t_size), cases, chunksize=4)
        for done, rows in enumerate(tqdm(results, total=len(cases), disable=None)):
            pd.DataFrame(rows).to_csv(file, header=done == 0, index=False)
    return pd.read_csv(path)


def one_thread():
    threadpool_limits(1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="where to write the results")
    parser.add_argument("--replications", type=int, default=10)
    parser.add_argument("--workers", type=int, default=2)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument(
        "--t-size", type=int, default=5, help="basis functions in t of the scalar and random effects"
    )
    for name, values in SETTINGS.items():
        kind = float if name.startswith("snr") else int
        parser.add_argument(f"--{name.replace('_', '-')}", type=kind, nargs="+", default=values)
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)

    cases = design({name: getattr(options, name) for name in SETTINGS}, options.replications, options.seed)
    fits = run(cases, options.folder / "fits.csv", options.workers, options.t_size)
    summarise(fits, options.folder)
    if not fits["converged"].all():
        sys.exit("Some fits did not converge; fits.csv has their settings and seeds.")


if __name__ == "__main__":
    main()
