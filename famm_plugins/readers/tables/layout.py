"""From the rows of a text file or a sheet to a table: its body, its notes and its columns."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core import DataError, DataWarning
from famm_core.extend import TableNotes, guess, listing, warn
from famm_plugins.readers.tables.cells import Spelling, find_spelling, is_number
from famm_plugins.readers.tables.header import Header, Row, find_header

_UNNAMED = re.compile(r"|Unnamed: \d+")
_SUMMARY = re.compile(r"(?:grand )?totals?:?|sum|mean|average", re.IGNORECASE)


@attrs.frozen
class TableOptions:
    """The options that the readers of text files and of workbooks share."""

    header: int | None = attrs.field()
    decimal: str | None
    na: Any
    text: Any

    @header.validator
    def _check_header(self, _: Any, header: Any) -> None:
        if header is not None and (not isinstance(header, int) or header < 0):
            raise DataError(
                f"header is {header!r}. Give the header's line, counted from 1, or 0 if there is none."
            )

    @property
    def text_columns(self) -> list[str]:
        """The columns to keep as text."""
        return _several(self.text)

    def spelling(self, columns: Sequence[Sequence[str]], *, foreign: bool = False) -> Spelling:
        """Work out how values are written. Codes that are numbers, or are for one variable, are the core's."""
        codes = [] if isinstance(self.na, Mapping) else _several(self.na)
        words = [code for code in codes if not is_number(code)]
        none = self.na is not None and not isinstance(self.na, Mapping) and not codes
        return find_spelling(columns, self.decimal, words if words or none else None, foreign=foreign)


def _several(option: Any) -> list[str]:
    if option is None:
        return []
    return [str(option)] if np.isscalar(option) else [str(each) for each in option]


def to_table(rows: list[Row], options: TableOptions, *, foreign: bool = False) -> pd.DataFrame:
    """Build a typed table from `rows`. A `foreign` file comes from where a point may mark thousands."""
    header, body = split_rows(rows, options)
    lines = [line for line, _ in body]
    columns = list(zip_longest(*(cells for _, cells in body), fillvalue=""))
    columns += [("",) * len(body)] * (len(header.names) - len(columns))
    names = name_columns(header.names, columns)
    as_text = options.text_columns
    spelling = options.spelling(
        [columns[i] for i, name in names.items() if name not in as_text], foreign=foreign
    )
    typed = [spelling.column(columns[i], name, lines, as_text=name in as_text) for i, name in names.items()]
    return assemble(typed, names, header, spelling)


def split_rows(rows: list[Row], options: TableOptions) -> tuple[Header, list[Row]]:
    """Find the header and the rows of data, leaving out titles, notes and totals."""
    stated = options.header
    rows = [row for row in rows if any(row[1]) and row[0] >= (stated or 0)]
    if not rows:
        raise DataError("It is empty." if not stated else f"It has nothing from line {stated} on.")
    if stated == 0:
        header, body = Header([str(i + 1) for i in range(max(len(cells) for _, cells in rows))], 0), rows
    else:
        header = find_header(rows, stated is not None)
        body = rows[header.stop :]
        if notes := _find_notes(rows[: header.stop], header, body, options):
            shown = listing(f"line {line} ({note!r:.40})" for line, note in notes.items())
            warn(f"Left out as a note, a total or a repeated header: {shown}.", DataWarning)
            body = [row for row in body if row[0] not in notes]
    if not body:
        raise DataError("It has a header but no rows of data.")
    if _lacks_row_names(header.names, [cells for _, cells in body]):
        headings = {line: ["", *cells] for line, cells in header.headings.items()}
        header = attrs.evolve(header, names=["", *header.names], headings=headings)
    _check_widths(header.names, body)
    return header, body


def assemble(columns: list[Any], names: dict[int, str], header: Header, spelling: Spelling) -> pd.DataFrame:
    """Put converted columns together. `names` gives the name of each by its place in the file."""
    series = {i: pd.Series(column, dtype=column.dtype, copy=False) for i, column in enumerate(columns)}
    table = pd.DataFrame(series, copy=False)
    table.columns = pd.Index(list(names.values()))
    headings = {line: [cells[i] for i in names] for line, cells in header.headings.items()}
    packed = any(isinstance(column, pd.Categorical) or column.dtype.kind == "S" for column in columns)
    return TableNotes(headings, header.unused, spelling.doubts, packed).attach(table)


def _find_notes(above: list[Row], header: Header, body: list[Row], options: TableOptions) -> dict[int, str]:
    """Find, by line, repeats of the header, comments, and notes or totals below the table."""
    end, names = len(body), header.names
    while end > 1 and len(names) > 1:
        line, cells = body[end - 1]
        filled = [cell for cell in cells if cell]
        before = next(filter(None, body[end - 2][1]))
        apart = len(cells) == 1 or line > body[end - 2][0] + 1 or (" " in filled[0] and " " not in before)
        total = _SUMMARY.fullmatch(filled[0]) and sum(filled[0] in row for _, row in body) == 1
        confirmed = set(names[cells.index(filled[0]) :][:1]) & set(options.text_columns)
        if not ((total and not confirmed) or (len(filled) == 1 and apart and not is_number(filled[0]))):
            break
        end -= 1
    repeatable = [cells for _, cells in above[-max(len(header.headings), 1) :]]
    return {
        line: next(filter(None, cells))
        for index, (line, cells) in enumerate(body)
        if index >= end
        or cells in repeatable
        or (cells[0].startswith("# ") and not any(map(is_number, cells)))
    }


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


def name_columns(names: list[str], columns: Sequence[Sequence[str]]) -> dict[int, str]:
    """Name the columns, by their place. Unnamed ones go if they are empty or merely count the rows."""
    named: dict[int, str] = {}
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
            if counts:
                guess("The first column has no name and only counts the rows, so it is left out.")
            if counts or not any(cells):
                continue
            name = "row" if not named and "row" not in names else f"column {place + 1} (unnamed)"
        named[place] = name
    return named
