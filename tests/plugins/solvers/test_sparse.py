"""The selected inverse, and the adapter for both generations of scikit-sparse."""

import types
import warnings

import numpy as np
import pytest
from scipy import sparse
from support.algebra import assert_same_fit, needs_cholmod
from support.studies import study

import famm_core as famm
from famm_plugins.solvers import cholmod_adapter
from famm_plugins.solvers.selected_inverse import Supernodes


@pytest.mark.parametrize("seed", range(5))
def test_selected_inverse_equals_the_inverse_on_the_pattern(seed):
    rng = np.random.default_rng(seed)
    links = np.triu(rng.uniform(size=(40, 40)) < 0.04, 1) * rng.uniform(0.5, 1, (40, 40))
    matrix = np.diag((links + links.T).sum(axis=1) + 0.1) - links - links.T
    lower = sparse.csc_array(np.linalg.cholesky(matrix))
    supernodes = Supernodes.of(lower)
    rows, columns = lower.nonzero()
    positions, found = supernodes.find(rows, columns)
    assert found.all()
    np.testing.assert_allclose(
        supernodes.selected_inverse(lower)[positions], np.linalg.inv(matrix)[rows, columns]
    )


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


@needs_cholmod
def test_gcv_agrees_with_the_dense_solver():
    data, formula = study(), 'Y ~ u + s(z) + re(g, correlation="rw1") + re(h)'
    assert_same_fit(
        *(famm.fit(formula, data, method="GCV", solver=name) for name in ("dense", "cholmod")), tolerance=5e-3
    )
