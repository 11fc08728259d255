"""Limits written as a function inside the formula."""

import numpy as np
import pytest
from support.algebra import assert_same_fit
from support.studies import study

import famm_core as famm

DATA = study(points=21) | {"lag": np.array([0.3])}


@pytest.mark.parametrize(
    ("function", "same"),
    [
        ("function(s, t) s < t", '"s<t"'),
        ("function(s, t) {\n (s < t) | (s == t) # the past\n }", '"s<=t"'),
        ("\\(t, s) return(!t > s)", '"s<=t"'),
        ("function(s, t) s <= t - 0.1 & s >= t - lag", "window(0.1, 0.3)"),
        ("function(s, t) abs(s - t) <= lag / 2", "window(-0.15, 0.15)"),
        ("function(a, b) a >= pmax(b - lag, 0) && !(a > b)", "window(0, 0.3)"),
    ],
)
def test_a_function_equals_the_limits_that_it_spells_out(function, same):
    assert_same_fit(
        *(famm.fit(f"Y ~ ff(W, limits={each}, k=4)", DATA, grid="t") for each in (function, same))
    )


def test_a_saved_function_holds_on_a_new_grid(tmp_path):
    famm.fit("Y ~ ff(W, limits=function(s, t) s <= t & s >= t - lag)", DATA, grid="t").save(
        tmp_path / "m.famm"
    )
    models = famm.load(tmp_path / "m.famm"), famm.fit("Y ~ ff(W, limits=window(0, 0.3))", DATA, grid="t")
    np.testing.assert_allclose(
        *(each.predict({"W": DATA["W"]}, [0.13, 0.77]).mean for each in models), atol=1e-8
    )
