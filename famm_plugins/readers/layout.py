"""Finding the table among the rows of a text file or a sheet: its header, its body and its columns."""

import re
import unicodedata
from collections.abc import Callable, Collection, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from famm_core import DataError, DataWarning
from famm_core.extend import listing, suggest, warn
from famm_plugins.readers.cells import find_spelling, is_gap, is_number

Row = tuple[int, list[str]]  # a line's number, and its trimmed cells

_SAMPLE = 200
_FEW = 30
_UNIT = re.compile(r"|-+|\(.*\)|\[.*\]")
_UNNAMED = re.compile(r"|Unnamed: \d+")
_SUMMARY = re.compile(r"(?:grand )?totals?:?|sum|mean|average", re.IGNORECASE)


def to_table(
    rows: list[Row],
    *,
    header: int | None = None,
    decimal: str | None = None,
    na: Any = None,
    text: Any = None,
) -> pd.DataFrame:
    """Build a typed table from `rows`, with the options of the readers of text files and workbooks."""
    if header is not None and (not isinstance(header, int) or header < 0):
        raise DataError(
            f"header is {header!r}. Give the header's line, counted from 1, or 0 if there is none."
        )
    rows = [row for row in rows if any(row[1]) and row[0] >= (header or 0)]
    if not rows:
        raise DataError("It is empty." if not header else f"It has nothing from line {header} on.")
    if header == 0:
        names, body = [str(i + 1) for i in range(max(len(cells) for _, cells in rows))], rows
    else:
        start = 0 if header else _find_header(rows)
        names, body = rows[start][1], rows[start + 1 :]
        if notes := _find_notes(names, body):
            shown = listing(f"line {line} ({note!r:.40})" for line, note in notes.items())
            warn(f"Left out as units, a note, a total or a repeated header: {shown}.", DataWarning)
            body = [row for row in body if row[0] not in notes]
        if header is None:
            _refuse_data_as_header(*rows[start])
    if not body:
        raise DataError("It has a header but no rows of data.")
    if _lacks_row_names(names, [cells for _, cells in body]):
        names = ["", *names]
    _check_widths(names, body)

    lines = [line for line, _ in body]
    columns = list(zip_longest(*(cells for _, cells in body), fillvalue=""))
    columns += [("",) * len(body)] * (len(names) - len(columns))
    return typed_table(names, columns, lines, decimal=decimal, na=na, text=text)


def typed_table(
    names: list[str], columns: Sequence[Any], lines: Sequence[int], *, decimal: str | None, na: Any, text: Any
) -> pd.DataFrame:
    """Name and convert columns of trimmed text. Those that are arrays already stay as they are."""
    named = _name_columns(names, columns)
    as_text = set(_several(text) or ())
    for name in as_text - {name for name, _ in named}:
        raise DataError(f"text= names {name!r}, but there is no such column. {suggest(name, dict(named))}")
    unread = [cells for name, cells in named if name not in as_text and not isinstance(cells, np.ndarray)]
    spelling = find_spelling(unread, decimal, _several(na))
    typed = [
        cells
        if isinstance(cells, np.ndarray)
        else spelling.column(cells, name, lines, as_text=name in as_text)
        for name, cells in named
    ]
    return pd.DataFrame(dict(enumerate(typed)), copy=False).set_axis([name for name, _ in named], axis=1)


def is_bare_table(rows: list[Row]) -> bool:
    """Tell whether `rows` are a header and data of one width, with nothing above, below or between."""
    names = rows[0][1]
    regular = all(len(cells) == len(names) and any(cells) for _, cells in rows)
    if not regular or _find_header(rows) or _find_notes(names, rows[1:]):
        return False
    _refuse_data_as_header(*rows[0])
    return True


def _several(option: Any) -> Collection[Any] | None:
    return [option] if isinstance(option, str | int | float) else option


def _find_header(rows: list[Row]) -> int:
    """Find the first row with a name over every column in use, or over most where data follow."""
    sample = [cells for _, cells in rows[:_SAMPLE]]
    used = _mostly(bool, sample)
    numeric = _mostly(is_number, sample[:_FEW])
    fullest = max(sum(map(bool, cells)) for cells in sample)
    for index, cells in enumerate(sample[:-1]):
        filled = sum(map(bool, cells))
        below = sample[index + 1]
        words = [i for i in numeric if i < len(below) and not is_number(below[i]) and not is_gap(below[i])]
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


def _mostly(test: Callable[[str], bool], rows: list[list[str]]) -> list[int]:
    """List the columns where most cells in the later half of `rows` pass `test`."""
    tail = rows[len(rows) // 2 :]
    columns = zip_longest(*tail, fillvalue="")
    return [i for i, column in enumerate(columns) if 2 * sum(map(test, column)) > len(tail)]


def _refuse_data_as_header(line: int, names: list[str]) -> None:
    written = [name for name in names if is_number(name)]
    if len(written) < 3 or 2 * len(written) < len(names) or written == sorted(written):
        return
    numbers = pd.to_numeric(
        np.array([name.replace(",", ".") for name in written], dtype=object), errors="coerce"
    )
    steps, gaps = np.diff(numbers), np.diff(np.sort(numbers))
    restarts = (steps < 0).sum() * 4 < len(steps) and len(written) < len(names)
    if not ((steps > 0).all() or (steps < 0).all() or restarts or 0 < gaps.max() < 1.1 * gaps.min()):
        raise DataError(
            f"Line {line} ({listing(names, 4)}) looks like data, not like names or times. "
            f"Give header=0 if there is no header, or header={line} if this is it."
        )


def _find_notes(names: list[str], body: list[Row]) -> dict[int, str]:
    """Find, by line, a row of units, repeats of the header, comments, and notes or totals below the table."""
    end = len(body)
    while end > 1 and len(names) > 1:
        line, cells = body[end - 1]
        filled = [cell for cell in cells if cell]
        above = next(filter(None, body[end - 2][1]))
        apart = len(cells) == 1 or line > body[end - 2][0] + 1 or (" " in filled[0] and " " not in above)
        total = _SUMMARY.fullmatch(filled[0]) and sum(filled[0] in row for _, row in body) == 1
        if not (total or (len(filled) == 1 and apart and not is_number(filled[0]))):
            break
        end -= 1
    return {
        line: next(filter(None, cells))
        for index, (line, cells) in enumerate(body)
        if index >= end
        or cells == names
        or (cells[0].startswith("# ") and not any(map(is_number, cells)))
        or (index == 0 and _holds_units(cells, [row for _, row in body[1:_FEW]]))
    }


def _holds_units(cells: list[str], below: list[list[str]]) -> bool:
    if any(map(is_number, cells)):
        return False
    numeric = set(_mostly(lambda cell: is_number(cell) or is_gap(cell), below))
    return bool(numeric) and all(
        _UNIT.fullmatch(cell) or (i in numeric and not is_gap(cell)) for i, cell in enumerate(cells)
    )


def _lacks_row_names(names: list[str], body: list[list[str]]) -> bool:
    """Tell R's write.table, whose header has no cell above the row names."""
    return (
        all(len(cells) == len(names) + 1 for cells in body)
        and any(cells[-1] for cells in body)
        and len({cells[0] for cells in body}) == len(body)
    )


def _check_widths(names: list[str], body: list[Row]) -> None:
    width = max(i for i, name in enumerate(names) if name) + 1
    for line, cells in body:
        if any(cells[len(names) :]):
            raise DataError(
                f"Line {line} has {len(cells)} cells but the header has {len(names)}. Quote any text that "
                "contains the delimiter, or give delimiter= or header=."
            )
    if short := [line for line, cells in body if len(cells) < width]:
        warn(
            f"Some lines have fewer cells than the header's {width}: {listing(short)}. "
            "Their last values are taken as missing; check that no cell was lost earlier in the line.",
            DataWarning,
        )


def _name_columns(names: list[str], columns: Sequence[Sequence[str]]) -> list[tuple[str, Sequence[str]]]:
    """Pair names with columns. Unnamed ones go if they are empty or merely count the rows."""
    named: list[tuple[str, Sequence[str]]] = []
    for place, (given, cells) in enumerate(zip(names, columns, strict=False)):
        name = " ".join(
            unicodedata.normalize("NFC", given).replace("\ufeff", "").replace("\u200b", "").split()
        )
        if _UNNAMED.fullmatch(name):
            counts = (
                not named
                and cells[0] in ("0", "1")
                and all(c == str(i) for i, c in enumerate(cells, int(cells[0])))
            )
            if counts or not any(cells):
                continue
            name = "row" if not named and "row" not in names else f"column {place + 1} (unnamed)"
        named.append((name, cells))
    return named
