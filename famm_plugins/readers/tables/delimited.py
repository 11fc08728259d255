"""CSV, TSV and other delimited text, as programs, spreadsheets and people write it."""

import functools
import io
from pathlib import Path
from typing import Any

import attrs
import pandas as pd

from famm_plugins.readers.tables.decoding import inner_suffix, open_bytes, read_text
from famm_plugins.readers.tables.large import is_large, read_large
from famm_plugins.readers.tables.layout import TableOptions, to_table
from famm_plugins.readers.tables.lines import rows_of, settle_delimiter


@attrs.frozen
class DelimitedReader:
    """Reads .csv, .tsv, .tab, .txt and .dat files, also when packed with gzip, bzip2 or xz."""

    def accepts(self, source: Any) -> bool:
        """Accept the extensions of delimited text."""
        return inner_suffix(source) in (".csv", ".tsv", ".tab", ".txt", ".dat")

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
            The codes for a missing value. In columns of text, those that are words replace the usual ones.
        text : str or list of str, optional
            Columns to keep as text, whatever they look like.
        """
        options = TableOptions(header, decimal, na, text)
        opener = functools.partial(open_bytes, source)
        large = is_large(opener)
        as_it_is = large and encoding in (None, "utf-8", "utf8", "UTF-8", "utf-8-sig")
        if as_it_is and (table := read_large(opener, delimiter, options)) is not None:
            return table
        content = read_text(source, encoding)
        if large and not (as_it_is and _is_plain(opener, content)):
            table = read_large(functools.partial(io.BytesIO, content.encode()), delimiter, options)
            if table is not None:
                return table
        content, delimiter = settle_delimiter(content, delimiter)
        return to_table(rows_of(content, delimiter), options, foreign=delimiter == ";")


def _is_plain(opener: Any, content: str) -> bool:
    """Tell whether decoding left a file as it was, so that a second try would fail like the first."""
    with opener() as file:
        return content.isascii() and b"\0" not in file.read(2000)
