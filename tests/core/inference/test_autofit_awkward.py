"""`autofit` on data that are ordinary but awkward, against known truths and plain t tests."""

import warnings

import numpy as np
import pytest
from scipy import stats

import famm_core as famm

T = np.arange(40.0)
PEAK = np.exp(-(((T - 20) / 2) ** 2))


@pytest.mark.parametrize("mean", [100, 2018])
def test_a_covariate_with_a_large_mean_keeps_its_effect(mean):
    rng = np.random.default_rng(1)
    x = rng.integers(-3, 3, 40).astype(float)
    y = rng.normal(size=(40, 40)) + np.outer(x, PEAK)
    centred, shifted = (famm.autofit("Y ~ x", {"Y": y, "x": each}).coef("x") for each in (x, x + mean))
    assert np.abs((centred["estimate"] - shifted["estimate"]) / centred["se"]).max() < 1
    assert shifted["lower"][20] < 1 < shifted["upper"][20]


@pytest.mark.parametrize("baseline_noise", [0, 0.02])
@pytest.mark.parametrize("shape", ["onset", "step"])
def test_nothing_is_found_before_a_sharp_onset(baseline_noise, shape):
    rng, x, since = np.random.default_rng(1), np.tile([0.0, 1.0], 15), (np.arange(60) - 20).clip(0) / 4
    response = since * np.exp(1 - since) if shape == "onset" else 1.0 * (since > 0)
    y = np.outer(3 + 5 * x + rng.normal(size=30), response) + baseline_noise * rng.normal(size=(30, 60))
    band = famm.autofit("Y ~ x", {"Y": y, "x": x}).coef("x", simultaneous=True)[:21]
    assert (band["lower"] <= 0).all() and (band["upper"] >= 0).all()


def test_learned_eigenfunctions_do_not_shrink_the_errors():
    rng, g = np.random.default_rng(1), np.repeat(np.arange(8), 4)
    y = (rng.normal(size=(8, 40)).cumsum(axis=1) / 3)[g] + 0.3 * rng.normal(size=(32, 40))
    with pytest.warns(famm.ModelWarning, match="fitted with splines"):
        band = famm.autofit("Y ~ pcre(g)", {"Y": y, "g": g}).coef("Intercept")
    assert np.mean(band["se"] / stats.sem(y.reshape(8, 4, 40).mean(axis=1))) == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_rare_events_give_no_false_positives(family):
    x, p_values = np.tile([0.0, 1.0], 15), []
    for seed in range(15):
        y = np.random.default_rng(seed).binomial(1, 0.05 * (20 * (seed % 3 == 0) <= T), (30, 40))
        with warnings.catch_warnings(action="ignore", category=famm.FammWarning):  # of separation
            p_values.append(famm.autofit("Y ~ x", {"Y": y, "x": x}, family=family).test("x").p_value)
    assert np.sum(np.array(p_values) < 0.05) <= 2 and min(p_values) > 0.002


@pytest.mark.parametrize("rare", [1, 2])
def test_a_rare_reference_level_leaves_other_contrasts_to_their_own_curves(rare):
    rng, a = np.random.default_rng(1), np.repeat(list("abcd"), [rare, 6, 6, 40])
    y = rng.normal(size=(len(a), 1)) * np.where(a == "d", 0.2, 2)[:, None] + 0.01 * rng.normal(
        size=(len(a), 40)
    )
    band = famm.autofit("Y ~ a", {"Y": y, "a": a}).contrast({"a": "b"}, {"a": "c"})
    np.testing.assert_allclose(
        band["se"], np.hypot(stats.sem(y[a == "b"]), stats.sem(y[a == "c"])), rtol=0.02
    )


def test_the_bootstrap_resamples_the_clusters_of_the_errors():
    rng, g = np.random.default_rng(1), np.repeat(np.arange(20), 3)
    model = famm.autofit("Y ~ re(g)", {"Y": rng.normal(size=(60, 10)), "g": g})
    assert "20 clusters by g" in str(model.bootstrap(10).summary())


def test_subjects_with_fine_detail_get_random_effects_that_follow_it():
    """Detail beyond their basis would be taken for noise, and widen the band of an effect within subjects."""
    rng, t, g = np.random.default_rng(1), np.linspace(0, 1, 70), np.repeat(np.arange(140), 3)
    x = rng.integers(2, size=len(g)) - 0.5
    subjects = rng.normal(size=(140, 15)) @ np.cos(np.pi * np.outer(np.arange(15), t))
    y = (
        subjects[g]
        + 0.3 * rng.normal(size=(len(g), 70))
        + np.outer(x, 5 * np.exp(-(((t - 0.5) / 0.03) ** 2)))
    )
    within = x - np.bincount(g, x)[g] / 3
    band = famm.autofit("Y ~ x + re(g) + re(g, x)", {"Y": y, "x": x, "g": g}).coef("x")
    assert band["se"].mean() < 1.2 * 0.3 / np.linalg.norm(within)


def few_points(points):
    rng, t, g = np.random.default_rng(points), np.linspace(0, 1, points), np.repeat(np.arange(12), 5)
    u = rng.normal(size=60)
    y = np.outer(u, np.sin(4 * t)) + rng.normal(size=(12, 1))[g] + 0.5 * rng.normal(size=(60, points))
    return {"Y": y, "u": u, "g": g}, t


@pytest.mark.parametrize("points", [6, 12])
def test_rounding_does_not_choose_the_smoothing_of_short_curves(points):
    data, t = few_points(points)
    quick, dense = (
        famm.autofit("Y ~ u + re(g)", data, grid=t, solver=each).coef("u", t=np.linspace(0, 1, 41))
        for each in ("auto", "dense")
    )
    np.testing.assert_allclose(quick[["estimate", "se"]], dense[["estimate", "se"]], atol=1e-5)


def test_the_summary_names_subjects_that_the_formula_ignores():
    data, t = few_points(12)
    data["subjectID"] = data.pop("g")
    assert "Add + re(subjectID)" in repr(famm.autofit("Y ~ u", data, grid=t).summary())
    assert "subjectID has only" not in repr(famm.autofit("Y ~ u + re(subjectID)", data, grid=t).summary())


def test_redundant_terms_leave_the_other_effects_alone():
    rng, s = np.random.default_rng(1), np.repeat(np.arange(20), 3)
    y, x = rng.normal(size=(60, 26)).cumsum(axis=1) + 5, rng.normal(size=60)
    data = {
        "Y": y + 3 * x[:, None],
        "x": x,
        "s": s,
        "c": np.tile(list("abc"), 20),
        "v": np.tile([1, 2, 3], 20),
    }
    sizes = {"t_basis": 10, "intercept_basis": 10}
    with pytest.warns(famm.FammWarning, match="cannot be told from"):
        redundant = famm.autofit("Y ~ x + c * v + re(s)", data, **sizes).coef("x")
    plain = famm.autofit("Y ~ x + c + re(s)", data, **sizes).coef("x")
    np.testing.assert_allclose(redundant[["estimate", "se"]], plain[["estimate", "se"]], rtol=0.02)
