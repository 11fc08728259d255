"""The variation along t: ``python tests/benchmarks/variation.py components`` or ``... intervals``.

The first recovers known components from seeded studies. The second predicts held-out real curves from the
folder FAMM_DATA, which holds photometry.csv (fast-fmm-rpy2's binary.csv), lick.rda (R package fastFMM)
and DTI.RData (refund).
"""

import argparse
import os
import sys
import warnings
from pathlib import Path

import numpy as np

import famm_core as famm

sys.path.insert(0, str(Path(__file__).parents[1]))
from support import multilevel

# The file, its curves, subjects and covariates, and into how many folds its subjects are dealt.
STUDIES = {
    "Photometry, 7 mice": ("photometry.csv", "photometry", "id", ["cs"], 7),
    "Photometry of licks": ("lick.rda", "photometry", "id", [], 10),
    "Tract profiles, 142 people": ("DTI.RData", "cca", "ID", ["case"], 5),
}


def components(runs):
    print(
        "| Design | Eigenvalues | Variances | Standard error | Bias of eigenfunctions |\n" + "|---" * 5 + "|"
    )
    for design in multilevel.FORMULAS:
        ratios, errors, variances = zip(
            *multilevel.recovery(design, range(runs), paired=True).values(), strict=True
        )
        means = np.hstack(ratios).mean(axis=0), np.mean(variances, axis=1)
        cells = " | ".join(f"{each.min():.2f} to {each.max():.2f}" for each in means)
        error = np.hstack(ratios).std(axis=0).max() / np.sqrt(runs)
        bias = max(np.sqrt(np.mean(each.mean(axis=0) ** 2, axis=0)).max() for each in errors)
        print(f"| {design[0].upper() + design[1:]} | {cells} | {error:.2f} | {bias:.2f} |", flush=True)


def coverage(fit, formula, data, folds, *, random):
    """Give the percentage of held-out points within their 90% interval, at each t."""
    inside = np.zeros(data["Y"].shape)
    for held in folds == np.unique(folds)[:, None]:
        known, new = ({name: values[rows] for name, values in data.items()} for rows in (~held, held))
        y = new.pop("Y")
        lower, upper = map(
            np.asarray, fit(formula, known).predict(new, random=random).interval(0.9, "prediction")
        )
        inside[held] = np.where(np.isnan(y), np.nan, (lower <= y) & (y <= upper))
    return 100 * np.nanmean(inside, axis=0)


def intervals():
    print("| Curves | Known subjects | New subjects |\n|---|---|---|")
    for name, (file, response, subject, covariates, count) in STUDIES.items():
        read = famm.read(Path(os.environ["FAMM_DATA"]) / file)
        g = np.unique(np.asarray(read[subject]), return_inverse=True)[1]
        data = {"Y": np.array(read[response], float), "g": g} | {x: np.asarray(read[x]) for x in covariates}
        formula, cells = "Y ~ " + " + ".join([*covariates, "re(g)"]), []
        for random, folds in ((True, np.random.default_rng(0).permutation(len(g)) % 5), (False, g % count)):
            plain, chosen = (
                coverage(fit, formula, data, folds, random=random) for fit in (famm.fit, famm.autofit)
            )
            cells.append(
                f"{plain.min():.0f} to {plain.max():.0f} / **{chosen.min():.0f} to {chosen.max():.0f}**"
            )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("components", "intervals"))
    parser.add_argument("--runs", type=int, default=100)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    if options.study == "components":
        components(options.runs)
    else:
        intervals()


if __name__ == "__main__":
    main()
