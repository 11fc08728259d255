"""The precision matrix of a random effect's levels, and its checks."""

from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from famm_core import DataError
from famm_core.extend import as_floats, listing

Levels = tuple[Any, ...] | None

# Wide enough for a matrix that was inverted numerically, or read back from text.
_ROUNDING = 1e-6
_MOST_FOR_DENSE_CHECK = 2000


@attrs.frozen(eq=False)
class Precision:
    """The inverse covariance, up to scale, of a random effect's levels. It may be singular.

    Attributes
    ----------
    matrix : scipy.sparse.csr_array, shape (M, M)
    levels : tuple or None
        The label of each row and column; None if they follow the order of the factor's levels.
    """

    matrix: sparse.csr_array
    levels: Levels = None


def as_precision(obj: Any) -> Precision:
    """Check a precision matrix.

    Parameters
    ----------
    obj : array_like, sparse matrix, DataFrame or Precision
        A square, finite, symmetric and positive semi-definite matrix; the last is checked in full up
        to 2000 levels. A DataFrame's columns are matched to its index by label.

    Returns
    -------
    Precision

    Examples
    --------
    >>> as_precision(pd.DataFrame([[-1, 2], [3, -1]], index=["a", "b"], columns=["b", "a"])).matrix.toarray()
    array([[ 2., -1.],
           [-1.,  3.]])
    """
    name = "The precision matrix"
    matrix, levels = read_square(obj.matrix if isinstance(obj, Precision) else obj, name)
    if isinstance(obj, Precision) and obj.levels is not None:
        levels = distinct_labels(obj.levels, name)
        if len(levels) != matrix.shape[0]:
            raise DataError(f"{name} has {matrix.shape[0]} rows but {len(levels)} levels. Label each row.")
    matrix = symmetric(matrix, levels, name)
    if not _may_be_semidefinite(matrix):
        raise DataError(
            f"{name} is not positive semi-definite, so it is the inverse of no covariance. "
            "If it marks neighbours, pass it to car()."
        )
    return Precision(matrix, levels)


def read_square(obj: Any, name: str) -> tuple[sparse.csr_array, Levels]:
    """Copy a dense, sparse or labelled square matrix of finite numbers."""
    frame = obj if isinstance(obj, pd.DataFrame) else None
    if sparse.issparse(obj) and obj.dtype.kind == "c":
        raise DataError(f"{name} holds complex numbers. Give real ones.")
    values = obj if sparse.issparse(obj) else as_floats(obj, name)
    if values.ndim != 2 or values.shape[0] != values.shape[1] or not values.shape[0]:
        raise DataError(f"{name} has shape {values.shape}. Give a row and a column for each level.")
    levels = None
    if frame is not None:
        levels, columns = _match_labels(frame, name)
        values = values[:, columns]
    matrix = sparse.csr_array(values, dtype=float, copy=True)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    if not np.isfinite(matrix.data).all():
        raise DataError(f"{name} has a missing or infinite entry. Write 0 for levels that are not linked.")
    return matrix, levels


def symmetric(matrix: sparse.csr_array, levels: Levels, name: str) -> sparse.csr_array:
    """Remove asymmetry that is due to rounding, and refuse any other."""
    gaps = (matrix - matrix.T).tocoo()
    if gaps.nnz and gaps.data.max() > _ROUNDING * np.abs(matrix.data).max():
        worst = gaps.data.argmax()
        i, j = int(gaps.row[worst]), int(gaps.col[worst])
        a, b = label(levels, i), label(levels, j)
        raise DataError(
            f"{name} is not symmetric: it has {matrix[i, j]:g} from {a} to {b}, but {matrix[j, i]:g} from "
            f"{b} to {a}. Make the two agree."
        )
    return sparse.csr_array((matrix + matrix.T) / 2)


def label(levels: Levels, index: int) -> str:
    """Name a level in a message."""
    return str(index) if levels is None else repr(levels[index])


def distinct_labels(labels: Any, name: str) -> tuple[Any, ...]:
    """Give labels as plain Python values, refusing repeats."""
    levels = tuple(level.item() if isinstance(level, np.number | np.str_) else level for level in labels)
    seen = set()
    for level in levels:
        if level in seen:
            raise DataError(f"{name} repeats the label {level!r}. Give each level once.")
        seen.add(level)
    return levels


def is_unlabelled(index: pd.Index) -> bool:
    """Tell whether pandas numbered an axis for want of labels."""
    return isinstance(index, pd.RangeIndex) and index.name is None and (index.start, index.step) == (0, 1)


def _match_labels(frame: pd.DataFrame, name: str) -> tuple[Levels, list[int]]:
    """Give the levels, and for each the column that belongs to it."""
    rows, columns = distinct_labels(frame.index, name), distinct_labels(frame.columns, name)
    in_order = list(range(len(rows)))
    if is_unlabelled(frame.index) and is_unlabelled(frame.columns):
        return None, in_order
    # A CSV file gives numbers in the index but text in the header.
    for key in (lambda level: level, str):
        position = {key(level): j for j, level in enumerate(columns)}
        if set(position) == set(map(key, rows)) and len(position) == len(rows):
            return rows, [position[key(level)] for level in rows]
    if is_unlabelled(frame.index) or is_unlabelled(frame.columns):
        return (columns if is_unlabelled(frame.index) else rows), in_order
    unmatched = listing(repr(level) for level in rows if level not in columns)
    raise DataError(f"{name} has no column for the rows {unmatched}. Give rows and columns the same labels.")


def _may_be_semidefinite(matrix: sparse.csr_array) -> bool:
    diagonal, absolute = matrix.diagonal(), abs(matrix).sum(axis=1)
    slack = _ROUNDING * absolute.max()
    if (2 * diagonal >= absolute - slack).all():  # diagonally dominant
        return True
    if len(diagonal) > _MOST_FOR_DENSE_CHECK:
        return bool(((diagonal > 0) | (absolute == 0)).all())
    try:
        np.linalg.cholesky(matrix.toarray() + slack * np.eye(len(diagonal)))
    except np.linalg.LinAlgError:
        return False
    return True
