"""Finding a table's header among the rows of a text file or a sheet. It may have several rows."""

import re
from collections import Counter
from collections.abc import Callable
from itertools import groupby, zip_longest
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core import DataError
from famm_core.extend import guess, listing
from famm_plugins.readers.tables.cells import is_gap, is_number

Row = tuple[int, list[str]]  # a line's number, and its trimmed cells

_SAMPLE = 200
_FEW = 30
_MOST_ROWS = 8
_UNIT = re.compile(r"|-+|\(.*\)|\[.*\]")
_POINT = re.compile(
    r"[-+−]?\d[\d:.,/ T+-]*\s*[^\W\d]{0,4}%?"
)  # a number, a clock time or a date, with any unit
_TIME_NAME = re.compile(
    r"(?:t|times?|frames?|wavelength|days?|hours?|min(?:utes?)?)(?![a-z]).*", re.IGNORECASE
)


@attrs.frozen
class Header:
    """The columns' names, and the place of the first row below. `headings` and `unused` are as in `TableNotes`."""

    names: list[str]
    stop: int
    headings: dict[int, list[str]] = attrs.Factory(dict)
    unused: list[int] = attrs.Factory(list)


def find_header(rows: list[Row], stated: bool) -> Header:
    """Find the header among rows that are not blank. If its line was `stated`, it starts with the first."""
    main = first = 0 if stated else _main_row(rows)
    later = [cells for _, cells in rows[main + 1 : main + 1 + _FEW]]
    numeric = mostly(lambda cell: is_number(cell) or is_gap(cell), later)
    numeric = [i for i in numeric if any(i < len(cells) and is_number(cells[i]) for cells in later)]
    while first and main - first < _MOST_ROWS and _is_band(rows[first - 1], rows[first]):
        first -= 1
    stop = main + 1
    while stop < min(len(rows) - 1, main + _MOST_ROWS) and _continues(
        rows[first:stop], rows[stop][1], numeric, later
    ):
        stop += 1
    if first:
        guess(f"The header starts in line {rows[first][0]}, and what stands above it is taken as a title.")
    if main - first == 1 and _heads_times(rows[first][1], rows[main][1], later):
        guess(f"Each name in line {rows[first][0]} also heads the unnamed columns to its right.")
        return Header(_spread(rows[first][1], max(map(len, (rows[main][1], *later)))), main)
    header = (
        Header(rows[main][1], stop)
        if stop - first == 1
        else _combine(rows[first:stop], main - first, stop, numeric)
    )
    line, names = rows[main][0], header.names
    if (
        not stated
        and stop == main + 1
        and (_looks_like_data(names, numeric) or _starts_a_recording(names, later))
    ):
        raise DataError(
            f"Line {line} ({listing(names, 4)}) looks like data, not like names or times. "
            f"Give header=0 if there is no header, or header={line} if this is it."
        )
    return header


def mostly(test: Callable[[str], bool], rows: list[list[str]]) -> list[int]:
    """List the columns where most cells in the later half of `rows` pass `test`."""
    tail = rows[len(rows) // 2 :]
    columns = zip_longest(*tail, fillvalue="")
    return [i for i, column in enumerate(columns) if 2 * sum(map(test, column)) > len(tail)]


def _is_word(cell: str) -> bool:
    return not (is_number(cell) or is_gap(cell))


def _main_row(rows: list[Row]) -> int:
    """Find the first row with a name over every column in use, or over most where data follow."""
    sample = [cells for _, cells in rows[:_SAMPLE]]
    used = mostly(bool, sample)
    numeric = mostly(is_number, sample[:_FEW])
    fullest = max(sum(map(bool, cells)) for cells in sample)
    for index, cells in enumerate(sample[:-1]):
        filled = sum(map(bool, cells))
        below = sample[index + 1]
        words = [i for i in numeric if i < len(below) and _is_word(below[i])]
        apart = rows[index + 1][0] > rows[index][0] + 1 or cells[0].startswith("#") or cells[0].endswith(":")
        # A title may have as many commas as the header, which then looks like a row of units below it.
        prose = (
            " " in "".join(cells) and len(set(below)) == len(below) and not any(map(_UNIT.fullmatch, below))
        )
        if (filled < 2 <= fullest and cells[0]) or (
            words and (apart or (prose and words == numeric and not any(map(is_number, below))))
        ):
            continue
        # An index has no name, and in R's write.table no cell either.
        covers = all(i < len(cells) and cells[i] for i in used[1:])
        if covers or (2 * filled > fullest and not words):
            return index
    return 0


def _is_band(row: Row, below: Row) -> bool:
    """Tell a row that labels groups of columns from a title."""
    line, (corner, *cells) = row
    labels = sum(map(bool, cells))
    prose = corner.startswith("#") or any(cell.endswith(":") for cell in row[1])
    return (
        line + 1 == below[0] and len(row[1]) <= len(below[1]) and not prose and labels > (1 if corner else 0)
    )


def _heads_times(band: list[str], cells: list[str], later: list[list[str]]) -> bool:
    """Tell a lone header of groups, as Prism's, by the time that starts the row below it and those after."""
    timed = _POINT.fullmatch(cells[0]) and 0 in mostly(lambda cell: bool(_POINT.fullmatch(cell)), later)
    # A line of settings, such as "Subject, 12, Rate, 100", has numbers and spans nothing.
    groups = band[1] and not (any(band[2:3]) and any(map(is_number, band)))
    # One name alone, over numbers that rise, is that of the points.
    points = sum(map(bool, band)) == 1 and (
        _TIME_NAME.fullmatch(band[1]) or (np.diff(_numbers(cells[1:])) > 0).all()
    )
    return bool(timed and (_TIME_NAME.fullmatch(band[0]) or (groups and not points)))


def _continues(block: list[Row], cells: list[str], numeric: list[int], later: list[list[str]]) -> bool:
    """Tell whether a row still belongs to the header."""
    above = block[-1][1]
    if cells == above or not numeric:
        return False
    over = [cells[i] for i in numeric if i < len(cells)]
    if not any(map(is_number, over)):
        units = all(_UNIT.fullmatch(c) or (i in numeric and _is_word(c)) for i, c in enumerate(cells))
        # Below the headers of a pivoted table, pandas writes the names of its index alone.
        index_names = (
            len(block) > 1 and not block[0][1][0] and not any(over[1:]) and not _POINT.fullmatch(cells[0])
        )
        return units or index_names or sum(map(_is_word, over)) > max(len(over) / 2, 1)
    down_the_rows = 0 in mostly(lambda cell: bool(_POINT.fullmatch(cell)), later)
    corners = [row[0] for _, row in block]
    if down_the_rows and _is_word(cells[0]) and not _POINT.fullmatch(cells[0]):
        return not corners[-1] or any(map(_TIME_NAME.fullmatch, (*corners, cells[0])))
    return _has_points_under_bands(above, cells, numeric)


def _has_points_under_bands(above: list[str], cells: list[str], numeric: list[int]) -> bool:
    spread = _spread(above, len(cells))
    bands = [list(places) for _, places in groupby(range(len(cells)), spread.__getitem__)]
    bands = [places for places in bands if len(places) > 2 and spread[places[0]] and places[-1] in numeric]
    points = [
        pd.to_numeric(pd.Series([cells[i].replace(",", ".") for i in band]), errors="coerce")
        for band in bands
    ]
    labels_differ = not above[0] or cells[0] in ("", above[0])
    return bool(bands) and labels_differ and all((each.diff()[1:] > 0).all() for each in points)


def _spread(cells: list[str], width: int) -> list[str]:
    """Repeat each label over the blank cells to its right, as merged cells have it. The corner is no label."""
    spread = [*cells, *[""] * (width - len(cells))]
    for place in range(2, width):
        spread[place] = spread[place] or spread[place - 1]
    return spread


def _combine(block: list[Row], main: int, stop: int, numeric: list[int]) -> Header:
    """Name the columns by the row that tells them apart, or by two rows joined."""
    width = max(len(cells) for _, cells in block)
    rows = [[*cells, *[""] * (width - len(cells))] for _, cells in block]
    measured = [i for i in numeric if 0 < i < width]

    def is_distinct(cells: list[str]) -> bool:
        return len({cells[i] for i in measured} - {""}) == len(measured)

    def has_points(cells: list[str]) -> bool:
        return 2 * sum(bool(_POINT.fullmatch(cells[i])) for i in measured) > len(measured)

    named = [
        i for i in range(main, len(rows)) if is_distinct(rows[i]) and (i == main or not has_points(rows[i]))
    ]
    lower = named[0] if named else min(main + (main == 0 or not has_points(rows[main])), len(rows) - 1)
    names, used = list(rows[lower]), {lower}
    if not named and lower:
        counts, upper = Counter(names), _spread(rows[lower - 1], width)
        for i, name in enumerate(names):
            if name and upper[i] not in ("", name) and (counts[name] > 1 or _POINT.fullmatch(name)):
                names[i] = f"{upper[i]}_{name}"
            names[i] = names[i] or rows[lower - 1][i]
        names, used = (names, {lower - 1, lower}) if is_distinct(names) else (list(rows[main]), {main})
    for index, cells in enumerate(rows):
        names_index = (
            index > max(used) and not any(cells[i] for i in measured[len(measured) // 2 :]) and not rows[0][0]
        )
        for i, cell in enumerate(cells):
            if not _UNIT.fullmatch(cell) and (names_index or not names[i]) and cell not in names:
                names[i] = cell
                used |= {index} if names_index or index < lower else set()
    headings = {
        line: _spread(cells, width) if index < max(lower, 1) else cells
        for index, ((line, _), cells) in enumerate(zip(block, rows, strict=True))
    }
    return Header(names, stop, headings, [line for index, (line, _) in enumerate(block) if index not in used])


def _looks_like_data(names: list[str], numeric: list[int]) -> bool:
    written = [name for name in names if is_number(name)]
    if len(written) == len(names) < 3:  # pandas heads columns with 0 and 1, and ids are whole numbers.
        return not all(map(str.isdecimal, names)) or (len(names) == 1 and int(names[0]) > 1)
    if len(written) < 3 or 2 * len(written) < len(names) or written == sorted(written):
        return False
    if any(_is_word(names[i]) for i in numeric if i < len(names)):
        return False
    numbers = _numbers(written)
    steps, gaps = np.diff(numbers), np.diff(np.sort(numbers))
    restarts = (steps < 0).sum() * 4 < len(steps) and len(written) < len(names)
    return not ((steps > 0).all() or (steps < 0).all() or restarts or 0 < gaps.max() < 1.1 * gaps.min())


def _starts_a_recording(names: list[str], later: list[list[str]]) -> bool:
    """Tell whether a line of numbers has the first of the evenly spaced times that run down the rows."""
    firsts = [cells[0] for cells in (names, *later)]
    if len(names) < 2 or len(firsts) < 5 or not all(map(is_number, (*names, *firsts))):
        return False
    down, across = np.diff(_numbers(firsts)), np.diff(_numbers(names))
    counted = (across == 1).all() or (len(across) > 1 and 0 < across.max() < 1.1 * across.min())
    return bool(0 < down.max() < 1.1 * down.min() and not counted)


def _numbers(cells: list[str]) -> Any:
    return pd.to_numeric(np.array([cell.replace(",", ".") for cell in cells], dtype=object), errors="coerce")
