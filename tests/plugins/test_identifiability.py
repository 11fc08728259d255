import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import subspace_angles

from famm_core import DataError, DataWarning, ModelError
from famm_plugins.bases import PSpline
from famm_plugins.identifiability import assess, check_identifiability
from famm_plugins.quadrature import integration_weights

S = np.linspace(0, 1, 51)


def cosines(frequencies, s=S):
    scores = np.random.default_rng(0).normal(size=(80, len(frequencies)))
    return scores @ np.cos(np.pi * np.outer(frequencies, s))


def test_a_covariate_that_sees_constants_is_identified():
    result = check_identifiability(cosines([0, 1, 2]) + 7, S)
    assert (result.effective_rank, result.basis_size, result.unidentified.shape) == (3, 5, (5, 0))
    assert result.overlap < 1e-8


@pytest.mark.parametrize("unit", [1e-8, 1, 1e9])
def test_curves_that_integrate_to_zero_leave_the_constant_unidentified(unit):
    X = cosines([1, 2, 3, 4]) * unit
    result = check_identifiability(X, S * unit)
    assert result.overlap == pytest.approx(1)
    assert_allclose(result.unidentified / result.unidentified[0], np.ones((5, 1)))
    assert result.unidentified_variance[0] < 1e-12


def test_a_full_rank_penalty_has_no_overlap():
    result = check_identifiability(cosines([1, 2]), S, {"bs": "ps", "k": 7, "m": [2, 0]})
    assert (result.overlap, result.unidentified.shape) == (0, (7, 0))


@pytest.mark.parametrize("points", [40, 601])
def test_overlap_is_the_sum_of_squared_cosines(points):
    s = np.linspace(0, 1, points)
    X = cosines([0.7, 2, 3.3], s) + 0.01 * np.random.default_rng(1).normal(size=(80, points))
    weights, basis = integration_weights(s), PSpline(8).bind(s)
    result = assess(X.T @ X, weights, basis.evaluate(s), basis.penalty)
    kernel = np.linalg.svd(X * np.sqrt(weights))[2][3:].T
    lines = np.vander(s, 2) * np.sqrt(weights)[:, None]
    assert result.effective_rank == 3
    assert result.overlap == pytest.approx((np.cos(subspace_angles(kernel, lines)) ** 2).sum(), abs=1e-4)


def test_identical_curves_identify_nothing():
    result = check_identifiability(np.ones((5, 51)), S, PSpline(6))
    assert (result.effective_rank, result.overlap, result.unidentified.shape) == (0, 2, (6, 2))


def test_gaps_are_imputed_and_counted():
    X = cosines([0, 1, 2])
    X[:4, 10:13] = np.nan
    with pytest.warns(DataWarning, match="12 values"):
        assert check_identifiability(X, S).effective_rank == 3


def test_bad_input_is_named():
    with pytest.raises(DataError, match="shapes"):
        assess(np.eye(3), np.ones(4), np.eye(3), np.eye(3))
    with pytest.raises(ModelError, match="basis is"):
        check_identifiability(cosines([1]), S, "ps")
