"""Large delimited files. Their first and last lines settle the layout, and pandas parses what lies between.

Where the lines between turn out to be irregular, nothing is returned, and the file is read line by line.
"""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import Any, BinaryIO, TypeAlias

import attrs
import numpy as np
import pandas as pd

from famm_core import DataError
from famm_core.extend import Array
from famm_plugins.readers.tables.cells import Spelling, is_gap, is_number, names_ids
from famm_plugins.readers.tables.header import Header, Row
from famm_plugins.readers.tables.layout import TableOptions, assemble, name_columns, split_rows
from famm_plugins.readers.tables.lines import rows_of, settle_delimiter
from famm_plugins.readers.tables.packed import Text, as_stamps, may_be_cut, storage_for

Opener: TypeAlias = Callable[[], BinaryIO]

_LARGE = 1_000_000  # bytes, beyond which a Python string for each cell costs too much memory and time
_CHUNK, _LONGEST_LINE = 1 << 16, 1 << 23  # bytes; a chunk stays in the cache
_MANY_LABELS = 1000
_FEWEST_LINES, _FIRST_LINES, _LAST_LINES = 40, 200, 12
_SAMPLE_BYTES = 50_000  # Long lines show as much in fewer.
_NUMBER = {mark: re.compile(rf"-?(?:0|[1-9]\d{{0,14}})(?:[{mark}]\d+)?(?:[eE][-+]?\d+)?") for mark in ".,"}
_STAMP = re.compile(r"\d[^,;|]{5,}[ T]\d\d?:\d\d[^,;|]*")


def is_large(opener: Opener) -> bool:
    """Tell whether a file is large once it is unpacked."""
    with opener() as file:
        return len(file.read(_LARGE + 1)) > _LARGE


@attrs.frozen
class _Outline:
    """A file's first and last lines, as rows and as they stand, and what the whole holds of marks."""

    delimiter: str
    rows: list[Row]
    raw: dict[int, str]
    delimiters: int
    quoted: bool
    padded: bool


def read_large(opener: Opener, delimiter: str | None, options: TableOptions) -> pd.DataFrame | None:
    """Read a file in UTF-8 whose data are regular lines; None if it is no such file."""
    outline = _outline(opener, delimiter)
    if outline is None:
        return None
    try:
        header, body = split_rows(outline.rows, options)
    except DataError:
        return None
    first, last = body[0][0], body[-1][0]
    width = len(body[0][1])
    within = sum(first <= line <= last and any(cells) for line, cells in outline.rows)
    if within != len(body) or any(len(cells) != width for _, cells in body) or width != len(header.names):
        return None
    samples = list(zip(*(cells for _, cells in body), strict=True))
    as_text = options.text_columns
    spelling = options.spelling(
        [cells for name, cells in zip(header.names, samples, strict=True) if name not in as_text],
        foreign=outline.delimiter == ";",
    )
    lines = range(first, last + 1)
    kinds = tuple(
        _kind_of(name, cells, spelling, len(lines), name in as_text)
        for name, cells in zip(header.names, samples, strict=True)
    )
    # Each spelling of a gap slows every column, so the rarer ones wait for a second try, and words for a third.
    usual = sorted({"", "NA", "NaN", "nan"} | (set().union(*samples) & set(spelling.gaps)))
    as_words = tuple("text" if kind == "numbers" else kind for kind in kinds)
    attempts = [(kinds, usual), (kinds, spelling.gaps), (as_words, [])]
    for attempt, gaps in attempts if as_words != kinds else attempts[:1]:
        types = [
            np.dtype(float) if kind == "numbers" else storage_for(cells)
            for kind, cells in zip(attempt, samples, strict=True)
        ]
        if (columns := _parse(opener, outline, lines, types, spelling.decimal or ".", gaps)) is not None:
            filled = _drop_blank_rows(columns, lines)
            regular = _pack(columns, attempt, spelling, filled) and _is_regular(
                columns, outline, lines, header
            )
            return _typed(columns, header, samples, spelling, as_text) if regular else None
    return None


def _outline(opener: Opener, given: str | None) -> _Outline | None:
    with opener() as file:
        first_lines = [file.readline(_LONGEST_LINE) for _ in range(_FEWEST_LINES)]
        more = min(_FIRST_LINES - _FEWEST_LINES, _SAMPLE_BYTES // max(len(first_lines[-1]), 1))
        head = b"".join([*first_lines, *(file.readline(_LONGEST_LINE) for _ in range(more))])
        try:
            original = head.decode("utf-8-sig")
            start, delimiter = settle_delimiter(original, given)
        except (UnicodeDecodeError, DataError):
            return None
        if delimiter == " " or not delimiter.isascii() or re.search('\0|\r(?!\n)|="', start):
            return None
        size, lines, count = len(head), head.count(b"\n"), start.count(delimiter)
        quoted, padded, ends = b'"' in head, f"{delimiter} " in start, [b"", b""]
        while chunk := file.read(max(_CHUNK, len(head) // 4)):
            codes = np.frombuffer(chunk, np.uint8)
            size, lines = size + len(chunk), lines + int(np.count_nonzero(codes == ord("\n")))
            count, quoted = count + int(np.count_nonzero(codes == ord(delimiter))), quoted or b'"' in chunk
            ends = [ends[1], chunk]
            padded = padded or (quoted and f'{delimiter} "'.encode() in chunk)
            if b"\0" in chunk:
                return None
    pieces = b"".join(ends).split(b"\n")
    pieces = pieces[-_LAST_LINES:] if size - len(head) == sum(map(len, ends)) else pieces[1:][-_LAST_LINES:]
    try:
        end, offset = b"\n".join(pieces).decode(), lines + 1 - len(pieces)
        start, end = unicodedata.normalize("NFC", start), unicodedata.normalize("NFC", end)
        rows = rows_of(start, delimiter) + [(offset + line, cells) for line, cells in rows_of(end, delimiter)]
    except (UnicodeDecodeError, DataError):
        return None
    raw = dict(enumerate(start.split("\n"), 1)) | dict(enumerate(end.split("\n"), offset + 1))
    return _Outline(delimiter, rows, raw, count, quoted, padded)


def _kind_of(name: str, cells: tuple[str, ...], spelling: Spelling, rows: int, as_text: bool) -> str:
    """Tell the numbers that pandas may convert from time stamps and from other text, which the usual rules do."""
    mark, present = spelling.decimal or ".", [cell for cell in cells if not is_gap(cell)]
    varied = 2 * len(set(cells)) > len(cells)
    if varied and 2 * sum(bool(_STAMP.fullmatch(cell)) for cell in present) > len(present):
        return "stamps"
    if as_text or names_ids(name) or not all(map(_NUMBER[mark].fullmatch, present)):
        return "text"
    # Whole numbers may turn out to be ids such as 007, unless their column is numbered or they count many rows.
    if name[-1:].isdigit() or mark in "".join(present) or (varied and rows > 100_000):
        return "numbers"
    return "text"


def _parse(
    opener: Opener, outline: _Outline, lines: range, types: list[np.dtype], decimal: str, gaps: list[str]
) -> list[Array] | None:
    """Give each column as an array of floats, bytes or objects; None if a line or a number is amiss."""
    try:
        with opener() as file:
            for _ in range(lines.start - 1):
                file.readline()
            frame = pd.read_csv(
                file,
                sep=outline.delimiter,
                header=None,
                nrows=len(lines),
                skipinitialspace=outline.padded,  # It doubles the time.
                skip_blank_lines=False,
                dtype=dict(enumerate(types)),
                decimal=decimal,
                keep_default_na=False,
                na_values={place: gaps for place, each in enumerate(types) if each.kind == "f"},
            )
    except (ValueError, TypeError):
        return None
    if frame.shape != (len(lines), len(types)):
        return None
    columns = [np.ascontiguousarray(frame.pop(place), each) for place, each in enumerate(types)]
    if not any(cut := list(map(may_be_cut, columns))):
        return columns
    del columns
    wider = [storage_for([" " * 2 * t.itemsize]) if short else t for t, short in zip(types, cut, strict=True)]
    return _parse(opener, outline, lines, wider, decimal, gaps)


def _drop_blank_rows(columns: list[Array], lines: range) -> Any:
    """Take the rows without any value out of `columns`, and give the lines of the others."""
    blank = np.flatnonzero(_is_empty(columns[0]))
    for column in columns[1:]:
        blank = blank[_is_empty(column[blank])]
    if not blank.size:
        return lines
    for place, column in enumerate(columns):
        columns[place] = np.delete(column, blank)
    return np.delete(np.arange(lines.start, lines.stop), blank)


def _pack(columns: list[Any], kinds: tuple[str, ...], spelling: Spelling, lines: Sequence[int]) -> bool:
    """Replace each column of text with `Text`, or leave it as stamps. Tell whether all could be decoded."""
    try:
        for place, kind in enumerate(kinds):
            if kind != "numbers":
                stamps = as_stamps(columns[place], spelling) if kind == "stamps" else None
                columns[place] = Text.of(columns[place], lines) if stamps is None else stamps
    except (ValueError, TypeError):
        return False
    return True


def _is_regular(columns: list[Any], outline: _Outline, lines: range, header: Header) -> bool:
    """Tell whether each line was blank or one whole row of data. pandas fills short lines."""
    mark, first = outline.delimiter, columns[0]
    rows = len(first.codes if isinstance(first, Text) else first)
    others = sum(text.count(mark) for line, text in outline.raw.items() if line not in lines)
    texts = [(name, each) for name, each in zip(header.names, columns, strict=True) if isinstance(each, Text)]
    for name, column in texts:
        joined = "\n".join(["", *column.cells, ""])
        if (name and not is_number(name) and f"\n{name}\n" in joined) or "\n# " in joined or '="' in joined:
            return False
        if outline.quoted and mark in joined:
            others += column.spread([cell.count(mark) for cell in column.cells]).sum()
    # Spreadsheets write the delimiters of blank rows too. Without text, those cannot be told from rows of NA.
    full_lines = (rows, len(lines)) if texts else (rows,)
    return any(outline.delimiters - others == count * (len(columns) - 1) for count in full_lines)


def _typed(
    columns: list[Any], header: Header, samples: list[Any], spelling: Spelling, as_text: list[str]
) -> pd.DataFrame:
    witnesses = [
        _witness(column, sample) if not name or name.startswith("Unnamed:") else sample
        for name, column, sample in zip(header.names, columns, samples, strict=True)
    ]
    names = name_columns(header.names, witnesses)
    for place, name in names.items():
        column, present = columns[place], [cell for cell in samples[place] if not is_gap(cell)]
        if isinstance(column, Text):
            words = len(column.cells) > _MANY_LABELS and 2 * sum(map(is_number, present)) < len(present)
            lines: Any = column
            values = spelling.column(column.cells, name, lines, as_text=words or name in as_text)
            columns[place] = column.as_factor(values) if values.dtype == object else column.spread(values)
        elif column.dtype.kind == "S":
            continue
        elif all(cell.lstrip("-").isdecimal() for cell in present) and (np.abs(column) < 2**53).all():
            columns[place] = column.astype(np.int64) if (column == column.round()).all() else column
    return assemble([columns[place] for place in names], names, header, spelling)


def _witness(column: Any, sample: tuple[str, ...]) -> list[str]:
    """Give a cell that counts the rows, or is empty, only if the whole of an unnamed column does or is."""
    is_text = isinstance(column, Text)
    if not any(column.cells) if is_text else _is_empty(column).all():
        return [""]
    if sample[0] in ("0", "1"):
        numbers = column.spread(pd.to_numeric(column.cells, errors="coerce")) if is_text else column
        if np.array_equal(numbers, np.arange(len(numbers)) + int(sample[0])):
            return [sample[0]]
    return ["?"]


def _is_empty(column: Array) -> Array:
    return (
        np.isnan(column) if column.dtype.kind == "f" else column == (b"" if column.dtype.kind == "S" else "")
    )
