"""CSV, TSV and other delimited text, as programs, spreadsheets and people write it."""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import attrs
import pandas as pd

from famm_core import DataError, DataWarning
from famm_core.extend import warn
from famm_plugins.readers.layout import Row, to_table

_UNPACK: dict[str, Any] = {".gz": gzip.decompress, ".bz2": bz2.decompress, ".xz": lzma.decompress}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DECLARED = re.compile(r'"?sep=(.)"?[^\S\r\n]*(?=[\r\n])', re.IGNORECASE)
_KEPT_AS_TEXT = re.compile(r'="(.*)"')  # how ids are guarded from spreadsheets
_SAMPLE = 60


@attrs.frozen
class DelimitedReader:
    """Reads .csv, .tsv, .tab, .txt and .dat files, also when packed with gzip, bzip2 or xz."""

    def accepts(self, source: Any) -> bool:
        """Accept the extensions of delimited text."""
        if not isinstance(source, Path):
            return False
        inner = Path(source.stem) if source.suffix.lower() in _UNPACK else source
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
        content = _decode(_UNPACK.get(source.suffix.lower(), bytes)(source.read_bytes()), encoding)
        if declared := _DECLARED.match(content):
            content, delimiter = content[declared.end() :], delimiter or declared[1]
        delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter or _find_delimiter(content)
        if len(delimiter) != 1:
            raise DataError(f"delimiter is {delimiter!r}. Give one character, or 'tab'.")
        rows = list(_rows(content, delimiter))
        if '="' in content:
            rows = [
                (n, [m[1] if (m := _KEPT_AS_TEXT.fullmatch(c)) else c for c in cells]) for n, cells in rows
            ]
        return to_table(rows, header=header, decimal=decimal, na=na, text=text)


def _decode(data: bytes, encoding: str | None) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise DataError(
            "It is a workbook or an archive, not text. Save it as CSV, or as .xlsx under that extension."
        )
    chosen = next((name for mark, name in _MARKS.items() if data.startswith(mark)), encoding)
    start = data[:2000]
    if chosen is None and 4 * start.count(0) > len(start):
        chosen = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    try:
        content = data.decode(chosen or "utf-8")
    except LookupError:
        raise DataError(f"There is no encoding {encoding!r}. Give one such as 'utf-8' or 'cp1252'.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        content = data.decode("cp1252", "replace")
        if chosen or "\ufffd" in content:
            raise DataError(
                f"Line {line} is not in {chosen or 'UTF-8'}. Give the file's encoding=."
            ) from None
        word = re.search(r"\w{0,20}[^\x00-\x7f]\w{0,20}", content[max(0, error.start - 20) :])
        warn(
            f"It is not in UTF-8, and was read as Western Windows text. Line {line} then has "
            f"{word and word[0]!r}. Give encoding='cp1252' to confirm this, or another encoding.",
            DataWarning,
        )
    content = content.lstrip("\ufeff").rstrip("\x1a\0")
    if "\0" in content:
        raise DataError("It is not text. Check its extension, or give its encoding=.")
    return content if content.isascii() else unicodedata.normalize("NFC", content)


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
