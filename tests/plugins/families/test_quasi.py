import numpy as np
import pytest
from scipy import stats

import famm_core as famm

T = np.linspace(0, 1, 20)


def overdispersed(family):
    """Give 200 curves whose variance is three times the family's, and the options of their fit."""
    rng = np.random.default_rng(0)
    u = rng.normal(size=200)
    eta = np.sin(3 * T) + 0.5 * np.outer(u, T)
    if family == "quasipoisson":
        return {"Y": rng.negative_binomial(4 * np.exp(eta), 1 / 3), "u": u}, {"family": family}
    mean = 1 / (1 + np.exp(-eta))
    successes = rng.binomial(21, rng.beta(9 * mean, 9 * (1 - mean)))
    return {"Y": successes, "u": u}, {"family": {"name": family, "trials": 21}}


@pytest.mark.parametrize("family", ["quasipoisson", "quasibinomial"])
def test_dispersion_residuals_and_intervals(family, tmp_path):
    data, options = overdispersed(family)
    model = famm.fit("Y ~ u", data, grid=T, **options)
    assert model.sigma2 == pytest.approx(3, rel=0.06)
    residuals = np.asarray(model.residuals("quantile")).ravel()
    assert stats.kstest(residuals, "norm").statistic < 0.04 and np.abs(residuals).max() < 5
    y = data["Y"] / (21 if family == "quasibinomial" else 1)
    lower, upper = map(np.asarray, model.predict().interval(0.9, "prediction"))
    assert np.mean((lower <= y) & (y <= upper + 1e-9)) == pytest.approx(0.9, abs=0.02)
    model.save(tmp_path / "m.famm")
    for each in (model, famm.load(tmp_path / "m.famm")):
        assert np.isnan(each.aic) and "no AIC" in str(each.summary())


def test_a_quasi_poisson_fit_does_not_depend_on_the_units():
    data, options = overdispersed("quasipoisson")
    counts, rates = (famm.fit("Y ~ u", data | {"Y": data["Y"] / unit}, **options) for unit in (1, 700))
    for column in ("estimate", "se"):
        np.testing.assert_allclose(rates.coef("u")[column], counts.coef("u")[column], atol=1e-4)
