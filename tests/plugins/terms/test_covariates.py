"""Functional covariates with gaps, on other grids, and with weights of their own."""

import numpy as np
import pytest
from support.algebra import assert_same_fit
from support.studies import study, take

import famm_core as famm
from famm_plugins.quadrature import integration_weights


def with_effect():
    data = study(groups=20)
    data["Y"] = data["X"] @ np.cos(2 * data["s"][:, None] - data["t"]) / 5 + 0.1 * np.random.default_rng(
        0
    ).normal(size=(120, 24))
    return data


def test_gaps_are_imputed_and_counted():
    data = with_effect()
    gappy = data["X"].copy()
    gappy[:10, 4:6] = np.nan
    with pytest.warns(famm.DataWarning, match="20 missing values in 10 curves of X are imputed by FPCA"):
        model = famm.fit("Y ~ ff(X)", data | {"X": gappy})
    np.testing.assert_allclose(model.fitted(), famm.fit("Y ~ ff(X)", data).fitted(), atol=0.1)
    with pytest.warns(famm.DataWarning, match="imputed by FPCA"):
        np.testing.assert_allclose(model.predict({"X": gappy[:2]}).mean, np.asarray(model.fitted())[:2])


def test_new_gaps_are_filled_aloud():
    data = with_effect()
    model, gappy = famm.fit("Y ~ ff(X)", data), data["X"][:3].copy()
    gappy[0, 7] = np.nan
    with pytest.warns(famm.DataWarning, match="imputed linearly"):
        np.testing.assert_allclose(model.predict({"X": gappy}).mean, np.asarray(model.fitted())[:3], atol=0.1)


@pytest.mark.parametrize("term", ["ff(X)", "ffpc(X)"])
@pytest.mark.filterwarnings("ignore::famm_core.FammWarning")
def test_an_irregular_covariate(term):
    data, rng = with_effect(), np.random.default_rng(1)
    s = np.sort(rng.uniform(size=(120, 25)), axis=1)
    values = [np.interp(points, data["s"], curve) for points, curve in zip(s, data["X"], strict=True)]
    X = famm.Curves.from_long(np.repeat(np.arange(120), 25), s.ravel(), np.ravel(values))
    model = famm.fit(f"Y ~ {term}", data | {"X": X})
    assert model.sigma2 < 0.01 * data["Y"].var()
    np.testing.assert_allclose(model.predict({"X": X[[5]]}).mean, np.asarray(model.fitted())[[5]])


def test_new_curves_on_a_finer_grid():
    data, finer = with_effect(), np.linspace(0, 1, 41)
    model = famm.fit("Y ~ ff(X)", data | {"X": famm.Curves(data["X"], data["s"])})
    new = famm.Curves([np.interp(finer, data["s"], data["X"][0])], finer)
    np.testing.assert_allclose(model.predict({"X": new}).mean, np.asarray(model.fitted())[:1])
    with pytest.raises(famm.DataError, match="X has 41 points but had 21"):
        model.predict({"X": np.asarray(new)})


def test_given_weights_equal_the_rule():
    data = with_effect()
    data["w"] = integration_weights(data["s"], "trapezoid")
    data["L"] = np.outer(1 + data["z"], data["w"])
    rule = famm.fit('Y ~ ff(X, integration="trapezoid")', data)
    assert_same_fit(rule, famm.fit("Y ~ ff(X, L=w)", data))
    np.testing.assert_allclose(
        famm.fit("Y ~ ff(X, L=w)", data).coef("X")["estimate"], rule.coef("X")["estimate"], atol=1e-6
    )
    own = famm.fit("Y ~ ff(X, L=L)", data)
    assert_same_fit(own, famm.fit("Y ~ ff(X, L=w, by=u, center=FALSE)", data | {"u": 1 + data["z"]}))


def test_a_concurrent_covariate_on_its_own_grid_is_interpolated():
    data = study()
    on_t = np.array([np.interp(data["t"], data["s"], curve) for curve in data["X"]])
    own = famm.fit("Y ~ X", data | {"X": famm.Curves(data["X"], data["s"])}, grid=data["t"])
    assert_same_fit(own, famm.fit("Y ~ X", data | {"X": on_t}, grid=data["t"]))
    with pytest.raises(famm.DataError, match=r"X is given from 0 to 0\.5 but is needed from 0 to 1"):
        famm.fit("Y ~ X", data | {"X": famm.Curves(data["X"], data["s"] / 2)}, grid=data["t"])


def test_a_concurrent_covariate_at_an_irregular_response_s_own_points():
    rng = np.random.default_rng(0)
    curve, t, w = np.repeat(np.arange(60), 6), rng.uniform(size=360), rng.normal(size=360)
    y = w * (1 + t) + 0.05 * rng.normal(size=360)
    data = {"Y": famm.Curves.from_long(curve, t, y), "W": famm.Curves.from_long(curve, t, w)}
    model = famm.fit("Y ~ W", data)
    np.testing.assert_allclose(model.coef("W")["estimate"], 1 + model.coef("W")["t"], atol=0.05)
    np.testing.assert_allclose(model.predict(data).mean, model.fitted())


def test_limits_that_differ_by_curve_and_by_t():
    data = study()
    data["upper"] = np.tile(data["t"], (48, 1))
    historical = famm.fit('Y ~ ff(W, limits="s<=t")', data, grid=data["t"])
    own = famm.fit("Y ~ ff(W, limits=between(upper=upper))", data, grid=data["t"])
    assert_same_fit(historical, own)
    np.testing.assert_allclose(own.predict(take(data, [2])).mean, np.asarray(own.fitted())[[2]])
    scalar = data | {"past": lambda s, t: bool(s <= t)}
    assert_same_fit(historical, famm.fit("Y ~ ff(W, limits=past)", scalar, grid=data["t"]))


def test_limits_on_another_scale_are_refused():
    with pytest.raises(famm.ModelError, match="within the limits at any t"):
        famm.fit('Y ~ ff(X, xind=s, limits="s<t")', study() | {"s": np.arange(21.0) + 100})


@pytest.mark.parametrize("limits", ['"s<=t"', "window(0, 0.2)"])
def test_limits_that_hardly_move_warn_of_the_scales(limits):
    with pytest.warns(famm.ModelWarning, match="s runs from 0 to 1, and t from 1 to 24"):
        famm.plan(f"Y ~ ff(X, xind=s, limits={limits})", study())


def test_limits_given_on_the_training_grid_follow_a_new_one():
    data = study()
    data |= {"upper": np.tile(data["t"], (48, 1)), "past": lambda s, t: s <= t + 1e-9}
    historical, *others = (
        famm.fit(f"Y ~ ff(W, limits={limits})", data, grid="t")
        for limits in ('"s<=t"', "between(upper=upper)", "past")
    )
    half = data["t"] / 2
    for model in others:
        np.testing.assert_allclose(
            model.predict(grid=half).mean, historical.predict(grid=half).mean, atol=1e-6
        )
    assert len(others[1].coef("W", s=half)) == len(historical.coef("W", s=half))


def test_component_scores_count_their_gaps():
    data = with_effect()
    data["X"][:3, 5] = np.nan
    with pytest.warns(famm.DataWarning, match="3 missing values in 3 curves of X"):
        famm.plan("Y ~ ffpc(X)", data)
