"""``cov="cr2"`` against dense algebra, and against the t tests that it generalises."""

import numpy as np
import pytest
from scipy import linalg, stats
from support.algebra import SOLVERS, multiplied_out

import famm_core as famm

T = np.linspace(0, 1, 9)
UNSMOOTHED = {"t_basis": len(T), "intercept_basis": len(T), "grid": T, "cov": "cr2"}


def smooth_noise(rng, count):
    return np.cumsum(rng.normal(size=(count, len(T))), axis=1) * (1 + T)


def freedom_of(band, level=0.95):
    multiples = (band["upper"] - band["estimate"]) / band["se"]
    trials = np.geomspace(1, 1e4, 20_000)
    return np.interp(-multiples, -stats.t.ppf(0.5 + level / 2, trials), trials)


def unpenalised(formula, data, **options):
    names = famm.fit(formula, data, **UNSMOOTHED, **options).sp.index
    return famm.fit(
        formula, data, sp={name: 1e-9 for name in names if "re(" not in name}, **UNSMOOTHED, **options
    )


def test_two_groups_have_the_errors_of_welch():
    rng, x = np.random.default_rng(0), np.repeat([0.0, 1.0], [7, 4])
    y = smooth_noise(rng, 11) * (1 + 2 * x[:, None])
    band = unpenalised("Y ~ x", {"Y": y, "x": x}).coef("x")
    np.testing.assert_allclose(
        band["estimate"] / band["se"], stats.ttest_ind(y[7:], y[:7], equal_var=False)[0], 1e-4
    )
    # Welch's formula at equal variances, which is all that the design can know.
    np.testing.assert_allclose(freedom_of(band), (1 / 7 + 1 / 4) ** 2 / (1 / (49 * 6) + 1 / (16 * 3)), 1e-3)


def test_subjects_between_groups_have_the_errors_of_welch_on_their_means():
    rng, g = np.random.default_rng(1), np.repeat(np.arange(7), 5)
    y = smooth_noise(rng, 35) + smooth_noise(rng, 7)[g]
    band = unpenalised("Y ~ x + re(g)", {"Y": y, "x": 1.0 * (g >= 4), "g": g}).coef("x")
    means = y.reshape(7, 5, -1).mean(axis=1)
    expected = stats.ttest_ind(means[4:], means[:4], equal_var=False)[0]
    np.testing.assert_allclose(band["estimate"] / band["se"], expected, 1e-4)
    np.testing.assert_allclose(freedom_of(band), (1 / 4 + 1 / 3) ** 2 / (1 / 48 + 1 / 18), 1e-3)


@pytest.mark.parametrize("formula", ["Y ~ x + re(g)", "Y ~ x + re(g) + re(g, x)"])
def test_pairs_have_the_interval_of_the_paired_t_test(formula):
    rng, g, x = np.random.default_rng(2), np.repeat(np.arange(6), 2), np.tile([0.0, 1.0], 6)
    y = smooth_noise(rng, 12) + 3 * smooth_noise(rng, 6)[g]
    model = unpenalised(formula, {"Y": y, "x": x, "g": g})
    paired = stats.ttest_rel(y[1::2], y[::2]).confidence_interval()
    for band in (model.coef("x"), model.contrast({"x": 1}, {"x": 0}, random=False)):
        np.testing.assert_allclose(band[["lower", "upper"]].T, paired, atol=2e-3)
    one_sample = stats.ttest_1samp(y[1::2], 0).confidence_interval()
    predicted = model.predict({"x": [1.0]}, random=False).interval()
    np.testing.assert_allclose(np.vstack(predicted), one_sample, atol=2e-3)


def test_a_constant_effect_has_the_p_value_of_the_paired_t_test():
    rng, g, x = np.random.default_rng(3), np.repeat(np.arange(8), 2), np.tile([-0.5, 0.5], 8)
    y = smooth_noise(rng, 16) + 2 * x[:, None]
    model = famm.autofit("Y ~ c(x) + re(g)", {"Y": y, "x": x, "g": g})
    expected = stats.ttest_rel(y[1::2].mean(axis=1), y[::2].mean(axis=1)).pvalue
    assert model.test("x").p_value == pytest.approx(expected, rel=1e-3)


def unbalanced(gaps):
    rng = np.random.default_rng(4)
    g = np.repeat(np.arange(9), [2, 3, 8, 4, 2, 6, 3, 5, 7])
    y = smooth_noise(rng, len(g)) + smooth_noise(rng, 9)[g]
    y[rng.uniform(size=y.shape) < gaps] = np.nan
    between = rng.exponential(size=9)[g]
    return {"Y": y, "g": g, "h": rng.integers(2, size=len(g)), "u": between, "x": rng.normal(size=len(g))}


def dense_cr2(model, data, weights=1.0, rho=0.0):
    """Give the rows g_c' with which each cluster's influence is g_c'y, in the whitened marginal model."""
    fit, (design, y) = model._fit, multiplied_out(model)
    factorisation, size = fit.solution.factorisation, fit.design.parts[0].width
    penalty = factorisation.system.penalty_times(factorisation.smoothing, np.eye(design.shape[1]))
    curve, point = np.nonzero(~np.isnan(data["Y"]))
    noise = (
        (curve[:, None] == curve)
        * rho ** np.abs(point[:, None] - point)
        / np.broadcast_to(weights, len(data["Y"]))[curve]
    )
    random = design[:, size:]
    marginal = noise + random @ np.linalg.solve(penalty[size:, size:], random.T)
    whitening = np.linalg.inv(np.linalg.cholesky(marginal))
    x = whitening @ design[:, :size]
    estimator = np.linalg.solve(x.T @ x + penalty[:size, :size], x.T)
    residual = np.eye(len(y)) - x @ estimator
    members = [data["g"][curve] == level for level in np.unique(data["g"])]
    maps = [
        estimator[:, own]
        @ linalg.fractional_matrix_power(residual[np.ix_(own, own)], -0.5).real
        @ residual[own]
        for own in members
    ]
    inverse = (
        estimator @ estimator.T
        + (bias := np.linalg.inv(x.T @ x + penalty[:size, :size])) @ penalty[:size, :size] @ bias
    )
    return np.array(maps), whitening @ y, inverse, np.diag(penalty)[:size]


def rows_of(model, term):
    fit = model._fit
    (placement,) = fit.placements_of(term)
    rows = np.zeros((len(T), fit.design.parts[0].width))
    rows[:, placement.coefficients] = fit.design.t_bases[placement.t_basis].evaluate(T)
    return rows


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize(
    ("random", "gaps", "noise"),
    [
        ("re(g)", 0, {}),
        ("re(g) + re(g, x)", 0.15, {}),
        ("re(g/h)", 0.15, {"weights": np.linspace(0.5, 2, 40)}),
        ("re(g)", 0, {"rho": 0.5}),
    ],
)
def test_the_errors_are_those_of_dense_algebra(solver, random, gaps, noise):
    data = unbalanced(gaps)
    options = {"t_basis": 6, "intercept_basis": 7, "grid": T, "cov": "cr2", "solver": solver}
    model = famm.fit(f"Y ~ u + x + {random}", data, **options, **noise)
    maps, y, inverse, penalty = dense_cr2(model, data, **noise)
    influences, roughness = maps @ y, np.zeros(len(penalty))
    for placement in model._fit.design.placements_of(0):
        own = placement.coefficients
        edf = np.count_nonzero(penalty[own]) - penalty[own] @ np.diag(inverse)[own]
        roughness[own] = (
            penalty[own] * (penalty[own] @ model._fit.solution.coefficients[own] ** 2) / max(edf, 1)
        )
    covariance = influences.T @ influences + inverse * roughness @ inverse
    for term in ("Intercept", "u", "x"):
        rows = rows_of(model, term)
        np.testing.assert_allclose(model.coef(term)["se"], np.sqrt(np.diag(rows @ covariance @ rows.T)), 1e-4)


@pytest.mark.parametrize(("gaps", "tolerance"), [(0, 0.03), (0.15, 0.15)])
def test_the_degrees_of_freedom_are_those_of_dense_algebra(gaps, tolerance):
    """They come from a scalar model near each t, which neglects what gaps and the random effects link across t."""
    data = unbalanced(gaps)
    model = unpenalised("Y ~ u + x + re(g)", data)
    maps = dense_cr2(model, data)[0]
    for term in ("Intercept", "u", "x"):
        loadings = (rows_of(model, term) @ maps).transpose(1, 0, 2)
        products = loadings @ loadings.transpose(0, 2, 1)
        expected = np.einsum("tcc->t", products) ** 2 / np.sum(products**2, axis=(1, 2))
        np.testing.assert_allclose(freedom_of(model.coef(term)), expected, tolerance)


def test_a_level_in_one_subject_gets_the_variation_of_the_others():
    rng, g = np.random.default_rng(5), np.repeat(np.arange(4), 30)
    y = 0.01 * rng.normal(size=(120, len(T))) + rng.normal(size=(4, 1))[g]
    model = famm.autofit("Y ~ x + re(g)", {"Y": y, "x": 1.0 * (g == 3), "g": g})
    pooled = y[:90].reshape(3, -1).mean(axis=1).std(ddof=1) * np.sqrt(1 + 1 / 3)
    np.testing.assert_allclose(model.coef("x")["se"], pooled, rtol=0.2)
    np.testing.assert_allclose(freedom_of(model.coef("x")), 2, rtol=0.05)
    assert "1 of the levels of g decide some effect alone" in str(model.summary())


@pytest.mark.parametrize(
    ("random", "said"),
    [
        ("re(g)", "rest on the 9 levels of g"),
        ("re(g/h)", "rest on the 9 levels of g,"),
        ("re(g) + re(k)", "5 levels of k and the 9 levels of g"),
        ("re(g) + re(h)", "h has only 2 levels"),
        ('re(g, correlation="ar1", rho=0.5)', "9 levels of g are not independent"),
        ("u", "40 curves, taken as independent"),
    ],
)
def test_the_summary_says_what_the_errors_rest_on(random, said):
    data = unbalanced(0) | {"k": np.arange(40) % 5}
    assert said in str(famm.fit(f"Y ~ x + {random}", data, cov="cr2", intercept_basis=6).summary())
