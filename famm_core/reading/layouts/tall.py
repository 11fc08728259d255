"""Tables with time down the rows, and a column for each curve."""

import re
from collections import Counter
from typing import Any, TypeAlias

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.columns import (
    as_column,
    as_numbers,
    holds_labels,
    is_column,
    is_numeric,
    labels_as_numbers,
    mostly_numbers,
)
from famm_core.data.curves import Curves, with_axis
from famm_core.data.guesses import guess
from famm_core.data.headers import find_runs
from famm_core.data.numerals import is_even, is_monotone
from famm_core.data.times import kind_of_time, read_times
from famm_core.data.wide import flat_headers
from famm_core.errors import DataError, DataWarning, listing, warn
from famm_core.reading.ingest import Dataset
from famm_core.reading.layouts.long import from_long
from famm_core.reading.loading import Loaded
from famm_core.reading.names import BASELINE, names_counter, names_time, summary_word
from famm_core.reading.request import Request

_MOST_NAMED_ROWS = 100_000
_UNNAMED = "(unnamed)"

# For each row of a header: its name, which may be empty, and its cell over each column.
Headings: TypeAlias = list[tuple[str, dict[str, Any]]]


def with_headings(found: Loaded, t: str | None) -> tuple[pd.DataFrame, Headings]:
    """Give each column a name of its own, and list the rows of the header that describe the columns."""
    frame = found.table
    names = [str(name) for name in flat_headers(frame)]
    rows = [list(cells) for cells in found.notes.headings.values()]
    titles = [""] * len(rows)
    if frame.columns.nlevels > 1:
        rows = [list(frame.columns.get_level_values(i)) for i in range(frame.columns.nlevels)]
        titles = [str(name or "") for name in frame.columns.names]
    if t is not None and t not in (*names, *frame.index.names):
        for place in [place for cells in rows for place, cell in enumerate(cells) if cell == t][:1]:
            names[place] = t
    if t in names:
        titles = [title or str(cells[names.index(t)]) for title, cells in zip(titles, rows, strict=True)]
    if not rows and names[0] == t and [name.endswith(_UNNAMED) for name in names[1:3]] == [False, True]:
        guess("Each name in the header also heads the unnamed columns to its right.")
        for place in range(2, len(names)):
            names[place] = names[place - 1] if names[place].endswith(_UNNAMED) else names[place]
    counts, seen = Counter(names), Counter[str]()
    if not rows and any(count > 1 for name, count in counts.items() if name != t):
        rows, titles = [list(names)], [""]
    for place, name in enumerate(names):
        if counts[name] > 1 and name != t:
            seen[name] += 1
            names[place] = f"{name}_{seen[name]}"
    headings = [
        (title, dict(zip(names, cells, strict=True))) for title, cells in zip(titles, rows, strict=True)
    ]
    return frame.set_axis(names, axis=1), headings


def from_columns(table: Dataset, headings: Headings, request: Request) -> Dataset:
    """Read a table with a row for each point, whose other columns are each a curve."""
    t, name = request.t, request.bare_name
    columns = {header: table[header] for header in (*table, *table.unusable) if header != t}
    if not all(map(is_column, table.values())) or len(set(map(len, table.values()))) > 1:
        raise DataError(
            "Its entries are neither matrices nor the columns of one table. Check t= and transpose=."
        )
    rows = slice(None) if t is None else _rows_of_points(table[t], t)
    raw = None if t is None else table[t][rows]
    if raw is not None and raw.dtype == object and len(raw) < len(table[t or ""]):
        raw = labels_as_numbers(raw)
    columns = {header: column[rows] for header, column in columns.items()}
    shared = raw is not None and request.since in (None, "1970")
    times = read_times(raw, t or "", request.notation) if shared else None
    kept = slice(None) if times is None else _one_row_for_each_time(times.points, columns, t or "")
    values = _measured({header: column[kept] for header, column in columns.items()}, request)
    if not values:
        raise DataError(f"There is no column of numbers{f' beside {t}' * bool(t)}. Give one for each curve.")
    data = Dataset(_describe_columns(list(values), headings, t))
    data.unlisted = {header: column for header, column in columns.items() if header not in values}
    matrix = np.array(list(values.values()))
    if raw is not None and not shared:
        return _as_long(data, matrix, raw, request)
    data[name] = (
        Curves(matrix) if times is None else with_axis(Curves(matrix, times.points[kept]), times.unit)
    )
    return data


def turned_sheet(table: Dataset, headings: Headings, t: str | None) -> Dataset | None:
    """Give the columns of a wide table that was saved with a row for each variable; None if it is no such.

    Its first column, or `t`, names the rows: covariates first, and then points such as ``Y_1`` or ``0.5``.
    """
    title = t or next(iter(table), "")
    names = table.get(title)
    if names is None or not holds_labels(names) or len(names) > _MOST_NAMED_ROWS or pd.isna(names).any():
        return None
    if kind_of_time(names[0]):
        return None
    runs = find_runs(names)
    if not runs or len(set(names)) < len(names) or len(set(map(np.shape, table.values()))) > 1:
        return None
    if not runs[0].stem and (names[-1] not in runs[0].headers or names[0] in runs[0].headers):
        return None
    headers = [header for header in (*table, *table.unusable) if header != title]
    cells = np.column_stack([np.asarray(table[header], dtype=object) for header in headers])
    entries = Dataset(_describe_columns(headers, headings, title))
    entries.setdefault(title, entries["curve"])
    for name, row in zip(map(str, names), cells, strict=True):
        column = as_column(row, name)
        entries[name] = labels_as_numbers(column) if column.dtype == object else column
    guess(f"{title} names variables and points, so the whole table is turned.")
    return entries


def _one_row_for_each_time(points: Array, columns: dict[str, Any], t: str) -> Array:
    """List the rows in the order of their times, without those that are empty or that repeat another."""
    timed = np.isfinite(points)
    lost = ~timed & np.any([pd.notna(column) for column in columns.values()], axis=0)
    if lost.any() or not timed.any():
        raise DataError(f"{t} is missing in row {np.argmax(lost)} (counted from 0). Remove that row.")
    rows = np.flatnonzero(timed)
    _, first, places = np.unique(points[rows], return_index=True, return_inverse=True)
    if len(first) < len(rows):
        codes = (pd.factorize(column[rows])[0] for column in columns.values())
        if not all(np.array_equal(each[first[places]], each) for each in codes):
            raise DataError(
                f"{t} repeats values. For a long table, name what tells its curves apart with curve=."
            )
        warn(
            f"{len(rows) - len(first)} rows repeat an earlier row, and count once. Remove them.", DataWarning
        )
    return rows[first]


def _rows_of_points(times: Any, t: str) -> Any:
    """Leave out the rows that have a word such as "Mean" in place of a time."""
    if times.dtype != object or len(times) > _MOST_NAMED_ROWS:
        return slice(None)
    words = np.array([summary_word(cell, perhaps=True) is not None for cell in times])
    if words.any():
        warn(f"Left out as summaries: the rows whose {t} is {listing(times[words])}.", DataWarning)
    return ~words


def _measured(columns: dict[str, Any], request: Request) -> dict[str, Array]:
    """Convert the columns that are curves, leaving out text, counters and further columns of times."""
    values, words, counters = {}, [], []
    for header, column in columns.items():
        if not mostly_numbers(column) or header in request.text:
            words.append(header)
            continue
        numbers = as_numbers(column, f"The column {header!r}")
        named = names_time(header, perhaps=True) or names_counter(header) or header.endswith(_UNNAMED)
        if named and len(numbers) > 2 and (is_even(numbers) or (is_monotone(numbers) and names_time(header))):
            counters.append(header)
        else:
            values[header] = numbers
    if words := [header for header in words if header not in request.text]:
        warn(
            f"Left out, as they hold no numbers: the columns {listing(words)}. If the table is a long one, name "
            "what tells its curves apart with curve=.",
            DataWarning,
        )
    _refuse_own_times(columns, [header for header in counters if names_time(header)])
    if counters:
        warn(
            f"Left out, as times or counters and no curves: {listing(counters)}. t= picks the times.",
            DataWarning,
        )
    straight = [header for header, numbers in values.items() if len(numbers) > 5 and is_even(numbers)]
    if 0 < 2 * len(straight) < len(values):
        warn(
            f"{listing(straight)} rises or falls in equal steps, like a counter, but is read as a curve. "
            "If it is none, name it in text=.",
            DataWarning,
        )
    return values


def _refuse_own_times(columns: dict[str, Any], times: list[str]) -> None:
    """Refuse pairs of columns, each with a curve and its times, unless those times are all the same."""
    paired = len(times) > 1 and list(columns)[1::2] == times
    if paired and not all(np.array_equal(columns[each], columns[times[0]], equal_nan=True) for each in times):
        raise DataError(
            f"Each curve has its own column of times ({listing(times, 3)}), and they differ. Put the pairs of "
            "columns below one another, with a column that names the curve, and give that as curve=."
        )


def _describe_columns(headers: list[str], headings: Headings, t: str | None) -> dict[str, Any]:
    """Make the variable ``curve`` of the columns' names, and a covariate of each other row of the header."""
    rows = [(title, [cells.get(header) for header in headers]) for title, cells in headings]
    rows = [(title if title != t else "", cells) for title, cells in rows]
    distinct = [row for row in rows if len(set(row[1]) - {"", None}) == len(headers)]
    naming = next((row for row in distinct if row[1] == headers), distinct[0] if distinct else None)
    variables = {"curve": np.array(headers if naming is None else list(map(str, naming[1])), dtype=object)}
    for row in rows:
        title, cells = row
        if row is naming and not title:
            continue
        if len(set(cells)) == 1 and len(headers) > 1:
            guess(
                f"The row of the header that says {cells[0]!r} over every curve is taken as a unit or a title."
            )
            continue
        name = title or "group"
        while name in variables:
            name += "_"
        column = as_column([None if cell == "" else cell for cell in cells], name)
        variables[name] = column if is_numeric(column) else labels_as_numbers(column)
        guess(f"The row of the header with {listing(dict.fromkeys(cells), 3)} is the variable {name}.")
        _doubt_heading(variables[name], name)
    return variables


def _doubt_heading(cells: Any, name: str) -> None:
    """Warn of a row of the header that may be the first point, or that calls its columns summaries."""
    if is_numeric(cells):
        if re.fullmatch(BASELINE, name, re.IGNORECASE):
            warn(
                f"The row {name!r} has no time, so it is read as a covariate and not as the first point. "
                "If it is a point, write its time there; if not, give the row another name.",
                DataWarning,
            )
    elif all(summary_word(cell, perhaps=True) for cell in cells) and any(map(summary_word, cells)):
        warn(
            f"The columns are headed {listing(dict.fromkeys(cells))}, like summaries, but each is read as a curve. "
            "A model needs the single curves that they summarise.",
            DataWarning,
        )


def _as_long(described: Dataset, matrix: Array, raw: Any, request: Request) -> Dataset:
    """Go by way of a long table, in which each curve has its own start and its own days."""
    curves, points = np.nonzero(~np.isnan(matrix))
    table = Dataset({name: column[curves] for name, column in described.items()})
    table |= {request.t or "": raw[points], request.bare_name: matrix[curves, points]}
    data = from_long(table, attrs.evolve(request, curve=["curve"], values=[request.bare_name]))
    if "day" in data:  # Each day is now a curve, and the name is that of its recording.
        data["recording"] = data.pop("curve")
    return data
