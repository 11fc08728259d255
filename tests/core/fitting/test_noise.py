"""Noise models, against generalised least squares and REML by dense algebra."""

import attrs
import numpy as np
import pytest
from scipy import linalg
from support.algebra import assert_same_fit, constrained, multiplied_out
from support.studies import study

import famm_core as famm
from famm_core.results.working import extra_parameters, whitened_residuals

SMALL = {"t_basis": {"k": 4}, "intercept_basis": {"k": 6}, "grid": "t"}
FORMULA = "Y ~ u + re(g)"


@attrs.frozen
class Growing(famm.Noise):
    """The variance is multiplied by `ratio` from t = 0 to 1."""

    ratio: float | None = None

    def variance(self, t):
        return self.ratio**t

    def unknown_parameters(self):
        return {"ratio": (1e-3, 1.0, 1e3)} if self.ratio is None else {}


@attrs.frozen
class NotFinite(famm.Noise):
    method: str

    def whiten(self, t, used, values):
        return values * (np.nan if self.method == "whiten" else 1)

    def log_determinant(self, t, used):
        return np.full(len(used), np.nan if self.method == "log_determinant" else 0)


def noisy(rho=0.6, ratio=6.0, gaps=0.0, groups=6, points=12):
    data, rng = study(groups=groups, per_group=4, points=points, noise=0, gaps=gaps), np.random.default_rng(1)
    errors = rng.normal(size=data["Y"].shape) @ linalg.cholesky(covariance(data["t"], rho, ratio))
    return data | {"Y": data["Y"] + 0.3 * errors, "w": rng.uniform(0.5, 2, data["Y"].shape)}


def covariance(t, rho, ratio):
    return linalg.toeplitz(rho ** np.arange(len(t))) * np.sqrt(np.outer(ratio**t, ratio**t))


def dense_fit(model, data, weights, rho, ratio):
    """Give the fitted values and the REML criterion at the model's λ."""
    (design, y), (null, penalties) = multiplied_out(model), constrained(model)
    seen, whole = ~np.isnan(data["Y"]), covariance(data["t"], rho, ratio)
    roots = np.sqrt(np.broadcast_to(weights, seen.shape))
    blocks = [(whole / np.outer(root, root))[np.ix_(own, own)] for own, root in zip(seen, roots, strict=True)]
    precision, x = np.linalg.inv(linalg.block_diag(*blocks)), design @ null
    penalty = sum(weight * each for weight, each in zip(model.sp, penalties, strict=True))
    h = x.T @ precision @ x + penalty
    theta = np.linalg.solve(h, x.T @ precision @ y)
    positive = np.linalg.eigvalsh(penalty)[model._fit.solution.unpenalised :]
    freedom, squares = len(y) - model._fit.solution.unpenalised, y @ precision @ (y - x @ theta)
    determinants = np.linalg.slogdet(h)[1] - np.log(positive).sum() - np.linalg.slogdet(precision)[1]
    return x @ theta, freedom * (1 + np.log(2 * np.pi * squares / freedom)) + determinants


@pytest.mark.parametrize("gaps", [0, 0.15])
@pytest.mark.parametrize("weights", [None, "curves", "t", "points"])
@pytest.mark.parametrize(("rho", "ratio"), [(0.0, 4.0), (0.5, 1.0), (-0.4, 4.0)])
def test_a_fit_is_generalised_least_squares(gaps, weights, rho, ratio):
    data = noisy(gaps=gaps)
    given = {None: np.ones((1, 1)), "curves": data["w"][:, :1], "t": data["w"][:1], "points": data["w"]}[
        weights
    ]
    noise = [Growing(ratio)] * (ratio != 1) + [{"name": "ar1", "rho": rho}] * (rho != 0)
    model = famm.fit(FORMULA, data, noise=noise, weights=weights and given, sp=2.0, **SMALL)
    fitted, criterion = dense_fit(model, data, given, rho, ratio)
    np.testing.assert_allclose(model.to_frame()["fitted"], fitted, atol=1e-8)
    assert model._fit.solution.criterion == pytest.approx(criterion, abs=1e-5)


@pytest.mark.parametrize("options", [{}, {"noise": [Growing(4.0), "ar1"]}, {"family": "scat"}])
@pytest.mark.parametrize("gaps", [0, 0.15])
def test_whitened_rows_and_residuals_give_the_normal_equations(options, gaps):
    fit = famm.fit(FORMULA, noisy(gaps=gaps), weights="v", sp=2.0, **SMALL, **options)._fit
    curves, system = whitened_residuals(fit)(fit.frame), fit.solution.factorisation.system
    rows = np.column_stack([curves.rows.times(unit).ravel() for unit in np.eye(fit.design.size)])
    np.testing.assert_allclose(rows.T @ rows, system.gram(), atol=1e-7)
    pull = system.penalty_times(fit.solution.factorisation.smoothing, fit.solution.coefficients[:, None])[
        :, 0
    ]
    null = linalg.null_space(system.constraint_rows())
    np.testing.assert_allclose(
        curves.response.ravel() @ rows @ null, pull @ null, atol=0.02 * np.abs(pull).max()
    )


def test_two_parameters_minimise_the_dense_criterion():
    data = noisy(gaps=0.1)
    model = famm.fit(FORMULA, data, noise=[Growing(), "ar1"], sp=2.0, **SMALL)
    rho, ratio = model.rho, model.noise[0].ratio
    best = dense_fit(model, data, 1.0, rho, ratio)[1]
    for nearby in ((rho + 0.01, ratio), (rho - 0.01, ratio), (rho, ratio * 1.03), (rho, ratio / 1.03)):
        assert dense_fit(model, data, 1.0, *nearby)[1] > best
    assert extra_parameters(model._fit) == 3


def test_a_smooth_variance_and_a_correlation_are_estimated_together(tmp_path):
    data = noisy(groups=60, points=20)
    model = famm.fit(
        "Y ~ u + s(z) + re(g)", data, noise=["smooth_variance", "ar1"], grid="t", t_basis={"k": 8}
    )
    assert model.converged
    assert model.rho == pytest.approx(0.6, abs=0.04)
    np.testing.assert_allclose(
        model.noise[0].variance([0.1, 0.5, 0.9]), 0.09 * 6 ** np.r_[0.1, 0.5, 0.9], rtol=0.2
    )
    model.save(tmp_path / "m")
    assert str(famm.load(tmp_path / "m").summary()) == str(model.summary())


@pytest.mark.parametrize(
    ("noise", "same"),
    [
        ("white", {}),
        ("ar1", {"rho": "estimate"}),
        ("smooth_variance", {"family": "heteroscedastic"}),
        (
            ["white", {"name": "ar1", "rho": 0.3}, "smooth_variance"],
            {"family": "heteroscedastic", "rho": 0.3},
        ),
    ],
)
def test_the_older_options_are_noise_models(noise, same):
    first, second = (
        famm.fit(FORMULA, noisy(), noise=noise, **SMALL),
        famm.fit(FORMULA, noisy(), **same, **SMALL),
    )
    assert_same_fit(first, second, 1e-8)
    assert first.aic == pytest.approx(second.aic)


def test_compare_tests_only_models_with_the_same_noise():
    def tested(first, second):
        models = (
            famm.fit("Y ~ u", noisy(), noise=first, **SMALL),
            famm.fit("Y ~ u + v", noisy(), noise=second, **SMALL),
        )
        return not np.isnan(famm.compare(*models)["p_value"][1])

    assert tested("ar1", "ar1") and tested(Growing(2.0), Growing(2.0)) and tested("white", None)
    assert not (tested("ar1", None) or tested(Growing(2.0), Growing(3.0)) or tested(Growing(2.0), Growing()))


def test_a_parameter_at_its_bound_warns():
    with pytest.warns(famm.ModelWarning, match="ratio stopped at its bound"):
        famm.fit(FORMULA, noisy(rho=0.0, ratio=1e7), noise=Growing(), **SMALL)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"noise": "ar2"}, "called 'ar2'. The choices are white, ar1"),
        ({"noise": 3}, "not a noise model"),
        ({"noise": {"name": "ar1", "rho": 2}}, "between -1 and 1"),
        ({"noise": "ar1", "rho": 0.3}, "each give the noise a correlation"),
        ({"noise": Growing(2.0), "family": "heteroscedastic"}, "each give the noise a variance"),
        ({"noise": "ar1", "family": "scat"}, "needs Gaussian noise"),
        ({"noise": "ar1", "method": "GCV"}, "restricted likelihood"),
        ({"noise": Growing(0.0)}, "positive and finite, and is not at t = "),
        ({"noise": NotFinite("whiten")}, "whiten of NotFinite.* is not finite"),
        ({"noise": NotFinite("log_determinant")}, "log_determinant of NotFinite.* is not finite"),
    ],
)
def test_bad_noise_is_refused(options, message):
    with pytest.raises(famm.FammError, match=message):
        famm.fit(FORMULA, noisy(), **SMALL, **options)
