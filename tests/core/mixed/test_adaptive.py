import numpy as np
import pytest

import famm_core as famm
from famm_core import testing
from famm_plugins.bases import AdaptiveSpline

T = np.linspace(0, 1, 120)


def peak(x):
    return np.exp(-(((x - 0.3) / 0.03) ** 2))


def test_a_peak_in_t_is_kept_while_the_rest_is_smoothed():
    rng = np.random.default_rng(0)
    x = rng.normal(size=40)
    data = {"Y": x[:, None] * peak(T) + 0.5 * rng.normal(size=(40, 120)), "x": x}
    errors = [
        np.mean((famm.fit("Y ~ x", data, t_basis=basis).coef("x").estimate - peak(T)) ** 2)
        for basis in ("ad", {"k": 40, "m": (2, 2)})
    ]
    assert errors[0] < 0.8 * errors[1]
    table = famm.autofit("Y ~ x", data, t_basis="ad").coef("x", simultaneous=True)
    assert ((table.lower < peak(T)) & (peak(T) < table.upper)).all()


def test_a_peak_in_z_may_change_along_t():
    rng, t = np.random.default_rng(0), T[::6]
    z = rng.uniform(size=200)
    truth = peak(z)[:, None] * np.cos(3 * t)
    data = {"Y": truth + 0.5 * rng.normal(size=truth.shape), "z": z}
    errors = [
        np.mean((np.asarray(famm.fit(f'Y ~ s(z, bs="{bs}", k=40)', data).fitted()) - truth) ** 2)
        for bs in ("ad", "ps")
    ]
    assert errors[0] < 0.8 * errors[1]


def test_the_kit_accepts_it():
    for check in testing.basis_checks(AdaptiveSpline(k=12)):
        check()


def test_a_term_that_cannot_adapt_refuses_it():
    with pytest.raises(famm.FammError, match="several penalties"):
        famm.fit(
            'Y ~ ff(X1, splinepars=list(bs="ad", k=c(12, 12), m=3))', famm.simulate(scenario=2, seed=1).data
        )


def test_a_peak_is_found_by_a_test_that_does_not_choose_where_to_look():
    rng, z = np.random.default_rng(0), np.linspace(0, 1, 100)
    test = famm.fit('y ~ s(z, bs="ad")', {"y": 4 * peak(z) + rng.normal(size=100), "z": z}).test("z")
    assert test.method.startswith("Score")
    assert test.p_value < 0.01
