"""Studies in which subjects differ, and the population has no effect."""

import numpy as np
from support.studies import waves

import famm_core as famm

GRID = np.linspace(0, 1, 15)
# For each design, the formula and the term that is zero.
DESIGNS = {
    "slope": ("u + re(g) + re(g, u)", "u"),
    "weak": ("u + re(g) + re(g, u)", "u"),
    "smooth": ("s(u, k=4) + re(g) + re(g, u)", "s(u, k=4)"),
    "factor": ("a + re(g) + re(g, a)", "a"),
    "by": ("arm + re(g, by=arm)", "arm"),
    "nested": ("u + re(g) + re(g, u) + re(g:a, u)", "u"),
    "cells": ("0 + arm + re(g)", "arm"),
    "between": ("arm + re(g)", "arm"),
    "arms": ("arm + re(g)", "arm"),
    "walk": ('u + re(g) + re(g, u, correlation="rw1")', "u"),
    "ar1": ('u + re(g) + re(g, u, correlation="ar1", rho=0.5)', "u"),
}
ERRORS = {
    "bayes": {},
    "corrected": {"cov": "corrected"},
    "cluster": {"cov": "cluster", "cluster": "g"},
    "cl2": {"cov": "cl2"},
    "bootstrap": {},
    "cr2": {"cov": "cr2"},
}


def null_study(design, subjects, seed):
    """In "between", one arm has five times the other's curves. In "walk" and "ar1", neighbours are alike."""
    rng = np.random.default_rng([subjects, seed])
    arm = np.arange(subjects) % 2
    g = np.repeat(np.arange(subjects), np.where(arm, 10, 2) if design == "between" else 6)
    u, a = rng.normal(size=len(g)), np.arange(len(g)) % 2
    slopes = waves(rng, subjects, GRID, 3) * (0.1 if design == "weak" else 0.4)
    for k in range(1, subjects) if design in ("walk", "ar1") else ():
        slopes[k] = 0.5 * slopes[k - 1] + np.sqrt(0.75) * slopes[k]
    x = a if design == "factor" else 0 * a if DESIGNS[design][1] == "arm" else u
    y = 0.5 * waves(rng, subjects, GRID, 3)[g] + x[:, None] * slopes[g]
    y += (design == "nested") * 0.3 * u[:, None] * waves(rng, 2 * subjects, GRID, 3)[2 * g + a]
    y += 0.5 * rng.normal(size=y.shape)
    return {
        "Y": y,
        "u": u,
        "a": a.astype(str),
        "arm": arm[g].astype(str),
        "g": np.char.zfill(g.astype(str), 2),
    }


def fit_study(design, data, errors="bayes"):
    model = famm.fit(f"Y ~ {DESIGNS[design][0]}", data, grid=GRID, intercept_basis=5, **ERRORS[errors])
    return model.bootstrap(50, by="g") if errors == "bootstrap" else model


def verdicts(design, data, errors="bayes"):
    """Tell whether the test rejects at 5%, and at what share of its places the band covers zero."""
    model, term = fit_study(design, data, errors), DESIGNS[design][1]
    band = model.coef(term)
    return model.test(term).p_value < 0.05, np.mean((band.lower <= 0) & (band.upper >= 0))
