"""The classes of R's packages Matrix and spam, which their slots describe."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from famm_core.extend import Array


def from_slots(slots: Mapping[str, Array], *, logical: bool) -> Any:
    """Build a sparse matrix or an array from the numbers and text in an object's slots."""
    if "rowpointers" in slots:
        parts = slots["entries"], slots["colindices"] - 1, slots["rowpointers"] - 1
        return sparse.csc_array(sparse.csr_array(parts, shape=tuple(slots["dimension"])))
    shape = tuple(slots["Dim"])
    unit_diagonal = "diag" in slots and slots["diag"][0] == "U"
    is_dense = not {"i", "j", "perm"} & slots.keys() and not ("diag" in slots and "uplo" not in slots)
    rows, columns = _places(slots, shape, is_dense)
    values = np.asarray(slots["x"], dtype=float) if "x" in slots else np.ones(len(rows))
    if "uplo" in slots:  # Whatever the other triangle holds does not count.
        kept = (rows <= columns if slots["uplo"][0] == "U" else rows >= columns) & ~(
            unit_diagonal & (rows == columns)
        )
        rows, columns, values = rows[kept], columns[kept], values[kept]
    if "uplo" in slots and "diag" not in slots:
        off = rows != columns
        rows, columns, values = (
            np.r_[rows, columns[off]],
            np.r_[columns, rows[off]],
            np.r_[values, values[off]],
        )
    matrix = sparse.csc_array(sparse.coo_array((values, (rows, columns)), shape=shape))
    if logical:  # Repeated entries add up, but truth does not.
        matrix.data = np.minimum(matrix.data, 1)
    if unit_diagonal:
        matrix = sparse.csc_array(matrix + sparse.eye_array(shape[0]))
    return matrix.toarray() if is_dense else matrix


def _places(slots: Mapping[str, Array], shape: tuple[int, ...], is_dense: bool) -> tuple[Array, Array]:
    """Give the row and the column of each stored value."""
    if "perm" in slots:
        ordinal, chosen = np.arange(len(slots["perm"])), slots["perm"] - 1
        return (chosen, ordinal) if "margin" in slots and slots["margin"][0] == 2 else (ordinal, chosen)
    if "p" in slots:
        owners = np.repeat(np.arange(len(slots["p"]) - 1), np.diff(slots["p"]))
        return (slots["i"], owners) if "i" in slots else (owners, slots["j"])
    if "i" in slots:
        return slots["i"], slots["j"]
    if not is_dense:
        return np.arange(len(slots["x"])), np.arange(len(slots["x"]))
    columns, rows = np.divmod(np.arange(shape[0] * shape[1]), max(shape[0], 1))
    if len(slots["x"]) < len(rows):  # One triangle is packed, column by column.
        kept = rows <= columns if slots["uplo"][0] == "U" else rows >= columns
        return rows[kept], columns[kept]
    return rows, columns
