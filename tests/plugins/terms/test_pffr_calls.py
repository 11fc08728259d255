"""Calls of pffr's beside mgcv's fits of the smooths that pffr makes of them. pffr/make.R wrote the figures."""

import json
from pathlib import Path

import numpy as np
import pytest

import famm_core as famm

STORED = json.loads((Path(__file__).parent / "pffr" / "fits.json").read_text())
DATA = {name: np.array(values) for name, values in STORED["data"].items()} | {"s": np.linspace(0, 1, 21)}
AGREEING = {
    "sp_along_t": ("u", {"intercept_basis": {"sp": 300}, "t_basis": {"sp": 200}}),
    "sp_zero": ("u", {"intercept_basis": {"k": 12, "sp": 0}, "t_basis": {"sp": 0}}),
    "sp_tensor": ("u + s(z, sp=c(20, 3))", {}),
    "sp_cubic": ('u + s(z, bs="cr", sp=c(200, NA))', {}),
    "sp_constant": ('u + c(s(z, bs="cr", sp=5000))', {}),
    "sp_constant_tensor": ('u + c(te(z, v, bs="ps", sp=c(50, 2)))', {}),
    "sp_surface": ('ff(X, integration="trapezoidal", splinepars=list(sp=c(0.5, 2)))', {}),
    "b_splines": ('u + s(z, bs="bs")', {"intercept_basis": {"bs": "bs", "k": 12}}),
    "polynomial": ("u + c(poly(z, 3))", {}),
    "two_orders": ('u + s(z, bs="ps", m=list(c(2, 2)), t_basis=list(m=1))', {}),
    "ffpc": ("ffpc(X, npc=8, smooth=FALSE, splinepars=list(k=8))", {}),
    "limits": ("ff(X, xind=s, limits=function(s, t) s <= t)", {}),
}
# With the shift in standard errors that docs/pffr.md gives.
DIFFERING = [
    ("two_orders", 'u + s(z, bs="ps", m=c(2, 1))', {}, 0.7),
    ("te", "u + te(z, v)", {}, 2.0),
    ("sff", 'sff(X, integration="trapezoidal")', {}, 0.8),
    ("sff", 'sff(X, integration="trapezoidal", splinepars=list(m=2))', {}, 0.5),
    ("ffpc", "ffpc(X, npc=8, smooth=FALSE)", {}, 1.3),
    ("truncated_ffpc", "ffpc(X, npc=4, splinepars=list(k=8))", {}, 1.1),
    ("limits", 'ff(X, xind=s, limits="s<=t", integration="simpson")', {}, 1.4),
    ("limits", 'ff(X, xind=s, limits="s<=t", integration="trapezoidal")', {}, 0.9),
    ("rho", "u", {"rho": 0.6}, 0.5),
]


def differences(case, terms, options):
    """Give the largest shift of the predictor in standard errors, and the relative errors of those and the edf."""
    expected = STORED["fits"][case]
    model = famm.fit(f"{expected['response']} ~ {terms}", DATA, grid=np.linspace(0, 1, 20), **options)
    prediction = model.predict(grid=np.linspace(0, 1, 20))
    eta, se = (np.ravel(each)[::7] for each in (prediction.mean, prediction.se))
    return (
        np.abs((eta - expected["eta"]) / expected["se"]).max(),
        np.abs(se / expected["se"] - 1).max(),
        abs(model.edf.sum() / expected["edf"] - 1),
    )


@pytest.mark.parametrize("case", AGREEING)
def test_the_fit_is_that_of_mgcv(case):
    assert max(differences(case, *AGREEING[case])) < 0.01


@pytest.mark.parametrize(("case", "terms", "options", "shift"), DIFFERING)
def test_a_listed_difference_has_its_listed_size(case, terms, options, shift):
    assert differences(case, terms, options)[0] == pytest.approx(shift, abs=0.05)


def test_the_fits_own_sp_overrides_a_terms_and_a_saved_model_keeps_both(tmp_path):
    formula = "scalar ~ u + s(z, sp=c(20, 3))"
    model = famm.fit(formula, DATA, select=True)
    first, second = (f"s(z, sp=c(20, 3)) λ{k}" for k in (1, 2))
    changed = famm.fit(formula, DATA, select=True, sp={second: 7})
    assert changed.sp[[first, second]].tolist() == pytest.approx([model.sp[first], 7])
    model.save(tmp_path / "m.famm")
    assert famm.load(tmp_path / "m.famm").sp.equals(model.sp)


@pytest.mark.parametrize(
    ("terms", "options", "message"),
    [("s(z)", {"t_basis": {"sp": 1}}, "does not reach"), ("c(s(z, sp=1))", {}, "scales this basis")],
)
def test_an_sp_that_cannot_mean_what_it_says_warns(terms, options, message):
    with pytest.warns(famm.ModelWarning, match=message):
        famm.plan(f"scalar ~ {terms}", DATA, **options)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("s(z, sp=c(1, 2, 3))", "each of 2 margins"),
        ("s(z, sp=Inf)", "finite"),
        ('s(z, sp=1, penalty="product")', "penalty for each margin"),
        ("sff(X, splinepars=list(sp=1))", "takes no sp"),
    ],
)
def test_an_impossible_sp_is_refused(terms, message):
    with pytest.raises(famm.FammError, match=message):
        famm.plan(f"scalar ~ {terms}", DATA)


def test_a_grid_that_only_yind_gives_is_not_ignored_in_silence():
    data = DATA | {"t": np.linspace(0, 1, 20) ** 2}
    famm.plan("linear ~ ff(X, yind=t)", data, grid="t")
    with pytest.warns(famm.ModelWarning, match="grid="):
        famm.plan("linear ~ ff(X, yind=t)", data)
