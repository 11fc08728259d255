"""The search reaches the best optimum, from a start that the family allows."""

import numpy as np
import pytest
from support.awkward import best_of_restarts, fit_awkward
from support.studies import study

import famm_core as famm
from famm_plugins.families import Gamma, Poisson

GRID = np.linspace(0, 1, 25)


# A term smoothed away, a skewed slope, terms that do each other's work, very uneven weights, and
# a second optimum along the λ of a smooth, a random effect or a slope.
@pytest.mark.parametrize("seed", [5019, 5073, 5137, 5260, 5107, 5236, 5425, 5741, 10209, 10250])
def test_no_restart_finds_a_better_optimum(seed):
    model = fit_awkward(seed)
    assert model.converged
    assert model._fit.solution.criterion < best_of_restarts(model, 8) + 0.01


@pytest.mark.parametrize("solver", ["dense", "blocked"])
@pytest.mark.parametrize("precise", [1e-3, 1e-5])
def test_one_very_precise_point(precise, solver):
    rng, g, spread = np.random.default_rng(3), np.arange(40) % 8, np.r_[precise, np.full(24, 0.2)]
    u = rng.normal(size=40)
    truth = (
        np.sin(5 * GRID) + np.outer(u, np.sin(3 * GRID)) + np.outer(rng.normal(size=8)[g], np.sin(2 * GRID))
    )
    data = {"Y": truth + spread * rng.normal(size=truth.shape), "u": u, "g": g.astype(str)}
    model = famm.fit('Y ~ u + s(g, bs="re")', data, grid=GRID, weights=spread**-2, solver=solver)
    assert model.converged
    assert model.sigma2 == pytest.approx(1, abs=0.15)
    assert np.std(np.asarray(model.fitted()) - truth) < 0.06


def test_noise_that_vanishes_does_not_flatten_the_fit():
    rng, after = np.random.default_rng(1), np.clip(GRID - 0.3, 0, None)
    u = rng.normal(size=40)
    truth = after**2 * (3 + u[:, None])
    data = {"Y": truth + 0.3 * after * rng.normal(size=truth.shape), "u": u}
    model = famm.fit("Y ~ u", data, grid=GRID, family="heteroscedastic")
    # A slope of five cubic splines that is zero up to 0.3 can rise only from its one knot, at 0.5.
    rise, slope = np.clip(GRID - 0.5, 0, None) ** 3, after**2
    unavoidable = np.std(np.outer(u, slope - rise * (rise @ slope) / (rise @ rise)))
    assert np.std(np.asarray(model.fitted()) - truth) < 1.5 * unavoidable


@pytest.mark.parametrize("family", [Gamma(link="identity"), Gamma(link="inverse")])
@pytest.mark.parametrize("formula", ["Y ~ u + s(z)", "Y ~ 0 + a + u + s(z)"])
def test_a_link_with_a_bounded_range_finds_a_start(family, formula):
    data = study(3, noise=0.0)
    data["Y"] = np.random.default_rng(0).gamma(4, np.exp(data["Y"] / 2) / 4)
    model = famm.fit(formula, data, family=family)
    assert model.converged
    assert np.asarray(model.fitted()).min() > 0


def test_a_start_clears_an_offset_that_varies():
    rng = np.random.default_rng(0)
    offset = rng.uniform(-30, 30, 40)
    y = rng.poisson(32 + offset[:, None] + GRID)
    model = famm.fit("Y ~ 1", {"Y": y}, grid=GRID, family=Poisson(link="identity"), offset=offset)
    np.testing.assert_allclose(model.fitted(), 32 + offset[:, None] + GRID, atol=1)


@pytest.mark.parametrize(
    ("others", "term"), [("1", "c(u)"), ("1", "u"), ("a + u", "a:u"), ("a", "a:u"), ("z + u", "z:u")]
)
@pytest.mark.parametrize("shift", [1e6, -1e11])
def test_a_covariate_with_a_large_mean_keeps_its_effect(others, term, shift, tmp_path):
    data, formula = study(), f"Y ~ {others} + {term}"
    data["u"] -= data["u"].mean()
    expected, shifted = famm.fit(formula, data), data | {"u": data["u"] + shift}
    with pytest.warns(famm.ModelWarning, match="the curve at that mean"):
        famm.fit(formula, shifted).save(tmp_path / "model")
    found = famm.load(tmp_path / "model")
    np.testing.assert_allclose(found.coef(term).estimate, expected.coef(term).estimate, atol=1e-3)
    np.testing.assert_allclose(found.predict(shifted), expected.fitted(), atol=1e-3)
    at_zero = expected.predict(data | {"u": 0 * data["u"]})
    np.testing.assert_allclose(found.predict(data | {"u": 0 * data["u"] + shift}), at_zero, atol=1e-3)


@pytest.mark.filterwarnings("ignore:.*the curve at that mean")
@pytest.mark.parametrize("mean", [600, 20_000])
@pytest.mark.parametrize("formula", ["Y ~ a * u", "Y ~ a + a:u", "Y ~ 0 + a + u + a:u"])
def test_an_interaction_with_a_large_mean_is_not_flattened(formula, mean):
    rng, a = np.random.default_rng(0), np.arange(40) % 2
    u = rng.normal(size=40)
    truth = np.sin(2 * GRID) + np.outer(a * u, np.sin(4 * GRID)) + 0.3 * np.outer(u, np.cos(3 * GRID))
    data = {"Y": truth + 0.3 * rng.normal(size=truth.shape), "u": u + mean, "a": a.astype(str)}
    assert np.std(np.asarray(famm.fit(formula, data, grid=GRID).fitted()) - truth) < 0.07


@pytest.mark.parametrize("formula", ["Y ~ s(u)", "Y ~ 0 + u", "Y ~ poly(u, 2)"])
def test_an_origin_that_matters_to_the_model_is_kept(formula):
    data = study()
    model = famm.fit(formula, data | {"u": data["u"] + 1e7})
    assert not any(each.origins for each in model._fit.design.placements)
