"""Long tables, with a row for each observed point, and tables with a column for each curve."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.columns import as_numbers, is_column, mostly_numbers, take
from famm_core.data.curves import Curves
from famm_core.data.times import as_times
from famm_core.errors import DataError, DataWarning, suggest, warn
from famm_core.reading.ingest import Dataset


def require_column(table: Dataset, name: str, option: str) -> Any:
    """Give the column that an option names."""
    if name not in table and name not in table.unlisted and name not in table.unusable:
        raise DataError(f"{option}= names {name!r}, but there is no such column. {suggest(name, table)}")
    if not is_column(table[name]):
        raise DataError(f"{option}= names {name!r}, which is not a single column.")
    return table[name]


def from_long(
    table: Dataset, curve: Sequence[str], t: str, values: Sequence[str], date_format: str | None
) -> Dataset:
    """Give one row for each curve, in the sorted order of the `curve` columns.

    Columns that are constant within curves become covariates. The `values`, or by default all numbers
    that vary within curves, become `Curves`.
    """
    if len({*curve, t, *values}) < len(curve) + 1 + len(values):
        raise DataError("curve=, t= and values= name the same column twice. Give each column one role.")
    keys = {name: require_column(table, name, "curve") for name in curve}
    raw_times = require_column(table, t, "t")
    for name in values:
        require_column(table, name, "values")
    rows = _number_curves(keys, len(raw_times))
    first = np.unique(rows, return_index=True)[1]
    times = as_times(raw_times, t, date_format, rows)

    def describe(row: int) -> str:
        return ", ".join(f"{name} {column[row]}" for name, column in keys.items())

    _check_times(rows, times, raw_times, t, describe)
    result = Dataset({name: take(column, first, name) for name, column in keys.items()})
    result.unusable.update(table.unusable)
    result.unusable[t] = (
        f"{t} was read as the curves' grid, so it is not a variable. Effects already vary over it."
    )
    faults = []
    for name, column in table.items():
        if name in keys or name == t:
            continue
        if not is_column(column) or len(column) != len(rows):
            result[name] = column
            continue
        source, conflict = _first_values(column, rows, first)
        if conflict is None and name not in values:
            result[name] = take(column, source, name)
        elif name in values or (not values and mostly_numbers(column)):
            try:
                result[name] = _curves(rows, times, as_numbers(column, name), name, t)
            except DataError as error:
                if values:
                    raise
                result.unusable[name] = str(error)
                faults.append(str(error))
        elif conflict is not None:
            remedy = "values=" if mostly_numbers(column) else "curve= if it tells curves apart"
            result.unusable[name] = (
                f"{name} is both {column[source[rows[conflict]]]} and {column[conflict]} in the curve with "
                f"{describe(conflict)}, so it is not a covariate. Correct it, or add it to {remedy}."
            )
    if not any(isinstance(entry, Curves) for entry in result.values()):
        if faults:
            raise DataError(faults[0])
        raise DataError(
            f"No column of numbers varies within the curves that {', '.join(curve)} tells apart. "
            "Check curve=, or name the measurements with values=."
        )
    for fault in faults:
        warn(f"{fault} Until then, that variable cannot be used.", DataWarning)
    return result


def from_columns(table: Dataset, t: str, name: str, date_format: str | None) -> Dataset:
    """Read a table with a row for each point, whose other columns are each a curve."""
    times = as_times(require_column(table, t, "t"), t, date_format)
    if not np.isfinite(times).all():
        raise DataError(
            f"{t} is missing in row {np.argmin(np.isfinite(times))} (counted from 0). Remove that row."
        )
    if len(np.unique(times)) < len(times):
        raise DataError(
            f"{t} repeats values. For a long table, name what tells its curves apart with curve=."
        )
    headers = [header for header in (*table, *table.unusable) if header != t]
    if not headers:
        raise DataError(f"There is no column beside {t}. Give a column for each curve.")
    order = np.argsort(times)
    values = np.array([as_numbers(table[header], f"The column {header!r}")[order] for header in headers])
    return Dataset({"curve": np.array(headers, dtype=object), name: Curves(values, times[order])})


def _number_curves(keys: dict[str, Any], length: int) -> Array:
    rows = np.zeros(length, dtype=np.int64)
    for name, column in keys.items():
        if len(column) != length:
            raise DataError(f"{name} has {len(column)} values but t has {length}. Give one for each point.")
        codes, levels = pd.factorize(column, sort=True)
        if (codes < 0).any():
            raise DataError(
                f"{name} is missing in row {np.argmin(codes)} (counted from 0). Fill it in on every row."
            )
        rows = pd.factorize(rows * len(levels) + codes, sort=True)[0]
    return rows


def _check_times(rows: Array, times: Array, raw: Any, t: str, describe: Any) -> None:
    if np.isinf(times).any() or np.isnan(times).all():
        raise DataError(f"{t} is infinite, or missing throughout. Give a finite time for each point.")
    order = np.lexsort((times, rows))
    repeats = order[1:][(np.diff(rows[order]) == 0) & (np.diff(times[order]) == 0)]
    if repeats.size:
        raise DataError(
            f"{t} repeats the value {raw[repeats[0]]} in the curve with {describe(repeats[0])}. "
            "Add to curve= the column that tells such rows apart, or average them."
        )


def _first_values(column: Any, rows: Array, first: Array) -> tuple[Array, int | None]:
    """Find each curve's first row with a value, and any row that disagrees with it."""
    codes = pd.factorize(column)[0]
    filled = np.flatnonzero(codes >= 0)
    source = first.copy()
    curves, places = np.unique(rows[filled], return_index=True)
    source[curves] = filled[places]
    conflicts = filled[codes[filled] != codes[source[rows[filled]]]]
    return source, int(conflicts[0]) if conflicts.size else None


def _curves(rows: Array, times: Array, values: Array, name: str, t: str) -> Curves:
    timed = ~np.isnan(times)
    lost = np.flatnonzero(~timed & ~np.isnan(values))
    if lost.size:
        raise DataError(
            f"{t} is missing in row {lost[0]} (counted from 0), where {name} has a value. "
            "Fill it in, or remove the row."
        )
    # A curve with no point at all keeps its row.
    empty = np.setdiff1d(rows[~timed], rows[timed])
    return Curves.from_long(
        np.r_[rows[timed], empty],
        np.r_[times[timed], np.full(len(empty), np.nanmin(times))],
        np.r_[values[timed], np.full(len(empty), np.nan)],
    )
