"""Studies so small that ML and REML differ clearly."""

import numpy as np
from scipy import special
from support.studies import waves

GRID = np.linspace(0, 1, 12)
FORMULA = 'Y ~ u + s(g, bs="re")'


def small_study(kind):
    """Give the data and the options, for a family or for "rho"."""
    rng, g = np.random.default_rng(1), np.arange(20) % 4
    u = rng.normal(size=20)
    eta = np.sin(4 * GRID) + np.outer(u, np.cos(3 * GRID)) + 0.8 * waves(rng, 4, GRID, 3)[g]
    responses = {
        "poisson": rng.poisson(np.exp(eta)),
        "binomial": 1.0 * (rng.uniform(size=eta.shape) < special.expit(eta)),
        "gamma": rng.gamma(3, np.exp(eta) / 3),
    }
    data = {"Y": responses.get(kind, eta + rng.normal(size=eta.shape)), "u": u, "g": g.astype(str)}
    return data, {"grid": GRID, "intercept_basis": 8} | ({"rho": 0.5} if kind == "rho" else {"family": kind})
