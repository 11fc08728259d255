import pickle

import numpy as np
import pytest
from scipy import linalg, stats
from support.mixed import SHAPES, T, sloped

import famm_core as famm
from famm_core import testing
from famm_core.design.rows import t_margin_rows
from famm_core.results.random_effects import new_level_covariance
from famm_plugins.solvers import Dense
from famm_plugins.terms import RandomSmooth

FORMULA = "Y ~ x + (x | g)"


@pytest.fixture(scope="module")
def data():
    return sloped()


@pytest.fixture(scope="module")
def model(data):
    return famm.fit(FORMULA, data)


def test_effects_are_those_of_the_marginal_model(data):
    """With unpenalised fixed effects, generalised least squares gives the estimates, BLUPs and REML."""
    gappy = np.where(np.random.default_rng(1).uniform(size=data["Y"].shape) < 0.1, np.nan, data["Y"])
    model = famm.fit("Y ~ c(1) + c(x) + (x | g)", {**data, "Y": gappy})
    fit, seen = model._fit, ~np.isnan(gappy).ravel()
    psi = t_margin_rows(fit.design.placements[-1].block.t_basis, fit.grid[None])[0]
    columns, prior = np.column_stack([np.ones(96), data["x"]]), new_level_covariance(fit, 1)
    z = linalg.block_diag(*(np.kron(each, psi) for each in np.split(columns, 12)))[seen]
    x, y, g = np.kron(columns, np.ones((20, 1)))[seen], gappy.ravel()[seen], np.kron(np.eye(12), prior)
    inverse = np.linalg.inv(z @ g @ z.T + model.sigma2 * np.eye(len(y)))
    information = x.T @ inverse @ x
    beta = np.linalg.solve(information, x.T @ inverse @ y)
    residuals = y - x @ beta
    effects = (g @ z.T @ inverse @ residuals).reshape(12, 2, 5) @ psi.T
    assert model.coef("c(x)").estimate.item() == pytest.approx(beta[1])
    np.testing.assert_allclose(
        fit.covariance.times(np.eye(fit.design.size, 2))[:2], np.linalg.inv(information), rtol=1e-6
    )
    # The band follows the levels' own scatter, and not their penalty.
    slopes = [
        np.polyfit(*each, 1)[0]
        for each in zip(np.split(data["x"], 12), np.split(data["Y"].mean(axis=1), 12), strict=True)
    ]
    assert model.coef("c(x)").se.item() == pytest.approx(np.std(slopes, ddof=1) / np.sqrt(12), rel=0.05)
    np.testing.assert_allclose(model.coef("g", effect="x").estimate, effects[:, 1].ravel(), atol=1e-7)
    determinants = np.linalg.slogdet(information)[1] - np.linalg.slogdet(inverse)[1]
    expected = determinants + residuals @ inverse @ residuals + (len(y) - 2) * np.log(2 * np.pi)
    assert model.reml == pytest.approx(expected, abs=1e-3)


def test_no_result_depends_on_the_origin_or_unit_of_a_slope(data):
    moved = {**data, "w": 2000 + 30 * data["x"]}
    first, second = (famm.fit(f"Y ~ x + ({name} | g)", moved) for name in "xw")
    np.testing.assert_allclose(first.fitted(), second.fitted(), atol=1e-4)
    assert first.reml == pytest.approx(second.reml, abs=1e-4)


def test_simple_bars_are_uncentred_random_effects(data):
    bars = famm.fit("Y ~ x + (x || g) + c(1 | g/f)", data)
    plain = "Y ~ x + re(g, center=FALSE) + re(g, x, center=FALSE) + c(re(g/f, center=FALSE))"
    np.testing.assert_allclose(bars.fitted(), famm.fit(plain, data).fitted(), atol=1e-6)
    assert bars.parameters.empty
    assert bars.plan.formula == "Y ~ 1 + x + (x || g) + c((1 | g)) + c((1 | g:f))"


class Released(Dense):
    """A solver that reads the penalties as famm 0.1 stored them."""

    def prepare(self, system):
        for each in system.smoothers:
            np.testing.assert_array_equal(
                each.matrix().toarray(), np.diag(np.tile(each.diagonal, each.levels))
            )
        return super().prepare(system)


@pytest.mark.parametrize("solver", ["blocked", "chunked", Released(), "cholmod"])
def test_every_solver_gives_the_same_fit(data, model, solver):
    other = famm.fit(FORMULA, data, solver=solver)
    np.testing.assert_allclose(other.predict().se, model.predict().se, rtol=1e-4)
    np.testing.assert_allclose(other.parameters, model.parameters, atol=1e-4)


def test_a_new_level_brings_the_variance_of_its_correlated_effects():
    data = sloped(groups=400, each=6, correlation=0.8)
    model = famm.fit(FORMULA, data)
    assert model.parameters.item() == pytest.approx(0.8, abs=0.04)
    with pytest.warns(famm.FammWarning, match="not in the fit"):
        variances = np.asarray(model.predict({"x": [-1.0, 1.0], "g": [-1, -1]}).se) ** 2
    expected = np.mean(np.sum(SHAPES**2, axis=0)) * (1.49 + np.array([-1.12, 1.12]))
    np.testing.assert_allclose(variances.mean(axis=1), expected, rtol=0.12)


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (FORMULA, {}),
        ("Y ~ x + (x | g) + (1 | item)", {}),
        ("Y ~ poly(x, 2) + (poly(x, 2) | g)", {}),
        ("Y ~ X + (X | g)", {}),
        ("Y ~ X + re(g) + re(g, X)", {}),
        ('Y ~ s(x) + s(x, g, bs="fs", k=4)', {}),
        ('Y ~ s(x, bs="ad", k=9, m=3) + (1 | g)', {}),
        ("counts ~ x + (x | g)", {"family": "poisson"}),
    ],
)
def test_autofit_saving_and_prediction(data, formula, options, tmp_path):
    model = famm.autofit(formula, data, **options)
    assert model.converged
    model.save(tmp_path / "model.famm", data=False)
    for loaded in (famm.load(tmp_path / "model.famm"), pickle.loads(pickle.dumps(model))):
        assert str(loaded.summary()) == str(model.summary())
        np.testing.assert_allclose(loaded.predict(data).mean, model.fitted(), atol=1e-8)
        np.testing.assert_allclose(loaded.predict(data).se, model.predict().se, rtol=1e-6)


def test_errors_for_the_population_are_those_of_the_subjects_own_slopes():
    data = sloped(groups=10)
    data["x"] = np.tile([0.0, 1.0], 40)
    differences = (data["Y"][1::2] - data["Y"][::2]).mean(axis=1).reshape(10, 4).mean(axis=1)
    table = famm.autofit("y ~ x + (x | g)", {**data, "y": data["Y"].mean(axis=1)}).coef("x")
    assert table.estimate.item() == pytest.approx(differences.mean())
    assert table.se.item() == pytest.approx(differences.std(ddof=1) / np.sqrt(10), rel=1e-3)


@pytest.mark.filterwarnings("ignore:Clustering by g gives only")
@pytest.mark.parametrize("cov", ["corrected", "cl2", "bootstrap"])
def test_other_errors_are_near_the_models(data, model, cov):
    options = {"cov": cov} | ({"cluster": "g"} if cov == "cl2" else {})
    other = model.bootstrap(60, by="g") if cov == "bootstrap" else famm.fit(FORMULA, data, **options)
    assert other.coef("x").se.mean() == pytest.approx(model.coef("x").se.mean(), rel=0.35)


def test_tests_and_plots(data, model):
    assert model.test("g").p_value < 1e-6
    assert model.test("x", "constant").p_value < 0.2
    assert len(model.plot("g").axes) == 2
    smooths = famm.fit('Y ~ s(x, g, bs="fs", k=4)', data)
    assert len(smooths.plot("g").axes) == 3
    assert smooths.check().axes


@pytest.mark.parametrize("term", ["(X | g)", "re(g, X, center=FALSE)"])
def test_slopes_of_a_concurrent_covariate_are_recovered(data, term):
    slopes = np.random.default_rng(2).normal(size=(12, 3)) @ SHAPES
    y = data["X"] * slopes[data["g"]] + 0.1 * np.random.default_rng(3).normal(size=(96, 20))
    table = famm.fit(f"Y ~ {term}", {**data, "Y": y}, t_basis=7).coef("g")
    np.testing.assert_allclose(table.estimate[-240:], slopes.ravel(), atol=0.25)


def test_a_centred_concurrent_slope_leaves_the_error_of_its_mean_to_the_fixed_one(data):
    slopes = np.random.default_rng(2).normal(size=(12, 3)) @ SHAPES
    y = data["X"] * slopes[data["g"]] + 0.1 * np.random.default_rng(3).normal(size=(96, 20))
    errors = famm.fit("Y ~ X + re(g, X)", {**data, "Y": y}, t_basis=7).coef("X").se
    np.testing.assert_allclose(errors, slopes.std(axis=0, ddof=1) / np.sqrt(12), rtol=0.15)


def test_random_smooths_are_recovered():
    rng, g = np.random.default_rng(0), np.arange(600) % 20
    z, sizes = rng.uniform(size=600), rng.normal(size=(20, 3)) @ SHAPES
    y = np.sin(5 * z)[:, None] * sizes[g] + 0.2 * rng.normal(size=(600, 20))
    model = famm.fit('Y ~ 0 + s(z, g, bs="fs")', {"Y": famm.Curves(y, T), "z": z, "g": g}, t_basis=7)
    table, truth = model.coef("g", z=[0.3, 0.6]), (np.sin([1.5, 3.0])[:, None] * sizes[:, None]).ravel()
    assert np.sqrt(np.mean((table.estimate - truth) ** 2)) < 0.08
    assert np.mean((table.lower < truth) & (truth < table.upper)) > 0.9


def test_the_kit_accepts_random_smooths():
    for check in testing.term_checks(RandomSmooth("z", "g", k=4)):
        check()


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("(age | g)", r"\(age \| g\): age never varies within"),
        ("(age || g)", "age never varies within"),
        ("(0 + half | g)", "never occur together"),
        ("(x + I(2*x) | g)", "repeat each other"),
        ("(x | g) + (z | g)", "holds the intercept too"),
        ("(factor(g) | item)", "limit is 8"),
        ("(0 | g)", "Nothing is left"),
        ("(x | 1)", "grouping factor belongs"),
        ("(s(x) | g)", r's\(x\) cannot be a slope.*bs="fs"'),
        ("(z:poly(x, 2) | g)", "not a term"),
        ("x:(1 | g)", "term of its own"),
        ("1 | g", "parentheses"),
        ("(1 | x)", "continuous"),
        ('s(age, g, bs="fs")', "never varies within"),
        ('s(x, bs="fs")', "grouping factor"),
    ],
)
def test_what_cannot_be_identified_or_read_is_refused(data, right, message):
    with pytest.raises(famm.FammError, match=message):
        famm.fit(f"Y ~ {right}", {**data, "half": data["g"] < 6})


@pytest.mark.parametrize("term", ["(1 | curve)", "re(curve)", "(x | pair)"])
def test_a_scalar_response_needs_more_rows_than_effects(data, term):
    with pytest.raises(famm.FammError, match="cannot be told from the residuals"):
        famm.fit(f"z ~ {term}", {**data, "pair": np.arange(96) // 2})


def test_compare_gives_the_analysis_of_variance_of_slopes_where_curves_are_flat():
    rng, g = np.random.default_rng(0), np.arange(400) % 4
    x, z = rng.normal(size=400), np.eye(4)[g]
    y = rng.normal(size=4)[g] + x * (1 + 0.1 * np.array([-1, 0, 0, 1])[g]) + rng.normal(size=400)
    given = {"Y": y[:, None] + 1e-3 * rng.normal(size=(400, 20)), "x": x, "g": g}
    designs = np.column_stack([z, x]), np.hstack([z, z * x[:, None]])
    (before,), (after,) = (np.linalg.lstsq(each, y, rcond=None)[1] for each in designs)
    row = famm.compare(*(famm.fit(f"Y ~ x + ({bar} | g)", given) for bar in "x1")).iloc[1]
    assert row.statistic / row.df == pytest.approx((before - after) / 3 / (after / 392), rel=0.01)
    assert row.df == pytest.approx(3, rel=0.05)


def test_compare_tests_the_slopes_and_correlations_of_numbers(data):
    given = data | {"Y": data["Y"][:, 0]}
    models = [famm.fit(f"Y ~ x + z + {bar}", given) for bar in ("(1 | g)", "(x | g)", "(x || g)", "(z | g)")]
    table, gains = famm.compare(*models), np.abs(np.diff([each.reml for each in models]))
    assert table.p_value[1] == pytest.approx(np.mean(stats.chi2.sf(gains[0], [1, 2])))
    assert table.p_value[2] == pytest.approx(stats.chi2.sf(gains[1], 1))
    assert "not nested" in table.test[3]
