"""From whatever the user passes as `data` to a mapping of plain variables."""

import contextlib
import functools
import os
from collections.abc import Callable, Iterator, Mapping
from types import FunctionType, NoneType
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from famm_core.arrays import Array
from famm_core.data.checks import as_floats
from famm_core.data.columns import PANDAS_COLUMNS, as_column, is_column, mostly_numbers, take
from famm_core.data.curves import Curves, is_out_of_core
from famm_core.data.labels import aligned_rows
from famm_core.data.sources import choose_reader, find_reader, run_reader
from famm_core.data.wide import Run, find_runs, whole_run
from famm_core.errors import DataError, DataWarning, concerning, warn
from famm_core.protocols.reader import Labelled
from famm_core.registry import Registry

# The columns of a longer run can be asked for by name, but are not listed.
MOST_LISTED = 10
_MISALIGNED = "famm_misaligned"
_SEQUENCES = (np.ndarray, list, tuple, range, *PANDAS_COLUMNS)
_KNOWN = (
    *_SEQUENCES,
    Curves,
    Labelled,
    pd.DataFrame,
    dict,
    str,
    int,
    float,
    np.generic,
    FunctionType,
    NoneType,
)


class Dataset(dict[str, Any]):
    """A dict of variables that answers for some names which it does not list.

    Attributes
    ----------
    unlisted : dict
        The single columns of long numbered runs.
    unusable : dict
        For each name that could not be made a variable, the reason. Asking for it raises that reason.
    """

    def __init__(self, *args: Any, **entries: Any) -> None:
        super().__init__(*args, **entries)
        self.unlisted: dict[str, Any] = {}
        self.unusable: dict[str, str] = {}

    def __missing__(self, name: str) -> Any:
        if name in self.unusable:
            raise DataError(self.unusable[name])
        return self.unlisted[name]


class Variables(Mapping[str, Any]):
    """The entries of a mapping, each converted and aligned when it is first asked for."""

    def __init__(self, entries: Mapping[Any, Any], registry: Registry) -> None:
        self._entries = entries
        self._keys = {str(key): key for key in entries}
        self._registry = registry
        self._converted: dict[str, Any] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __contains__(self, name: object) -> bool:
        entries = self._entries
        return name in self._keys or (
            isinstance(entries, Dataset) and (name in entries.unlisted or name in entries.unusable)
        )

    def __getitem__(self, name: str) -> Any:
        if name not in self._converted:
            if name not in self:
                raise KeyError(name)
            self._converted[name] = self._convert(name)
        return self._converted[name]

    def _open(self, name: str) -> Any:
        """Give an entry, read by a plugin if it is another library's."""
        entry = self._entries[self._keys.get(name, name)]
        if isinstance(entry, _KNOWN) or sparse.issparse(entry) or is_out_of_core(entry):
            return entry
        reader = find_reader(entry, self._registry)
        if reader is None:
            return entry
        with concerning(name):
            return run_reader(reader, entry, {})

    @functools.cached_property
    def _opened(self) -> dict[str, Any]:
        opened = {}
        for name in self._keys:
            with contextlib.suppress(DataError):  # raised again if the entry is used
                opened[name] = self._open(name)
        return opened

    def _convert(self, name: str) -> Any:
        entry = self._open(name)
        if not isinstance(entry, pd.Series | pd.DataFrame | Labelled):
            return _plain(entry, name)
        try:
            rows = aligned_rows(name, {**self._opened, name: entry})
        except DataError as error:
            if not isinstance(entry, pd.DataFrame):
                raise
            # A table of levels has other labels by right. The fault counts only if it is used as curves.
            entry, rows = entry.copy(deep=False), None
            entry.attrs = {_MISALIGNED: str(error)}
        values = _plain(entry.values if isinstance(entry, Labelled) else entry, name)
        return values if rows is None else take(values, rows, name)


class Table(Mapping[str, Any]):
    """The columns of a table and the curves that its numbered columns form, each made when first asked for.

    `column` gives the converted entry under a header. `bare_name` names curves whose headers are bare times.
    """

    def __init__(
        self,
        headers: list[Any],
        column: Callable[[Any], Any],
        *,
        candidates: list[Any] | None = None,
        bare_name: str = "Y",
        date_format: str | None = None,
    ) -> None:
        self._column = functools.cache(column)
        self._headers = {str(header): header for header in headers}
        self._date_format = date_format
        self._made: dict[str, Curves] = {}
        self._notes: dict[str, str] = {}
        self.runs: dict[str, Run] = {}
        for run in find_runs(headers if candidates is None else candidates):
            if self._holds_numbers(run):
                self._name(run, run.stem or bare_name)
        owners = {str(header): name for name, run in self.runs.items() for header in run.headers}
        listed: dict[str, None] = {}
        for name in self._headers:
            if name in owners:
                listed[owners[name]] = None
                run = self.runs[owners[name]]
                if len(run.headers) > MOST_LISTED or not run.stem:
                    continue
            listed[name] = None
        self._listed = list(listed)

    def __iter__(self) -> Iterator[str]:
        return iter(self._listed)

    def __len__(self) -> int:
        return len(self._listed)

    def __contains__(self, name: object) -> bool:
        return name in self._headers or name in self.runs

    def __getitem__(self, name: str) -> Any:
        if name in self._notes:
            warn(self._notes.pop(name), DataWarning)
        if name not in self.runs:
            return self._column(self._headers[name])
        if name not in self._made:
            run = self.runs[name]
            with concerning(name):
                self._made[name] = run.curves([self._column(h) for h in run.headers], self._date_format)
        return self._made[name]

    def _holds_numbers(self, run: Run) -> bool:
        votes = []
        for header in run.headers[:: max(1, len(run.headers) // 5)]:
            with contextlib.suppress(DataError):
                column = self._column(header)
                votes.append(is_column(column) and mostly_numbers(column))
        return 2 * sum(votes) >= len(votes)

    def _name(self, run: Run, wanted: str) -> None:
        name = wanted
        while name in self:
            name += "_curves"
        if name != wanted:
            owner = self.runs.get(wanted, "the column of that name")
            self._notes[wanted] = f"{wanted} means {owner}. The curves in {run} are called {name}."
        self.runs[name] = run


def as_variables(data: Any, registry: Registry) -> Mapping[str, Any]:
    """Present `data` by name as columns, n x T arrays, `Curves` and untouched other entries.

    An entry is converted when it is asked for, so a fault in an unused one does not matter.
    """
    if isinstance(data, Variables | Table):
        return data
    if isinstance(data, str | os.PathLike):
        raise DataError(f"The data are a file's name. Read it first: famm.read({os.fspath(data)!r}).")
    if not isinstance(data, dict | pd.DataFrame) and not (
        isinstance(data, Mapping) and find_reader(data, registry) is None
    ):
        kind = type(data).__name__
        data = run_reader(choose_reader(data, registry), data, {})
        if isinstance(data, Labelled) and isinstance(data.values, pd.DataFrame):
            data = data.values
        if not isinstance(data, Mapping | pd.DataFrame):
            raise DataError(f"The data are a single {kind}. Give it a name in a mapping: {{'Y': values}}.")
    return Table(*frame_columns(data)) if isinstance(data, pd.DataFrame) else Variables(data, registry)


def as_curves(frame: pd.DataFrame, name: str) -> Curves | Array:
    """Read a DataFrame as one functional variable: `Curves` if its headers give a grid, else a bare array."""
    if _MISALIGNED in frame.attrs:
        raise DataError(frame.attrs[_MISALIGNED])
    headers = _flat_headers(frame)
    # pandas numbers the columns of a bare array from 0, which says nothing of the grid.
    unnamed = isinstance(frame.columns, pd.RangeIndex) and frame.columns.equals(pd.RangeIndex(len(headers)))
    run = None if unnamed else whole_run(headers)
    if run is None:
        runs = [] if unnamed else find_runs(headers)
        if runs and 2 * len(runs[0].headers) > len(headers):
            stranger = next(header for header in headers if header not in runs[0].headers)
            raise DataError(
                f"{name} has the column {stranger!r} beside {runs[0]}. Pass the curves' columns alone."
            )
        return as_floats(frame.to_numpy(), name)
    with concerning(name):
        if not all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in frame.dtypes):
            return run.curves([as_column(column, name) for _, column in frame.items()])
        grid, values = run.grid(), frame.to_numpy(dtype=float)
    order = np.argsort(grid)
    return Curves(values if (np.diff(order) == 1).all() else values[:, order], grid[order])


def frame_columns(frame: pd.DataFrame) -> tuple[list[Any], Callable[[Any], Any]]:
    """Give the headers of a DataFrame, with its named index, and a function from header to converted column."""
    headers = _flat_headers(frame)
    places: dict[Any, list[int]] = {}
    for place, header in enumerate(headers):
        places.setdefault(header, []).append(place)
    levels = [name for name in frame.index.names if name is not None and name not in places]

    def column(header: Any) -> Any:
        if header in levels:
            return as_column(frame.index.get_level_values(header), str(header))
        if len(places[header]) > 1:
            raise DataError(f"{len(places[header])} columns are called {str(header)!r}. Rename all but one.")
        return as_column(frame.iloc[:, places[header][0]], str(header))

    return levels + headers, column


def _flat_headers(frame: pd.DataFrame) -> list[Any]:
    """Join the levels of a pivoted table's headers: ``("Y", 0.5)`` is ``Y_0.5``."""
    if frame.columns.nlevels == 1:
        return list(frame.columns)
    return ["_".join(str(part) for part in header if part != "") for header in frame.columns]


def _plain(entry: Any, name: str) -> Any:
    if type(entry) is np.ndarray and entry.dtype.kind in "fiub":
        return entry
    if not isinstance(entry, _SEQUENCES) or isinstance(entry, np.memmap):
        return entry
    if isinstance(entry, list | tuple):
        # Ragged lists may be neighbours, and tuples the parts of an option: their user judges them.
        with contextlib.suppress(DataError):
            return as_column(entry, name)
        return entry
    return as_column(entry, name)
