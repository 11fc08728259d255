"""CSV, TSV and other delimited text, as programs, spreadsheets and people write it."""

import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import attrs
import pandas as pd

from famm_core import DataError
from famm_plugins.readers.cells import names_ids
from famm_plugins.readers.decoding import UNPACK, read_text
from famm_plugins.readers.layout import Row, is_bare_table, to_table, typed_table

_DECLARED = re.compile(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', re.IGNORECASE)
_KEPT_AS_TEXT = re.compile(r'="(.*)"')  # how ids are guarded from spreadsheets
_SAMPLE = 60
_LARGE = 4_000_000  # characters, beyond which a Python string for each cell costs too much memory and time
_MEASURED = re.compile(r"-?(?:0|[1-9]\d{0,14})(?:\.\d+)?(?:[eE][-+]?\d+)?|NA|NaN|nan|")


@attrs.frozen
class DelimitedReader:
    """Reads .csv, .tsv, .tab, .txt and .dat files, also when packed with gzip, bzip2 or xz."""

    def accepts(self, source: Any) -> bool:
        """Accept the extensions of delimited text."""
        if not isinstance(source, Path):
            return False
        inner = Path(source.stem) if source.suffix.lower() in UNPACK else source
        return inner.suffix.lower() in (".csv", ".tsv", ".tab", ".txt", ".dat")

    def read(
        self,
        source: Path,
        *,
        encoding: str | None = None,
        delimiter: str | None = None,
        decimal: str | None = None,
        header: int | None = None,
        na: Any = None,
        text: Any = None,
    ) -> pd.DataFrame:
        """Read the table. Each option is worked out from the file unless it is given.

        Parameters
        ----------
        source : Path
            The file.
        encoding : str, optional
            Such as ``"cp1250"``.
        delimiter : str, optional
            One character, or ``"tab"``.
        decimal : {".", ","}, optional
            The decimal mark.
        header : int, optional
            The header's line, counted from 1; 0 if there is none.
        na : str, number or list, optional
            The codes for a missing value. In columns of text they replace the usual ones.
        text : str or list of str, optional
            Columns to keep as text, whatever they look like.
        """
        content = read_text(source, encoding)
        if declared := _DECLARED.match(content):
            content, delimiter = content[declared.end() :], delimiter or declared[1]
        delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter or _find_delimiter(content)
        if len(delimiter) != 1:
            raise DataError(f"delimiter is {delimiter!r}. Give one character, or 'tab'.")
        unusual = (
            delimiter == " " or '="' in content or any(o is not None for o in (decimal, header, na, text))
        )
        if len(content) > _LARGE and not unusual and (table := _read_bare(content, delimiter)) is not None:
            return table
        rows = list(_rows(content, delimiter))
        if '="' in content:
            rows = [
                (n, [m[1] if (m := _KEPT_AS_TEXT.fullmatch(c)) else c for c in cells]) for n, cells in rows
            ]
        return to_table(rows, header=header, decimal=decimal, na=na, text=text)


def _read_bare(content: str, delimiter: str) -> pd.DataFrame | None:
    """Let pandas parse the measurements of a table that has nothing around it; None if it is not one."""
    lines = content.rstrip("\r\n").split("\n")
    ends = lines[:_SAMPLE] + lines[_SAMPLE:][-3:]
    try:
        sample = list(_rows("\n".join(ends), delimiter))
    except DataError:
        return None
    names = sample[0][1]
    if len(sample) < 3 or any(line.count(delimiter) != len(names) - 1 for line in lines):
        return None
    if not is_bare_table(sample) or lines.count(lines[0]) > 1:
        return None
    columns = list(zip(*(cells for _, cells in sample[1:]), strict=True))
    if delimiter != "," and "," in content:
        return None
    # Whole numbers may turn out to be ids such as 007, unless their column is a numbered one.
    measured = [
        bool(name)
        and not (name.startswith("Unnamed") or names_ids(name))
        and all(map(_MEASURED.fullmatch, cells))
        and (name[-1].isdigit() or "." in "".join(cells))
        for name, cells in zip(names, columns, strict=True)
    ]
    count = len(lines) - 1
    del lines
    gaps: Any = {i: ["", "NA", "NaN", "nan"] for i, known in enumerate(measured) if known}
    try:
        frame = pd.read_csv(
            io.BytesIO(content.encode()),
            sep=delimiter,
            header=None,
            skiprows=1,
            skipinitialspace=True,
            dtype={i: float if known else object for i, known in enumerate(measured)},
            keep_default_na=False,
            na_values=gaps,
        )
    except ValueError:
        return None
    if frame.shape != (count, len(names)) or (frame.isna() | frame.eq("")).all(axis=1).any():
        return None
    cells = [
        column.to_numpy() if known else [cell.strip() for cell in column.fillna("")]
        for known, (_, column) in zip(measured, frame.items(), strict=True)
    ]
    return typed_table(names, cells, range(2, count + 2), decimal=None, na=None, text=None)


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
