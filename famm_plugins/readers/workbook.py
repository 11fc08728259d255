"""Excel workbooks."""

import datetime
import re
import unicodedata
import warnings
from pathlib import Path
from typing import Any

import attrs
import pandas as pd

from famm_core import DataError, DataWarning
from famm_core.extend import listing, suggest, warn
from famm_plugins.readers.cells import is_number
from famm_plugins.readers.layout import Row, to_table

_PADDED = re.compile("00+")


@attrs.frozen
class WorkbookReader:
    """Reads one sheet of an .xlsx or .xlsm file, with the values that its formulas last had."""

    def accepts(self, source: Any) -> bool:
        """Accept .xlsx and .xlsm files."""
        return isinstance(source, Path) and source.suffix.lower() in (".xlsx", ".xlsm")

    def read(
        self,
        source: Path,
        *,
        sheet: str | int | None = None,
        decimal: str | None = None,
        header: int | None = None,
        na: Any = None,
        text: Any = None,
    ) -> pd.DataFrame:
        """Read the table.

        Parameters
        ----------
        source : Path
            The file.
        sheet : str or int, optional
            Its name, or its place counted from 1; by default, the first that holds a table.
        decimal : {".", ","}, optional
            The decimal mark of numbers that are stored as text.
        header, na, text : optional
            As for text files.
        """
        try:
            import openpyxl
        except ImportError:
            raise DataError("Reading workbooks needs openpyxl: pip install 'famm[io]'.") from None

        with source.open("rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            rows = _choose({page.title: page for page in book.worksheets}, sheet, decimal or ".")
        return to_table(rows, header=header, decimal=decimal, na=na, text=text)


def _choose(pages: dict[str, Any], sheet: str | int | None, decimal: str) -> list[Row]:
    if sheet is not None:
        by_place = {str(place): page for place, page in enumerate(pages.values(), 1)}
        page = pages.get(str(sheet), by_place.get(str(sheet)))
        if page is None:
            raise DataError(f"There is no sheet {sheet!r}. {suggest(sheet, pages)}")
        return _rows(page, decimal)
    sheets = {name: _rows(page, decimal) for name, page in pages.items() if page.sheet_state == "visible"}
    tables = [name for name, rows in sheets.items() if _holds_table(rows)] or list(sheets)[:1]
    if len(tables) > 1:
        warn(
            f"Read the sheet {tables[0]!r}, and not {listing(tables[1:])}. Choose one with sheet=.",
            DataWarning,
        )
    return sheets[tables[0]]


def _holds_table(rows: list[Row]) -> bool:
    return sum(sum(map(bool, cells)) > 1 and any(map(is_number, cells)) for _, cells in rows[:200]) > 1


def _rows(page: Any, decimal: str) -> list[Row]:
    page.reset_dimensions()  # some programs declare wrong ones
    rows = [[_text(cell, decimal) for cell in row] for row in page.iter_rows()]
    width = max(map(len, rows), default=0)
    return [(line, cells + [""] * (width - len(cells))) for line, cells in enumerate(rows, 1)]


def _text(cell: Any, decimal: str) -> str:
    """Spell a cell as a text file would, so that both are read by the same rules."""
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:06.3f}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return unicodedata.normalize("NFC", str(value).strip())
    if value == int(value) and abs(value) < 1e15:
        shown = cell.number_format or ""
        return str(int(value)).zfill(len(shown) if _PADDED.fullmatch(shown) else 0)
    # An exponent keeps 1.234 from passing for a thousand and more.
    written = repr(value)
    return (written + "e0" if re.fullmatch(r"-?\d{1,3}\.\d{3}", written) else written).replace(".", decimal)
