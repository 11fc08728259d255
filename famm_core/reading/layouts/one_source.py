"""Choosing the layout of one source, and reading it so."""

from typing import Any

import attrs
import pandas as pd

from famm_core.data.columns import is_column, unpacked
from famm_core.data.curves import Curves, grid_origin, with_axis
from famm_core.data.guesses import guess
from famm_core.errors import DataError, DataWarning, listing, warn
from famm_core.reading.dated import join_dates
from famm_core.reading.ingest import Dataset
from famm_core.reading.layouts.cubes import split_cubes
from famm_core.reading.layouts.long import from_long, require_column
from famm_core.reading.layouts.matrices import name_curves, one_row_for_each_point
from famm_core.reading.layouts.orientation import curves_in_rows
from famm_core.reading.layouts.tall import Headings, from_columns, turned_sheet, with_headings
from famm_core.reading.loading import Loaded, entries_of, load
from famm_core.reading.request import Request
from famm_core.reading.screening.missing import mark_missing
from famm_core.reading.shapes import is_matrix
from famm_core.reading.sheet import MOST_LISTED, Sheet


def read_one(source: Any, request: Request, *, named_rows: bool = False) -> Dataset:
    """Read a file or a container. With `named_rows`, the row labels of matrices become the variable ``curve``."""
    found = load(source, request, long=bool(request.curve))
    data = reshape(found, request, named_rows=named_rows)
    if found.notes.packed:
        data.update({name: unpacked(entry) for name, entry in data.items()})
    return with_unit(data, [found], request)


def with_unit(data: Dataset, found: list[Loaded], request: Request) -> Dataset:
    """Label the points of the curves with the unit that their readers noted for the column of times."""
    units = {each.notes.units.get(request.t or "", "") for each in found} - {""}
    if len(units) > 1:
        raise DataError(
            f"The files have {request.t} in the units {listing(sorted(units))}. Write them all in one."
        )
    for name, entry in data.items():
        if units and isinstance(entry, Curves) and grid_origin(entry) == "given" and not entry.unit:
            data[name] = with_axis(entry, "".join(units))
    return data


def reshape(found: Loaded, request: Request, *, named_rows: bool = False) -> Dataset:
    """Give what a reader found one row for each curve."""
    t, content = request.t, found.table
    is_table = isinstance(content, pd.DataFrame)
    headings: Headings = []
    if is_table and not request.curve and (t is not None or request.transpose):
        content, headings = with_headings(found, t)
    elif not is_table and not request.curve:
        content = curves_in_rows(
            split_cubes(content, request.layer_axis), t, request.transpose, named_rows=named_rows
        )
    entries = open_entries(attrs.evolve(found, table=content), request)
    if t is not None and (points := one_row_for_each_point(entries, t, request.curve)) is not None:
        return from_long(points, attrs.evolve(request, curve=request.curve or ["curve"]))
    if t is not None and not request.curve:
        require_column(entries, t, "t")
    in_columns = (t is not None or request.transpose) and not any(
        is_matrix(entry) or isinstance(entry, Curves) for entry in entries.values()
    )
    if in_columns and not request.curve:
        if (turned := turned_sheet(entries, headings, t)) is not None:
            return _from_wide(turned, attrs.evolve(request, t=None))
        return from_columns(entries, headings, request)
    report_headings(found)
    if request.curve:
        return from_long(entries, request)
    if request.since is not None:
        raise DataError(f"since= is for a column of times, but {t} is the grid of matrices. Leave it out.")
    return _from_wide(entries, request)


def open_entries(found: Loaded, request: Request) -> Dataset:
    """Convert a source's entries, with the codes of ``na=`` made missing."""
    entries = entries_of(found.table, request.registry, packed=found.notes.packed)
    entries.doubts = {name: doubt for name, doubt in found.notes.doubts.items() if name != request.t}
    mark_missing(entries, request)
    join_dates(entries, request)
    return entries


def report_headings(found: Loaded) -> None:
    """Say which rows of a header have no use where each row holds data."""
    named = max(set(found.notes.headings) - set(found.notes.unused), default=0)
    for line in found.notes.unused:
        cells = listing(dict.fromkeys(filter(None, found.notes.headings[line])), 3)
        if line < named:
            guess(f"Line {line} ({cells}) is taken as a title above the header.")
        else:
            warn(f"Left out as units or a second header: line {line} ({cells}).", DataWarning)


def _from_wide(entries: Dataset, request: Request) -> Dataset:
    headers = [*entries, *entries.unusable]
    candidates = [name for name in headers if name not in entries or is_column(entries[name])]
    candidates = [name for name in candidates if name not in request.text]
    table = Sheet(
        headers,
        entries.__getitem__,
        candidates=candidates,
        bare_name=request.bare_name,
        notation=request.notation,
    )
    data = entries.like()
    for name in table:
        try:
            data[name] = table[name]
        except DataError as error:
            data.unusable[name] = str(error)
    # A short run such as x1, x2, x3 may well be covariates, unless a header stands twice in it.
    for name, run in table.runs.items():
        broken = any(str(header) in entries.unusable for header in run.headers)
        if name not in data and (broken or len(run.headers) > MOST_LISTED or not run.stem):
            warn(f"{data.unusable[name]} Until then, {name} cannot be used.", DataWarning)
    data.unlisted |= {name: entry for name, entry in entries.items() if name not in data}
    data.runs = table.runs
    name_curves(data, request.t, request.notation)
    return data
