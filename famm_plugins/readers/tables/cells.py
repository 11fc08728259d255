"""From columns of text to numbers, truth values or text, however people spell them."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core import DataError, DataWarning
from famm_core.extend import Array, guess, warn

# Among text only these are missing, since "None" or "-" may be a level. Among numbers the rest are too.
_MISSING_TEXT = frozenset(
    ["", "NA", "N/A", "n/a", "#N/A", "#NV", "NaN", "nan", "NULL", "null", "<NA>", "\\N"]
)
_MISSING_NUMBER = frozenset(
    {text.casefold() for text in _MISSING_TEXT}
    | {"none", "nil", "missing", "n.a.", "n.a", "#na", ".", "-", "--", "---", "–", "—", "?"}
    | {"#div/0!", "#value!", "#num!", "#null!", "#ref!", "#name?", "#wert!", "#bezug!", "#zahl!"}
)
_TRUTH = {"true": True, "false": False}
# Leading zeros, or more digits than a float holds, mark an id.
_ID = re.compile(r"\n(?:0\d+|\d{16,})\n")
_FRACTION = re.compile(r"[.,eEnN]")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
_WITH_UNIT = re.compile(r"-?[$€£]\s?-?[\d.,]+|-?[\d.,]+\s?[%$€£]")
_SPELLINGS = {
    mark: re.compile(
        rf"[-+−–]?(?:(?:[1-9]\d{{0,2}}(?:[{other} '’\u00a0\u202f]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][-+−]?\d+)?|[-+]?(?i:inf|infinity)"
    )
    for mark, other in (".,", ",.")
}
_ID_NAME = re.compile(r"(?i:(?<![a-z])(?:id|subject|participant)(?![a-z]))|[a-z]I[Dd]$")
_FULL_WIDTH = re.compile("[０-９．－]")
_SAMPLE = 200


@attrs.frozen
class Spelling:
    """How a file writes its values. `decimal` is None where the file does not show it.

    `doubts` collects, by column, the warnings that it is text only by a few cells.
    """

    decimal: str | None
    missing: frozenset[str] | None
    certain: bool = False
    doubts: dict[str, str] = attrs.Factory(dict)

    @property
    def gaps(self) -> list[str]:
        """The spellings of a missing number, in the usual cases."""
        usual = {case(text) for text in _MISSING_NUMBER for case in (str.lower, str.upper, str.title)}
        return sorted(usual | _MISSING_TEXT | (self.missing or set()))

    def labels(self, cells: Any) -> Array:
        """Keep trimmed cells as text, with None where one is missing."""
        labels = np.array(cells, dtype=object)
        missing = _MISSING_TEXT if self.missing is None else self.missing | {""}
        labels[pd.Series(labels, dtype=object, copy=False).isin(missing).to_numpy()] = None
        return labels

    def column(self, cells: Sequence[str], name: str, lines: Sequence[int], *, as_text: bool = False) -> Any:
        """Convert one column of trimmed cells, which stand on the given `lines`."""
        if not as_text and not (names_ids(name) and _merged_as_numbers(cells)):
            joined = "\n".join(["", *cells, ""])
            if (
                self.decimal != ","
                and not self.missing
                and (plain := _plain_numbers(cells, joined)) is not None
            ):
                return plain
            codes, distinct = pd.factorize(np.array(cells, dtype=object))
            present = np.array([not self._is_missing(cell) for cell in distinct])
            found = self._values(distinct[present], name, lambda cell: lines[cells.index(cell)])
            if found is not None:
                places = np.where(present, np.cumsum(present) - 1, -1)[codes]
                return pd.api.extensions.take(found, places, allow_fill=True)
        return self.labels(cells)

    def _is_missing(self, cell: str) -> bool:
        return is_gap(cell) or cell in (self.missing or ())

    def _values(self, cells: Array, name: str, line: Any) -> Array | None:
        """Read distinct cells as numbers or truth values; None if they are text."""
        if not cells.size:
            return np.empty(0)
        if all(cell.casefold() in _TRUTH for cell in cells):
            return np.array([_TRUTH[cell.casefold()] for cell in cells])
        if _FULL_WIDTH.search("".join(cells)):
            narrow = [unicodedata.normalize("NFKC", cell) for cell in cells]
            return self._values(
                np.array(narrow, dtype=object), name, lambda cell: line(cells[narrow.index(cell)])
            )
        if _ID.search("\n".join(["", *cells, ""])):
            return None
        marks = [self.decimal] if self.certain and self.decimal else [".", ","]
        fitting = [mark for mark in marks if all(map(_SPELLINGS[mark].fullmatch, cells))]
        if not fitting:
            self._doubt(cells, name, line)
            return None
        mark = self.decimal if self.decimal in fitting else fitting[0]
        if (
            len(fitting) == 2
            and self.decimal is None
            and (doubtful := [cell for cell in cells if "," in cell])
        ):
            raise DataError(
                f"Line {line(doubtful[0])} has {doubtful[0]!r} under {name!r}, where the comma may mark "
                "decimals or thousands. Give decimal=',' or decimal='.'."
            )
        table = str.maketrans({"−": "-", "–": "-", **dict.fromkeys(".,'’ \u00a0\u202f"), mark: "."})
        plain = [cell.translate(table) for cell in cells]
        return _whole_if_written_so(np.array(plain, dtype=float), "".join(plain))

    def _doubt(self, cells: Array, name: str, line: Any) -> None:
        """Note a column that is text only by a few cells or by a unit, as it would pass for a factor."""
        strays = [cell for cell in cells if not _SPELLINGS[self.decimal or "."].fullmatch(cell)]
        if strays and (2 * len(strays) < len(cells) or all(map(_WITH_UNIT.fullmatch, strays))):
            self.doubts[name] = (
                f"The column {name!r} is read as text, because line {line(strays[0])} has "
                f"{strays[0]!r:.60} where a number is expected. Correct it, declare it missing with na=, "
                "or confirm the column with text=."
            )


def find_spelling(
    columns: Sequence[Sequence[str]], decimal: str | None, na: Collection[Any] | None, *, foreign: bool
) -> Spelling:
    """Take the decimal mark that is given, or else the only one that the file's numbers show."""
    missing = None if na is None else frozenset(map(str, na))
    if decimal is not None:
        if decimal not in _SPELLINGS:
            raise DataError(f"decimal is {decimal!r}. Give '.' or ','.")
        return Spelling(decimal, missing, certain=True)
    shown = set()
    for mark in _SPELLINGS:
        cells = (cell for column in columns if mark in "".join(column[:_SAMPLE]) for cell in column[:_SAMPLE])
        if any(
            mark in cell and _SPELLINGS[mark].fullmatch(cell) and not _THOUSANDS.fullmatch(cell)
            for cell in cells
        ):
            shown.add(mark)
    if shown == {","}:
        guess("The comma marks decimals.")
    else:
        _doubt_points(columns, foreign and not shown, bool(shown))
    return Spelling(shown.pop() if len(shown) == 1 else None, missing)


def _doubt_points(columns: Sequence[Sequence[str]], foreign: bool, shown: bool) -> None:
    """Warn of ``1.250`` in a `foreign` file, or beside ``750``.

    Where other numbers have `shown` that the point marks decimals, only a last zero still casts doubt.
    """
    for column in columns:
        cells = column[:_SAMPLE]
        dotted = [cell for cell in cells if "." in cell]
        if not dotted or not all(map(_THOUSANDS.fullmatch, dotted)):
            continue
        beside_hundreds = any(re.fullmatch(r"[-+−]?[1-9]\d\d", cell) for cell in cells)
        if foreign or (beside_hundreds and (not shown or any(cell.endswith("0") for cell in dotted))):
            warn(
                f"The point in numbers such as {dotted[0]!r} is read as a decimal mark, but may mark thousands. "
                "Give decimal='.' to confirm this, or decimal=','.",
                DataWarning,
            )
            return


def is_number(cell: str) -> bool:
    """Tell whether a cell spells a number, with either decimal mark."""
    return any(spelling.fullmatch(cell) for spelling in _SPELLINGS.values())


def is_gap(cell: str) -> bool:
    """Tell whether a cell spells a missing number."""
    return cell.casefold() in _MISSING_NUMBER


def names_ids(name: str) -> bool:
    """Tell whether a column's name suggests ids."""
    return bool(_ID_NAME.search(name))


def _merged_as_numbers(cells: Sequence[str]) -> bool:
    """Tell whether different cells, such as 1.1 and 1.10, spell one number."""
    numbers = pd.Series(pd.to_numeric(np.array(list(set(cells)), dtype=object), errors="coerce"))
    return bool(numbers.dropna().duplicated().any())


def _plain_numbers(cells: Sequence[str], joined: str) -> Array | None:
    """Read the usual column, of numbers as programs write them, without a look at each cell."""
    if "_" in joined or not joined.isascii() or _ID.search(joined):
        return None
    try:
        numbers = np.array(cells, dtype=float)
    except ValueError:
        try:
            numbers = np.array(["nan" if cell in _MISSING_TEXT else cell for cell in cells], dtype=float)
        except ValueError:
            return None
    return None if np.isnan(numbers).all() else _whole_if_written_so(numbers, joined)


def _whole_if_written_so(numbers: Array, text: str) -> Array:
    whole = not _FRACTION.search(text) and (np.abs(numbers) < 2**53).all()
    return numbers.astype(np.int64) if whole else numbers
