"""A sample of curves, on a common grid or each on its own points."""

from collections.abc import Callable
from typing import Any, Literal, Self, TypeAlias

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.checks import as_floats, as_grid, as_points
from famm_core.data.lazy import LazyRows, is_dask
from famm_core.errors import DataError

# Below this share of filled cells, storing the points beats storing the n x T array.
_LEAST_FILL = 0.25
_MOST_CELLS = 500_000_000

# A grid is real positions, the running numbers of columns (which may be either), or 1 to T for want of any.
GridOrigin: TypeAlias = Literal["given", "numbered", "made up"]


@attrs.frozen(init=False, eq=False, repr=False)
class Curves:
    """A functional variable: one curve for each row of the data.

    Parameters
    ----------
    values : array_like, shape (n, T)
        One curve a row, with NaN for missing points. A memory-mapped or Dask array is not loaded.
    grid : array_like, shape (T,), optional
        The increasing points at which the curves are observed; 1 to T by default.

    Attributes
    ----------
    grid : ndarray
        The sorted points at which any curve may be observed.
    unit : str
        The unit of those points, where a file stated it.

    Examples
    --------
    >>> Curves([[1.0, 2.0, 4.0], [0.0, np.nan, 1.0]], grid=[0, 0.5, 1])
    Curves(2 curves on 3 points from 0 to 1)
    """

    grid: Array
    # Either an n x T array, or the points of all curves in a row, cut at `_starts` and placed by `_columns`.
    _values: Any
    _starts: Array | None
    _columns: Array | None
    unit: str = ""
    _origin: GridOrigin = "given"

    def __init__(self, values: Any, grid: Any = None) -> None:
        if not is_out_of_core(values):
            values = as_floats(values, "Curves' values")
        if len(values.shape) != 2:
            raise DataError(
                f"Curves' values have shape {values.shape}. Give an n x T array, one curve a row."
            )
        if np.isnan(values.shape).any():
            raise DataError(
                "Curves' values have chunks of unknown size. Call compute_chunk_sizes() on them first."
            )
        width = values.shape[1]
        origin: GridOrigin = "made up" if grid is None else "given"
        grid = as_grid(np.arange(1, width + 1) if grid is None else grid, "Curves' grid")
        if len(grid) != width:
            raise DataError(
                f"Curves' grid has {len(grid)} points but each curve has {width}. "
                "Give one point for each column, or transpose the values."
            )
        self.__attrs_init__(grid, values, None, None, "", origin)  # type: ignore[attr-defined]

    @classmethod
    def from_long(cls, curve: Any, t: Any, value: Any) -> Self:
        """Build curves from one entry for each observed point.

        Parameters
        ----------
        curve : array_like
            The curve that each point belongs to. The sorted distinct ids match the rows of the data.
        t, value : array_like
            Where each point lies, and what was observed there (NaN if nothing).

        Returns
        -------
        Curves
        """
        t, value = as_points(t, "t"), as_floats(value, "value")
        if not (np.shape(curve) == t.shape == value.shape and t.ndim == 1 and t.size):
            raise DataError(
                f"curve, t and value have shapes {np.shape(curve)}, {t.shape} and {value.shape}. "
                "Give three vectors with one entry for each observed point."
            )
        rows, ids = pd.factorize(pd.Series(curve), sort=True)
        if (rows < 0).any():
            raise DataError(f"curve is missing at entry {np.argmin(rows)}. Give every point a curve.")
        if not np.isfinite(t).all():
            raise DataError(
                f"t is missing or infinite at entry {np.argmin(np.isfinite(t))}. Remove that point."
            )
        grid, columns = np.unique(t, return_inverse=True)
        order = np.lexsort((columns, rows))
        rows, columns, value = rows[order], columns[order], value[order]
        repeats = np.flatnonzero((np.diff(rows) == 0) & (np.diff(columns) == 0))
        if repeats.size:
            raise DataError(
                f"t repeats the value {grid[columns[repeats[0]]]:g} in curve {ids[rows[repeats[0]]]}. "
                "Average the repeats, or give them different curve ids."
            )
        curves = cls._of(grid, value, np.searchsorted(rows, np.arange(len(ids) + 1)), columns)
        return cls(np.asarray(curves), grid) if len(t) >= _LEAST_FILL * len(ids) * len(grid) else curves

    @classmethod
    def _of(cls, grid: Array, values: Any, starts: Array | None, columns: Array | None, *axis: Any) -> Self:
        curves = cls.__new__(cls)
        curves.__attrs_init__(grid, values, starts, columns, *axis)  # type: ignore[attr-defined]
        return curves

    def _holding(self, values: Any, starts: Array | None = None, columns: Array | None = None) -> Self:
        """Put other values on the same axis."""
        return self._of(self.grid, values, starts, columns, self.unit, self._origin)

    @property
    def grid_is_made_up(self) -> bool:
        """Whether `grid` is 1 to T only because no points were given."""
        return self._origin == "made up"

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of curves and of grid points."""
        return len(self), len(self.grid)

    @property
    def values(self) -> Array:
        """The n x T array on `grid`, with NaN where a curve is not observed."""
        if self._starts is None:
            return np.asarray(self._values[:], dtype=float)
        if len(self) * len(self.grid) > _MOST_CELLS:
            raise DataError(
                f"These irregular curves would fill an array of shape {self.shape}. Use to_long()."
            )
        values = np.full(self.shape, np.nan)
        values[np.repeat(np.arange(len(self)), np.diff(self._starts)), self._columns] = self._values
        return values

    def to_long(self) -> pd.DataFrame:
        """List the observed points.

        Returns
        -------
        DataFrame
            Columns ``curve`` (the row, from 0), ``t`` and ``value``.
        """
        t, values = self.padded()
        rows, columns = np.nonzero(~np.isnan(values))
        t = np.broadcast_to(t, values.shape)
        return pd.DataFrame({"curve": rows, "t": t[rows, columns], "value": values[rows, columns]})

    def padded(self) -> tuple[Array, Array]:
        """Lay the curves out as a rectangle, without spreading irregular ones over the whole grid.

        Returns
        -------
        t : ndarray, shape (1, T) or (n, W)
            The common grid, or each curve's own points followed by finite filler.
        values : ndarray, shape (n, T) or (n, W)
            NaN at missing points and at the filler.
        """
        if self._starts is None:
            return self.grid[None], self.values
        filled = self._filled()
        t, values = np.full(filled.shape, self.grid[-1]), np.full(filled.shape, np.nan)
        t[filled], values[filled] = self.grid[self._columns], self._values
        return t, values

    def _filled(self) -> Array:
        assert self._starts is not None
        lengths = np.diff(self._starts)
        return np.arange(lengths.max(initial=1)) < lengths[:, None]

    def __len__(self) -> int:
        return self._values.shape[0] if self._starts is None else len(self._starts) - 1

    def __getitem__(self, rows: Any) -> Self:
        """Select curves by an index, a slice, indices or a mask."""
        if isinstance(rows, tuple) and len(rows) == 2 and rows[1] is Ellipsis:  # as scikit-learn takes rows
            rows = rows[0]
        if isinstance(rows, tuple):
            raise DataError("Curves are indexed by row alone. Use np.asarray(curves)[rows, columns].")
        if not isinstance(rows, slice):
            rows = np.atleast_1d(rows)
            rows = np.flatnonzero(rows) if rows.dtype == bool else rows.astype(int, copy=False)
        if self._starts is None or self._columns is None:
            copies = is_out_of_core(self._values) and not isinstance(rows, slice)
            return self._holding((LazyRows.of(self._values) if copies else self._values)[rows])
        first = self._starts[:-1][rows]
        lengths = self._starts[1:][rows] - first
        starts = np.r_[0, np.cumsum(lengths)]
        points = np.repeat(first - starts[:-1], lengths) + np.arange(starts[-1])
        return self._holding(self._values[points], starts, self._columns[points])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return self.values.astype(dtype or float, copy=bool(copy))

    def __repr__(self) -> str:
        kind = "curves" if self._starts is None else "irregular curves"
        span = f"from {self.grid[0]:g} to {self.grid[-1]:g} {self.unit}".rstrip()
        return f"Curves({len(self)} {kind} on {len(self.grid)} points {span})"


def is_out_of_core(values: Any) -> bool:
    """Tell whether `values` is an array that should be read in slices of rows, not converted whole."""
    if isinstance(values, Curves):
        values = values._values
    if isinstance(values, np.ndarray):
        return isinstance(values, np.memmap) and values.ndim == 2
    return hasattr(values, "chunks") and hasattr(values, "dtype") and not hasattr(values, "dims")


def storage(curves: Curves) -> Any:
    """Give the array behind curves on a common grid, unread; None for irregular curves."""
    return curves._values if curves._starts is None else None


def padded_width(curves: Curves) -> int:
    """Count the columns of ``curves.padded()``."""
    return len(curves.grid) if curves._starts is None else int(np.diff(curves._starts).max(initial=1))


def from_points(grid: Array, count: int, cells: Array, values: Array) -> Curves:
    """Build `count` curves from values in distinct `cells` of the flattened count x T array."""
    if len(cells) >= _LEAST_FILL * count * len(grid):
        filled = np.full(count * len(grid), np.nan)
        filled[cells] = values
        return Curves(filled.reshape(count, -1), grid)
    order = np.argsort(cells, kind="stable")
    columns = cells[order]
    starts = np.searchsorted(columns, np.arange(count + 1) * len(grid))
    columns %= len(grid)
    return Curves._of(grid, values[order], starts, columns)


def row_sums(curves: Curves) -> Array:
    """Add up the bits of the values of each irregular curve. Equal curves have equal sums."""
    assert curves._starts is not None
    lengths, sums = np.diff(curves._starts), np.zeros(len(curves), np.uint64)
    bits = np.where(np.isnan(curves._values), 0.0, curves._values).astype(float, copy=False).view(np.uint64)
    sums[lengths > 0] = np.add.reduceat(bits, curves._starts[:-1][lengths > 0])
    return sums


def held_values(curves: Curves) -> Array:
    """Give the values of curves in memory as they are stored, in one or two dimensions."""
    return np.asarray(curves._values)


def with_grid(curves: Curves, grid: Array) -> Curves:
    """Relabel the points of `curves`."""
    return Curves._of(grid, curves._values, curves._starts, curves._columns)


def with_axis(curves: Curves, unit: str, origin: GridOrigin = "given") -> Curves:
    """Note the unit of the points of `curves`, and where they came from."""
    return Curves._of(curves.grid, curves._values, curves._starts, curves._columns, unit, origin)


def grid_origin(curves: Curves) -> GridOrigin:
    """Tell where the points of `curves` came from."""
    return curves._origin


def with_storage(curves: Curves, values: Any) -> Curves:
    """Put another n x T array, unread, on the grid of `curves`."""
    return curves._holding(values)


def with_values(curves: Curves, padded: Array) -> Curves:
    """Put other values, laid out like ``curves.padded()``, on the points of `curves`."""
    values = padded if curves._starts is None else padded[curves._filled()]
    return curves._holding(values, curves._starts, curves._columns)


def map_values(curves: Curves, function: Callable[[Array], Array]) -> Curves:
    """Apply an elementwise function to the values of `curves`."""
    values = curves._values
    if is_dask(values):
        values = values.astype(float).map_blocks(function, dtype=float, meta=np.empty((0, 0)))
    else:
        values = LazyRows.of(values, function) if is_out_of_core(values) else function(values)
    return curves._holding(values, curves._starts, curves._columns)
