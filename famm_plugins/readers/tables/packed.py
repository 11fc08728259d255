"""The text columns of a large file, which pandas gives as bytes so that no cell needs a Python string."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core.extend import Array, factorize
from famm_plugins.readers.tables.cells import Spelling

_WORD, _WIDEST = 8, 64  # bytes
_SHORTEST_DATE = len("1/1/24")


def storage_for(sample: Sequence[str]) -> np.dtype:
    """Choose bytes with room to spare for cells like these, or objects for long text."""
    width = _WORD * (max(len(cell.encode()) for cell in sample) // _WORD + 1)
    return np.dtype(f"S{width}" if width <= _WIDEST else object)


def may_be_cut(column: Array) -> bool:
    """Tell whether some cell fills its bytes. pandas drops the rest of a longer one."""
    return column.dtype.kind == "S" and bool(_byte(column, -1).any())


@attrs.frozen
class Text:
    """A column as its distinct trimmed `cells`, each row's place among them, and each row's line."""

    cells: list[str]
    codes: Array
    lines: Sequence[int]

    @classmethod
    def of(cls, column: Array, lines: Sequence[int]) -> "Text":
        """Find the distinct cells of a column of bytes or of objects."""
        codes, distinct = factorize(column)
        cells = distinct.tolist()
        cells = list(map(str.strip, map(bytes.decode, cells) if column.dtype.kind == "S" else cells))
        if (codes < 0).any():
            raise ValueError("A line is short.")
        if not all(map(str.isascii, cells)):
            cells = [unicodedata.normalize("NFC", cell) for cell in cells]
        return cls(cells, codes.astype(np.int32), lines)

    def spread(self, values: Any) -> Array:
        """Give each row the value of its cell."""
        return np.asarray(values)[self.codes]

    def as_factor(self, labels: Array) -> pd.Categorical:
        """Give each row the label of its cell, with the levels in order."""
        present = np.flatnonzero(pd.notna(labels))
        order = present[sorted(range(len(present)), key=labels[present].tolist().__getitem__)]
        ordered, places = labels[order], np.full(len(labels), -1, np.int32)
        new = np.r_[True, ordered[1:] != ordered[:-1]][: len(order)]  # Trimming may have made cells equal.
        places[order] = np.cumsum(new) - 1
        return pd.Categorical.from_codes(places[self.codes], pd.Index(ordered[new], object), validate=False)

    def __getitem__(self, place: int) -> int:
        """Give the line on which a cell first stands."""
        return int(self.lines[int(np.argmax(self.codes == place))])


def as_stamps(column: Array, spelling: Spelling) -> Array | None:
    """Keep a column of time stamps as bytes, with the missing ones empty; None if some cell is neither."""
    if column.dtype.kind != "S" or column.itemsize < _SHORTEST_DATE or column.view(np.uint8).max() > 127:
        return None
    odd = np.flatnonzero(
        (_byte(column, 0) - np.uint8(ord("0")) > 9) | (_byte(column, _SHORTEST_DATE - 1) == 0)
    )
    if odd.size:
        if pd.notna(spelling.labels(Text.of(column[odd], ()).cells)).any():
            return None
        column = column.copy()
        column[odd] = b""
    return column


def _byte(column: Array, place: int) -> Array:
    return column.view(np.uint8).reshape(len(column), -1)[:, place]
