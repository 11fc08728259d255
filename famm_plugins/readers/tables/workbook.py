"""Workbooks of Excel and of LibreOffice."""

import datetime
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import attrs
import pandas as pd

from famm_core import DataError, DataWarning
from famm_core.extend import guess, listing, suggest, warn
from famm_plugins.readers.support import has_suffix, library
from famm_plugins.readers.tables.cells import is_number
from famm_plugins.readers.tables.header import Row
from famm_plugins.readers.tables.layout import TableOptions, to_table

_PADDED = re.compile("00+")
_FEATURES = [
    re.compile(sign) for sign in (b"mergeCell ", rb"<(?:\w+:)?f[ >/]", rb'row [^>]*hidden="(?:1|true)"')
]
# A time of a day or more comes back as a date just after the day from which the workbook counts.
_FIRST_DAYS = (datetime.datetime(1899, 12, 31), datetime.datetime(1904, 1, 1))


@attrs.frozen
class WorkbookReader:
    """Reads one sheet of an .xlsx or .xlsm file, with the values that its formulas last had."""

    def accepts(self, source: Any) -> bool:
        """Accept .xlsx and .xlsm files."""
        return has_suffix(source, ".xlsx", ".xlsm")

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
        options = TableOptions(header, decimal, na, text)
        return to_table(self._rows(source, sheet, decimal or "."), options)

    def _rows(self, source: Path, sheet: str | int | None, decimal: str) -> list[Row]:
        openpyxl = library("openpyxl", "workbooks")
        with source.open("rb") as file, warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions
            merges, formulas, hidden = _features(file)
            # Only the slower mode knows which cells are merged or hidden.
            book = openpyxl.load_workbook(file, read_only=not (merges or hidden), data_only=True)

            def rows_of(name: str) -> list[Row]:
                cells = [
                    [_text(c.value, decimal, c.number_format) for c in row] for row in _cells(book[name])
                ]
                spans = [each.bounds for each in book[name].merged_cells.ranges] if merges else []
                return _numbered(cells, [(top - 1, bottom - 1, left - 1) for left, top, _, bottom in spans])

            visible = {page.title: page.sheet_state == "visible" for page in book.worksheets}
            name, rows = _choose(visible, sheet, rows_of)
            if hidden:
                _doubt_hidden(book[name], rows)
            if formulas:
                _doubt_formulas(book[name], openpyxl.load_workbook(file, read_only=True)[name])
        return rows


@attrs.frozen
class OtherWorkbookReader(WorkbookReader):
    """Reads one sheet of an .xls, .xlsb or .ods file."""

    yields_name = True

    def accepts(self, source: Any) -> bool:
        """Accept .xls, .xlsb and .ods files."""
        return has_suffix(source, ".xls", ".xlsb", ".ods")

    def _rows(self, source: Path, sheet: str | int | None, decimal: str) -> list[Row]:
        calamine = library("python_calamine", ".xls, .xlsb and .ods files")
        with source.open("rb") as file:
            if not file.read(4).startswith((b"\xd0\xcf\x11\xe0", b"PK")):
                raise DataError(
                    "It is no workbook. If an instrument wrote text under this name, give reader='csv'."
                )
            file.seek(0)
            book = calamine.CalamineWorkbook.from_filelike(file)

        def rows_of(name: str) -> list[Row]:
            page = book.get_sheet_by_name(name)
            cells = [
                [_text(value, decimal) for value in row] for row in page.to_python(skip_empty_area=False)
            ]
            return _numbered(
                cells, [(top, bottom, left) for (top, left), (bottom, _) in page.merged_cell_ranges or ()]
            )

        visible = {
            page.name: page.visible == calamine.SheetVisibleEnum.Visible for page in book.sheets_metadata
        }
        return _choose(visible, sheet, rows_of)[1]


def _features(file: Any) -> list[bool]:
    """Tell whether any sheet has merged cells, whether any has formulas, and whether any has hidden rows."""
    found = [False] * len(_FEATURES)
    with zipfile.ZipFile(file) as archive:
        for name in (name for name in archive.namelist() if "sheets/" in name):
            content = archive.read(name)
            found = [seen or bool(sign.search(content)) for seen, sign in zip(found, _FEATURES, strict=True)]
    return found


def _doubt_hidden(page: Any, rows: list[Row]) -> None:
    """Warn of rows of numbers that are hidden or filtered out, which their owner may take for excluded."""
    if lines := [n for n, cells in rows if page.row_dimensions[n].hidden and any(map(is_number, cells))]:
        warn(
            f"Rows that the sheet hides or filters out are read like the others: {listing(lines)}. "
            "Delete them if they are excluded, and else show them.",
            DataWarning,
        )


def _cells(page: Any) -> Iterable[Any]:
    if hasattr(page, "reset_dimensions"):
        page.reset_dimensions()  # some programs declare wrong ones
    return page.iter_rows()


def _choose(
    visible: dict[str, bool], sheet: str | int | None, rows_of: Callable[[str], list[Row]]
) -> tuple[str, list[Row]]:
    if sheet is not None:
        by_place = {str(place): name for place, name in enumerate(visible, 1)}
        name = str(sheet) if str(sheet) in visible else by_place.get(str(sheet))
        if name is None:
            raise DataError(f"There is no sheet {sheet!r}. {suggest(sheet, visible)}")
        return name, rows_of(name)
    sheets = {name: rows_of(name) for name, shown in visible.items() if shown}
    tables = [name for name, rows in sheets.items() if _holds_table(rows)] or list(sheets)[:1]
    if len(tables) > 1:
        warn(
            f"Read the sheet {tables[0]!r}, and not {listing(tables[1:])}. Choose one with sheet=.",
            DataWarning,
        )
    elif len(visible) > 1:
        guess(f"Read the sheet {tables[0]!r}, the only visible one with a table.")
    return tables[0], sheets[tables[0]]


def _holds_table(rows: list[Row]) -> bool:
    return sum(sum(map(bool, cells)) > 1 and any(map(is_number, cells)) for _, cells in rows[:200]) > 1


def _numbered(cells: list[list[str]], merged: list[tuple[int, int, int]]) -> list[Row]:
    """Number rows of one width. A cell that is `merged` from a top row to a bottom one counts in each."""
    width = max(map(len, cells), default=0)
    cells = [row + [""] * (width - len(row)) for row in cells]
    merged = [(top, bottom, column) for top, bottom, column in merged if top < bottom and column < width]
    for top, bottom, column in merged:
        for row in cells[top + 1 : bottom + 1]:
            row[column] = cells[top][column] if any(row) else ""
    if merged:
        guess(f"{len(merged)} cells are merged over several rows, and count in each of them.")
    return list(enumerate(cells, 1))


def _doubt_formulas(values: Any, formulas: Any) -> None:
    """Warn of formulas that no spreadsheet program has computed. They have no value, or all have zero."""
    results = {
        written.coordinate: shown
        for row, shown_row in zip(_cells(formulas), _cells(values), strict=False)
        for written, shown in zip(row, shown_row, strict=False)
        if written.data_type == "f"
    }
    # A formula that gave empty text has no value either, but has the type of text.
    empty = [place for place, cell in results.items() if cell.value is None and cell.data_type == "n"]
    remedy = "Open the workbook in Excel or LibreOffice, let it calculate, and save it."
    if empty:
        warn(
            f"The formulas in {listing(empty)} have no stored value, and are taken as missing. {remedy}",
            DataWarning,
        )
    elif len(results) > 2 and all(cell.value == 0 and cell.data_type == "n" for cell in results.values()):
        warn(
            f"The formulas in {listing(results)} all hold 0, as if they were never computed. {remedy}",
            DataWarning,
        )


def _text(value: Any, decimal: str, shown: str | None = None) -> str:
    """Spell a cell as a text file would, so that both are read by the same rules."""
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        value = _stamp_or_duration(value, shown)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds()), 3), 60)
        sign = "-" * (value < datetime.timedelta())
        return f"{sign}{int(minutes // 60)}:{int(minutes % 60):02}:{seconds:06.3f}"
    if isinstance(value, bool) or not isinstance(value, int | float):
        return unicodedata.normalize("NFC", str(value).strip())
    if abs(value) < 1e15 and value == int(value):
        return str(int(value)).zfill(len(shown or "") if _PADDED.fullmatch(shown or "") else 0)
    # An exponent keeps 1.234 from passing for a thousand and more.
    written = repr(value)
    return (written + "e0" if re.fullmatch(r"-?\d{1,3}\.\d{3}", written) else written).replace(".", decimal)


def _stamp_or_duration(value: datetime.date, shown: str | None) -> datetime.datetime | datetime.timedelta:
    stamp = (
        value if isinstance(value, datetime.datetime) else datetime.datetime.combine(value, datetime.time())
    )
    if shown is None or not re.search("[dy]", re.sub(r'\[.*?\]|".*?"', "", shown), re.IGNORECASE):
        for first in _FIRST_DAYS:
            if -2 <= (stamp - first).days < 59:
                # Negative times count from a day earlier than positive ones.
                return stamp - first + datetime.timedelta(days=int(stamp < _FIRST_DAYS[0]))
    return stamp
