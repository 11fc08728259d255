"""The benchmark's studies: their sizes, their models and their seeded data."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse, special

TERMS = {
    "surface": "ff(X, xind=s)",
    "smooth": 's(z, bs="ps")',
    "linear": "u",
    "intercepts": 's(g, bs="re")',
    "slopes": 's(g, u, bs="re")',
    "crossed": 's(h, bs="re")',
    "curves": "re(curve)",
    "field": "re(g, neighbours=adjacency)",
}


@dataclass(frozen=True)
class Design:
    terms: tuple
    groups: int
    per_group: int
    points: int
    k: int = 5
    family: str = "gaussian"
    missing: float = 0.0  # of the points of a curve with a gap
    gappy: float = 1.0  # of the curves

    @property
    def formula(self):
        return "Y ~ " + " + ".join(TERMS[term] for term in self.terms)

    @property
    def options(self):
        return {"grid": "t", "t_basis": {"bs": "ps", "k": self.k, "m": [2, 1]}, "family": self.family}


EVERYTHING = ("surface", "smooth", "linear", "intercepts")
COHORT = ("linear", "smooth", "intercepts")
DESIGNS = {
    "small": Design(EVERYTHING, 10, 3, 30),
    "scenario_1": Design(("intercepts", "slopes"), 100, 20, 60),
    "scenario_4": Design(EVERYTHING, 100, 20, 60),
    "crossed": Design(("linear", "intercepts", "crossed"), 300, 10, 60),
    "residual_curves": Design(("linear", "intercepts"), 2000, 1, 100, k=10),
    "areal": Design(("linear", "field"), 55 * 55, 1, 52),
    "wearables": Design(COHORT, 12_000, 1, 1440, k=15),
    "biobank": Design(COHORT, 100_000, 3, 144, k=10),
}
DESIGNS["wearables_gaps"] = replace(DESIGNS["wearables"], missing=0.1)
DESIGNS["poisson"] = replace(DESIGNS["scenario_4"], family="poisson")
DESIGNS["binary"] = replace(DESIGNS["scenario_4"], family="binomial")


def smooth_curves(rng, count, grid, rank):
    frequencies = np.arange(rank)
    return rng.normal(scale=(1.0 + frequencies) ** -0.6, size=(count, rank)) @ np.cos(
        np.pi * frequencies[:, None] * grid
    )


def generate(design, out=None):
    """Draw the data. The response is written into `out`, a block of curves at a time."""
    rng, n = np.random.default_rng(1), design.groups * design.per_group
    t, s = np.linspace(0, 1, design.points), np.linspace(0, 1, 41)
    chances = np.sqrt(1.0 + np.arange(design.groups))
    g = np.concatenate(
        [np.arange(design.groups), rng.choice(design.groups, n - design.groups, p=chances / chances.sum())]
    )
    data = {
        "t": t,
        "s": s,
        "g": g,
        "h": rng.integers(40, size=n),
        "u": rng.normal(size=n),
        "z": rng.uniform(size=n),
    }
    if "surface" in design.terms:
        data["X"] = smooth_curves(rng, n, s, 9)
        data["X"] -= data["X"].mean(axis=0)
    waves = np.cos(np.pi * np.arange(4)[:, None] * t) * (1.0 + np.arange(4)[:, None]) ** -0.6
    scores = {
        name: rng.normal(size=(size, 4))
        for name, size in (("g", design.groups), ("gu", design.groups), ("h", 40))
    }
    if "curves" in design.terms:
        data["curve"], scores["curve"] = np.arange(n), rng.normal(size=(n, 4))
    if "field" in design.terms:
        side = round(design.groups**0.5)
        line = sparse.eye_array(side, k=1) + sparse.eye_array(side, k=-1)
        data["adjacency"] = sparse.csr_array(sparse.kronsum(line, line))
        scores["g"][:, :2] += 2 * (np.sin(g // side / 9) * np.cos(g % side / 7))[:, None]
    effects = {
        "surface": lambda rows: data["X"][rows] @ np.cos(4 * s[:, None] - 2 * t) * (3 / len(s)),
        "smooth": lambda rows: np.sin(5 * data["z"][rows, None] - 2 * t),
        "linear": lambda rows: data["u"][rows, None] * np.sin(3 * t),
        "intercepts": lambda rows: scores["g"][g[rows]] @ waves,
        "field": lambda rows: scores["g"][g[rows]] @ waves,
        "slopes": lambda rows: data["u"][rows, None] * scores["gu"][g[rows]] @ waves,
        "curves": lambda rows: scores["curve"][rows] @ waves,
        "crossed": lambda rows: scores["h"][data["h"][rows]] @ waves,
    }
    data["Y"] = np.empty((n, design.points)) if out is None else out
    for rows in np.array_split(np.arange(n), n * design.points // 500_000 + 1):
        eta = np.sin(2 * np.pi * t) + sum(effects[term](rows) for term in design.terms)
        data["Y"][rows] = respond(rng, eta, design)
    return data


def respond(rng, eta, design):
    if design.family == "poisson":
        return rng.poisson(np.exp(eta / 2))
    if design.family == "binomial":
        return rng.uniform(size=eta.shape) < special.expit(eta / 2)
    y, length = eta + rng.normal(scale=0.5, size=eta.shape), round(design.missing * design.points)
    if length:
        position = np.arange(design.points) - rng.integers(design.points - length + 1, size=(len(y), 1))
        y[(position >= 0) & (position < length) & (np.arange(len(y)) < design.gappy * len(y))[:, None]] = (
            np.nan
        )
    return y
