import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from famm_core import DataError, ModelError, ModelWarning
from famm_plugins.bases import FACTORIES, CyclicPSpline, FPCBasis, PSpline, ThinPlate, thin_plate

NULLITY = {"ps": 2, "cp": 1, "tp": 2, "cr": 2, "bs": 2, "cc": 1}
X = np.sort(np.random.default_rng(0).uniform(size=50))
each_spline = pytest.mark.parametrize("name", NULLITY)


def spectrum(basis):
    eigenvalues = np.linalg.eigvalsh(basis.penalty)
    return eigenvalues / eigenvalues[-1]


@each_spline
@given(exponent=st.integers(-6, 9), origin=st.floats(-100, 100))
def test_units_and_origin_change_nothing(name, exponent, origin):
    plain, moved = FACTORIES[name]().bind(X), FACTORIES[name]().bind((X + origin) * 10.0**exponent)
    new = np.linspace(-0.2, 1.2, 9)
    assert_allclose(moved.evaluate((new + origin) * 10.0**exponent), plain.evaluate(new), atol=1e-6)
    assert_allclose(moved.penalty, plain.penalty, atol=1e-7 * plain.penalty.max())


@each_spline
@pytest.mark.parametrize(("k", "skew"), [(10, 0), (10, 2), (120, 0), (30, 1)])
def test_null_space_is_exact_and_well_separated(name, k, skew):
    z = np.sort(np.random.default_rng(1).normal(size=400))
    eigenvalues = spectrum(FACTORIES[name](k=k).bind(np.exp(skew * z) if skew else z))
    assert np.abs(eigenvalues[: NULLITY[name]]).max() < 1e-13
    assert eigenvalues[NULLITY[name]] > 5e-10


def test_high_order_differences_keep_their_null_space():
    basis = PSpline(k=200, m=(2, 4)).bind(np.arange(300.0))
    assert (spectrum(basis) < 5e-10).sum() == 4
    assert_allclose(basis.penalty @ np.linspace(-1, 1, 200) ** 3, 0, atol=1e-10)


@each_spline
def test_each_row_depends_on_its_own_point(name):
    basis, new = FACTORIES[name]().bind(X), np.linspace(-1, 2, 31)
    assert_allclose(basis.evaluate(new[12:15, None]), basis.evaluate(new)[12:15], atol=1e-10)
    assert basis.evaluate(new[:0]).shape == (0, len(basis.penalty))
    assert getattr(basis, "by_values", False) == (name in ("ps", "bs", "tp"))
    assert getattr(basis, "periodic", False) == (name in ("cp", "cc"))


@each_spline
@pytest.mark.parametrize("distinct", [2, 3, 4, 7])
def test_few_distinct_values_reduce_the_basis(name, distinct):
    x = np.arange(float(distinct))
    options = {"period": distinct} if name in ("cp", "cc") else {}
    with pytest.warns(ModelWarning, match="k was reduced from 10"):
        basis = FACTORIES[name](**options).bind(x)
    assert basis.penalty.shape == (distinct, distinct)
    assert np.linalg.cond(basis.evaluate(x)) < 100


@each_spline
def test_a_constant_is_refused(name):
    with pytest.raises(ModelError, match="single value"):
        FACTORIES[name]().bind(np.array([3.0]))


@each_spline
@pytest.mark.parametrize("k", [1, 0, 4.5, 1001, 10**400, np.inf, "5", True, [5, 5]], ids=lambda k: str(k)[:8])
def test_bad_k_is_refused(name, k):
    with pytest.raises(ModelError, match="k is"):
        FACTORIES[name](k=k)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("ps", {"k": 3}, "at least 4"),
        ("ps", {"m": (2, -1)}, "second entry of m"),
        ("ps", {"m": (1, 2, 3)}, "two numbers"),
        ("cp", {"m": "a"}, "first entry of m"),
        ("cp", {"period": 0}, "positive length"),
        ("cc", {"period": (2, 1)}, "increasing pair"),
        ("cc", {"k": 2}, "at least 3"),
        ("tp", {"k": 2}, "at least 3"),
        ("tp", {"m": (2, 1)}, "order of derivatives"),
    ],
)
def test_bad_options_are_refused(name, options, message):
    with pytest.raises(ModelError, match=message):
        FACTORIES[name](**options).bind(X)


def test_options_arrive_in_many_forms():
    assert PSpline(k=-1, m=None) == PSpline(k=10.0, m=[np.nan, 2.0]) == PSpline(m=2) == PSpline()
    assert ThinPlate(k=np.int64(10), m=[np.nan]) == ThinPlate()


@pytest.mark.parametrize("name", ["cp", "cc"])
def test_period_is_a_length_or_a_pair(name):
    hours = np.arange(1.0, 49.0)
    values = FACTORIES[name](period=24).bind(hours).evaluate(hours)
    assert_allclose(values[:24], values[24:], atol=1e-12)
    assert_array_equal(values, FACTORIES[name](period=[1, 25]).bind(hours).evaluate(hours))


def test_values_on_one_point_of_the_period_are_refused():
    with pytest.raises(ModelError, match="longer period"):
        CyclicPSpline().bind(np.array([0.0, 1.0]))


@pytest.mark.parametrize("d", [1, 2])
def test_lanczos_finds_the_basis_of_the_full_eigensystem(d, monkeypatch):
    points = np.random.default_rng(2).uniform(size=(400, d))
    quick = ThinPlate(k=20).bind(points)
    monkeypatch.setattr(thin_plate, "_MOST_FOR_FULL_EIGENSYSTEM", 400)
    assert_allclose(quick.evaluate(points), ThinPlate(k=20).bind(points).evaluate(points), atol=1e-6)


def test_thin_plate_subset_ignores_row_order():
    points = np.random.default_rng(3).uniform(size=(2500, 2))
    basis = ThinPlate().bind(points)
    assert len(basis.knots) == 2000
    assert not basis.by_values
    assert_allclose(basis.evaluate(points[:99]), ThinPlate().bind(points[::-1]).evaluate(points[:99]))


def test_thin_plate_names_degenerate_points():
    with pytest.raises(ModelError, match="follows from the others"):
        ThinPlate().bind(np.c_[X, 2 * X + 1])
    with pytest.warns(ModelWarning, match="too close together"):
        basis = ThinPlate().bind(np.append(X, 1e6))
    assert np.isfinite(basis.evaluate(X)).all()


def test_given_functions_are_interpolated():
    basis = FPCBasis([[0, 1], [2, 1], [0, 5]], [0, 1, 3], variances=[4, 0.5]).bind(np.array([0.0, 3.0]))
    assert_allclose(basis.evaluate(np.array([0.5, 2, 9])), [[1, 1], [1, 3], [0, 5]])
    assert_allclose(basis.penalty, np.diag([0.25, 2]))
    assert not FPCBasis([1, 2], [0, 1]).penalty.any()
    with pytest.raises(DataError, match="covers the data"):
        basis.bind(np.array([0.0, 4.0]))
    with pytest.raises(DataError, match="positive"):
        FPCBasis([1, 2], [0, 1], [0])
    with pytest.raises(DataError, match="a row for each"):
        FPCBasis([[1, 2, 3]], [0, 1, 2])


def test_slow_modules_are_not_imported():
    script = (
        "import sys, famm_plugins.bases, famm_plugins.fpca, famm_plugins.correlation\n"
        "import famm_plugins.identifiability\n"
        "assert not {'scipy.interpolate', 'scipy.optimize', 'scipy.stats'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("name", ["cr", "cc"])
def test_orders_leave_a_cubic_spline_as_it_is(name):
    x, plain = np.linspace(0, 1, 20), FACTORIES[name](k=6)
    np.testing.assert_array_equal(FACTORIES[name](k=6, m=2).bind(x).penalty, plain.bind(x).penalty)
    with pytest.warns(ModelWarning, match="m has no effect"):
        np.testing.assert_array_equal(FACTORIES[name](k=6, m=[2, 1]).bind(x).penalty, plain.bind(x).penalty)
