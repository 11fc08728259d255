import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from support.algebra import assert_same_fit
from support.studies import study

import famm_core as famm
from famm_core.estimator import FunctionalRegressor
from famm_plugins.families import Binomial
from famm_plugins.terms import Intercept, Linear

sklearn = pytest.importorskip("sklearn")
from sklearn import base, linear_model, metrics, model_selection, pipeline, preprocessing  # noqa: E402
from sklearn.utils import estimator_checks  # noqa: E402

DATA = study()
X, Y, T = pd.DataFrame({name: DATA[name] for name in "uag"}), DATA["Y"], DATA["t"] ** 2
GAPS = np.random.default_rng(0).uniform(size=Y.shape) < 0.1
JITTERED = (T + np.random.default_rng(1).uniform(0, 1e-3, Y.shape)).ravel()
RESPONSES = {
    "masked": np.ma.masked_equal(np.where(GAPS, -9999, Y), -9999),
    "curves": famm.Curves(Y, T),
    "headed by times": pd.DataFrame(Y, columns=T),
    "in reverse": pd.DataFrame(Y, columns=T).iloc[:, ::-1],
    "one point never seen": np.where(np.arange(24) == 5, np.nan, Y),
    "irregular": famm.Curves.from_long(np.repeat(np.arange(48), 24), JITTERED, Y.ravel()),
    "lists": Y.tolist(),
}


def test_a_grouped_search_finds_the_true_model():
    data = study(gaps=0.1)
    table = pd.DataFrame({name: data[name] for name in "uag"})
    estimator = FunctionalRegressor("Y ~ 1", grid=data["t"])
    formulas = {"formula": ["Y ~ a", "Y ~ u + re(g)"]}
    search = model_selection.GridSearchCV(
        estimator, formulas, cv=model_selection.GroupKFold(2), error_score="raise"
    )
    search.fit(table, data["Y"], groups=data["g"])
    assert search.best_params_ == {"formula": "Y ~ u + re(g)"}
    assert search.predict(table).shape == data["Y"].shape


@pytest.mark.filterwarnings("ignore:.*extrapolates")  # in a fold of the irregular curves
@pytest.mark.parametrize("form", RESPONSES)
def test_y_is_read_as_fit_reads_it(form):
    y = RESPONSES[form]
    estimator, model = FunctionalRegressor("Y ~ u").fit(X, y), famm.fit("Y ~ u", {"u": DATA["u"], "Y": y})
    assert_same_fit(estimator.model_, model)
    np.testing.assert_allclose(estimator.predict(X), model.predict(X, estimator.grid_).mean)
    assert estimator.predict(X).shape == np.shape(y)
    plain = metrics.r2_score(
        Y, FunctionalRegressor("Y ~ u").fit(X, Y).predict(X), multioutput="variance_weighted"
    )
    assert estimator.score(X, y) == pytest.approx(plain, abs=0.02)
    assert model_selection.cross_val_score(estimator, X, y, cv=2, error_score="raise").min() > 0.1


def test_the_score_is_scikit_learns_with_weights_and_on_other_points():
    weights = 1 + DATA["z"]
    estimator = FunctionalRegressor("Y ~ u").fit(X, famm.Curves(Y, T), sample_weight=weights)
    assert_same_fit(estimator.model_, famm.fit("Y ~ u", DATA, grid=T, weights=weights))
    for y, columns in [(Y, slice(None)), (famm.Curves(Y[:, ::2], T[::2]), slice(None, None, 2))]:
        expected = metrics.r2_score(
            Y[:, columns],
            estimator.predict(X)[:, columns],
            sample_weight=weights,
            multioutput="variance_weighted",
        )
        assert estimator.score(X, y, weights) == pytest.approx(expected)


def test_the_response_may_be_in_x_transformed_or_named_by_an_option():
    plain = FunctionalRegressor("Y ~ u").fit(X, Y)
    for estimator, data, y in [
        (FunctionalRegressor("Y ~ u"), DATA, None),
        (FunctionalRegressor("log(`y ~ 1`) ~ u"), X, np.exp(Y)),
        (FunctionalRegressor([Intercept(), Linear("u")], options={"response": "R"}), X, Y),
        (FunctionalRegressor("Y ~ x0"), X[["u"]].to_numpy(), Y),
        (
            FunctionalRegressor("Y ~ c_7"),
            pd.DataFrame(np.outer(X["u"], np.arange(20) == 7)).add_prefix("c_"),
            Y,
        ),
    ]:
        np.testing.assert_allclose(estimator.fit(data, y).predict(data), plain.predict(X), atol=1e-8)
        assert estimator.score(data, y) == pytest.approx(plain.score(X, Y))


def test_autofit_is_a_parameter():
    estimator = base.clone(FunctionalRegressor("Y ~ u + re(g)", grid=T).set_params(autofit=True)).fit(X, Y)
    expected = famm.autofit("Y ~ u + re(g)", DATA, grid=T)
    pd.testing.assert_frame_equal(estimator.model_.coef("u"), expected.coef("u"))
    np.testing.assert_allclose(estimator.predict(X), expected.fitted(), atol=1e-10)


def test_successes_are_scored_as_proportions():
    successes = np.random.default_rng(0).binomial(9, 1 / (1 + np.exp(-Y)))
    estimator = FunctionalRegressor("Y ~ u", family=Binomial(trials=9)).fit(X, successes)
    expected = metrics.r2_score(successes / 9, estimator.predict(X), multioutput="variance_weighted")
    assert estimator.score(X, successes) == pytest.approx(expected)


def test_rows_are_paired_by_position():
    plain = FunctionalRegressor("Y ~ u").fit(X, Y).model_
    assert_same_fit(
        FunctionalRegressor("Y ~ u").fit(X.set_axis(X.index + 100), pd.DataFrame(Y)).model_, plain
    )
    with pytest.warns(famm.DataWarning, match="paired by position"):
        assert_same_fit(
            FunctionalRegressor("Y ~ u").fit(X.set_axis(X.index[::-1]), pd.DataFrame(Y)).model_, plain
        )


def test_a_pipeline_routes_weights():
    weights = 1 + DATA["z"]
    with sklearn.config_context(enable_metadata_routing=True):
        scaler = (
            preprocessing.StandardScaler().set_output(transform="pandas").set_fit_request(sample_weight=False)
        )
        estimator = FunctionalRegressor("Y ~ u").set_fit_request(sample_weight=True)
        chain = base.clone(pipeline.make_pipeline(scaler, estimator)).fit(X[["u"]], Y, sample_weight=weights)
        score = pickle.loads(pickle.dumps(chain)).score(X[["u"]], Y)
    scaled = pd.DataFrame(preprocessing.scale(X[["u"]]), columns=["u"])
    assert score == pytest.approx(FunctionalRegressor("Y ~ u").fit(scaled, Y, weights).score(scaled, Y))


def test_it_works_without_scikit_learn():
    program = """
import sys; sys.modules["sklearn"] = None
import famm_core as famm
from famm_core.estimator import FunctionalRegressor
data = famm.simulate(2, groups=6, points=20, seed=0).data
assert FunctionalRegressor("Y ~ re(g)").fit(data).score(data) > 0.2
"""
    subprocess.run([sys.executable, "-c", program], check=True)


def test_a_scalar_response_is_fitted_by_least_squares():
    y, weights, table = Y[:, 3], 1 + DATA["z"], X[["u"]].assign(z=DATA["z"])
    estimator = FunctionalRegressor("Y ~ u + z").fit(table, pd.Series(y), weights)
    plain = linear_model.LinearRegression().fit(table, y, weights)
    np.testing.assert_allclose(estimator.predict(table[::2]), plain.predict(table[::2]))
    assert estimator.score(table, y**2, weights) == pytest.approx(plain.score(table, y**2, weights))
    with pytest.raises(famm.DataError, match="one number for each row"):
        estimator.score(table, Y)


# These ask for scikit-learn's own words in an error that famm does raise.
OTHER_WORDS = (
    "check_all_zero_sample_weights_error",
    "check_complex_data",
    "check_estimators_empty_data_messages",
    "check_fit2d_1sample",
)


@pytest.mark.filterwarnings("ignore")
def test_scikit_learns_own_checks():
    for estimator, check in estimator_checks.estimator_checks_generator(FunctionalRegressor("Y ~ x0")):
        name = check.func.__name__
        if name in OTHER_WORDS:
            with pytest.raises(AssertionError, match="error message should contain"):
                check(estimator)
        elif name == "check_regressors_train":  # whose one informative feature is the fifth
            check(FunctionalRegressor("Y ~ x4"))
        elif name != "check_array_api_input":
            check(estimator)


def test_a_scaled_response_is_scored_on_the_scale_of_the_training():
    y, some = Y[:, 5], slice(20)
    expected = linear_model.LinearRegression().fit(X[["u"]], y).score(X[["u"]][some], y[some] + 3)
    estimator = FunctionalRegressor("scale(y) ~ u").fit(X, y)
    assert estimator.score(X[some], y[some] + 3) == pytest.approx(expected)


def test_a_parameter_that_the_options_override_warns():
    FunctionalRegressor("Y ~ u", options={"t_basis": 6, "family": "gaussian"}).fit(X, Y)
    with pytest.warns(famm.ModelWarning, match="t_basis has no effect"):
        FunctionalRegressor("Y ~ u", t_basis=8, options={"t_basis": 6}).fit(X, Y)
