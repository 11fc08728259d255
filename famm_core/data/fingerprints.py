"""Telling whether data outside memory give the same rows in every pass."""

from typing import Any

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.lazy import LazyRows, as_slice
from famm_core.errors import DataError

_CELLS_AT_ONCE = 1 << 15  # stays in the cache


def fingerprints(values: Array) -> Array:
    """Give each row of floats a nonzero 64-bit number, which changes with any of its values."""
    bits = np.asarray(values, dtype=float).view(np.uint64)
    weights = np.random.default_rng(0).integers(1 << 63, size=bits.shape[1], dtype=np.uint64) * 2 + 1
    marks = np.empty(len(bits), np.uint64)
    step = max(_CELLS_AT_ONCE // max(bits.shape[1], 1), 1)
    for start in range(0, len(bits), step):
        some = bits[start : start + step]
        # Folding the high bits down keeps two changes of sign from cancelling.
        marks[start : start + step] = np.einsum("ij,j->i", some ^ (some >> np.uint64(31)), weights)
    return np.maximum(marks, np.uint64(1))


def remember_rows(name: str, known: Array, rows: Any, marks: Array) -> None:
    """Note the fingerprints of some `rows` in `known`, where zero means unseen, or refuse them if they changed."""
    earlier = known[rows]
    if (differs := (earlier != 0) & (earlier != marks)).any():
        row = np.arange(len(known))[rows][np.argmax(differs)]
        raise changed(f"Row {row} of {name}")
    known[rows] = marks


def changed(what: str) -> DataError:
    """Make the error for a source that gave other data than before."""
    return DataError(
        f"{what} differs from the first pass, so curves would be paired with the wrong covariates. "
        "The source must give the same rows each time: fix its seed and order, persist it, or save it first."
    )


@attrs.frozen(eq=False, repr=False)
class _WatchedReader:
    values: Any
    name: str
    known: Array

    def __call__(self, rows: Array) -> Array:
        chosen = as_slice(rows)
        values = np.asarray(self.values[chosen], dtype=float)
        remember_rows(self.name, self.known, chosen, fingerprints(values))
        return values


def watched(values: Any, name: str) -> LazyRows:
    """Read an n x T array outside memory by rows, refusing those that have changed since they were last read."""
    count, width = values.shape
    return LazyRows(_WatchedReader(values, name, np.zeros(count, np.uint64)), np.arange(count), width)
