"""The distinct values of columns with millions of rows, found without a Python object for each row."""

from typing import Any

import numpy as np
import pandas as pd

from famm_core.arrays import Array

_WORD = 8  # bytes
_FEW = 1024  # A hash table that starts small stays in the cache.
_SCRAMBLE = np.uint64(0x9E3779B97F4A7C15)  # odd, so distinct words stay distinct


def factorize(column: Any, *, sort: bool = False) -> tuple[Array, Any]:
    """Number the distinct values of a column, as ``pandas.factorize`` does, but faster where text repeats.

    Parameters
    ----------
    column : ndarray or Categorical
        The values, which may be objects or bytes of a fixed width.
    sort : bool, optional
        Whether to list the distinct values in order, and not as they first come.

    Returns
    -------
    codes : ndarray of int
        Each row's place among the distinct values, or -1 if it is missing.
    distinct : ndarray or Categorical
    """
    if not isinstance(column, np.ndarray) or column.dtype.kind not in "OS":
        return pd.factorize(column, sort=sort, size_hint=_FEW)
    places, examples = _number_words(_words(column) if column.dtype.kind == "S" else [identities(column)])
    if column.dtype.kind == "S" and not sort:
        return places, column[examples]
    codes, distinct = pd.factorize(column[examples], sort=sort)
    return codes[places], distinct


def identities(column: Any) -> Array:
    """Give an array that compares without Python. Rows that are equal in it are equal in the column."""
    if isinstance(column, pd.Categorical):
        return column.codes
    return np.frombuffer(column.tobytes(), np.uintp) if column.dtype == object else column


def changes(*columns: Any) -> Array:
    """Mark the rows that may differ from the one before, in any of some columns."""
    changed = np.zeros(len(columns[0]), bool)
    changed[:1] = True
    for cells in map(identities, columns):
        changed[1:] |= cells[1:] != cells[:-1]
    return changed


def _words(cells: Array) -> list[Array]:
    """Cut bytes into columns of integers."""
    count = -(-cells.itemsize // _WORD)
    return list(np.ascontiguousarray(cells, f"S{count * _WORD}").view(np.uint64).reshape(-1, count).T)


def _number(word: Array) -> tuple[Array, Array]:
    """Factorise words of text or addresses, which pandas hashes poorly as they stand."""
    return factorize(word * _SCRAMBLE)


def _number_words(words: list[Array]) -> tuple[Array, Array]:
    """Number the distinct rows of some columns of integers as they first come, and give a row of each."""
    changed = changes(*words)
    # Where equal rows stand together, only the first of each stretch is looked up.
    starts = np.flatnonzero(changed) if 4 * np.count_nonzero(changed) < len(changed) else None
    first, *others = words if starts is None else (word[starts] for word in words)
    codes, distinct = _number(first)
    for word in others:
        if (word != word[:1]).any():
            further, values = _number(word)
            codes, distinct = factorize(codes * len(values) + further)
    examples = np.empty(len(distinct), np.intp)
    examples[codes] = np.arange(len(codes)) if starts is None else starts
    return codes if starts is None else np.repeat(codes, np.diff(starts, append=len(changed))), examples
