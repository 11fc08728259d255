"""Curves with random effects whose covariances are known."""

import numpy as np

T = np.linspace(0, 1, 20)
SHAPES = np.sqrt([[1.0], [1.0], [0.5]]) * np.cos(np.pi * np.arange(3)[:, None] * T)


def sloped(seed=0, groups=12, each=8, correlation=0.6):
    """Give curves with correlated random intercepts and slopes of `x`, and variables for other terms."""
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(groups), each)
    x, z, first, second = *rng.normal(size=(2, len(g))), *(rng.normal(size=(2, groups, 3)) @ SHAPES)
    slopes = 0.7 * (correlation * first + np.sqrt(1 - correlation**2) * second)
    eta = np.sin(3 * T) + first[g] + x[:, None] * (T + slopes[g])
    return {
        "Y": eta + 0.5 * rng.normal(size=eta.shape),
        "counts": rng.poisson(np.exp(1 + eta / 3)),
        "x": x,
        "z": z,
        "g": g,
        "f": np.array(["a", "b", "c"])[np.arange(len(g)) % 3],
        "item": np.arange(len(g)) % 5,
        "age": rng.normal(size=groups)[g],
        "X": rng.normal(size=(len(g), 3)) @ SHAPES,
    }


def correlated_levels(covariance, seed=0, each=3, scalar=False):
    """Give curves, or numbers, whose levels' effects have this covariance at every t."""
    rng, g = np.random.default_rng(seed), np.repeat(np.arange(len(covariance)), each)
    effects = np.linalg.cholesky(covariance) @ rng.normal(size=(len(covariance), 3))
    eta = effects[g, 0] if scalar else (effects @ SHAPES)[g]
    return {"Y": eta + 0.5 * rng.normal(size=eta.shape), "g": g}
