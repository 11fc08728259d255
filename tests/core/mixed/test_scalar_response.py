import numpy as np
import pandas as pd
import pytest
from scipy import stats

import famm_core as famm


@pytest.fixture(scope="module")
def data():
    rng, s = np.random.default_rng(0), np.linspace(0, 1, 30)
    g, x, z = np.arange(150) % 15, rng.normal(size=150), rng.uniform(size=150)
    curves = rng.normal(size=(150, 6)) @ np.cos(np.pi * np.arange(6)[:, None] * s)
    y = 1 + 2 * x + np.sin(6 * z) + curves @ s / 30 + rng.normal(size=15)[g] + 0.3 * rng.normal(size=150)
    return {"y": y, "x": x, "z": z, "g": g, "X": curves, "high": y > 1, "word": np.where(y > 1, "a", "b")}


def test_linear_terms_give_least_squares_and_its_restricted_likelihood(data):
    model, design = famm.fit("y ~ x + z", data), np.column_stack([np.ones(150), data["x"], data["z"]])
    beta, (squares,), *_ = np.linalg.lstsq(design, data["y"], rcond=None)
    np.testing.assert_allclose(model.fitted(), design @ beta)
    np.testing.assert_allclose(model.residuals(), data["y"] - design @ beta, atol=1e-9)
    variances = squares / 147 * np.diag(np.linalg.inv(design.T @ design))
    assert model.coef("x").se.item() == pytest.approx(np.sqrt(variances[1]))
    expected = 147 * (1 + np.log(2 * np.pi * squares / 147)) + np.linalg.slogdet(design.T @ design)[1]
    assert model.reml == pytest.approx(expected)


def test_a_regression_has_the_exact_prediction_interval(data):
    y, design, new = data["y"][:8], np.column_stack([np.ones(8), data["x"][:8]]), np.array([1, 2.0])
    beta, (squares,), *_ = np.linalg.lstsq(design, y, rcond=None)
    scale = np.sqrt(squares / 6 * (1 + new @ np.linalg.solve(design.T @ design, new)))
    found = famm.fit("y ~ x", {"y": y, "x": design[:, 1]}).predict({"x": [2.0]}).interval(0.9, "prediction")
    np.testing.assert_allclose(np.ravel(found), stats.t.interval(0.9, 6, new @ beta, scale), rtol=1e-5)


@pytest.mark.parametrize("fit", [famm.fit, famm.autofit])
def test_a_row_of_a_new_level_is_predicted_on_the_levels_degrees_of_freedom(fit):
    rng, g = np.random.default_rng(0), np.arange(40) % 4
    y = rng.normal(size=4)[g] + 0.01 * rng.normal(size=40)
    means = y.reshape(10, 4).mean(axis=0)
    found = fit("y ~ (1 | g)", {"y": y, "g": g}).predict(random=False).interval(0.95, "prediction")
    expected = stats.t.interval(0.95, 3, means.mean(), means.std(ddof=1) * np.sqrt(1 + 1 / 4))
    np.testing.assert_allclose(np.array(found)[:, 0], expected, rtol=1e-3)


@pytest.mark.parametrize("fit", [famm.fit, famm.autofit])
def test_every_result_has_one_value_for_each_row(data, fit, tmp_path):
    model = fit("y ~ x + s(z) + ff(X) + re(g)", data)
    assert np.std(model.residuals()) < 0.35
    assert "t" not in model.coef("X")
    assert model.test("x").p_value < 1e-6
    assert "150 rows" in str(model.summary())
    assert "Observed and fitted" in model.report()
    model.save(tmp_path / "model.famm")
    loaded = famm.load(tmp_path / "model.famm")
    prediction = loaded.predict({name: data[name][:7] for name in ("x", "z", "X", "g")})
    np.testing.assert_allclose(prediction.mean, model.fitted()[:7])
    assert {each.shape for each in (prediction.se, *prediction.interval(kind="prediction"))} == {(7,)}
    assert loaded.cross_validate(3).rmse < 0.5


def test_successes_and_failures_as_in_r_are_pointed_to_the_trials(data):
    with pytest.raises(famm.FormulaError, match='"trials": "n"'):
        famm.fit("cbind(high, 1 - high) ~ x", data, family="binomial")


def test_truth_values_are_a_binary_response(data):
    frame = pd.DataFrame({"high": data["high"], "x": data["x"]})
    fitted = famm.fit("high ~ x", frame, family="binomial").fitted()
    # The likelihood equations of the logistic model.
    np.testing.assert_allclose([np.sum(frame.high - fitted), frame.x @ (frame.high - fitted)], 0, atol=1e-2)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ X", {}, r"Write ff\(X\)"),
        ("y ~ s(X)", {}, r"Write ff\(X\)"),
        ('y ~ ff(X, limits="s<t")', {}, "no t"),
        ("y ~ x", {"t_basis": 8}, "no t"),
        ("y ~ x", {"rho": 0.5}, "no t"),
        ("y ~ x", {"grid": [1, 2]}, "no grid"),
        ("word ~ x", {}, "is a factor"),
    ],
)
def test_what_needs_curves_is_refused(data, formula, options, message):
    with pytest.raises(famm.FammError, match=message):
        famm.fit(formula, data, **options)


def test_reml_is_that_of_the_reml_fit():
    data = famm.simulate(scenario=2, seed=1).data
    robust, plain = (famm.fit("Y ~ re(g)", data, method=each, cov="cr2") for each in ("robust", "REML"))
    assert robust.reml == pytest.approx(plain.reml)
    with pytest.raises(famm.FammError, match="fitted by GCV"):
        _ = famm.fit("Y ~ re(g)", data, method="GCV").reml


@pytest.mark.parametrize(
    ("formula", "term", "by_groups"),
    [("y ~ u + (1 | g)", "u", True), ("y ~ x + (x | g)", "x", True), ("y ~ x", "x", False)],
)
def test_balanced_designs_give_the_exact_t_test(formula, term, by_groups, tmp_path):
    rng, g = np.random.default_rng(1), np.arange(48) // 8
    x, u = np.tile(np.arange(8.0), 6), g % 2
    y = 3 * rng.normal(size=6)[g] + x * rng.normal(size=6)[g] + 0.5 * rng.normal(size=48)
    if not by_groups:
        exact, freedom = stats.linregress(x, y), 46
    elif term == "u":
        exact, freedom = stats.linregress(u[::8], y.reshape(6, 8).mean(axis=1)), 4
    else:
        exact, freedom = stats.ttest_1samp(np.polyfit(x[:8], y.reshape(6, 8).T, 1)[0], 0), 5
    famm.fit(formula, {"y": y, "x": x, "u": u, "g": g}).save(tmp_path / "m", data=False)
    model = famm.load(tmp_path / "m")
    (row,) = model.coef(term).itertuples()
    assert model.test(term).p_value == pytest.approx(exact.pvalue, rel=1e-3)
    assert (row.upper - row.estimate) / row.se == pytest.approx(stats.t.ppf(0.975, freedom), rel=1e-3)
