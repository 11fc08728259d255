"""Array types, and the few array operations that several layers share."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # a dense array or a scipy sparse array

_WORTH_BLOCKS = 50  # rows

_FEW_NUMBERS = 20_000  # So many are added up in the time that it takes to make a sparse array.


def row_tensor(left: Array, right: Array) -> Array:
    """Form the row tensor product ``left ⊙ right`` along the last axis.

    Parameters
    ----------
    left, right : ndarray
        Arrays of shapes ``(..., a)`` and ``(..., b)`` whose leading axes broadcast.

    Returns
    -------
    ndarray
        Shape ``(..., a * b)``, with the index of `right` running fastest.
    """
    product = left[..., :, None] * right[..., None, :]
    return product.reshape(*product.shape[:-2], left.shape[-1] * right.shape[-1])


def row_dots(left: Array, right: Array) -> Array:
    """Give the dot product of each row of one matrix with that of another."""
    return (left[:, None] @ right[..., None])[:, 0, 0]


def sum_by(codes: Array, values: Array, size: int) -> Array:
    """Sum the rows of `values` that share a code, for codes 0 to ``size - 1``."""
    n, columns = len(codes), math.prod(values.shape[1:])
    flat = values.reshape(n, columns)
    if 0 < flat.size < _FEW_NUMBERS and flat.dtype == float:
        cells = np.asarray(codes, np.intp)[:, None] * columns + np.arange(columns)
        return np.bincount(cells.ravel(), flat.ravel(), size * columns).reshape(size, *values.shape[1:])
    incidence = sparse.csc_array((np.ones(n), codes, np.arange(n + 1)), shape=(size, n))
    return (incidence @ flat).reshape(size, *values.shape[1:])


def eigh_by_blocks(matrix: Array) -> tuple[Array, Array]:
    """Give a symmetric matrix's eigenvalues, in no order, and eigenvectors; block by block if it has blocks."""
    linked = matrix != 0
    blocks = linked.argmax(axis=1)
    if len(matrix) < _WORTH_BLOCKS or not blocks.any() or (linked & (blocks[:, None] != blocks)).any():
        return np.linalg.eigh(matrix)
    sizes, values, vectors = np.bincount(blocks)[blocks], np.empty(len(matrix)), np.zeros(matrix.shape)
    order = np.lexsort((blocks, sizes))
    for size in np.unique(sizes):
        rows = order[sizes[order] == size].reshape(-1, size)
        values[rows], vectors[rows[..., None], rows[:, None]] = np.linalg.eigh(
            matrix[rows[..., None], rows[:, None]]
        )
    return values, vectors


def to_dense(matrix: Matrix) -> Array:
    """Return a dense or sparse matrix as an array of floats."""
    return np.asarray(matrix.toarray() if sparse.issparse(matrix) else matrix, dtype=float)
