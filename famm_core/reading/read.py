"""From a file or another library's container to variables that are ready to fit."""

import functools
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from famm_core.data.checks import as_grid
from famm_core.data.columns import is_column
from famm_core.data.curves import Curves, with_grid
from famm_core.errors import DataError, DataWarning, listing, suggest, warn
from famm_core.protocols.reader import Labelled
from famm_core.reading.ingest import Dataset, Variables, comes_in_blocks, open_blocks
from famm_core.reading.join import join
from famm_core.reading.long import from_columns, from_long, require_column
from famm_core.reading.matrices import curves_in_rows, is_matrix, name_curves
from famm_core.reading.sheet import MOST_LISTED, Sheet, frame_columns
from famm_core.reading.sources import as_source, choose_reader, find_reader, reading, run_reader
from famm_core.registry import Registry, default_registry, keywords

Names = str | Sequence[str] | None
# Options that hold for every file of a study, and so for its table of subjects too.
_OF_THE_STUDY = ("encoding", "decimal", "na")


def read(
    source: Any,
    *,
    curve: Names = None,
    t: str | None = None,
    values: Names = None,
    subjects: Any = None,
    key: Names = None,
    grid: Any = None,
    date_format: str | None = None,
    reader: str | None = None,
    lazy: bool = False,
    registry: Registry | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Read a file or a container into variables that are ready to fit.

    Parameters
    ----------
    source : path or object
        A CSV, TSV, xlsx, Parquet, .npz, .npy, .RData, .rda or .rds file; a mapping; or a container of
        pandas, polars, Arrow, xarray or scikit-fda. Numbered columns (``Y_1``, ``Y_2``, ...) and columns
        headed by times become `Curves`.
    curve : str or list of str, optional
        The columns that tell the curves of a long table apart.
    t : str, optional
        The column of times: numbers, clock times (read as hours) or dates (as days since 1970).
        Without `curve`, every other column is one curve, or `t` is the grid of the file's matrices.
    values : str or list of str, optional
        The measured columns of a long table; by default, all numbers that vary within curves.
        Otherwise, the name for curves that have none; ``"Y"`` by default.
    subjects : path or object, optional
        A second table, whose columns are joined to the curves.
    key : str or list of str, optional
        The columns to join by; by default, those that the tables share.
    grid : array_like or mapping, optional
        The points to put in place of the columns' numbers, for all curves of that length or by name.
    date_format : str, optional
        How dates are written, such as ``"%d/%m/%Y"``.
    reader : str, optional
        The reader's name, where the file's extension does not tell it.
    lazy : bool, optional
        Leave the curves of a wide Parquet file, or of a folder of them, on disk.
    registry : Registry, optional
        Where readers are looked up.
    **options
        For the reader. Text files take ``encoding``, ``delimiter``, ``decimal``, ``header``, ``na`` and
        ``text``; workbooks take ``sheet`` and the last four; R files take ``object`` and ``encoding``.

    Returns
    -------
    dict
        By name, `Curves`, columns with a value for each curve, and any other entries of the source.

    Examples
    --------
    >>> table = pd.DataFrame({"id": [1, 1, 2, 2], "day": [0, 7, 0, 7], "size": [1.0, 2.0, 1.5, 2.5]})
    >>> read(table, curve="id", t="day")
    {'id': array([1, 2]), 'size': Curves(2 curves on 2 points from 0 to 7)}
    """
    registry = registry or default_registry()
    curve, values, key = _names(curve), _names(values), _names(key)
    t = None if t is None else str(t)
    if curve and t is None:
        raise DataError("curve= describes a long table, which needs its column of times too. Give t=.")
    if key and subjects is None:
        raise DataError("key= joins a second table, but there is none. Give subjects=.")
    if len(values) > 1 and not curve:
        raise DataError("Several values= describe a long table. Give curve= and t= too.")
    bare_name = values[0] if values and not curve else "Y"

    if lazy and (t is not None or values or options):
        raise DataError(
            "lazy=True reads a wide table as it is. Leave out curve=, t=, values= and the reader's options."
        )
    source = _blocks_of(source, reader, registry) if lazy else as_source(source)
    content = (
        None if comes_in_blocks(source, registry) else _load(source, reader, registry, options, bare_name)
    )
    if content is None:
        data = open_blocks(source, registry)
    elif curve and t is not None:
        data = from_long(_columns(content, registry), curve, t, values, date_format)
    else:
        data = _from_wide(content, t, bare_name, date_format, registry)
        if values and not isinstance(data.get(bare_name), Curves) and bare_name not in data.unusable:
            raise DataError(
                f"There are no curves to call {bare_name!r}. For a long table, give curve= and t=."
            )
    if subjects is not None:
        join(data, _subjects(as_source(subjects), options, date_format, registry), key, curve)
    if grid is not None:
        _set_grids(data, grid)
    data.t_name = t or "t"
    return data


def _names(names: Names) -> list[str]:
    if names is None:
        return []
    return (
        [str(name) for name in names]
        if isinstance(names, list | tuple | pd.Index | np.ndarray)
        else [str(names)]
    )


def _blocks_of(source: Any, reader: str | None, registry: Registry) -> Any:
    """Give the function that reads a file, or a folder's files in the order of their names, block by block."""
    folder = Path(source).expanduser() if isinstance(source, str | os.PathLike) else None
    if folder is not None and folder.is_dir():
        numbered = (path for path in folder.iterdir() if path.is_file() and path.name[0] not in "._")
        files = sorted(numbered, key=lambda path: (len(path.name), path.name))
    else:
        files = [as_source(source)]
    readers = [choose_reader(file, registry, reader) for file in files]
    for file, own in zip(files, readers, strict=True):
        if not hasattr(own, "blocks"):
            raise DataError(
                f"{file} cannot be read lazily. Use Parquet; an .npy file is mapped without lazy=."
            )
    return functools.partial(_each_block, list(zip(readers, files, strict=True)))


def _each_block(files: list[tuple[Any, Path]]) -> Iterator[Any]:
    for reader, file in files:
        with reading(file):
            blocks = reader.blocks(file)
        while True:
            with reading(file):
                block = next(blocks, None)
            if block is None:
                break
            yield block


def _load(
    source: Any, reader: str | None, registry: Registry, options: dict[str, Any], bare_name: str
) -> Any:
    """Give a DataFrame or a mapping."""
    plain = isinstance(source, dict | pd.DataFrame) or (
        isinstance(source, Mapping) and find_reader(source, registry) is None
    )
    if plain and options:
        raise DataError(f"There is no option {listing(options)} for data that are already in memory.")
    content = source if plain else run_reader(choose_reader(source, registry, reader), source, options)
    if isinstance(content, Labelled) and isinstance(content.values, pd.DataFrame):
        content = content.values
    if not isinstance(content, Mapping | pd.DataFrame):
        return {bare_name: content}
    if not len(content):
        raise DataError(f"{source.name if isinstance(source, Path) else 'The source'} holds no data.")
    return content


def _columns(content: Any, registry: Registry) -> Dataset:
    """Convert every entry, keeping the faults for whoever uses them."""
    data = Dataset()
    if isinstance(content, pd.DataFrame):
        headers, column = frame_columns(content, registry)
    else:
        variables = Variables(content, registry)
        headers, column = list(variables), variables.__getitem__
        if isinstance(content, Dataset):
            data.unlisted, data.unusable = dict(content.unlisted), dict(content.unusable)
    for header in headers:
        try:
            data[str(header)] = column(header)
        except DataError as error:
            data.unusable[str(header)] = str(error)
    return data


def _from_wide(
    content: Any, t: str | None, bare_name: str, date_format: str | None, registry: Registry
) -> Dataset:
    entries = _columns(content if isinstance(content, pd.DataFrame) else curves_in_rows(content, t), registry)
    if isinstance(content, Dataset):
        entries.unlisted, entries.unusable = dict(content.unlisted), content.unusable | entries.unusable
    if t is not None:
        require_column(entries, t, "t")
        if not any(map(is_matrix, entries.values())):
            return from_columns(entries, t, bare_name, date_format)
    headers = [*entries, *entries.unusable]
    candidates = [name for name in headers if name not in entries or is_column(entries[name])]
    table = Sheet(
        headers, entries.__getitem__, candidates=candidates, bare_name=bare_name, date_format=date_format
    )
    data = Dataset()
    data.unusable = entries.unusable.copy()
    for name in table:
        try:
            data[name] = table[name]
        except DataError as error:
            data.unusable[name] = str(error)
            if name in table.runs and len(table.runs[name].headers) > MOST_LISTED:
                warn(f"{error} Until then, {name} cannot be used.", DataWarning)
    data.unlisted = entries.unlisted | {name: entry for name, entry in entries.items() if name not in data}
    name_curves(data, t, date_format)
    return data


def _subjects(source: Any, options: dict[str, Any], date_format: str | None, registry: Registry) -> Dataset:
    known = keywords(choose_reader(source, registry).read) if isinstance(source, Path) else []
    shared = {name: options[name] for name in _OF_THE_STUDY if name in options and name in known}
    return _from_wide(_load(source, None, registry, shared, "Y"), None, "Y", date_format, registry)


def _set_grids(data: Dataset, grid: Any) -> None:
    curves = {name: entry for name, entry in data.items() if isinstance(entry, Curves)}
    if not isinstance(grid, Mapping):
        grid = as_grid(grid, "grid")
        matching = {name: grid for name, entry in curves.items() if len(entry.grid) == len(grid)}
        if not matching:
            found = listing(f"{name} has {len(entry.grid)}" for name, entry in curves.items())
            raise DataError(f"grid has {len(grid)} points, but {found or 'there are no curves'}.")
        grid = matching
    for name, given in grid.items():
        if name not in curves:
            raise DataError(f"grid names {name!r}, but there are no such curves. {suggest(name, curves)}")
        points = as_grid(given, f"The grid for {name}")
        if len(points) != len(curves[name].grid):
            raise DataError(
                f"The grid for {name} has {len(points)} points, but {name} has {len(curves[name].grid)}."
            )
        data[name] = with_grid(curves[name], points)
