"""A family's fixed effects for a scalar response, against the Laplace likelihood maximised directly."""

import numpy as np
import pytest
from scipy import optimize, special

import famm_core as famm

CUMULANTS = {
    "binomial": (lambda eta: np.logaddexp(0, eta), special.expit, lambda mean: mean * (1 - mean)),
    "poisson": (np.exp, np.exp, lambda mean: mean),
}


def study(family):
    rng, g = np.random.default_rng(0), np.arange(1500) % 300
    x = rng.normal(size=len(g))
    mean = CUMULANTS[family][1](x - 1 + 1.2 * rng.normal(size=300)[g])
    return {"y": rng.binomial(1, mean) if family == "binomial" else rng.poisson(mean), "x": x, "g": g}


def maximum(data, family, sd, *, with_determinant):
    (cumulant, mean_at, variance), y, g = CUMULANTS[family], data["y"], data["g"]

    def deviance(beta):
        b = np.zeros(g.max() + 1)
        for _ in range(60):
            eta = beta[0] + beta[1] * data["x"] + b[g]
            information = np.bincount(g, variance(mean_at(eta))) + sd**-2
            b += np.clip((np.bincount(g, y - mean_at(eta)) - b / sd**2) / information, -1, 1)
        fit = 2 * np.sum(cumulant(eta) - y * eta) + b @ b / sd**2
        return fit + with_determinant * np.log(information).sum()

    return optimize.minimize(deviance, [-1, 1]).x


@pytest.mark.parametrize("family", CUMULANTS)
def test_the_random_effects_are_integrated_out(family, tmp_path):
    data = study(family)
    famm.fit("y ~ x + (1 | g)", data, family=family).save(tmp_path / "model.famm")
    model = famm.load(tmp_path / "model.famm")
    estimates, se = np.array([model.coef(term)[["estimate", "se"]].iloc[0] for term in ("Intercept", "x")]).T
    sd = model.summary().variance_components["sd"].iloc[0]
    integrated, joint = (maximum(data, family, sd, with_determinant=each) for each in (True, False))
    before, after = (np.abs((each - integrated) / se).max() for each in (joint, estimates))
    assert before > 1
    assert after < before / 10  # One Newton step is exact to first order.


def test_autofit_takes_the_same_step():
    data = study("binomial")
    plain, robust = (
        each("y ~ x + (1 | g)", data, family="binomial").coef("x") for each in (famm.fit, famm.autofit)
    )
    assert robust["estimate"].item() == pytest.approx(plain["estimate"].item(), rel=0.005)
    assert robust["se"].item() == pytest.approx(plain["se"].item(), rel=0.2)
