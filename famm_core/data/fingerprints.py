"""Telling whether data give the same rows in every pass."""

import re
from typing import Any, Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.lazy import LazyRows, as_slice, is_dask
from famm_core.errors import DataError, DataWarning, warn

_CELLS_AT_ONCE = 1 << 15  # stays in the cache
_UNORDERED = re.compile("diskshuffle|p2pshuffle|hashjoinp2p")  # Dask's tasks that give rows in any order
_SPOTS = 16  # along each axis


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


def is_unordered(data: Any) -> bool:
    """Tell a Dask collection whose rows come in another order each time."""
    return is_dask(data) and any(_UNORDERED.search(str(key)) for key in data.__dask_graph__())


def refuse_by_position(name: str, variables: Any) -> None:
    """Refuse values for each row that come apart from `variables`, if nobody can know the order of those."""
    if getattr(variables, "unordered", False):
        raise DataError(
            f"{name} is paired by position with a Dask DataFrame whose rows come in another order each time, as "
            "after a merge. Make it a column of that DataFrame and name it, or persist the DataFrame first."
        )


def refuse_unordered(entry: Any, name: str) -> None:
    """Refuse columns that were cut from a shuffled Dask DataFrame, as each is then shuffled on its own."""
    # Arrays of curves are read in several passes, so their fingerprints guard them.
    is_column = is_dask(entry) and (hasattr(entry, "index") or getattr(entry, "ndim", None) == 1)
    if is_column and is_unordered(entry):
        raise DataError(
            f"{name} is part of a Dask DataFrame whose rows come in another order each time, as after a merge, so "
            "it would be paired with the wrong curves. Give that DataFrame whole as the data and name its columns, "
            "or persist it first."
        )


@attrs.frozen(eq=False, repr=False)
class SpotCheck:
    """A few values of the user's own n x T array, which is not copied, and so can be changed after a fit."""

    values: Array
    spots: Array

    @classmethod
    def of(cls, values: Array) -> Self:
        """Note the values on a coarse lattice."""
        return cls(values, _lattice(values).copy())

    def warn_if_changed(self, name: str) -> None:
        """Warn if those values are now others."""
        if _lattice(self.values).tobytes() != self.spots.tobytes():
            warn(
                f"The array of {name} was changed in place after the fit, so residuals, summaries and refits are "
                "no longer of the data that were fitted. Fit again, or give the fit a copy.",
                DataWarning,
            )


def _lattice(values: Array) -> Array:
    return values[:: len(values) // _SPOTS + 1, :: values.shape[1] // _SPOTS + 1]
