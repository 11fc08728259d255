"""Every family beside mgcv's Laplace REML. mgcv_families.R made the data and the figures."""

import json
from pathlib import Path

import numpy as np
import pytest

import famm_core as famm
from famm_core.results.working import deviance, null_deviance
from famm_plugins.families import Binomial, Gamma, Gaussian, Poisson

STORED = json.loads(Path(__file__).with_name("mgcv_families.json").read_text())
FAMILIES = {
    "binary": "binomial",
    "probit_trials": Binomial("probit", trials="n"),
    "cloglog": Binomial("cloglog"),
    "poisson": "poisson",
    "poisson_sqrt": Poisson("sqrt"),
    "gamma": "Gamma",
    "gamma_inverse": Gamma("inverse"),
    "gaussian_log": Gaussian("log"),
    "negative_binomial": "nb",
    "beta": "betar",
    "tweedie": "tw",
    "scaled_t": "scat",
    "quasipoisson": "quasipoisson",
    "quasibinomial": {"name": "quasibinomial", "trials": "n"},
}
PARAMETERS = {
    "negative_binomial": lambda family: [family.theta],
    "beta": lambda family: [family.precision],
    "tweedie": lambda family: [family.power],
    "scaled_t": lambda family: [family.df, np.sqrt(family.scale)],
}


@pytest.mark.parametrize("name", FAMILIES)
def test_the_fit_is_that_of_mgcv(name):
    expected = STORED[name]
    data = {"Y": np.reshape(expected["y"], (32, 15)), "n": np.reshape(STORED["trials"], (32, 15))}
    data |= {"u": np.array(STORED["u"]), "g": np.arange(32) % 8}
    model = famm.fit(
        'Y ~ u + s(g, bs="re")',
        data,
        family=FAMILIES[name],
        grid=np.linspace(0, 1, 15),
        intercept_basis={"k": 8},
    )
    points = model.to_frame(se=True)[::7]
    assert model.converged
    assert np.abs((points["eta"] - expected["eta"]) / expected["se"]).max() < 0.15
    np.testing.assert_allclose(points["se"], expected["se"], rtol=0.025)
    assert model.edf.sum() == pytest.approx(expected["edf"], rel=0.02)
    if name in PARAMETERS:
        np.testing.assert_allclose(PARAMETERS[name](model.family), expected["theta"], rtol=0.02)
    # mgcv folds σ² into the t family's deviance, and reports a scale of 1.
    unit = model.sigma2 if name == "scaled_t" else 1
    assert model.sigma2 / unit == pytest.approx(expected["scale"], rel=0.01)
    found = np.array([deviance(model._fit), null_deviance(model._fit)]) / unit
    np.testing.assert_allclose(
        found, [expected["deviance"], expected["null_deviance"]], rtol=0.03 if name == "scaled_t" else 0.005
    )
