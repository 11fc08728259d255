"""From whatever the user passes as `data` to a mapping of plain variables."""

import contextlib
import copy
import functools
import os
from collections.abc import Iterable, Iterator, Mapping
from types import FunctionType, NoneType
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse

from famm_core.data.columns import PANDAS_COLUMNS, as_column, take
from famm_core.data.curves import Curves, is_out_of_core
from famm_core.data.fingerprints import is_unordered, refuse_unordered
from famm_core.data.lazy import is_dask
from famm_core.errors import DataError, concerning
from famm_core.protocols.reader import Cube, Labelled
from famm_core.reading.sources import choose_reader, find_reader, open_extension, run_reader
from famm_core.registry import Registry, default_registry

if TYPE_CHECKING:
    from famm_core.data.headers import Run

_SEQUENCES = (np.ndarray, list, tuple, range, *PANDAS_COLUMNS)
_KNOWN = (
    *_SEQUENCES,
    Cube,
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
    t_name : str
        The column that gave the curves' points.
    notes : tuple of str
        The warnings that reading gave, which a fit repeats in its summary.
    arguments : dict
        Those that `read` was given, with a source only if it names files.
    runs : dict
        For curves that were made of columns, those columns.
    doubts : dict
        For columns that may be text by mistake, the warning that is due if they stay text.
    """

    def __init__(self, *args: Any, **entries: Any) -> None:
        super().__init__(*args, **entries)
        self.unlisted: dict[str, Any] = {}
        self.unusable: dict[str, str] = {}
        self.t_name = "t"
        self.notes: tuple[str, ...] = ()
        self.arguments: dict[str, Any] = {}
        self.runs: dict[str, Run] = {}
        self.doubts: dict[str, str] = {}

    def like(self) -> "Dataset":
        """Give a dataset with no variables yet, and with all else that this one knows."""
        other = Dataset()
        vars(other).update({name: copy.copy(value) for name, value in vars(self).items()})
        return other

    def __missing__(self, name: str) -> Any:
        if name in self.unusable:
            raise DataError(self.unusable[name])
        return self.unlisted[name]


class Variables(Mapping[str, Any]):
    """The entries of a mapping, each converted and aligned when it is first asked for.

    They are `unordered` if their source gives its rows in another order each time.
    """

    def __init__(self, entries: Mapping[Any, Any], registry: Registry, *, unordered: bool = False) -> None:
        self.unordered = unordered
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
        refuse_unordered(entry, name)
        if isinstance(entry, PANDAS_COLUMNS):
            return open_extension(entry, name, self._registry)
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
        from famm_core.data.wide import MISALIGNED
        from famm_core.reading.labels import aligned_rows

        try:
            rows = aligned_rows(name, {**self._opened, name: entry})
        except DataError as error:
            if not isinstance(entry, pd.DataFrame):
                raise
            # A table of levels has other labels by right. The fault counts only if it is used as curves.
            entry, rows = entry.copy(deep=False), None
            entry.attrs = {MISALIGNED: str(error)}
        values = _plain(entry.values if isinstance(entry, Labelled) else entry, name)
        return values if rows is None else take(values, rows, name)


def as_variables(data: Any, registry: Registry) -> Mapping[str, Any]:
    """Present `data` by name as columns, n x T arrays, `Curves` and untouched other entries.

    An entry is converted when it is asked for, so a fault in an unused one does not matter.
    """
    if isinstance(data, dict):
        return Variables(data, registry)
    from famm_core.reading.sheet import Sheet, frame_columns

    if isinstance(data, Variables | Sheet):
        return data
    if isinstance(data, str | os.PathLike):
        raise DataError(f"The data are a file's name. Read it first: famm.read({os.fspath(data)!r}).")
    if comes_in_blocks(data, registry):
        return Variables(open_blocks(data, registry), registry, unordered=is_unordered(data))
    if not isinstance(data, pd.DataFrame) and not (
        isinstance(data, Mapping) and find_reader(data, registry) is None
    ):
        kind = type(data).__name__
        data = run_reader(choose_reader(data, registry), data, {})
        if isinstance(data, Labelled) and isinstance(data.values, pd.DataFrame):
            data = data.values
        if not isinstance(data, Mapping | pd.DataFrame):
            raise DataError(f"The data are a single {kind}. Give it a name in a mapping: {{'Y': values}}.")
    return (
        Sheet(*frame_columns(data, registry)) if isinstance(data, pd.DataFrame) else Variables(data, registry)
    )


def comes_in_blocks(data: Any, registry: Registry) -> bool:
    """Tell a Dask DataFrame, an iterable of blocks or a function that gives one, from data that come whole."""
    if is_dask(data):
        return hasattr(data, "columns")
    if isinstance(data, Mapping | pd.DataFrame | str | os.PathLike) or hasattr(data, "shape"):
        return False
    return (callable(data) or isinstance(data, Iterable)) and find_reader(data, registry) is None


def open_blocks(source: Any, registry: Registry) -> Dataset:
    """Make the first pass over data that come in blocks."""
    from famm_core.reading.blocks import from_blocks, from_partitions

    opener = functools.partial(_open_block, None if registry is default_registry() else registry)
    variables, unusable = (from_partitions if is_dask(source) else from_blocks)(source, opener)
    data = Dataset(variables)
    data.unusable = unusable
    return data


def _open_block(registry: Registry | None, block: Any) -> Mapping[str, Any]:
    if not (isinstance(block, Mapping) or hasattr(block, "columns")):
        raise DataError(
            f"The data are blocks of type {type(block).__name__}. Give a mapping, a DataFrame, or several."
        )
    return as_variables(block, registry or default_registry())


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
