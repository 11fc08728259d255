"""A sparse Cholesky factor from SciPy alone. Without pivoting, a symmetric matrix has LU = LDL'."""

import copy
from typing import Any

import numpy as np
from scipy import sparse

from famm_core.extend import Array, Matrix
from famm_plugins.solvers.elimination import merge_twins, postorder


class SuperLU:
    """The factor ``A[order][:, order] = LL'`` of any matrix with the pattern that was analysed."""

    def __init__(self, pattern: Matrix) -> None:
        self._order = order = _fill_reducing_order(pattern)
        numbered = sparse.csc_array((np.arange(1, pattern.nnz + 1), pattern.indices, pattern.indptr))
        permuted = sparse.csc_array(numbered[order][:, order])
        permuted.sort_indices()
        self._sources = permuted.data - 1
        self._structure = permuted.indices.astype(np.intc), permuted.indptr.astype(np.intc)
        self._factor: Any = None
        self._pivots = np.ones(len(order))

    def of(self, matrix: Matrix) -> "SuperLU":
        """Factorise `matrix`, leaving this analysis free for the next."""
        other = copy.copy(self)
        permuted = sparse.csc_array((matrix.data[self._sources], *self._structure), shape=matrix.shape)
        other._factor = factor = _without_pivoting(permuted, "NATURAL")
        other._pivots = pivots = factor.U.diagonal()
        # SuperLU leaves the diagonal only where it meets a zero there.
        unmoved = np.array_equal(factor.perm_r, np.arange(len(pivots)))
        if not (unmoved and np.all((pivots > 0) & (pivots < np.inf))):
            raise np.linalg.LinAlgError("The matrix is not positive definite.")
        return other

    def solve(self, right: Array) -> Array:
        """Multiply by A⁻¹."""
        solved = np.empty(right.shape)
        if right.size:
            solved[self._order] = self._factor.solve(np.asarray(right, float)[self._order])
        return solved

    def log_determinant(self) -> float:
        """Give log|A|."""
        return float(self.log_terms().sum())

    def log_terms(self) -> Array:
        """Give the logarithms of the pivots."""
        return np.log(self._pivots)

    def lower(self) -> Matrix:
        """Give L in CSC form."""
        unit = self._factor.L
        values = unit.data * np.repeat(np.sqrt(self._pivots), np.diff(unit.indptr))
        return sparse.csc_array((values, unit.indices, unit.indptr), shape=unit.shape)

    def order(self) -> Array:
        """Give the fill-reducing permutation."""
        return self._order


def _without_pivoting(matrix: Matrix, ordering: str) -> Any:
    from scipy.sparse.linalg import splu

    options = {"SymmetricMode": True, "Equil": False}
    try:
        return splu(matrix, ordering, diag_pivot_thresh=0, relax=5, panel_size=10, options=options)
    except RuntimeError as error:
        if "singular" not in str(error):
            raise MemoryError(str(error)) from error
        raise np.linalg.LinAlgError(str(error)) from error


def _fill_reducing_order(pattern: Matrix) -> Array:
    """Order runs of columns with one pattern by minimum degree, and keep each subtree together."""
    runs, graph = merge_twins(pattern)
    # The search is quadratic in the largest degree, so nodes linked to very many others go last unsearched.
    crowded = np.diff(graph.indptr) > 10 * np.sqrt(graph.shape[0])
    order = np.flatnonzero(~crowded)
    if len(order):
        order = order[_minimum_degree(sparse.csc_array(graph[order][:, order]))]
    order = np.r_[order, np.flatnonzero(crowded)]
    order = order[postorder(sparse.csc_array(graph[order][:, order]))]
    return np.argsort(np.argsort(order)[runs], kind="stable")


def _minimum_degree(graph: Matrix) -> Array:
    """SciPy gives an order only with a factor, so factorise a dominant diagonal with this pattern."""
    stand_in = sparse.csc_array(graph + sparse.diags_array(graph.sum(axis=0)))
    stand_in.indices, stand_in.indptr = stand_in.indices.astype(np.intc), stand_in.indptr.astype(np.intc)
    return np.argsort(_without_pivoting(stand_in, "MMD_AT_PLUS_A").perm_c)
