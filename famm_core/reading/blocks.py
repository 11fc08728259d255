"""Data that come as blocks of curves: a re-iterable source, or the partitions of a Dask DataFrame.

A first pass keeps the columns, with one value for each curve. The curves themselves are read again in each pass.
"""

import functools
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.checks import as_floats
from famm_core.data.curves import Curves, storage
from famm_core.data.lazy import LazyRows
from famm_core.errors import DataError, FammError

Opener: TypeAlias = Callable[[Any], Mapping[str, Any]]
# A block's entry: a column; the width and grid of its curves; or why it cannot be used.
_Entry: TypeAlias = pd.Series | tuple[int, int, Array | None] | str


def from_blocks(source: Any, open_block: Opener) -> tuple[dict[str, Any], dict[str, str]]:
    """Give the variables of a re-iterable source, or of a function that starts one, and the unusable names."""
    if isinstance(source, Iterator):
        raise DataError(
            "The data are an iterator, which can be read only once, but a fit makes several passes. "
            "Give a list of blocks, or a function that returns a new iterator."
        )
    start = source if callable(source) else functools.partial(iter, source)
    surveys = [_survey(open_block, block) for block in start()]
    cursor = _Cursor(start, open_block, np.cumsum([0, *map(_length, surveys)]))
    return _combine(
        surveys,
        lambda name, width: LazyRows(
            functools.partial(cursor.read, name), np.arange(cursor.bounds[-1]), width
        ),
    )


def from_partitions(frame: Any, open_block: Opener) -> tuple[dict[str, Any], dict[str, str]]:
    """Give the variables of a Dask DataFrame, with its curves as Dask arrays, and the unusable names."""
    import dask
    import dask.array

    partitions = frame.to_delayed()
    surveys = dask.compute(*(dask.delayed(_survey)(open_block, partition) for partition in partitions))

    def curves(name: str, width: int) -> Any:
        pieces = [
            dask.array.from_delayed(
                dask.delayed(_values_in)(open_block, partition, name), (length, width), float
            )
            for partition, length in zip(partitions, map(_length, surveys), strict=True)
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
        return *entry.shape, entry.grid
    shape = getattr(entry, "shape", ())
    if len(shape) not in (1, 2):
        raise DataError(f"{name} has no row for each curve, so it cannot come in blocks.")
    return (*shape, None) if len(shape) == 2 else pd.Series(entry, copy=True)


def _length(survey: dict[str, _Entry]) -> int:
    """Count a block's rows by its curves."""
    return next((entry[0] for entry in survey.values() if isinstance(entry, tuple)), 0)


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
        lengths = [entry[0] if isinstance(entry, tuple) else len(entry) for entry in entries]
        if faults or lengths != list(map(_length, surveys)):
            unusable[name] = (
                faults[0] if faults else f"{name} does not have a row for each curve of its block."
            )
        elif all(isinstance(entry, pd.Series) for entry in entries):
            variables[name] = _joined(entries)
        elif isinstance(first, tuple) and all(_same_grid(first, entry) for entry in entries):
            variables[name] = (
                curves(name, first[1]) if first[2] is None else Curves(curves(name, first[1]), first[2])
            )
        else:
            unusable[name] = (
                f"{name} has different points in different blocks. Put all its curves on one grid."
            )
    return variables, unusable


def _same_grid(first: tuple[int, int, Any], other: Any) -> bool:
    return isinstance(other, tuple) and first[1] == other[1] and np.array_equal(first[2], other[2])


def _joined(columns: list[Any]) -> Any:
    if all(isinstance(column.dtype, pd.CategoricalDtype) for column in columns):
        return pd.api.types.union_categoricals(columns, ignore_order=True)
    return pd.concat(columns, ignore_index=True).to_numpy()


def _values_in(open_block: Opener, block: Any, name: str) -> Array:
    return as_floats(open_block(block)[name], name)


class _Cursor:
    """Serves rows from the current block, moving on through the source, and starting afresh to go back."""

    def __init__(self, start: Callable[[], Iterable[Any]], open_block: Opener, bounds: Array) -> None:
        self._start, self._open, self.bounds = start, open_block, bounds
        self._lock, self._blocks, self._next = threading.Lock(), iter(()), len(bounds)
        # A batch may straddle blocks, and each of its variables asks for them in turn.
        self._held: dict[int, Mapping[str, Any]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _Cursor, (self._start, self._open, self.bounds)

    def read(self, name: str, rows: Array) -> Array:
        owners = np.searchsorted(self.bounds, rows, side="right") - 1
        wanted, pieces = np.unique(owners).tolist(), []
        with self._lock:
            self._held = {number: self._held[number] for number in wanted if number in self._held}
            for number in wanted:
                if number not in self._held:
                    self._held[number] = self._block(number)
                values = as_floats(self._held[number][name], name) if name in self._held[number] else ()
                if len(values) != self.bounds[number + 1] - self.bounds[number]:
                    raise _changed(number)
                pieces.append(np.asarray(values)[rows[owners == number] - self.bounds[number]])
        return np.concatenate(pieces)[np.argsort(np.argsort(owners, kind="stable"))]

    def _block(self, number: int) -> Mapping[str, Any]:
        if number < self._next:
            self._blocks, self._next = iter(self._start()), 0
        while self._next <= number:
            block, self._next = next(self._blocks, None), self._next + 1
        if block is None:
            raise _changed(number)
        return self._open(block)


def _changed(number: int) -> DataError:
    return DataError(
        f"Block {number} differs from the first pass. The source must give the same blocks each time."
    )
