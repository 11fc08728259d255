"""Finding the table among the rows of a text file or a sheet: its header, its body and its columns."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np
import pandas as pd

from famm_core import DataError, DataWarning
from famm_core.extend import listing, suggest, warn
from famm_plugins.readers.cells import find_spelling, is_number

Row = tuple[int, list[str]]  # a line's number, and its trimmed cells

_SAMPLE = 200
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
        names, body = rows[start][1], _without_notes(rows[start][1], rows[start + 1 :])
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
    named = _name_columns(names, columns)
    as_text = set(_several(text) or ())
    for name in as_text - {name for name, _ in named}:
        raise DataError(f"text= names {name!r}, but there is no such column. {suggest(name, dict(named))}")
    spelling = find_spelling([cells for name, cells in named if name not in as_text], decimal, _several(na))
    typed = [spelling.column(cells, name, lines, as_text=name in as_text) for name, cells in named]
    return pd.DataFrame(dict(enumerate(typed))).set_axis([name for name, _ in named], axis=1)


def _several(option: Any) -> Collection[Any] | None:
    return [option] if isinstance(option, str | int | float) else option


def _find_header(rows: list[Row]) -> int:
    """Find the first row with a name over every column in use, an unnamed index aside."""
    sample = [cells for _, cells in rows[:_SAMPLE]]
    tail = sample[len(sample) // 2 :]
    used = [i for i, column in enumerate(zip_longest(*tail)) if 2 * sum(map(bool, column)) > len(tail)]
    fullest = max(sum(map(bool, cells)) for cells in sample)
    for index, cells in enumerate(sample):
        filled = sum(map(bool, cells))
        if (filled < 2 <= fullest and cells[0]) or (
            cells[0].startswith("#") and not _over_data(sample, index)
        ):
            continue
        covers = all(i < len(cells) and cells[i] for i in used[1:])
        if covers or (2 * filled > fullest and not cells[0].endswith(":") and _over_data(sample, index)):
            return index
    return 0


def _over_data(sample: list[list[str]], index: int) -> bool:
    """Tell whether the row below has numbers in the columns where the rows further down do."""
    below = sample[index + 1 : index + 4]
    if len(below) < 2:
        return True
    numbers = [{i for i, cell in enumerate(cells) if is_number(cell)} for cells in below]
    texts = {i for i, cell in enumerate(below[0]) if len(cell) > 3 or cell.isalpha()} - numbers[0]
    return bool(numbers[0]) and not any(below[0][i] != "NA" for i in texts & numbers[-1] & numbers[1])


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


def _without_notes(names: list[str], body: list[Row]) -> list[Row]:
    """Leave out repeats of the header, comments, and notes or totals below the table."""
    end = len(body)
    while end > 1 and len(names) > 1:
        line, cells = body[end - 1]
        filled = [cell for cell in cells if cell]
        apart = len(cells) == 1 or line > body[end - 2][0] + 1 or " " in filled[0]
        total = _SUMMARY.fullmatch(filled[0]) and sum(filled[0] in row for _, row in body) == 1
        if not (total or (len(filled) == 1 and apart and not is_number(filled[0]))):
            break
        end -= 1
    notes = {
        line: next(filter(None, cells))
        for index, (line, cells) in enumerate(body)
        if index >= end or cells == names or (cells[0].startswith("# ") and not any(map(is_number, cells)))
    }
    if notes:
        shown = listing(f"line {line} ({note!r:.40})" for line, note in notes.items())
        warn(f"Left out as a note, a total or a repeated header: {shown}.", DataWarning)
    return [row for row in body if row[0] not in notes]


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
