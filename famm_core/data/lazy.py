"""Arrays outside memory, whose rows are chosen at once but read only when they are needed."""

from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np

from famm_core.arrays import Array


@attrs.frozen(eq=False, repr=False)
class LazyRows:
    """Some `rows` of an n x `width` array that `read` gives by rows."""

    read: Callable[[Any], Any]
    rows: Array
    width: int
    dtype = np.dtype(float)
    chunks = None

    @classmethod
    def of(cls, values: Any, function: Callable[[Array], Array] | None = None) -> Self:
        """Defer reading an array, and applying an elementwise `function` to it."""
        return cls(_Reader(values, function), np.arange(values.shape[0]), values.shape[1])

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return len(self.rows), self.width

    def __getitem__(self, rows: Any) -> "LazyRows":
        return LazyRows(self.read, self.rows[rows], self.width)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.asarray(self.read(self.rows), dtype=float) if len(self.rows) else np.empty(self.shape)


@attrs.frozen(eq=False, repr=False)
class _Reader:
    values: Any
    function: Callable[[Array], Array] | None

    def __call__(self, rows: Array) -> Array:
        values = np.asarray(self.values[as_slice(rows)], dtype=float)
        return values if self.function is None else self.function(values)


def as_slice(rows: Array) -> Array | slice:
    """Write consecutive rows as a slice, which selects without copying."""
    consecutive = len(rows) > 0 and rows[-1] - rows[0] + 1 == len(rows) and bool((rows[1:] > rows[:-1]).all())
    return slice(int(rows[0]), int(rows[-1]) + 1) if consecutive else rows


def is_dask(values: Any) -> bool:
    """Tell a Dask collection, without importing Dask."""
    return type(values).__module__.partition(".")[0] in ("dask", "dask_expr")
