"""Models that vary what `saved_models` does not: options, correlated levels, other packages' classes, no data.

Running this file writes them as fixtures. A released format's fixtures are never written again.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from support import saved_models, third_party

import famm_core as famm

SMALL = {"t_basis": {"k": 4}, "intercept_basis": {"k": 5}}
MODELS = {
    "groups": ("Y ~ u + re(g)", {}),
    "ar1_estimated": ("Y ~ u + c(re(g))", {"rho": "estimate", "cov": "cluster", "cluster": "h"}),
    "ar1_varying": ("Y ~ u + c(re(g))", {"family": {"name": "heteroscedastic", "k": 5}, "rho": 0.3}),
    "options": (
        "Y ~ c(s(z, k=4))",
        {"method": "GCV", "select": True, "sp": [2.0, None, None], "solver": "chunked"},
    ),
    "fields": (
        'Y ~ c(re(g, neighbours=near, rho=0.5)) + c(re(h, correlation="ar1", rho=0.4)) + c(re(b, precision=Q)) '
        '+ c(re(g, u, coordinates=places, correlation="matern")) + c(re(g, v, correlation="rw2"))',
        {},
    ),
    "bases": (
        'Y ~ c(s(z, bs="cr", k=4)) + c(s(v, bs="cc", k=4)) + c(ti(u, z, k=3)) + c(a:u) + c(re(g/a))',
        {"weights": "along_t"},
    ),
    "bootstrap": ("Y ~ u + c(re(g))", {}),
    "counts": ("counts ~ c(u) + c(re(g))", {"family": {"name": "binomial", "trials": 12}, "offset": "z"}),
    "third_party": (
        'Y ~ peak(X) + c(s(z, bs="cos", penalty="one")) + c(ff(W, limits=around(0.3), k=4)) + c(re(g))',
        {"family": "two_variances", "solver": "null_space"},
    ),
}
WITHOUT_DATA = ("groups", "ar1_estimated", "ar1_varying", "counts", "third_party")
FILES = [*MODELS, *(f"{name}_bare" for name in WITHOUT_DATA)]


def data():
    given, groups = saved_models.data(), [f"g{code:03}" for code in range(5)]
    return given | {
        "near": {name: [groups[i - 1], groups[(i + 1) % 5]] for i, name in enumerate(groups)},
        "Q": np.eye(3) + 0.3,
        "places": np.random.default_rng(1).uniform(size=(5, 2)),
        "along_t": np.linspace(1, 2, 10),
    }


def fitted(name):
    formula, options = MODELS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", famm.FammWarning)
        model = famm.fit(formula, data(), grid="t", registry=third_party.registry(), **SMALL, **options)
        return model.bootstrap(20) if name == "bootstrap" else model


def results(model):
    """Give, by name, what a model answers without its training data."""
    summary, prediction = model.summary(), model.predict(data())
    bands = [
        model.coef(term)[["estimate", "se", "lower", "upper"]].to_numpy()[::7] for term in model.edf.index
    ]
    figures = [
        model.sigma2,
        model.rho or 0,
        model.aic,
        model.bic,
        summary.explained,
        summary.lag_one_correlation,
    ]
    return {
        "bands": np.concatenate(bands),
        "predictions": np.array([prediction.mean, prediction.se])[:, ::5, ::3],
        "terms": summary.terms.to_numpy(float),
        "components": summary.variance_components.to_numpy(float),
        "figures": np.array([*figures, *np.log(model.sp)]),
    }


def refits(model):
    """Give what a model answers by fitting again."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", famm.FammWarning)
        random = [term for term in model.edf.index if "re(" in term]
        test = [model.test(random[0]).statistic] if random else []
        resampled = model.bootstrap(10).coef(model.edf.index[0])["se"].to_numpy()[::4]
        return np.array([*test, model.cross_validate(2).rmse, *resampled])


if __name__ == "__main__":
    folder, expected = Path(sys.argv[1]), {}
    for name in MODELS:
        model = fitted(name)
        model.save(folder / f"{name}.famm")
        if name in WITHOUT_DATA:
            model.save(folder / f"{name}_bare.famm", data=False)
        expected |= {f"{name} {kind}": values for kind, values in results(model).items()}
        expected[f"{name} refits"] = refits(model)
    np.savez_compressed(folder / "expected_studies.npz", **expected)
