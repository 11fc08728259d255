"""Data that come as blocks of curves: a re-iterable source, or the partitions of a Dask DataFrame.

A first pass keeps the columns, with one value for each curve. The curves themselves are read again in each pass,
and each row is then known by its fingerprint.
"""

import functools
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.checks import as_floats
from famm_core.data.curves import Curves, storage, with_storage
from famm_core.data.fingerprints import changed, fingerprints
from famm_core.data.lazy import LazyRows
from famm_core.errors import DataError, FammError

Opener: TypeAlias = Callable[[Any], Mapping[str, Any]]


@attrs.frozen(eq=False)
class _CurvesSeen:
    """What is kept of a block's curves: a fingerprint for each row, and their grid as curves with no rows."""

    marks: Array
    width: int
    axis: Curves | None

    def __len__(self) -> int:
        return len(self.marks)


# A block's entry: a column, curves, or why it cannot be used.
_Entry: TypeAlias = pd.Series | _CurvesSeen | str


@attrs.frozen(eq=False)
class _RowsSeen:
    """The fingerprints by which a later pass knows a block's rows."""

    columns: list[str]
    of_columns: Array
    of_curves: dict[str, Array]

    @classmethod
    def of(cls, survey: dict[str, _Entry]) -> "_RowsSeen":
        count = _length(survey)
        columns = {
            name: entry
            for name, entry in survey.items()
            if isinstance(entry, pd.Series) and len(entry) == count
        }
        curves = {name: entry.marks for name, entry in survey.items() if isinstance(entry, _CurvesSeen)}
        return cls(list(columns), _column_marks(columns.values(), count), curves)

    def in_first_order(self, variables: Mapping[str, Any], name: str, *, reorder: bool) -> Array | None:
        """Give the values of `name` as the first pass had them; None if the block has changed."""
        if any(each not in variables for each in (name, *self.columns)):
            return None
        values, columns = as_floats(variables[name], name), [variables[each] for each in self.columns]
        if values.ndim != 2 or any(len(each) != len(self.of_columns) for each in (values, *columns)):
            return None
        first = self.of_curves[name] + self.of_columns
        now = fingerprints(values) + _column_marks(columns, len(values))
        if np.array_equal(first, now):
            return values
        rows = np.argsort(now)[np.argsort(np.argsort(first))]
        return values[rows] if reorder and np.array_equal(now[rows], first) else None


def _column_marks(columns: Iterable[Any], count: int) -> Array:
    marks = np.zeros(count, np.uint64)
    for column in columns:
        marks = (
            marks * np.uint64(1_000_003)
            + pd.util.hash_pandas_object(pd.Series(column), index=False).to_numpy()
        )
    return marks


def from_blocks(source: Any, open_block: Opener) -> tuple[dict[str, Any], dict[str, str]]:
    """Give the variables of a re-iterable source, or of a function that starts one, and the unusable names."""
    if isinstance(source, Iterator):
        raise DataError(
            "The data are an iterator, which can be read only once, but a fit makes several passes. "
            "Give a list of blocks, or a function that returns a new iterator."
        )
    start = source if callable(source) else functools.partial(iter, source)
    surveys = [_survey(open_block, block) for block in start()]
    cursor = _Cursor(start, open_block, [_RowsSeen.of(survey) for survey in surveys])
    return _combine(
        surveys,
        lambda name, width: LazyRows(
            functools.partial(cursor.read, name), np.arange(cursor.bounds[-1]), width
        ),
    )


def from_partitions(frame: Any, open_block: Opener) -> tuple[dict[str, Any], dict[str, str]]:
    """Give the variables of a Dask DataFrame, with its curves as Dask arrays, and the unusable names.

    After a merge or a shuffle, a partition's rows come in another order each time, so they are put back.
    """
    import dask
    import dask.array

    partitions = frame.to_delayed()
    surveys = dask.compute(*(dask.delayed(_survey)(open_block, partition) for partition in partitions))

    seen = [dask.delayed(_RowsSeen.of(survey), traverse=False) for survey in surveys]

    def curves(name: str, width: int) -> Any:
        pieces = [
            dask.array.from_delayed(
                dask.delayed(_values_in)(open_block, partition, name, rows), (length, width), float
            )
            for partition, rows, length in zip(partitions, seen, map(_length, surveys), strict=True)
            if length
        ]
        return dask.array.concatenate(pieces)

    return _combine(surveys, curves)


def _survey(open_block: Opener, block: Any) -> dict[str, _Entry]:
    if isinstance(block, pd.DataFrame) and block.empty:
        return {}
    variables, entries = open_block(block), dict[str, _Entry]()
    for name in variables:
        try:
            entries[name] = _describe(variables[name], name)
        except FammError as error:
            entries[name] = str(error)
    return entries


def _describe(entry: Any, name: str) -> _Entry:
    if isinstance(entry, Curves):
        if storage(entry) is None:
            raise DataError(
                f"{name} holds irregular curves, which cannot come in blocks. Put them on a common grid."
            )
        axis = with_storage(entry, np.empty((0, len(entry.grid))))
        return _CurvesSeen(fingerprints(entry.values), len(entry.grid), axis)
    shape = getattr(entry, "shape", ())
    if len(shape) not in (1, 2):
        raise DataError(f"{name} has no row for each curve, so it cannot come in blocks.")
    if len(shape) == 1:
        return pd.Series(entry, copy=True)
    values = as_floats(entry, name)
    return _CurvesSeen(fingerprints(values), values.shape[1], None)


def _length(survey: dict[str, _Entry]) -> int:
    """Count a block's rows by its curves."""
    return next((len(entry) for entry in survey.values() if isinstance(entry, _CurvesSeen)), 0)


def _combine(
    surveys: Iterable[dict[str, _Entry]], curves: Callable[[str, int], Any]
) -> tuple[dict[str, Any], dict[str, str]]:
    surveys = [survey for survey in surveys if _length(survey)]
    if not surveys:
        raise DataError(
            "The source has no blocks with curves. Give each block an n x T array or numbered columns."
        )
    variables, unusable = {}, {}
    for name in dict.fromkeys(name for survey in surveys for name in survey):
        entries = [
            survey.get(name, f"{name} is not in every block. Give all blocks the same variables.")
            for survey in surveys
        ]
        first, faults = entries[0], [entry for entry in entries if isinstance(entry, str)]
        lengths = list(map(len, entries))
        if faults or lengths != list(map(_length, surveys)):
            unusable[name] = (
                faults[0] if faults else f"{name} does not have a row for each curve of its block."
            )
        elif all(isinstance(entry, pd.Series) for entry in entries):
            variables[name] = _joined(entries)
        elif isinstance(first, _CurvesSeen) and all(_same_grid(first, entry) for entry in entries):
            values = curves(name, first.width)
            variables[name] = values if first.axis is None else with_storage(first.axis, values)
        else:
            unusable[name] = (
                f"{name} has different points in different blocks. Put all its curves on one grid."
            )
    return variables, unusable


def _same_grid(first: _CurvesSeen, other: Any) -> bool:
    if not isinstance(other, _CurvesSeen) or first.width != other.width:
        return False
    if first.axis is None or other.axis is None:
        return first.axis is other.axis
    return np.array_equal(first.axis.grid, other.axis.grid)


def _joined(columns: list[Any]) -> Any:
    if all(isinstance(column.dtype, pd.CategoricalDtype) for column in columns):
        return pd.api.types.union_categoricals(columns, ignore_order=True)
    return pd.concat(columns, ignore_index=True).to_numpy()


def _values_in(open_block: Opener, block: Any, name: str, seen: _RowsSeen) -> Array:
    values = seen.in_first_order(open_block(block), name, reorder=True)
    if values is None:
        raise changed("A partition of the Dask DataFrame")
    return values


class _Cursor:
    """Serves rows from the current block, moving on through the source, and starting afresh to go back."""

    def __init__(self, start: Callable[[], Iterable[Any]], open_block: Opener, seen: list[_RowsSeen]) -> None:
        self._start, self._open, self._seen = start, open_block, seen
        self.bounds = np.cumsum([0, *(len(block.of_columns) for block in seen)])
        self._lock, self._blocks, self._next = threading.Lock(), iter(()), len(self.bounds)
        # A batch may straddle blocks, and each of its variables asks for them in turn.
        self._held: dict[int, Callable[[str], Array | None]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _Cursor, (self._start, self._open, self._seen)

    def read(self, name: str, rows: Array) -> Array:
        owners = np.searchsorted(self.bounds, rows, side="right") - 1
        wanted, pieces = np.unique(owners).tolist(), []
        with self._lock:
            self._held = {number: self._held[number] for number in wanted if number in self._held}
            for number in wanted:
                if number not in self._held:
                    check = functools.partial(
                        self._seen[number].in_first_order, self._block(number), reorder=False
                    )
                    self._held[number] = functools.cache(check)
                values = self._held[number](name)
                if values is None:
                    raise changed(f"Block {number}")
                pieces.append(values[rows[owners == number] - self.bounds[number]])
        return np.concatenate(pieces)[np.argsort(np.argsort(owners, kind="stable"))]

    def _block(self, number: int) -> Mapping[str, Any]:
        if number < self._next:
            self._blocks, self._next = iter(self._start()), 0
        while self._next <= number:
            block, self._next = next(self._blocks, None), self._next + 1
        if block is None:
            raise changed(f"Block {number}")
        if self._next == len(self._seen) and next(self._blocks, None) is not None:
            raise changed("The number of blocks")
        return self._open(block)
