"""From a file or another library's container to variables that are ready to fit."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

from famm_core.data.checks import as_grid
from famm_core.data.curves import Curves, with_grid
from famm_core.errors import DataError, FammWarning, collect_warnings, listing, suggest, warn
from famm_core.reading.files import Member, files_of
from famm_core.reading.ingest import Dataset, comes_in_blocks, open_blocks
from famm_core.reading.join import join
from famm_core.reading.layouts.one_source import read_one
from famm_core.reading.layouts.several import read_several
from famm_core.reading.loading import blocks_of, for_subjects
from famm_core.reading.request import Request, as_names
from famm_core.reading.screening.checks import check_named_columns, mend, screen
from famm_core.reading.sources import as_source
from famm_core.registry import Registry, default_registry

Names = str | Sequence[str] | None


def read(
    source: Any,
    *,
    curve: Names = None,
    t: str | None = None,
    values: Names = None,
    subjects: Any = None,
    key: Names = None,
    grid: Any = None,
    date: str | None = None,
    date_format: str | None = None,
    since: str | None = None,
    transpose: bool | None = None,
    layer_axis: int | None = None,
    reader: str | None = None,
    lazy: bool = False,
    registry: Registry | None = None,
    **options: Any,
) -> dict[str, Any]:
    """Read files or a container into variables that are ready to fit.

    Parameters
    ----------
    source : path, list of paths, or object
        A file of text, a workbook, or a file of R, MATLAB, NumPy, Parquet, HDF5, JSON, Stata, SPSS or SAS;
        a folder, a pattern, a list or a zip archive of such files; a mapping; or a container of pandas,
        polars, Arrow, xarray or scikit-fda. Numbered columns (``Y_1``, ``Y_2``, ...) and columns headed by
        times become `Curves`.
    curve : str or list of str, optional
        The columns that tell the curves of a long table apart.
    t : str, optional
        The column of times: numbers, clock times (read as hours) or dates (as days since 1970). Without
        `curve`, every other column is one curve, or each of several files is, or `t` is the grid of matrices.
    values : str or list of str, optional
        The measured columns of a long table; by default, all numbers that vary within curves.
        Otherwise, the name for curves that have none; ``"Y"`` by default.
    subjects : path or object, optional
        A second table, whose columns are joined to the curves.
    key : str or list of str, optional
        The columns to join by; by default, those that the tables share.
    grid : array_like or mapping, optional
        The points to put in place of the columns' numbers, for all curves of that length or by name.
    date : str, optional
        The column of dates, where `t` holds only the time of day.
    date_format : str, optional
        How dates or clock times are written, such as ``"%d/%m/%Y"`` or ``"%M:%S"``.
    since : str, optional
        Where `t` counts from. ``"start"`` is each curve's first time. ``"midnight"``, or a clock time such
        as ``"18:00"``, cuts recordings into a curve for each day by the local clock; a zone may follow, as in
        ``"midnight Europe/Oslo"``. After ``"start"``, it is the zone of stamps that have none. ``"1970"``
        confirms that all curves share the axis as it stands.
    transpose : bool, optional
        Whether each column is a curve, and not each row. By default the source's labels and vectors tell.
    layer_axis : {1, 2, 3}, optional
        The axis of three-way arrays along which their variables lie, such as channels.
    reader : str, optional
        The reader's name, where the file's extension does not tell it.
    lazy : bool, optional
        Leave the curves of a wide Parquet file, or of a folder of them, on disk.
    registry : Registry, optional
        Where readers are looked up.
    **options
        Every source takes ``na``, the codes for a missing value, for all variables or in a mapping by name;
        ``text``, the columns that are labels exactly as they stand; and ``decimal``. Text files also take
        ``encoding``, ``delimiter`` and ``header``; workbooks ``sheet`` and ``header``; and files of nested
        objects ``object``.

    Returns
    -------
    dict
        By name, `Curves`, columns with a value for each curve, and any other entries of the source.

    Examples
    --------
    >>> import pandas as pd
    >>> table = pd.DataFrame({"id": [1, 1, 2, 2], "day": [0, 7, 0, 7], "size": [1.0, 2.0, 1.5, 2.5]})
    >>> read(table, curve="id", t="day")
    {'id': array([1, 2]), 'size': Curves(2 curves on 2 points from 0 to 7)}
    """
    request = Request(
        registry or default_registry(),
        options,
        reader,
        date_format,
        as_names(curve),
        None if t is None else str(t),
        as_names(values),
        None if since is None else str(since),
        transpose,
        None if date is None else str(date),
        layer_axis,
    )
    if as_names(key) and subjects is None:
        raise DataError("key= joins a second table, but there is none. Give subjects=.")
    said: list[FammWarning] = []
    try:
        with collect_warnings(silent=True) as said:
            data = _read_lazily(source, request) if lazy else _read_whole(source, request, subjects)
            if subjects is not None:
                join(data, _subjects(as_source(subjects), request), as_names(key), request.curve)
            check_named_columns(data, request)
            if grid is not None:
                _set_grids(data, grid)
    finally:  # A warning often explains the error that follows it.
        for warning in said:
            warn(str(warning), type(warning))
    named = {"source": source, "curve": request.curve or None, "t": t, "values": values, "subjects": subjects}
    named |= {"key": key, "grid": grid, "date_format": date_format, "since": since, "transpose": transpose}
    named |= {"date": date, "layer_axis": layer_axis}
    data.arguments = _for_the_record(named | {"reader": reader, "lazy": lazy or None} | options)
    data.t_name = request.t or data.t_name
    data.notes = tuple(dict.fromkeys([*data.notes, *map(str, said)]))
    return data


def _for_the_record(arguments: dict[str, Any]) -> dict[str, Any]:
    """Drop the arguments that were not given, and let go of tables in memory."""

    def names_files(source: Any) -> bool:
        return all(
            isinstance(each, str | os.PathLike) for each in (source if isinstance(source, list) else [source])
        )

    return {
        name: ... if name in ("source", "subjects") and not names_files(value) else value
        for name, value in arguments.items()
        if value is not None
    }


def _read_whole(source: Any, request: Request, subjects: Any) -> Dataset:
    with files_of(source, request, subjects) as found:
        several = isinstance(found, list) and bool(found) and isinstance(found[0], Member)
        request.check(several_files=several)
        if several:
            data = read_several(found, request)
        elif comes_in_blocks(found, request.registry):
            data = open_blocks(found, request.registry)
        else:
            data = read_one(found, request, named_rows=subjects is not None)
    name = request.bare_name
    named = any(isinstance(data.get(each), Curves) for each in request.values) or name in data.unusable
    if request.values and not named:
        raise DataError(f"There are no curves to call {name!r}. For a long table, give curve= and t=.")
    return screen(data, request)


def _read_lazily(source: Any, request: Request) -> Dataset:
    request.check(several_files=False)
    if request.t is not None or request.values or request.transpose or set(request.options) - {"na", "text"}:
        raise DataError(
            "lazy=True reads a wide table as it is. Leave out curve=, t=, values= and the reader's options."
        )
    if isinstance(source, str | os.PathLike) and os.fspath(source).lower().endswith(".zip"):
        raise DataError(f"{source} cannot be read lazily. Unpack it first.")
    with files_of(source, request, None) as found:
        members = found if isinstance(found, list) else [Member(found, {})]
    return screen(open_blocks(blocks_of(members, request), request.registry), request)


def _subjects(source: Any, request: Request) -> Dataset:
    request = for_subjects(source, request)
    return mend(read_one(source, request), request)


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
