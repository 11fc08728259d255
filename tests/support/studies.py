"""Small seeded data sets with every kind of variable."""

import numpy as np


def waves(rng, n, grid, rank):
    return (
        rng.normal(size=(n, rank))
        / np.arange(1, rank + 1) ** 0.6
        @ np.cos(np.pi * np.outer(np.arange(rank), grid))
    )


def study(seed=0, groups=8, per_group=6, points=24, gaps=0.0, noise=0.3):
    """Y depends on u, z and g. The other variables are there for terms to use."""
    rng = np.random.default_rng(seed)
    n, t, s = groups * per_group, np.linspace(0, 1, points), np.linspace(0, 1, 21)
    g = rng.permutation(
        np.r_[np.arange(groups), np.arange(groups), rng.integers(groups, size=n - 2 * groups)]
    )
    data = {
        "t": t,
        "s": s,
        "g": np.array([f"g{code:03}" for code in g]),
        "h": np.array(list("pqrs"))[rng.permutation(n) % 4],
        "a": np.array(["no", "yes"])[rng.permutation(n) % 2],
        "b": np.array(["x", "y", "z"])[rng.permutation(n) % 3],
        "u": rng.normal(size=n),
        "v": rng.uniform(size=n),
        "z": rng.uniform(size=n),
        "X": waves(rng, n, s, 9),
        "W": waves(rng, n, t, 9),
    }
    eta = np.sin(2 * np.pi * t) + np.outer(data["u"], np.sin(3 * t)) + np.sin(4 * data["z"][:, None] - 2 * t)
    data["Y"] = eta + 0.7 * waves(rng, groups, t, 3)[g] + noise * rng.normal(size=(n, points))
    data["Y"][rng.uniform(size=(n, points)) < gaps] = np.nan
    return data


def take(data, rows):
    """Select rows of each variable that has one for each curve."""
    n = len(data["Y"])
    shared = ("t", "s")
    return {
        k: v[rows] if k not in shared and hasattr(v, "shape") and v.shape[:1] == (n,) else v
        for k, v in data.items()
    }
