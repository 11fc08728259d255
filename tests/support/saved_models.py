"""Models that between them hold every built-in class that is saved.

Running this file writes them as fixtures. A released format's fixtures are never written again.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from support.studies import study

import famm_core as famm

SMALL = {"t_basis": {"k": 4}, "intercept_basis": {"k": 5}}
MODELS = {
    "scalars": (
        'Y ~ c(scale(u)) + b + s(z, k=4, by=a) + c(te(u, v, bs=c("cr", "cc"), k=4)) + re(g, u)',
        {"cov": "cl2"},
    ),
    "concurrent": (
        'Y ~ W + c(s(V, bs="cp", k=5)) + re(g, correlation="rw1")',
        {"rho": 0.2, "weights": "v", "offset": "z"},
    ),
    "integrals": ('Y ~ ff(G, k=4, penalty="product") + c(sff(X, k=4)) + pcre(g)', {"cov": "corrected"}),
    "limits": (
        'Y ~ c(ff(W, limits="s<t")) + c(ff(V, limits=past)) + c(sff(W, limits=window(0, 0.5), k=4)) '
        "+ c(ff(V, limits=between(v, upper)))",
        {},
    ),
    "scores": ("Y ~ ffpc(X, npc=2) + c(sffpc(W, npc=2, k=4, interactions=TRUE))", {}),
    "irregular": ("sparse ~ u + re(curve)", {}),
    **{name: ("Y ~ c(u)", {"family": name}) for name in ("heteroscedastic", "scat")},
    **{name: ("counts ~ c(u)", {"family": name}) for name in ("poisson", "nb", "tw")},
    **{name: ("shares ~ c(u)", {"family": name}) for name in ("beta", "gamma")},
    "binomial": ("counts ~ c(u)", {"family": {"name": "binomial", "trials": 12}}),
}


def data():
    rng, given = np.random.default_rng(0), study(groups=5, per_group=4, points=10, gaps=0.02)
    rows, columns = np.nonzero(rng.uniform(size=(20, 10)).argsort(axis=1) < 4)
    return given | {
        "V": rng.normal(size=(20, 10)),
        "G": np.where(np.eye(20, 21), np.nan, given["X"]),
        "upper": np.tile(1 - given["t"] / 4, (20, 1)),
        "past": lambda s, t: s <= t,
        "counts": rng.binomial(12, 0.3, (20, 10)),
        "shares": rng.beta(3, 4, (20, 10)),
        "sparse": famm.Curves.from_long(rows, rng.uniform(size=80), np.nan_to_num(given["Y"][rows, columns])),
    }


def fitted(name):
    formula, options = MODELS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", famm.FammWarning)
        return famm.fit(formula, data(), grid=None if name == "irregular" else "t", **SMALL, **options)


def results(model):
    """Give numbers from the points, every term's band and the summary."""
    bands = [model.coef(term)[["estimate", "se"]].to_numpy()[::37].ravel() for term in model.edf.index]
    points = model.to_frame(se=True)[["fitted", "se"]].to_numpy()[::7].ravel()
    return np.concatenate([points, *bands, model.edf, [model.sigma2, model.summary().explained, model.aic]])


if __name__ == "__main__":
    folder = Path(sys.argv[1])
    for name in MODELS:
        fitted(name).save(folder / f"{name}.famm")
    np.savez_compressed(folder / "expected.npz", **{name: results(fitted(name)) for name in MODELS})
