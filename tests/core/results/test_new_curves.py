"""The prediction intervals of autofit, judged on curves that it has not seen."""

import numpy as np
import pytest
from support import multilevel

import famm_core as famm

T = np.linspace(0, 1, 20)
PEAK = np.exp(-0.5 * ((T - 0.6) / 0.1) ** 2)


def trials(rng, subjects, g):
    """Give skewed curves that vary most at a peak, and there far more under the cue."""
    cue = rng.integers(2, size=len(g))
    own = (rng.gamma(2, size=len(g)) - 2)[:, None] * (0.2 + (1 + 2 * cue[:, None]) * PEAK)
    y = cue[:, None] * PEAK + subjects[g, None] * 2 * T + own + 0.1 * rng.normal(size=(len(g), len(T)))
    return {"Y": famm.Curves(y, T), "cue": cue, "g": g}


def misses(prediction, data, **options):
    """Give n x W indicators of points below and above the 90% interval."""
    lower, upper = (each.padded()[1] for each in prediction.interval(0.9, "prediction", **options))
    assert np.isfinite(lower).all()
    return np.array([data["Y"].padded()[1] < lower, data["Y"].padded()[1] > upper])


@pytest.fixture(scope="module")
def study():
    rng = np.random.default_rng(0)
    subjects = rng.normal(size=40)
    return subjects, famm.autofit("Y ~ cue + re(g)", trials(rng, subjects, np.arange(1200) % 40))


def test_known_subjects_are_covered_at_each_t_in_each_condition_and_on_each_side(study):
    subjects, model = study
    new = trials(np.random.default_rng(1), subjects, np.arange(4000) % 40)
    missed = misses(model.predict(new), new)
    for cue in (0, 1):
        np.testing.assert_allclose(missed.sum(axis=0)[new["cue"] == cue].mean(axis=0), 0.1, atol=0.04)
    np.testing.assert_allclose(missed.mean(axis=(1, 2)), 0.05, atol=0.02)


def test_new_subjects_are_covered_after_studies_of_five():
    rng, rates = np.random.default_rng(0), []
    for _ in range(25):
        model = famm.autofit("Y ~ cue + re(g)", trials(rng, rng.normal(size=5), np.arange(100) % 5))
        new = trials(rng, rng.normal(size=200), np.arange(200))
        rates.append(misses(model.predict(new, random=False), new).sum(axis=0).mean(axis=0))
    np.testing.assert_allclose(np.mean(rates, axis=0), 0.1, atol=0.05)


@pytest.mark.parametrize(
    ("design", "formula", "options"),
    [
        ("nested", "Y ~ x + u + re(g) + re(h)", {}),
        ("slopes", "Y ~ x + u + (x | g)", {}),
        ("concurrent", "Y ~ x + u + X + (X | g)", {}),
        ("irregular", "Y ~ x + u + re(g)", {}),
        ("one way", "Y ~ x + u + re(g) + re(curve)", {}),
        ("one way", "Y ~ x + u + re(g)", {"rho": 0.7}),
        ("one way", "Y ~ x + u", {}),
    ],
)
@pytest.mark.filterwarnings("ignore::famm_core.FammWarning")
def test_held_out_curves_are_covered_where_few_inform_each_level(design, formula, options):
    data, _ = multilevel.study(design, 0, groups=150, points=15)
    held = np.random.default_rng(0).random(len(data["g"])) < 0.4
    known, new = (
        {name: values[np.flatnonzero(rows)] for name, values in data.items()} for rows in (~held, held)
    )
    model = famm.autofit(formula, known, **options)
    for random in (True, False):
        assert misses(model.predict(new, random=random), new).sum(axis=0).mean() == pytest.approx(
            0.1, abs=0.035
        )


def test_an_unseen_level_is_a_new_subject(study):
    _, model = study
    with pytest.warns(famm.FammWarning, match="not in the fit"):
        unseen = model.predict({"cue": [1, 1], "g": [99, 0]}).interval(kind="prediction").upper
    population = model.predict({"cue": [1]}, random=False).interval(kind="prediction").upper
    known = model.predict({"cue": [1], "g": [0]}).interval(kind="prediction").upper
    np.testing.assert_allclose(unseen, np.vstack([population, known]))


def test_weights_scale_the_residual():
    rng = np.random.default_rng(0)
    w = rng.choice([1, 16], 800)
    data = {"Y": famm.Curves(rng.normal(size=(800, 20)) * (1 + T) / np.sqrt(w)[:, None], T), "w": w}
    upper = famm.autofit("Y ~ 1", data, weights="w").predict({"w": [1, 16]}).interval(0.9, "prediction").upper
    np.testing.assert_allclose(upper, 1.645 * np.outer([1, 0.25], 1 + T), rtol=0.15)


@pytest.mark.parametrize("data", [True, False])
def test_a_loaded_model_gives_the_same_intervals(data, tmp_path):
    rng = np.random.default_rng(0)
    model = famm.autofit("Y ~ cue + re(g)", trials(rng, rng.normal(size=6), np.arange(60) % 6))
    model.save(tmp_path / "m", data=data)
    for random in (True, False):
        found, expected = (
            each.predict({"cue": [0, 1], "g": [2, 3]}, [0.1, 0.55], random=random).interval(0.8, "prediction")
            for each in (famm.load(tmp_path / "m"), model)
        )
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("family", ["poisson", "gamma"])
def test_a_family_is_covered_at_each_t_though_its_dispersion_changes(family):
    def draw(g):
        mean = np.exp(4 + subjects[g, None] * T + rng.normal(size=(len(g), 1)) * 0.6 * PEAK)
        y = rng.poisson(mean) if family == "poisson" else mean * rng.gamma(30, 1 / 30, mean.shape)
        return {"Y": famm.Curves(y, T), "g": g}

    rng = np.random.default_rng(0)
    subjects = 0.5 * rng.normal(size=40)
    model, new = (
        famm.autofit("Y ~ (1 | g)", draw(np.arange(400) % 40), family=family),
        draw(np.arange(600) % 40),
    )
    for random in (True, False):
        missed = misses(model.predict(new, random=random), new)
        np.testing.assert_allclose(missed.sum(axis=0).mean(axis=0), 0.1, atol=0.055)
        np.testing.assert_allclose(missed.mean(axis=(1, 2)), 0.05, atol=0.025)
