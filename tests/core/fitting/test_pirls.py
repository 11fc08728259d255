"""Penalised IRLS against dense algebra, on awkward data, and with a family from outside."""

import attrs
import numpy as np
import pytest
from scipy import linalg, special
from support.studies import study, take

import famm_core as famm
from famm_core.data import frame
from famm_core.design.rows import Rows
from famm_core.fitting import pirls
from famm_core.results.working import whitened_residuals
from famm_plugins.families import Poisson

FORMULA = "Y ~ u + re(g)"


def counts(seed=0, **options):
    data = study(seed, noise=0.0, **options)
    y = np.random.default_rng(seed).poisson(np.exp(np.nan_to_num(data["Y"]) / 2))
    return data | {"Y": np.where(np.isnan(data["Y"]), np.nan, y)}


def indicators(**options):
    data = study(noise=0.0, **options)
    return data | {
        "Y": 1.0 * (np.random.default_rng(0).uniform(size=data["Y"].shape) < special.expit(data["Y"]))
    }


def dense_laplace(model, y):
    """Give minus twice the Laplace-approximate restricted likelihood of a logit model, as a function of ρ."""
    fit = model._fit
    system, rows = fit.solution.factorisation.system, Rows.of(fit.design, fit.frame)
    free = linalg.null_space(system.constraint_rows())
    x = np.column_stack([rows.times(column).ravel() for column in free.T])
    penalties = [free.T @ (penalty @ free) for penalty in system.penalties]

    def criterion(rho):
        penalty, theta = np.tensordot(np.exp(rho), penalties, 1), np.zeros(x.shape[1])
        for _ in range(15):
            mean = special.expit(x @ theta)
            h = x.T * (mean * (1 - mean)) @ x + penalty
            theta += np.linalg.solve(h, x.T @ (y - mean) - penalty @ theta)
        fit_term = -2 * np.log(np.where(y, mean, 1 - mean)).sum() + theta @ penalty @ theta
        prior = np.log(np.linalg.eigvalsh(penalty)[fit.solution.unpenalised :]).sum()
        return fit_term + np.linalg.slogdet(h)[1] - prior - fit.solution.unpenalised * np.log(2 * np.pi), mean

    return criterion


def test_the_fit_is_the_optimum_of_the_laplace_approximation():
    data = indicators(groups=20, per_group=2, points=12)
    model = famm.fit(FORMULA, data, family="binomial", intercept_basis={"k": 6})
    criterion, rho = dense_laplace(model, data["Y"].ravel()), np.log(model.sp.to_numpy())
    value, mean = criterion(rho)
    np.testing.assert_allclose(np.ravel(model.fitted()), mean, atol=1e-4)
    assert model._fit.solution.criterion == pytest.approx(value, abs=0.02)
    gradient = [
        (criterion(rho + step)[0] - criterion(rho - step)[0]) / 0.02 for step in 0.01 * np.eye(len(rho))
    ]
    assert np.abs(gradient).max() < 0.03


@pytest.mark.parametrize("family", ["poisson", "scaled_t", "heteroscedastic"])
def test_whitened_residuals_give_the_scores_that_balance_the_penalty(family):
    fit = famm.fit(FORMULA, counts(gaps=0.1), family=family, weights="v")._fit
    curves, factorisation = whitened_residuals(fit)(fit.frame), fit.solution.factorisation
    penalty = sum(a * b for a, b in zip(factorisation.smoothing, factorisation.system.penalties, strict=True))
    fixed = fit.design.parts[0].span
    expected = (penalty @ fit.solution.coefficients)[fixed]
    np.testing.assert_allclose(
        curves.rows.transposed_times(curves.response)[0].sum(axis=0), expected, atol=0.02
    )


@pytest.mark.parametrize("family", ["negative_binomial", "heteroscedastic"])
def test_solvers_batches_and_layouts_agree(family, monkeypatch):
    data, formula = counts(gaps=0.1), "Y ~ u + W + re(g) + re(h)"
    expected = famm.fit(formula, data, family=family, solver="dense").to_frame(se=True)
    monkeypatch.setattr(frame, "BATCH_CELLS", 20_000)
    monkeypatch.setattr(pirls, "BATCH_CELLS", 100)
    found = famm.fit(formula, data, family=family, solver="blocked").to_frame(se=True)
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize("family", ["poisson", "heteroscedastic"])
def test_irregular_curves_follow_the_truth(family):
    rng = np.random.default_rng(0)
    curve = np.repeat(np.arange(300), rng.integers(3, 15, 300))
    t, u = rng.uniform(size=len(curve)), rng.normal(size=300)
    eta = np.sin(5 * t) + u[curve] * t / 2
    y = rng.poisson(np.exp(eta)) if family == "poisson" else rng.normal(eta, 0.1 + t)
    model = famm.fit("Y ~ u", {"Y": famm.Curves.from_long(curve, t, y), "u": u}, family=family)
    points = model.to_frame(se=True)
    assert np.std((points["eta"] - eta[np.lexsort((t, curve))]) / points["se"]) < 1.4
    assert model.residuals("quantile").to_long()["value"].std() == pytest.approx(1, abs=0.05)
    assert len(model.predict().interval(kind="prediction").upper.to_long()) == len(y)


@pytest.mark.parametrize(
    ("seed", "shift"), [(0, 0.0), (1, -8.0), (2, 0.3), (3, 8.0), (65, 0.0), (66, 0.0), (100, 0.0)]
)
def test_order_a_constant_offset_and_repeats_as_weights_change_nothing(seed, shift):
    data, rng = counts(seed), np.random.default_rng(seed)
    repeats = rng.integers(1, 3, 48)
    rows, formula = rng.permutation(np.repeat(np.arange(48), repeats)), 'Y ~ u + s(g, bs="re")'
    weighted = famm.fit(formula, data, family="poisson", weights=repeats, offset=shift)
    repeated = famm.fit(formula, take(data, rows), family="poisson")
    np.testing.assert_allclose(np.asarray(weighted.fitted())[rows], repeated.fitted(), rtol=2e-3)


def test_a_start_far_out_on_the_plateau_comes_back():
    expected = famm.fit(FORMULA, counts(), family="poisson")
    found = famm.fit(FORMULA, counts(), family="poisson", start=np.full(4, 1e18))
    np.testing.assert_allclose(found.edf, expected.edf, atol=0.02)


def test_gcv_and_fixed_smoothing_parameters():
    reml = famm.fit(FORMULA, counts(), family="poisson")
    np.testing.assert_allclose(
        famm.fit(FORMULA, counts(), family="poisson", sp=reml.sp).edf, reml.edf, atol=0.01
    )
    gcv = famm.fit(FORMULA, counts(), family="poisson", method="GCV")
    scores = [
        np.sum(np.asarray(each.residuals("deviance")) ** 2) + 2 * each.edf.sum() for each in (gcv, reml)
    ]
    assert gcv.converged
    assert scores[0] < scores[1]


@pytest.mark.parametrize("family", ["binomial", "poisson"])
def test_a_group_of_zeros_is_finite_and_a_fixed_level_of_zeros_warns(family):
    data = indicators()
    model = famm.fit(FORMULA, data | {"Y": data["Y"] * (data["g"] != "g001")[:, None]}, family=family)
    assert model.converged
    assert model.to_frame()["eta"].abs().max() < 10
    with pytest.warns(famm.ModelWarning, match="separation: at 576 points"):
        model = famm.fit("Y ~ a", data | {"Y": data["Y"] * (data["a"] == "no")[:, None]}, family=family)
    assert np.isfinite(model.to_frame(se=True)).all(axis=None)


def test_a_gross_outlier_barely_moves_a_t_fit():
    data = study()
    spoiled = data["Y"].copy()
    spoiled[0, 0] = 1e7
    clean, model = (
        famm.fit("Y ~ u + s(z) + re(g)", data | {"Y": y}, family="scaled_t") for y in (data["Y"], spoiled)
    )
    np.testing.assert_allclose(model.fitted(), clean.fitted(), atol=0.25)


def test_a_very_skewed_gamma_converges():
    data = study()
    y = np.random.default_rng(0).gamma(0.1, np.exp(data["Y"]))
    model = famm.fit("Y ~ u + s(z) + re(g)", data | {"Y": y}, family="gamma")
    assert model.converged
    assert model.sigma2 == pytest.approx(10, rel=0.3)


def test_a_fit_that_stops_early_says_so():
    with pytest.warns(famm.ConvergenceWarning, match="did not converge"):
        assert not famm.fit(FORMULA, counts(), family="poisson", max_iterations=1).converged
    data = counts()
    with pytest.warns(famm.ConvergenceWarning) as caught:
        model = famm.fit(
            FORMULA, data | {"Y": data["Y"] * (data["u"] > 0)[:, None]}, family=Poisson("identity")
        )
    assert any("default link" in str(each.message) for each in caught)
    assert np.asarray(model.fitted()).min() > 0


@attrs.frozen
class Geometric(famm.Family):
    support = (0.0, np.inf)
    scale = 1.0

    def predictor(self, mean):
        return np.log(mean)

    def mean(self, eta):
        return np.exp(eta)

    mean_slope = mean

    def unit_variance(self, mean):
        return mean * (1 + mean)

    def unit_deviance(self, y, mean):
        return 2 * (special.xlogy(y, y / mean) - (1 + y) * np.log((1 + y) / (1 + mean)))

    def log_density(self, y, mean, weights, scale):
        return weights * (y * np.log(mean) - (1 + y) * np.log1p(mean))

    def cdf(self, y, mean, weights, scale):
        return 1 - (mean / (1 + mean)) ** (y + 1)

    def spacing(self, weights):
        return 1.0


def test_a_family_from_outside_needs_only_the_protocol():
    built_in = famm.default_registry().create("family", "nb", theta=1)
    own, expected = (famm.fit(FORMULA, counts(), family=each) for each in (Geometric(), built_in))
    np.testing.assert_allclose(own.residuals("quantile"), expected.residuals("quantile"), atol=1e-5)
    np.testing.assert_array_equal(
        *(each.predict().interval(kind="prediction").upper for each in (own, expected))
    )
