"""Coverage, false positives and power on real curves: ``FAMM_DATA=folder python tests/benchmarks/real_curves.py``.

Each run draws some subjects of a public data set with all their curves, and two covariates at random, so
that neither has an effect. It then plants one on the first: a narrow peak on a broad hump. The folder
holds DTI.RData and cd4.RData (R package refund), CanadianWeather.rda (fda), lick.rda (fastFMM) and
emotion.RData (FDboost).
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np

import famm_core as famm

# The file, its curves and subjects, how many subjects and curves of each to draw, and where the covariates vary.
STUDIES = {
    "Tract profiles, 3 against 3 people": ("DTI.RData", "rcst", "ID", 6, 8, "between"),
    "Tract profiles with gaps, 40 people": ("DTI.RData", "rcst", "ID", 40, 8, "between"),
    "Photometry, within 6 mice": ("lick.rda", "photometry", "id", 6, 40, "within"),
    "EEG, within 12 people": ("emotion.RData", "EEG", "subject", 12, 8, "within"),
    "Temperature, 20 stations": ("CanadianWeather.rda", "Temperature.C", None, 20, 1, "between"),
    "Sparse CD4 counts, 150 people": ("cd4.RData", "cd4", None, 150, 1, "between"),
}


def effect(t):
    return 3 * np.exp(-0.5 * ((t - 0.6) / 0.2) ** 2) + 6 * np.exp(-0.5 * ((t - 0.5) / 0.04) ** 2)


def draw(rng, curves, groups, subjects, most_curves, design):
    """Give the data of one study."""
    drawn = rng.permutation(np.unique(groups))[:subjects]
    rows = [rng.permutation(np.flatnonzero(groups == each))[:most_curves] for each in drawn]
    g, y = np.repeat(np.arange(subjects), list(map(len, rows))), curves[np.concatenate(rows)]
    if design == "between":
        x, u = rng.permutation(np.arange(subjects) % 2)[g], rng.normal(size=subjects)[g]
    else:
        x, u = rng.integers(2, size=len(g)), rng.normal(size=len(g))
    return {"Y": y, "g": g, "x": x.astype(float), "u": u}


def standard_error(curves, groups, subjects, most_curves, design):
    """Give that of a plain difference between two halves of a study, at a typical t of the peak."""
    middle = curves[:, int(0.45 * curves.shape[1]) : int(0.55 * curves.shape[1]) + 1]
    means = np.array([np.nanmean(middle[groups == each], axis=0) for each in np.unique(groups)])
    if design == "between":
        # Sparse curves are smoothed over about five points, of which each subject has few.
        seen = min(5 * np.isfinite(middle).mean(), 1)
        return 2 * np.nanmedian(np.nanstd(means, axis=0)) / np.sqrt(subjects * seen)
    return 2 * np.median(np.nanstd(middle - means[groups], axis=0)) / np.sqrt(subjects * most_curves)


def outcomes(model, truth):
    bands = [model.coef("x", simultaneous=whole) for whole in (False, True)]
    pointwise, whole = ((band["lower"] <= truth) & (truth <= band["upper"]) for band in bands)
    return pointwise.mean(), whole.all(), model.test("u").p_value < 0.05, model.test("x").p_value < 0.05


def run(file, response, subject, *design, runs):
    data, rng = famm.read(Path(os.environ["FAMM_DATA"]) / file), np.random.default_rng(0)
    curves = np.array(data[response], float)
    groups = (
        np.unique(np.asarray(data[subject]), return_inverse=True)[1] if subject else np.arange(len(curves))
    )
    t, found = np.linspace(0, 1, curves.shape[1]), []
    truth = effect(t) * standard_error(curves, groups, *design)
    for _ in range(runs):
        study = draw(rng, curves, groups, *design)
        study["Y"] = study["Y"] + np.outer(study["x"], truth)
        formula = "Y ~ x + u" + " + re(g)" * bool(subject)
        found.append([outcomes(fit(formula, study, grid=t), truth) for fit in (famm.fit, famm.autofit)])
    return 100 * np.mean(found, axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=200)
    runs = parser.parse_args().runs
    warnings.simplefilter("ignore")
    print(
        "| Curves | Pointwise coverage | Simultaneous coverage | False positives | Power |\n"
        + "|---" * 5
        + "|"
    )
    for name, study in STUDIES.items():
        cells = (f"{plain:.0f} / **{chosen:.0f}**" for plain, chosen in run(*study, runs=runs).T)
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
