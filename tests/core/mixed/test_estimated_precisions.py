import attrs
import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from support.mixed import correlated_levels

import famm_core as famm
from famm_core import extend
from famm_plugins.correlation import car
from famm_plugins.terms import Intercept

SIZE = 40
PLACES = np.random.default_rng(0).uniform(size=(SIZE, 2))
RING = {i: [(i - 1) % SIZE, (i + 1) % SIZE] for i in range(SIZE)}
LAGS = np.abs(np.subtract.outer(np.arange(SIZE), np.arange(SIZE)))
DISTANCES = np.linalg.norm(PLACES[:, None] - PLACES, axis=2)
CASES = {
    "ar1": ('correlation="ar1", rho=', 0.6**LAGS),
    "negative": ('correlation="ar1", rho=', (-0.5) ** LAGS),
    "car": ("neighbours=ring, rho=", np.linalg.inv(car(RING, 0.8).matrix.toarray())),
    "range": ('coordinates=places, correlation="exponential", range=', np.exp(-DISTANCES / 0.2)),
}


def study(case, **options):
    return correlated_levels(CASES[case][1], **options) | {"ring": RING, "places": PLACES}


@pytest.mark.parametrize("case", CASES)
def test_the_estimate_minimises_reml_over_fixed_values(case):
    data, term = study(case), f"Y ~ re(g, {CASES[case][0]}"
    model = famm.fit(term + '"estimate")', data)
    ((estimate, lower, upper),) = model.summary().parameters.to_numpy()
    assert lower < estimate == model.parameters.item() < upper
    at, *beside = (famm.fit(f"{term}{estimate + step:.9f})", data) for step in (0, -0.005, 0.005))
    assert model.reml == pytest.approx(at.reml, abs=1e-4)
    assert all(each.reml > model.reml for each in beside)
    np.testing.assert_allclose(model.predict().se, at.predict().se, rtol=1e-3)


def test_a_scalar_fit_equals_dense_reml():
    data = study("ar1", scalar=True)

    def criterion(point):
        covariance = np.exp(point[1]) * (np.tanh(point[0]) ** LAGS)[np.ix_(data["g"], data["g"])] + np.eye(
            120
        )
        inverse = np.linalg.inv(covariance)
        residuals = data["Y"] - inverse.sum(axis=0) @ data["Y"] / inverse.sum()
        return (
            119 * np.log(residuals @ inverse @ residuals)
            + np.linalg.slogdet(covariance)[1]
            + np.log(inverse.sum())
        )

    model = famm.fit('Y ~ re(g, correlation="ar1", rho="estimate", center=FALSE)', data)
    assert model.parameters["re(g) rho"] == pytest.approx(
        np.tanh(optimize.minimize(criterion, [0.5, 0]).x[0]), 1e-3
    )


def test_rho_is_for_a_distance_of_one():
    data, formula = study("ar1", scalar=True), 'Y ~ re(g, correlation="ar1", rho="estimate")'
    weekly = famm.fit(formula, {**data, "g": 14 * data["g"]})
    assert weekly.parameters.item() ** 14 == pytest.approx(
        famm.fit(formula, data).parameters.item(), rel=1e-3
    )


@pytest.mark.parametrize(("term", "name"), [('correlation="ar1"', "rho"), ("coordinates=places", "range")])
def test_autofit_estimates_what_is_left_open(term, name, tmp_path):
    model = famm.autofit(f"Y ~ re(g, {term})", study("range"))
    assert list(model.parameters.index) == [f"re(g) {name}"]
    assert famm.autofit(f"Y ~ re(g, {term}, {name}=0.1)", study("range")).parameters.empty
    model.save(tmp_path / "model.famm")
    loaded = famm.load(tmp_path / "model.famm")
    assert str(loaded.summary()) == str(model.summary())
    np.testing.assert_allclose(loaded.predict().se, model.predict().se)


def test_autofit_recovers_a_correlation_that_all_shapes_share():
    covariance = 0.6 ** np.abs(np.subtract.outer(np.arange(200), np.arange(200)))
    model = famm.autofit('Y ~ re(g, correlation="ar1")', correlated_levels(covariance, seed=1), t_basis=5)
    ((estimate, lower, upper),) = model.summary().parameters.to_numpy()
    assert estimate - 0.08 < lower < 0.6 < upper < estimate + 0.08


@pytest.mark.parametrize("fit", [famm.fit, famm.autofit])
def test_levels_that_vary_in_one_shape_know_rho_no_better_than_one_series(fit):
    rng, levels, t = np.random.default_rng(0), np.arange(200), np.linspace(0, 1, 25)
    series = np.linalg.cholesky(0.6 ** np.abs(levels[:, None] - levels)) @ rng.normal(size=200)
    g = np.repeat(levels, 3)
    curves = np.outer(series[g], 2 * np.exp(-(((t - 0.3) / 0.2) ** 2))) + 0.2 * rng.normal(size=(600, 25))
    formula = 'Y ~ re(g, correlation="ar1", rho="estimate", penalty=separable(5))'
    ((rho, lower, upper),) = fit(formula, {"Y": curves, "g": g}).summary().parameters.to_numpy()
    # The large-sample error of an AR(1) coefficient.
    assert (upper - lower) / 2 / 1.96 == pytest.approx(np.sqrt((1 - rho**2) / 200), rel=0.25)


def test_counts():
    data = study("ar1")
    counts = np.random.default_rng(1).poisson(np.exp(1 + data["Y"] / 2))
    formula = 'Y ~ re(g, correlation="ar1", rho="estimate")'
    model = famm.fit(formula, {**data, "Y": counts}, family="poisson")
    assert model.parameters.item() == pytest.approx(famm.fit(formula, data).parameters.item(), abs=0.1)


@attrs.frozen
class Exchangeable:
    """A plugin's precision: levels are correlated in pairs."""

    def search_ranges(self):
        return {"twins": (-3.0, 0.1, 3.0)}

    def from_search_scale(self, name, position):
        return np.tanh(position)

    def matrix(self, values):
        return np.kron(np.eye(100), np.linalg.inv([[1, values["twins"]], [values["twins"], 1]]))


@attrs.frozen
class Twins:
    label, variables = "twins", ("g",)

    def bind(self, data, context):
        margin = extend.GroupMargin("g", data.factor("g").used_levels(), precision_model=Exchangeable())
        return [extend.Block(margin, context.t_margin(), context.penalty())]


def test_a_plugin_has_its_parameter_estimated():
    data = correlated_levels(np.kron(np.eye(100), [[1, 0.7], [0.7, 1]]), each=50, scalar=True)
    model = famm.fit([Intercept(), Twins()], data, response="Y")
    means = data["Y"].reshape(100, 2, 50).mean(axis=2)
    assert model.parameters["twins twins"] == pytest.approx(np.corrcoef(means.T)[0, 1], abs=0.02)


def test_a_loaded_model_refits_with_coordinates_from_columns(tmp_path):
    rng, g = np.random.default_rng(0), np.arange(24) % 8
    table = pd.DataFrame(
        {"g": g, "lon": rng.random(8)[g], "lat": rng.random(8)[g], "y": g + rng.normal(size=24)}
    )
    model = famm.fit("y ~ re(g, coordinates=c(lon, lat))", table)
    model.save(tmp_path / "m")
    assert famm.load(tmp_path / "m").cross_validate(2).rmse == pytest.approx(model.cross_validate(2).rmse)


def test_a_variance_that_the_correlation_hides_is_that_of_the_scatter():
    rng, g = np.random.default_rng(0), np.arange(40) % 10
    y = g[:, None] + 0.1 * rng.normal(size=(40, 20))
    model = famm.fit('Y ~ re(g, coordinates=place, range="estimate")', {"Y": y, "g": g, "place": g * 1.0})
    with pytest.warns(famm.FammWarning, match="strongly correlated"):
        np.testing.assert_allclose(model.variance()["variance"][:5], np.arange(10).var(ddof=1), rtol=0.05)
