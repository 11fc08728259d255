"""Changes to the input that must not change the answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.algebra import assert_same_fit
from support.studies import study, take

import famm_core as famm

FORMULA = 'Y ~ u + s(z, bs="ps") + ff(X, xind=s) + re(g)'
seeds = st.integers(0, 10_000)
powers = st.integers(-6, 6).map(lambda power: 10.0**power)


def fit(data, formula=FORMULA, **options):
    return famm.fit(formula, data, grid=data["t"], **options)


@given(seeds)
def test_row_order(seed):
    data = study(seed, gaps=0.05)
    order = np.random.default_rng(seed).permutation(len(data["Y"]))
    assert_same_fit(fit(data), fit(take(data, order)), rows=order)


@given(seeds)
def test_relabelled_levels(seed):
    data = study(seed)
    levels, codes = np.unique(data["g"], return_inverse=True)
    assert_same_fit(
        fit(data), fit(data | {"g": np.random.default_rng(seed).permutation(len(levels))[codes] * 7})
    )


@given(seeds, powers, powers, powers)
def test_units(seed, of_response, of_covariates, of_time):
    data = study(seed)
    rescaled = {name: data[name] * of_covariates for name in ("u", "z", "X")}
    rescaled |= {"Y": data["Y"] * of_response, "t": (data["t"] + 3) * of_time, "s": data["s"] * of_time}
    first, second = fit(data), fit(data | rescaled)
    points = first.to_frame(se=True)
    assert np.max(np.abs(second.to_frame()["eta"] / of_response - points["eta"]) / points["se"]) < 1e-3
    assert second.sigma2 / of_response**2 == pytest.approx(first.sigma2, rel=1e-5)


@given(seeds, st.floats(0, 0.3))
def test_solver_choice(seed, gaps):
    data = study(seed, gaps=gaps)
    assert_same_fit(fit(data, solver="dense"), fit(data, solver="blocked"))


def test_a_level_that_dwarfs_the_noise():
    data = study()
    first, second = fit(data), fit(data | {"Y": data["Y"] + 1e9})
    assert second.sigma2 == pytest.approx(first.sigma2, rel=1e-5)
    np.testing.assert_allclose(np.asarray(second.fitted()) - 1e9, first.fitted(), atol=1e-4)


@pytest.mark.parametrize("rho", [None, 0.4])
def test_batch_size(monkeypatch, rho):
    data = study(gaps=0.01)
    formula, weights = FORMULA + " + re(h)", 1 + data["t"]
    whole = fit(data, formula, rho=rho, weights=weights)
    monkeypatch.setattr("famm_core.data.frame.BATCH_CELLS", 1)
    assert_same_fit(whole, fit(data, formula, rho=rho, weights=weights))


@pytest.mark.parametrize("shape", [(48,), (24,), ()])
def test_weights_and_offsets_in_short_form_equal_the_full_array(shape):
    data, values = study(), np.random.default_rng(0).uniform(0.5, 2, shape)
    full = np.ones((48, 24)) * (values[:, None] if shape == (48,) else values)
    assert_same_fit(fit(data, weights=values, offset=values), fit(data, weights=full, offset=full))


def test_zero_weights_equal_missing_points():
    data, gappy = study(), study(gaps=0.1)
    assert_same_fit(fit(gappy), fit(data | {"Y": gappy["Y"]}, weights=np.isfinite(gappy["Y"]) * 1.0))
    weighted = fit(data, weights=np.isfinite(gappy["Y"]) * 1.0)
    np.testing.assert_allclose(weighted.fitted(), fit(gappy).fitted(), atol=1e-5)
    assert weighted.sigma2 == pytest.approx(fit(gappy).sigma2)


def test_an_offset_is_subtracted_and_added_back():
    data = study() | {"known": np.random.default_rng(1).normal(size=(48, 24))}
    shifted = data | {"Y": data["Y"] + data["known"]}
    for model in (fit(shifted, offset="known"), fit(shifted, FORMULA + " + offset(known)")):
        np.testing.assert_allclose(np.asarray(model.fitted()) - data["known"], fit(data).fitted(), atol=1e-6)
        np.testing.assert_allclose(
            model.predict(take(shifted, [4, 2])).mean, np.asarray(model.fitted())[[4, 2]]
        )
