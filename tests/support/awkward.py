"""Small random designs on which REML tends to have several optima, and the best of many searches."""

import contextlib
import warnings

import numpy as np

import famm_core as famm
from famm_core.fitting.newton import minimise
from famm_core.fitting.smoothing import SmoothingSearch

FIXED = ("u", "u", "u + a", "s(z)", "u + s(z)", "u + c(s(z))", "a + u:a")
RANDOM = ("", "re(g)", "re(g)", "re(g) + re(g, u)", "re(g, u)", 's(g, bs="re")', "c(re(g)) + re(g, u)")


def awkward_design(seed):
    """Give a formula, data and options, with skewed covariates, uneven weights, gaps and effects of any size."""
    rng = np.random.default_rng(seed)
    groups, points = rng.integers(3, 9), rng.integers(10, 26)
    n, t = groups * rng.integers(3, 7), np.linspace(0, 1, points)
    g = np.r_[np.arange(groups), rng.choice(groups, n - groups, p=rng.dirichlet(np.full(groups, 2.0)))]
    draws = rng.normal(size=n)
    u = [draws, np.exp(draws), np.exp(2 * draws), draws + 10 ** rng.uniform(0, 2)][rng.integers(4)]
    z, a = rng.uniform(size=n) ** rng.choice([1, 3]), rng.permutation(n) % 2

    def curves(count):
        size = rng.choice([0, 0.1, 1, 10], p=[0.2, 0.2, 0.5, 0.1])
        frequencies, phases = rng.uniform(0, 12, (2, 1)), rng.uniform(0, 6, (2, 1))
        return size * rng.normal(size=(count, 2)) @ np.sin(frequencies * t + phases)

    fixed, random = rng.choice(FIXED), rng.choice(RANDOM)
    mean = curves(1) + ("u" in fixed) * u[:, None] * curves(1) + ("a" in fixed) * a[:, None] * curves(1)
    mean = mean + ("z" in fixed) * np.sin(rng.uniform(1, 10) * z)[:, None] * curves(1)
    mean = mean + bool(random) * curves(groups)[g] + ("u" in random) * u[:, None] * curves(groups)[g]
    spreads = [
        np.ones(points),
        np.ones(points),
        np.where(np.arange(points) == rng.integers(points), 10 ** -rng.uniform(1, 4), 1),
        10 ** (-rng.uniform(1, 3) * t),
        np.exp(rng.normal(size=(n, 1))) * np.ones(points),
    ]
    spread = spreads[rng.integers(len(spreads))]
    y = mean + 10 ** rng.uniform(-1.5, 0.3) * spread * rng.normal(size=(n, points))
    y[:, 1:][rng.uniform(size=(n, points - 1)) < rng.choice([0, 0, 0.3])] = np.nan
    data = {"Y": y, "u": u, "z": z, "a": a.astype(str), "g": g.astype(str)}
    options = {"grid": t, "weights": spread**-2.0, "intercept_basis": 10}
    return f"Y ~ {' + '.join(filter(None, (fixed, random)))}", data, options


def fit_awkward(seed):
    formula, data, options = awkward_design(seed)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", famm.FammWarning)
        return famm.fit(formula, data, **options)


def best_of_restarts(model, restarts):
    """Give the least criterion that Newton's method reaches from random starts, spread over 10 powers of ten."""
    problem, system = model._fit.problem, model._fit.solution.factorisation.system
    objective = SmoothingSearch.of(problem, system.statistics).objective(system.statistics)
    information, rng, best = np.diag(system.gram()), np.random.default_rng(0), np.inf
    typical = np.log([np.median(information[each.diagonal() > 0]) + 1e-12 for each in system.penalties])
    for _ in range(restarts):
        start = typical + rng.uniform(-12, 3) + rng.uniform(-4, 4, len(typical))
        with contextlib.suppress(np.linalg.LinAlgError):
            best = min(best, minimise(objective.reml, start, typical - 30, typical + 30, 40).iterate.value)
    return best
