"""Fixed effects beside centred random ones: their errors hold the variation between levels."""

import numpy as np
import pytest
from scipy import stats
from support.subjects import DESIGNS, ERRORS, GRID, fit_study, null_study, verdicts

import famm_core as famm
from famm_core.design.rows import Rows

pytestmark = pytest.mark.filterwarnings("ignore::famm_core.FammWarning")


def typical_error(table):
    return np.sqrt(np.mean(table["se"] ** 2))


@pytest.mark.parametrize("errors", ERRORS)
def test_a_slope_has_the_error_of_the_mean_of_the_subjects_slopes(errors):
    data = null_study("slope", 20, 0)
    data["u"] = np.tile([-1.5, -1, -0.5, 0.5, 1, 1.5], 20)
    data["Y"] += data["u"][:, None] * np.random.default_rng(0).normal(size=(20, 1)).repeat(6, axis=0)
    slopes = np.array([np.polyfit(data["u"][:6], curves, 1)[0] for curves in data["Y"].reshape(20, 6, -1)])
    expected = np.sqrt(slopes.var(axis=0, ddof=1).mean() / 20)
    band = fit_study("slope", data, errors).coef("u")
    assert typical_error(band) == pytest.approx(expected, rel=0.2 if errors == "bootstrap" else 0.06)
    np.testing.assert_allclose((band.upper - band.estimate) / band.se, 2.093, atol=0.02)  # t on 19


@pytest.mark.parametrize("design", ["slope", "smooth", "factor", "by", "nested", "cells", "between", "ar1"])
def test_errors_are_those_of_the_uncentred_model(design):
    data, (formula, term) = null_study(design, 16, 1), DESIGNS[design]
    parts = [
        f"{each[:-1]}, center=FALSE)" if each.startswith("re(") else each for each in formula.split(" + ")
    ]
    centred = fit_study(design, data)
    uncentred = famm.fit(
        f"Y ~ {' + '.join(parts)}", data, grid=GRID, intercept_basis=5, sp=centred.sp.to_numpy()
    )
    found, expected = (typical_error(each.coef(term)) for each in (centred, uncentred))
    assert found == pytest.approx(expected, rel=0.2)


def test_a_true_null_is_kept_with_new_subjects_each_time():
    size, coverage = np.mean([verdicts("slope", null_study("slope", 8, seed)) for seed in range(30)], axis=0)
    assert size <= 0.17
    assert coverage >= 0.88


def test_arms_are_compared_by_the_scatter_of_their_subjects():
    studies = [null_study("arms", 12, seed) for seed in range(25)]
    assert sum(verdicts("arms", each)[0] for each in studies) <= 3
    treated = [each | {"Y": each["Y"] + 2.5 * (each["arm"] == "1")[:, None] * GRID} for each in studies[:5]]
    assert all(verdicts("arms", each)[0] for each in treated)


@pytest.mark.parametrize("random", ["c(re(g))", 'c(s(g, bs="re"))'])
def test_a_constant_effect_between_levels_gets_the_t_test_of_their_means(random, tmp_path):
    data = null_study("arms", 8, 0)
    data["u"] = np.tile([-1, -1, 0, 0, 1, 1.0], 8)
    famm.fit(f"Y ~ c(1) + c(arm) + c(u) + {random}", data).save(tmp_path / "model.famm", data=False)
    model, means = famm.load(tmp_path / "model.famm"), data["Y"].reshape(8, -1).mean(axis=1)
    expected = stats.ttest_ind(means[::2], means[1::2]).pvalue
    assert model.test("arm").p_value == pytest.approx(expected, rel=0.01)
    assert model.test("u").method.startswith("Wald")
    assert any("error of c(arm)." in note for note in model.summary().notes)


@pytest.mark.parametrize("errors", ["bayes", "cr2"])
def test_a_slope_with_an_improper_precision_varies_too(errors):
    data = null_study("walk", 25, 2)
    found, independent = (
        typical_error(fit_study(each, data, errors).coef("u")) for each in ("walk", "slope")
    )
    assert independent < found < 3 * independent


def test_only_what_leaves_out_the_known_level_is_widened():
    model = fit_study("slope", null_study("slope", 10, 0))
    fit, slope = model._fit, model.coef("u")
    posterior = np.sqrt(Rows.of(fit.design, fit.frame).variances(fit.covariance.blocks))
    np.testing.assert_allclose(model.predict().se, posterior)
    np.testing.assert_allclose(model.contrast({"u": 1.0}, {"u": 0.0}, random=False), slope, atol=1e-8)
    known = model.contrast({"u": 1.0, "g": "03"}, {"u": 0.0}, random=True)
    population = np.asarray(model.predict({"u": [1e4]}, random=False).se)[0] / 1e4
    unseen = np.asarray(model.predict({"u": [1e4], "g": ["new"]}).se)[0] / 1e4
    interval = model.predict({"u": [1e4]}, random=False).interval(kind="prediction")
    np.testing.assert_allclose(population, slope["se"], rtol=1e-3)
    np.testing.assert_allclose(np.subtract(interval.upper, interval.lower)[0] / 2e4, 1.96 * unseen, rtol=1e-3)
    assert typical_error(known) < np.sqrt(np.mean(unseen**2))


def test_a_model_saved_without_its_data_keeps_the_wider_errors(tmp_path):
    model = fit_study("slope", null_study("slope", 8, 0), "cluster")
    model.save(tmp_path / "model.famm", data=False)
    loaded = famm.load(tmp_path / "model.famm")
    np.testing.assert_allclose(loaded.coef("u"), model.coef("u"))
    assert "variation between levels for u" in repr(loaded.summary())


@pytest.mark.parametrize(
    ("errors", "scope"),
    [
        ("bayes", "the mean of the data's levels of g"),
        ("cr2", "population's mean"),
        ("bootstrap", "population's"),
    ],
)
def test_the_intercept_says_which_mean_it_is(errors, scope):
    model = fit_study("slope", null_study("slope", 8, 0), errors)
    assert scope in repr(model.summary())
    assert scope in model.test("Intercept").method
    assert any(scope in text.get_text() for text in model.plot("Intercept").axes[0].texts)


@pytest.mark.parametrize("random", ["c(re(g))", 'c(s(g, bs="re"))'])
def test_a_constant_effect_between_levels_gets_the_t_interval_of_their_means(random, tmp_path):
    data = null_study("arms", 8, 0)
    data["Y"] += np.random.default_rng(0).normal(size=(8, 1)).repeat(6, axis=0)
    famm.fit(f"Y ~ c(1) + c(arm) + {random}", data).save(tmp_path / "model.famm", data=False)
    model, means = famm.load(tmp_path / "model.famm"), data["Y"].reshape(8, -1).mean(axis=1)
    expected = stats.ttest_ind(means[1::2], means[::2]).confidence_interval()
    for band in (model.coef("arm"), model.contrast({"arm": "1"}, {"arm": "0"})):
        np.testing.assert_allclose(band[["lower", "upper"]].iloc[0], expected, atol=2e-3 * np.ptp(expected))


@pytest.mark.parametrize("random", ["re(g)", "(1 | g)"])
def test_the_band_between_arms_is_wide_where_the_subjects_differ(random):
    rng, g = np.random.default_rng(0), np.repeat(np.arange(40), 4)
    y = rng.normal(size=(40, 1))[g] * (0.3 + 2 * GRID) + 0.2 * rng.normal(size=(len(g), len(GRID)))
    data = {"Y": y, "arm": (g % 2).astype(str), "g": g.astype(str)}
    band = famm.fit(
        f"Y ~ linear(arm, t_basis=list(sp=0)) + {random}", data, grid=GRID, intercept_basis={"k": 5, "sp": 0}
    ).coef("arm")
    means = y.reshape(40, 4, -1).mean(axis=1)
    pooled = np.sqrt((means[::2].var(axis=0, ddof=1) + means[1::2].var(axis=0, ddof=1)) / 20)
    np.testing.assert_allclose(band["se"][3:], pooled[3:], rtol=0.1)
    np.testing.assert_allclose((band.upper - band.estimate) / band.se, stats.t.ppf(0.975, 38), atol=0.005)


def test_the_summary_doubts_an_effect_between_levels_whose_eigenfunctions_are_learned():
    data = null_study("arms", 12, 0) | {"E": np.c_[np.ones(15), GRID], "v": np.ones(2)}
    learned, given = (
        repr(famm.fit(f"Y ~ arm + u + {random}", data, grid=GRID, intercept_basis=5).summary())
        for random in ("pcre(g)", "pcre(g, E, v)")
    )
    assert "between its levels: the bands are too narrow and the p-values too small for arm." in learned
    assert "eigenfunctions" not in given


@pytest.mark.parametrize("question", ["coef", "test"])
def test_the_band_and_the_test_of_such_an_effect_warn(question, recwarn):
    ask = getattr(
        famm.fit("Y ~ arm + u + pcre(g)", null_study("arms", 12, 0), grid=GRID, intercept_basis=5), question
    )
    ask("u")
    assert not recwarn
    with pytest.warns(famm.FammWarning, match="too small for arm"):
        ask("arm")
