import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import sparse

from famm_core import DataError, ModelError, ModelWarning
from famm_plugins.correlation import ar1, as_precision, car, random_walk, spatial

PATH = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])
LAPLACIAN = np.diag([1, 2, 1]) - PATH
POINTS = np.random.default_rng(0).uniform(size=(12, 2))
DISTANCES = np.linalg.norm(POINTS[:, None] - POINTS, axis=2)


def covariance(precision):
    assert isinstance(precision.matrix, sparse.csr_array)
    return np.linalg.inv(precision.matrix.toarray())


@pytest.mark.parametrize(
    "form", [np.asarray, sparse.coo_matrix, pd.DataFrame, np.ndarray.tolist, as_precision]
)
def test_unlabelled_precisions(form):
    precision = as_precision(form(LAPLACIAN))
    assert precision.levels is None
    assert_allclose(precision.matrix.toarray(), LAPLACIAN)


@pytest.mark.parametrize(("rows", "columns"), [(["c", "a", "b"],) * 2, ([7, 5, 6], ["7", "5", "6"])])
def test_columns_are_matched_by_label(rows, columns):
    precision = as_precision(pd.DataFrame(LAPLACIAN, rows, columns).iloc[:, [1, 2, 0]])
    assert precision.levels == tuple(rows)
    assert_allclose(precision.matrix.toarray(), LAPLACIAN)


@pytest.mark.parametrize(
    "neighbours",
    [
        {"x": "y", "y": ["x", "z"], "z": ("y",)},
        [[1], np.array([0.0, 2.0]), [1]],
        PATH,
        PATH.tolist(),
        sparse.csr_matrix(PATH.astype(bool)),
        pd.DataFrame(PATH, list("xyz"), list("xyz")),
    ],
)
def test_car_reads_every_form(neighbours):
    assert_allclose(car(neighbours).matrix.toarray(), LAPLACIAN)
    assert_allclose(car(neighbours, rho=0.5).matrix.toarray(), LAPLACIAN + PATH / 2)
    assert car(neighbours).levels == (tuple("xyz") if hasattr(neighbours, "keys") else None)


def test_an_island_is_independent():
    with pytest.warns(ModelWarning, match="'isle'"):
        precision = car({"a": ["b"], "isle": [], "b": ["a"]})
    assert_allclose(precision.matrix.toarray(), [[1, 0, -1], [0, 1, 0], [-1, 0, 1]])


@given(rho=st.floats(0, 0.95), positions=st.lists(st.integers(-30, 30), min_size=1, max_size=8, unique=True))
def test_ar1_inverts_its_correlation(rho, positions):
    p = np.array(positions)
    assert_allclose(covariance(ar1(p / 2, rho)), rho ** np.abs((p - p[:, None]) / 2), atol=1e-9)
    assert_allclose(covariance(ar1(positions, -rho)), (-rho) ** np.abs(p - p[:, None]), atol=1e-9)
    assert ar1(positions, rho).levels == tuple(positions)


def test_ar1_of_a_size_is_unlabelled():
    assert ar1(3, 0.5).levels is None
    assert_allclose(covariance(ar1(3, 0.5))[0], [1, 0.5, 0.25])


@pytest.mark.parametrize("order", [1, 2, 3])
def test_random_walk_sums_squared_differences(order):
    b = np.random.default_rng(0).normal(size=9)
    assert b @ random_walk(9, order).matrix @ b == pytest.approx((np.diff(b, order) ** 2).sum())


def test_kernels_have_their_closed_forms():
    h = DISTANCES / 0.2
    x = np.sqrt(7) * h
    for options, expected in [
        ({"kernel": "exponential"}, np.exp(-h)),
        ({"kernel": "gaussian"}, np.exp(-(h**2) / 2)),
        ({}, (1 + np.sqrt(3) * h) * np.exp(-np.sqrt(3) * h)),
        ({"smoothness": 2.5}, covariance(spatial(POINTS, range=0.2, smoothness=2.5 + 1e-10))),
        ({"smoothness": 3.5}, (1 + x + 2 * x**2 / 5 + x**3 / 15) * np.exp(-x)),
    ]:
        assert_allclose(covariance(spatial(POINTS, range=0.2, **options)), expected, atol=1e-8)


def test_default_range_follows_the_units():
    labelled = spatial(pd.DataFrame(POINTS * 1e6, index=list("abcdefghijkl")))
    assert labelled.levels == tuple("abcdefghijkl")
    half_median = np.median(DISTANCES[DISTANCES > 0]) / 2
    assert_allclose(covariance(labelled), covariance(spatial(POINTS, range=half_median)), atol=1e-9)


def test_a_singular_correlation_gets_a_nugget():
    with pytest.warns(ModelWarning, match="Levels 0 and 12 have the same"):
        assert covariance(spatial(np.vstack([POINTS, POINTS[0]])))[0, 12] == pytest.approx(1)
    with pytest.warns(ModelWarning, match="shorter range"):
        precision = spatial(POINTS, "gaussian", range=50)
    assert np.linalg.cond(as_precision(precision).matrix.toarray()) < 1.1e8


@pytest.mark.parametrize(
    ("function", "arguments", "error", "message"),
    [
        (as_precision, [np.ones((2, 3))], DataError, "shape"),
        (as_precision, [[[1, np.nan], [np.nan, 1]]], DataError, "missing"),
        (as_precision, [[[2, 1], [0, 2]]], DataError, "1 from 0 to 1, but 0"),
        (as_precision, [PATH], DataError, "semi-definite"),
        (as_precision, [pd.DataFrame(np.eye(2), ["a", "b"], ["a", "c"])], DataError, "rows 'b'"),
        (car, [{"a": ["b"], "b": []}], DataError, "'a' lists 'b'"),
        (car, [{"a": ["b"]}], DataError, "neighbour 'b'"),
        (car, [[[2], [1]]], DataError, "from 0 to 1"),
        (car, [np.eye(2)], DataError, "own neighbour"),
        (car, [LAPLACIAN], DataError, "negative"),
        (car, [PATH, 1.1], ModelError, "rho"),
        (ar1, [[1, 1], 0.5], DataError, "repeats"),
        (ar1, [[1, 1.5], -0.5], ModelError, "whole distances"),
        (ar1, [4, 1], ModelError, "random_walk"),
        (random_walk, [2, 2], ModelError, "size"),
        (spatial, [POINTS, "mattern"], ModelError, "Did you mean 'matern'"),
        (spatial, [POINTS, "matern", 0], ModelError, "range"),
        (spatial, [[0, np.nan]], DataError, "level 1"),
        (spatial, [[2, 2]], DataError, "same coordinates"),
    ],
)
def test_bad_input_is_named(function, arguments, error, message):
    with pytest.raises(error, match=message):
        function(*arguments)
