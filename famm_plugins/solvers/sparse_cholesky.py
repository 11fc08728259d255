"""Sparse symmetric matrices of one pattern, factorised by CHOLMOD if it is installed, and otherwise by SciPy."""

import itertools
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from famm_core import ModelWarning, PluginError
from famm_core.extend import Array, Matrix, Part, warn
from famm_plugins.solvers import cholmod_adapter
from famm_plugins.solvers.selected_inverse import Supernodes
from famm_plugins.solvers.superlu import SuperLU

_THREADED_SUPERNODE = 1500  # columns
_STEP = 3e-4  # in log λ, for second derivatives of log|D|


class Cholesky(Protocol):
    """The factor ``A[order][:, order] = LL'``, as either library holds it."""

    def of(self, matrix: Matrix) -> "Cholesky":
        """Factorise a CSC matrix with the entries that were analysed, or raise ``LinAlgError``."""

    def solve(self, right: Array) -> Array:
        """Multiply a vector or a matrix by A⁻¹."""

    def log_determinant(self) -> float:
        """Give log|A|."""

    def log_terms(self) -> Array:
        """Give numbers that add up to log|A|. Those of two factors can be subtracted with little rounding."""

    def lower(self) -> Matrix:
        """Give L in CSC form. It may hold zeros or leave them out, and its rows may be in any order."""

    def order(self) -> Array:
        """Give the fill-reducing permutation."""


class WeightedSums:
    """The positive definite matrices A = Σ_k w_k M_k, analysed once for all weights w.

    Parameters
    ----------
    summands : sequence of sparse matrices
        The symmetric M_k, with both triangles stored.
    wanted : sparse matrix, optional
        Further entries, in both triangles, that selected inverses must hold.
    """

    def __init__(self, summands: Sequence[Matrix], wanted: Matrix | None = None) -> None:
        self._summands = [sparse.coo_array(each) for each in summands]
        size = self._summands[0].shape[0]
        marked = [*self._summands, sparse.eye_array(size, format="coo")]
        marked += [] if wanted is None else [sparse.coo_array(wanted)]
        keys = [each.col.astype(np.int64) * size + each.row for each in marked]
        entries, positions = np.unique(np.concatenate(keys), return_inverse=True)
        self._on_pattern = np.split(positions, np.cumsum([len(each) for each in keys]))[: len(summands)]
        columns, rows = np.divmod(entries, size)
        structure = rows.astype(np.intc), np.searchsorted(columns, np.arange(size + 1)).astype(np.intc)
        self._pattern = sparse.csc_array((np.ones(len(rows)), *structure), shape=(size, size))
        self._analysis = _analyse(self._pattern)
        order = self._analysis.order()
        self._supernodes, self._rank = Supernodes.of(self._pattern[order][:, order]), np.argsort(order)
        self._in_selection: dict[int, Array] = {}
        self._diagonals = np.array([each.diagonal() for each in self._summands])

    def threads(self) -> AbstractContextManager[Any]:
        """Hold CHOLMOD's pools to one thread, unless the factor has large dense blocks."""
        large = np.diff(self._supernodes.starts).max() > _THREADED_SUPERNODE
        return nullcontext() if large or isinstance(self._analysis, SuperLU) else cholmod_adapter.one_thread()

    def factorise(self, weights: Array) -> Cholesky:
        """Factorise A. Where it is not positive definite, raise ``numpy.linalg.LinAlgError``."""
        pattern, values = self._pattern, np.zeros(self._pattern.nnz)
        for weight, summand, positions in zip(weights, self._summands, self._on_pattern, strict=True):
            values += weight * np.bincount(positions, summand.data, len(values))
        return self._analysis.of(sparse.csc_array((values, pattern.indices, pattern.indptr), pattern.shape))

    def log_determinant_change(self, factor: Cholesky, weights: Array, moving: Array) -> float:
        """Give the change of log|A| to second order, as the part `moving` of the `weights` takes a step in its log.

        Where penalties swamp the data, REML is flat, and the higher orders would pass for its curvature.
        There A is nearly its diagonal, so they are taken out as far as the diagonal has them.
        """
        growth, shares = np.expm1(_STEP), moving @ self._diagonals / (weights @ self._diagonals)
        higher = np.log1p(growth * shares) - _STEP * shares * (1 + _STEP / 2 * (1 - shares))
        moved = self.factorise(weights + growth * moving)
        return float(np.sum(moved.log_terms() - factor.log_terms()) - higher.sum())

    def selected_inverse(self, factor: Cholesky) -> Array:
        """Give the entries of A⁻¹ on the factor's pattern, as a vector that `find` indexes."""
        return self._supernodes.selected_inverse(self._supernodes.values_of(factor.lower()))

    def selected_inverses(self, factors: Sequence[Cholesky]) -> Array:
        """Give a row of `selected_inverse` for each factor, in far fewer calls than one by one."""
        values = np.array([self._supernodes.values_of(factor.lower()) for factor in factors])
        return self._supernodes.selected_inverse(values)

    def find(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Give the positions of entries of A⁻¹ in a selected inverse, and whether it holds each."""
        return self._supernodes.find(self._rank[rows], self._rank[columns])

    def trace(self, selected: Array, k: int) -> Array:
        """Give tr(A⁻¹M_k) from a selected inverse, or from each row of several."""
        summand = self._summands[k]
        if k not in self._in_selection:
            self._in_selection[k] = self.find(summand.row, summand.col)[0]
        return selected[..., self._in_selection[k]] @ summand.data


def whole_blocks(parts: Sequence[Part], models: int = 1) -> Matrix:
    """Mark whole blocks within and between linked levels, so that each level is one supernode and is selected.

    The coefficients may be shared out among several `models`.
    """
    blocks = []
    for part in parts:
        linked = sum((abs(precision) for precision in part.precisions), sparse.eye_array(part.levels))
        blocks.append(sparse.kron(linked, np.ones((part.width // models,) * 2), "coo"))
    return sparse.block_diag(blocks, "coo")


def trace_products_by_differences(change: Callable[[Array], float], traces: Array) -> Array:
    """Give tr(D⁻¹S_iD⁻¹S_j), which no selected inverse holds, from changes of log|D|.

    Along a step v in log λ, log|D| changes by v'traces + v'(diag(traces) − T)v/2 + O(v³). `change` is
    told by ones and zeros which λ move, and gives their `WeightedSums.log_determinant_change`.
    """

    def curvature(direction: Array) -> float:
        slope = direction @ traces
        return float(slope - 2 * (change(direction) - _STEP * slope) / _STEP**2)

    units = np.eye(len(traces))
    products = np.diag([curvature(unit) for unit in units]).reshape(units.shape)
    for i, j in itertools.combinations(range(len(traces)), 2):
        products[i, j] = products[j, i] = (
            curvature(units[i] + units[j]) - products[i, i] - products[j, j]
        ) / 2
    return products


def _analyse(pattern: Matrix) -> Cholesky:
    if cholmod_adapter.available():
        try:
            return cholmod_adapter.analyse(pattern)
        except PluginError as error:
            warn(f"{error} Until then SciPy does its work.", ModelWarning)
    return SuperLU(pattern)
