"""Sparse factors and their selected inverses, by SciPy and by both generations of scikit-sparse."""

import types
import warnings

import numpy as np
import pytest
from scipy import sparse
from support.algebra import assert_same_fit, needs_cholmod
from support.studies import study

import famm_core as famm
from famm_plugins.solvers import cholmod_adapter
from famm_plugins.solvers.sparse_cholesky import WeightedSums, trace_products_by_differences


@pytest.fixture(params=["scipy", pytest.param("cholmod", marks=needs_cholmod)])
def library(request, monkeypatch):
    monkeypatch.setattr(cholmod_adapter, "available", lambda: request.param == "cholmod")


@pytest.mark.parametrize(("levels", "width", "hubs"), [(1, 1, 0), (200, 1, 0), (60, 3, 1), (150, 2, 2)])
def test_sums_are_factorised_and_inverted_as_by_dense_algebra(library, levels, width, hubs):
    rng = np.random.default_rng(levels)
    links = np.triu(
        (rng.uniform(size=(levels, levels)) < 2.5 / levels) | (np.arange(levels) < hubs)[:, None], 1
    )
    links = links * rng.uniform(0.5, 1, links.shape)
    laplacian = np.kron(np.diag((links + links.T).sum(axis=1)) - links - links.T, np.eye(width) + 1)
    ridge = np.diag(rng.uniform(0.1, 1, len(laplacian)))
    sums, weights = WeightedSums([laplacian, ridge]), np.array([[1, 1], [30, 0.1], [0, 2]])
    factors = [sums.factorise(each) for each in weights]
    positions, found = sums.find(*np.indices(ridge.shape))
    assert found[laplacian + ridge != 0].all()
    for (a, b), factor, selected in zip(weights, factors, sums.selected_inverses(factors), strict=True):
        inverse = np.linalg.inv(a * laplacian + b * ridge)
        assert factor.log_determinant() == pytest.approx(-np.linalg.slogdet(inverse)[1])
        np.testing.assert_allclose(factor.solve(ridge), inverse @ ridge, atol=1e-10)
        np.testing.assert_allclose(selected[positions][found], inverse[found], atol=1e-10)
        np.testing.assert_allclose(sums.selected_inverse(factor), selected, atol=1e-10)
        assert sums.trace(selected, 0) == pytest.approx(np.sum(inverse * laplacian))


@pytest.mark.parametrize("diagonal", [0.0, 1.0, 0.5, np.nan])
def test_a_matrix_that_is_not_positive_definite_is_refused(library, diagonal):
    with pytest.raises(np.linalg.LinAlgError):
        WeightedSums([np.eye(2), 1 - np.eye(2)]).factorise(np.array([diagonal, 1]))


def test_fill_that_underflows_in_one_factor_is_right_in_the_next(library):
    size = 600
    step = sparse.eye_array(size, k=1) + sparse.eye_array(size, k=1 - size)
    sums = WeightedSums([sparse.eye_array(size), 2 * sparse.eye_array(size) - step - step.T])
    eigenvalues = 2 - 2 * np.cos(2 * np.pi * np.arange(size) / size)
    for weight in (1e-9, 1e5):
        selected = sums.selected_inverse(sums.factorise(np.array([1, weight])))
        assert sums.trace(selected, 0) == pytest.approx(np.sum(1 / (1 + weight * eigenvalues)))


def test_curvature_stays_exact_where_two_penalties_swamp_the_data(library):
    size, rng = 5000, np.random.default_rng(0)
    diagonals = rng.uniform(0.5, 1, (2, size)) * [[1e8], [5e8]]
    data = sparse.diags_array([np.ones(size - 1), np.full(size, 3.0), np.ones(size - 1)], offsets=[-1, 0, 1])
    sums, weights = WeightedSums([*map(sparse.diags_array, diagonals), data]), np.ones(3)
    factor = sums.factorise(weights)
    traces = np.array([sums.trace(sums.selected_inverse(factor), k) for k in range(2)])
    found = trace_products_by_differences(
        lambda moves: sums.log_determinant_change(factor, weights, np.append(moves, 0)), traces
    )
    shares = diagonals / (diagonals.sum(axis=0) + 3)
    np.testing.assert_allclose(found, shares @ shares.T, rtol=0, atol=1e-4)


@pytest.mark.parametrize("unit", [1, 1e8])
def test_scipy_fits_as_the_dense_solver_does_in_any_units(monkeypatch, unit):
    monkeypatch.setattr(cholmod_adapter, "available", lambda: False)
    data, formula = study(), 'Y ~ u + v + re(g, correlation="rw1") + re(h) + re(h, v)'
    data["v"] *= unit
    assert_same_fit(famm.fit(formula, data, solver="dense"), famm.fit(formula, data, solver="cholmod"))


def test_scipy_stands_in_for_a_broken_extra_with_a_warning(monkeypatch):
    def broken():
        raise famm.PluginError("scikit-sparse does not work here.")

    monkeypatch.setattr(cholmod_adapter, "available", lambda: True)
    monkeypatch.setattr(cholmod_adapter, "_checked_module", broken)
    with pytest.warns(famm.ModelWarning, match="does not work here.*SciPy"):
        assert famm.fit("Y ~ re(g)", study(), solver="cholmod").converged


class ModernFactor:
    """The documented calls of scikit-sparse 0.5, on dense algebra, dropping zeros as it does."""

    def __init__(self, pattern, lower):
        self.perm = np.argsort(np.diff(pattern.indptr), kind="stable")

    def copy(self):
        other = object.__new__(type(self))
        other.perm = self.perm
        return other

    def factorize(self, matrix):
        self.matrix = matrix.toarray()

    def solve(self, right):
        pivots = np.diag(np.linalg.cholesky(self.matrix)) ** 2
        if pivots.min() / pivots.max() < len(pivots) * np.finfo(float).eps:
            warnings.warn("Matrix is nearly singular.", RuntimeWarning, stacklevel=2)
        return np.linalg.solve(self.matrix, right)

    def logdet(self):
        return np.linalg.slogdet(self.matrix)[1]

    def get_factor(self, kind, lower):
        return sparse.csc_array(np.linalg.cholesky(self.matrix[np.ix_(self.perm, self.perm)]))


def modern_module(factor=ModernFactor):
    return types.SimpleNamespace(
        cho_factor=None, CholeskyFactor=factor, CholmodNotPositiveDefiniteError=ArithmeticError
    )


@pytest.mark.parametrize("unit", [1, 1e4, 1e8])
def test_fit_through_the_calls_of_version_0_5_is_silent_in_any_units(monkeypatch, unit):
    cholmod_adapter.check(modern_module())
    monkeypatch.setattr(cholmod_adapter, "available", lambda: True)
    monkeypatch.setattr(cholmod_adapter, "_checked_module", modern_module)
    data, formula = study(), 'Y ~ u + v + re(g, correlation="rw1") + re(h) + re(h, v)'
    data["v"] *= unit
    assert_same_fit(famm.fit(formula, data, solver="dense"), famm.fit(formula, data, solver="cholmod"))


def test_first_use_catches_a_library_that_answers_wrongly():
    class Unpermuted(ModernFactor):
        def get_factor(self, kind, lower):
            return sparse.csc_array(np.linalg.cholesky(self.matrix))

    with pytest.raises(ValueError, match="wrongly"):
        cholmod_adapter.check(modern_module(Unpermuted))


def test_gcv_agrees_with_the_dense_solver():
    data, formula = study(), 'Y ~ u + s(z) + re(g, correlation="rw1") + re(h)'
    assert_same_fit(
        *(famm.fit(formula, data, method="GCV", solver=name) for name in ("dense", "cholmod")), tolerance=5e-3
    )
