"""Some rows of the data and the points of their curves: all that terms see."""

import functools
import itertools
import weakref
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Literal, TypeVar

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.curves import Curves, padded_width, storage, with_storage
from famm_core.data.factor import Factor
from famm_core.data.fingerprints import fingerprints, remember_rows
from famm_core.data.lazy import as_slice, is_dask
from famm_core.data.table import Table
from famm_core.data.tasks import run_tasks
from famm_core.errors import DataError, collect_warnings, suggest
from famm_core.progress import tick

Result = TypeVar("Result")

# Numbers held for one batch: enough to hide Python's overhead, few enough to stay near the cache.
BATCH_CELLS = 1 << 20

# For each table, the fingerprints of the rows that its Dask arrays have given. Tasks cannot keep them.
_ROWS_SEEN: weakref.WeakKeyDictionary[Table, dict[str, Array]] = weakref.WeakKeyDictionary()


@attrs.frozen(eq=False, slots=False)
class Frame:
    """Curves' covariates, by name or by an expression such as ``"log(z)"``.

    A term is bound to a frame of all training curves. Its margins are then asked for the rows of
    frames that hold one batch of curves, of the training data or of new data.

    Attributes
    ----------
    grid : ndarray
        The distinct t of the response.
    counts : ndarray
        The observed points of each curve, by which terms are centred. They are zero outside the
        level that a ``by`` factor is being bound for.
    """

    _table: Table
    _rows: Array
    grid: Array
    counts: Array
    _response: str | None = None
    _first_row: int = 0  # of the user's data, where the table holds only a stretch of them

    def __len__(self) -> int:
        return len(self._rows)

    def kind(self, name: str) -> Literal["numbers", "factor", "curves"]:
        """Tell what a variable holds."""
        variable = self._table.variable(name)
        return (
            "curves"
            if isinstance(variable, Curves)
            else "factor"
            if isinstance(variable, Factor)
            else "numbers"
        )

    def numbers(self, name: str) -> Array:
        """Give a scalar covariate, one float for each curve."""
        variable = self._table.variable(name)
        if isinstance(variable, Factor):
            raise DataError(
                f"{name} is a factor, with levels such as {str(variable.levels[0])!r}, where numbers belong. "
                "Convert it to numbers, or use it as a factor."
            )
        if isinstance(variable, Curves):
            raise DataError(
                f"{name} holds curves where one number for each curve belongs. Summarise it first."
            )
        return variable[self._rows]

    def factor(self, name: str) -> Factor:
        """Give a variable as a factor, with all the levels of its column."""
        factor = self._table.factor(name)
        return Factor(factor.codes[self._rows], factor.levels)

    def positions(self, name: str, levels: Array) -> Array:
        """Give each curve's position among the learned `levels` of a factor, or -1 if it has another."""
        return self._table.positions(name, levels)[self._rows]

    def curves(self, name: str) -> Curves:
        """Give a functional variable. Ask a batch for it, as a frame of all curves may not fit in memory."""
        variable = self._table.variable(name)
        if not isinstance(variable, Curves):
            raise DataError(
                f"{name} holds one value for each curve where curves belong. Give an n x T array."
            )
        return variable[as_slice(self._rows)]

    def setting(self, value: Any) -> Any:
        """Give the entry of the data that a term's option names, or the option itself if it is not text."""
        if not isinstance(value, str):
            return value
        if value not in self._table.entries:
            raise DataError(f"The data have no entry {value!r}. {suggest(value, self._table.entries)}")
        self._table.settings.add(value)
        return self._table.entries[value]

    def all_rows(self) -> "Frame":
        """Give the frame of every row of the data, including those that the fit leaves out."""
        size = self._table.size or 0
        return attrs.evolve(self, rows=np.arange(size), counts=np.bincount(self._rows, self.counts, size))

    @property
    def t(self) -> Array:
        """The points of a batch: shape (1, W) on a common grid, or (n, W) if irregular."""
        return self._points[0]

    @property
    def observed(self) -> Array:
        """Which of a batch's n x W points have a response; all of them when predicting on a grid."""
        return ~np.isnan(self._points[1])

    def batches(self, cells_per_curve: int = 1) -> Iterator["Frame"]:
        """Cut the frame into batches of bounded size.

        Parameters
        ----------
        cells_per_curve : int, optional
            How many numbers the caller will hold for each curve, if more than its points.

        Yields
        ------
        Frame
        """
        size = max(BATCH_CELLS // max(cells_per_curve, width(self)), 1)
        for first, stop in self._chunks():
            for start in range(first, stop, size):
                tick("reading curves", start, len(self))
                yield subset(self, slice(start, min(start + size, stop)))

    def map(self, function: Callable[["Frame"], Result], cells_per_curve: int = 1) -> Iterator[Result]:
        """Apply `function` to each batch, on the data's own scheduler if it has one, keeping the order."""
        if not self._dask_arrays():
            return map(function, self.batches(cells_per_curve))
        return self._map_in_tasks(function, cells_per_curve)

    def _map_in_tasks(self, function: Callable[["Frame"], Result], cells_per_curve: int) -> Iterator[Result]:
        pieces = [subset(self, slice(*chunk))._detached() for chunk in self._chunks()]
        seen = _ROWS_SEEN.setdefault(self._table, {})
        for first, marks, results in run_tasks(_map_detached, (function, cells_per_curve), pieces):
            for name, found in marks.items():
                if name not in seen:
                    seen[name] = np.zeros(self._table.size or 0, np.uint64)
                remember_rows(name, seen[name], slice(first, first + len(found)), found)
            yield from results

    def _dask_arrays(self) -> dict[str, Any]:
        stored = {
            name: storage(each) for name, each in self._table.converted.items() if isinstance(each, Curves)
        }
        return {name: values for name, values in stored.items() if is_dask(values)}

    def _chunks(self) -> list[tuple[int, int]]:
        """Cut the frame where the first Dask array's chunks end; without one, not at all."""
        cuts: list[int] = []
        for values in list(self._dask_arrays().values())[:1]:
            owners = np.searchsorted(np.cumsum(values.chunks[0]), self._rows, side="right")
            cuts = (np.flatnonzero(np.diff(owners)) + 1).tolist()
        return list(itertools.pairwise([0, *cuts, len(self)]))

    def _detached(self) -> tuple["Frame", dict[str, Any]]:
        """Give a frame that holds its own stretch of rows alone, and apart from it the Dask arrays that it needs."""
        span = slice(int(self._rows.min()), int(self._rows.max()) + 1)
        arrays = {name: values[span] for name, values in self._dask_arrays().items()}
        table = self._table.stretch(span, without=arrays)
        return attrs.evolve(self, table=table, rows=self._rows - span.start, first_row=span.start), arrays

    @functools.cached_property
    def _points(self) -> tuple[Array, Array]:
        if self._response is None:
            return self.grid[None], np.broadcast_to(0.0, (len(self), len(self.grid)))
        return self.curves(self._response).padded()


def _map_detached(
    work: tuple[Callable[[Frame], Result], int], frame: Frame, arrays: dict[str, Array]
) -> tuple[int, dict[str, Array], list[Result]]:
    """Give a piece's first row, the fingerprints of its arrays and the results for its batches."""
    table = frame._table
    curves = {
        name: with_storage(table.entries[name], np.asarray(values, dtype=float))
        for name, values in arrays.items()
    }
    # A scheduler may run a task again, so its arguments stay as they are.
    frame = attrs.evolve(frame, table=attrs.evolve(table, converted=table.converted | curves))
    with collect_warnings(silent=True):
        marks = {name: fingerprints(values) for name, values in arrays.items()}
        return frame._first_row, marks, list(frame.map(*work))


# What follows is for the core alone; terms need none of it.


def subset(frame: Frame, selection: Any) -> Frame:
    """Keep some of a frame's curves."""
    return attrs.evolve(frame, rows=frame._rows[selection], counts=frame.counts[selection])


def on_grid(frame: Frame, grid: Array) -> Frame:
    """Move a frame's curves to a common grid, without a response."""
    return attrs.evolve(frame, grid=grid, response=None)


def measured_from(frame: Frame, origins: Mapping[str, float]) -> Frame:
    """Subtract an origin from each of some scalar covariates."""
    table, moved = frame._table, {}
    for name, origin in origins.items():
        moved[name] = np.zeros(table.size or 0)
        moved[name][frame._rows] = frame.numbers(name) - origin
    return attrs.evolve(frame, table=attrs.evolve(table, converted=table.converted | moved))


def table_of(frame: Frame) -> Table:
    """Give the table that a frame selects from."""
    return frame._table


def row_numbers(frame: Frame) -> Array:
    """Give the position of each of a frame's curves in the user's data."""
    return frame._rows + frame._first_row


def response_values(frame: Frame) -> Array:
    """Give a batch's n x W response, with NaN where there is none."""
    return frame._points[1]


def response_curves(frame: Frame) -> Curves | None:
    """Give the response for all rows of the user's data, unread."""
    variable = None if frame._response is None else frame._table.variable(frame._response)
    return variable if isinstance(variable, Curves) else None


def width(frame: Frame) -> int:
    """Bound the number of points W of any batch."""
    response = response_curves(frame)
    return len(frame.grid) if response is None else padded_width(response)


def on_common_grid(frame: Frame) -> bool:
    """Tell whether all batches of a frame share their points."""
    response = response_curves(frame)
    return response is None or storage(response) is not None
