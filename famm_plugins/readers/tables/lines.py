"""From delimited text to rows of cells."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from famm_core import DataError
from famm_core.extend import guess
from famm_plugins.readers.tables.header import Row

_DECLARED = re.compile(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', re.IGNORECASE)
_KEPT_AS_TEXT = re.compile(r'="(.*)"')  # how ids are guarded from spreadsheets
_SAMPLE = 60


def settle_delimiter(content: str, given: str | None) -> tuple[str, str]:
    """Give the text without any line that declares its delimiter, and the delimiter."""
    if declared := _DECLARED.match(content):
        content, given = content[declared.end() :], given or declared[1]
    delimiter = "\t" if given in ("tab", "\\t") else given or _find_delimiter(content)
    if len(delimiter) != 1:
        raise DataError(f"delimiter is {delimiter!r}. Give one character, or 'tab'.")
    if not given and delimiter != ",":
        guess(f"The delimiter is {delimiter!r}.")
    return content, delimiter


def rows_of(content: str, delimiter: str) -> list[Row]:
    """Cut text into rows of trimmed cells."""
    rows = list(_rows(content, delimiter))
    if '="' not in content:
        return rows
    return [(n, [m[1] if (m := _KEPT_AS_TEXT.fullmatch(c)) else c for c in cells]) for n, cells in rows]


def _rows(content: str, delimiter: str) -> Iterator[Row]:
    lines = io.StringIO(content, newline=None)
    trimmed = (line.strip() + "\n" for line in lines) if delimiter == " " else lines
    reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for cells in reader:
            # An unclosed quote swallows the rows below it.
            if reader.line_num > line and any(
                cell.count(delimiter) >= max(len(cells), 3) and "\n" in cell for cell in cells
            ):
                raise csv.Error("a quotation mark is not closed")
            yield line, list(map(str.strip, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise DataError(f"Line {line} cannot be read ({error}). Check its quotation marks.") from None


def _find_delimiter(content: str) -> str:
    """Choose the delimiter that gives most lines one width. A comma loses ties, as it may mark decimals."""
    start = "".join(islice(io.StringIO(content[:2_000_000], newline=None), _SAMPLE))

    def agreement(delimiter: str) -> int:
        try:
            widths = Counter(len(cells) for _, cells in _rows(start, delimiter) if len(cells) > 1)
        except DataError:
            return start.count("\n") // 2 if delimiter in start else 0
        return max(widths.values(), default=0) + widths.total()

    scores = {delimiter: agreement(delimiter) for delimiter in "\t;|,"}
    best = max(scores, key=scores.__getitem__)
    return " " if agreement(" ") > 3 * scores[best] or (best == "," and _spaced_commas(start)) else best


def _spaced_commas(start: str) -> bool:
    """Tell columns set apart by spaces, with decimal commas, from a header that has no comma."""
    first = start.lstrip().partition("\n")[0]
    return "," not in first and {len(line.split()) for line in start.splitlines() if line.strip()} == {
        len(first.split())
    } != {1}
