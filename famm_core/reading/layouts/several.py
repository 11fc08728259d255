"""Several files, such as one for each subject or trial, as one set of variables."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core.data.columns import as_column, is_column, is_numeric
from famm_core.data.curves import Curves, from_points, grid_origin, storage, with_axis
from famm_core.data.factor import level_text
from famm_core.data.guesses import guess
from famm_core.data.times import read_times
from famm_core.errors import DataError, DataWarning, collect_warnings, concerning, listing, warn
from famm_core.reading.files import FILE, FOLDER, Member
from famm_core.reading.ingest import Dataset
from famm_core.reading.layouts.long import from_long, number_rows, require_column
from famm_core.reading.layouts.one_source import open_entries, report_headings, reshape, with_unit
from famm_core.reading.loading import Loaded, load
from famm_core.reading.request import Request
from famm_core.reading.screening.units import doubt_scales_of_files

_MOST_WARNINGS = 6


def read_several(members: Sequence[Member], request: Request) -> Dataset:
    """Read each file and put them below one another, with the variables that their paths give."""
    guess(f"Read {len(members)} files: {listing(member.path.name for member in members)}.")
    with collect_warnings(silent=True) as said:
        found = [_with_times(load(member.path, request), member, request) for member in members]
        long = request.t is not None and not request.transpose and _are_long(found, request)
        parts = []
        for member, each in zip(members, found, strict=True):
            with concerning(member.path.name):
                parts.append(_long_part(each, request) if long else reshape(each, request))
    for warning in said[:_MOST_WARNINGS]:
        warn(str(warning), type(warning))
    if len(said) > _MOST_WARNINGS:
        rest = Counter(str(warning).partition(": ")[0] for warning in said[_MOST_WARNINGS:])
        warn(f"There are more warnings about {listing(rest, 50)}. Read one alone to see them.", DataWarning)
    taken = {name for part in parts for name in part}
    names = {name: f"{name}_name" if name in taken else name for name in (FILE, FOLDER)}
    labels = [{names.get(name, name): value for name, value in member.labels.items()} for member in members]
    data = _stack(parts, labels, [member.path.name for member in members], request.t if long else None)
    if long:
        data = from_long(
            data, attrs.evolve(request, curve=_curve_columns(data, names[FILE], labels, request))
        )
    if names[FILE] in data:
        doubt_scales_of_files(data, np.asarray(data[names[FILE]]))
    return with_unit(data, found, request)


def _with_times(found: Loaded, member: Member, request: Request) -> Loaded:
    """Give a table its times or dates, if they are the keys of its folders, as in ``day=3/``."""
    keys = {name: value for name, value in member.labels.items() if name in (request.t, request.date)}
    if not keys or not isinstance(found.table, pd.DataFrame):
        return found
    return attrs.evolve(
        found, table=found.table.assign(**{k: v for k, v in keys.items() if k not in found.table})
    )


def _are_long(found: list[Loaded], request: Request) -> bool:
    """Tell files whose columns are variables from those whose columns are curves, or that hold matrices."""
    if request.curve:
        return True
    tables = [each.table for each in found]
    for table in tables:
        if isinstance(table, Mapping) and any(len(getattr(each, "shape", ())) > 1 for each in table.values()):
            return False
    return len(tables) == 1 or len(set.intersection(*map(set, tables)) - {request.t}) > 0


def _long_part(found: Loaded, request: Request) -> Dataset:
    report_headings(found)
    entries = open_entries(found, request)
    require_column(entries, request.t or "", "t")
    return entries


def _curve_columns(data: Dataset, file: str, labels: list[dict[str, Any]], request: Request) -> list[str]:
    """Add the file to the columns that tell curves apart, unless a curve goes on from one file to the next."""
    if file not in labels[0] and not request.curve:
        raise DataError("These files are the pieces of one long table. Name its curves with curve=.")
    if not request.curve or file in request.curve or file not in labels[0]:
        return list(request.curve or [file])
    t = request.t or ""
    rows = number_rows({name: require_column(data, name, "curve") for name in request.curve}, len(data[t]))
    with collect_warnings(silent=True):
        times = pd.Series(read_times(data[t], t, request.notation, rows).points)
    spans = times.groupby([rows, data[file]]).agg(["min", "max"]).droplevel(1).sort_values("min")
    if spans.index.is_unique:
        return list(request.curve)
    if (spans["min"] <= spans["max"].groupby(level=0).shift()).any():
        guess(f"Each file has its own {listing(request.curve)}, so {file} tells curves apart too.")
        return [file, *request.curve]
    warn(
        f"Rows of different files with the same {listing(request.curve)} are joined into one curve, as their "
        f"times do not overlap. If they are different curves, add {file!r} to curve=.",
        DataWarning,
    )
    return list(request.curve)


def _stack(parts: list[Dataset], labels: list[dict[str, Any]], files: list[str], t: str | None) -> Dataset:
    counts = [len(part[t]) if t else _row_count(part) for part in parts]
    data = Dataset()
    data.runs = parts[0].runs
    for part, file in zip(parts, files, strict=True):
        data.unusable |= {name: f"{file}: {reason}" for name, reason in part.unusable.items()}
        data.doubts |= {name: f"{file}: {doubt}" for name, doubt in part.doubts.items()}
    for name in dict.fromkeys(name for own in labels for name in own if name not in parts[0]):
        data[name] = np.repeat(as_column([own[name] for own in labels], name), counts)
    for name in dict.fromkeys(name for part in parts for name in part if name not in data.unusable):
        entries = [part.get(name) for part in parts]
        if lacking := [file for file, entry in zip(files, entries, strict=True) if entry is None]:
            warn(f"{name} is not in {listing(lacking)}, and is missing for their rows.", DataWarning)
        try:
            data[name] = _joined(entries, counts, name)
        except DataError as error:
            data.unusable[name] = str(error)
            warn(f"{error} Until then, {name} cannot be used.", DataWarning)
    for name in set.intersection(*(set(part.unlisted) for part in parts)):
        if all(is_column(part.unlisted[name]) for part in parts):
            data.unlisted[name] = _joined([part.unlisted[name] for part in parts], counts, name)
    return data


def _row_count(part: Dataset) -> int:
    curves = [len(entry) for entry in part.values() if isinstance(entry, Curves)]
    lengths = Counter(curves or [len(entry) for entry in part.values() if is_column(entry)] or [1])
    return lengths.most_common(1)[0][0]


def _joined(entries: list[Any], counts: list[int], name: str) -> Any:
    present = [entry for entry in entries if entry is not None]
    if all(isinstance(entry, Curves) for entry in present):
        return _joined_curves(entries, counts, name)
    columns = []
    for entry, count in zip(entries, counts, strict=True):
        if entry is None or np.isscalar(entry):
            entry = as_column([entry], name)
        columns.append(entry.take([0] * count) if is_column(entry) and len(entry) == 1 else entry)
    if all(is_column(column) and len(column) == n for column, n in zip(columns, counts, strict=True)):
        return _joined_columns(columns, name)
    if all(np.array_equal(entry, present[0]) for entry in present):
        return present[0]
    raise DataError(f"{name} differs between the files, and has no row for each curve. Give it one shape.")


def _joined_columns(columns: list[Any], name: str) -> Any:
    factors = all(isinstance(column, pd.Categorical) for column in columns)
    if factors and len({column.categories.dtype for column in columns}) == 1:
        return pd.api.types.union_categoricals(columns, ignore_order=True)
    if all(map(is_numeric, columns)) or (not factors and len({column.dtype for column in columns}) == 1):
        return np.concatenate(columns)
    cells = np.concatenate([pd.Series(column).to_numpy(dtype=object) for column in columns])
    if any(isinstance(cell, str) for cell in cells):  # Ids may pass for numbers in one file alone.
        cells = np.array([None if pd.isna(cell) else level_text(cell) for cell in cells], dtype=object)
    return as_column(cells, name)


def _joined_curves(entries: list[Any], counts: list[int], name: str) -> Curves:
    present = [entry for entry in entries if entry is not None]
    first = present[0]
    if len(units := {curves.unit for curves in present} - {""}) > 1:
        raise DataError(
            f"The files have {name} in the units {listing(sorted(units))}. Write them all in one."
        )
    if len(present) == len(entries) and all(
        np.array_equal(curves.grid, first.grid) and storage(curves) is not None for curves in present
    ):
        joined = Curves(np.concatenate([curves.values for curves in present]), first.grid)
        return with_axis(joined, "".join(units), grid_origin(first))
    if len({len(curves.grid) for curves in present}) > 1 and grid_origin(first) != "given":
        warn(
            f"The curves of {name} differ in length between files, and are aligned at their start.",
            DataWarning,
        )
    grid = np.unique(np.concatenate([curves.grid for curves in present]))
    points = pd.concat(
        curves.to_long().assign(first=start)
        for curves, start in zip(entries, np.cumsum([0, *counts]), strict=False)
        if curves is not None
    )
    cells = (points["curve"] + points["first"]).to_numpy() * len(grid) + np.searchsorted(grid, points["t"])
    joined = from_points(grid, sum(counts), cells, points["value"].to_numpy())
    return with_axis(joined, "".join(units), grid_origin(first))
