"""A column of time stamps, as whole microseconds.

Millions of distinct stamps are made of few days and few times of day, so each of those is read once.
"""

import re
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.columns import unpacked
from famm_core.data.dates import DATE_FIELDS, instants, local_times
from famm_core.data.distinct import changes, factorize
from famm_core.errors import DataError

MISSING = np.iinfo(np.int64).min  # NumPy's NaT
HOUR = 3_600_000_000  # microseconds
DAY = 24 * HOUR
_MANY = 2000
_WORD, _PIECE = 8, 1 << 13  # bytes in an integer, and rows that stay in the cache
# The least and the greatest character at each place of a clock time, and what a step there is worth.
_EARLIEST, _LATEST = (np.frombuffer(clock, np.uint8)[:, None] for clock in (b"00:00:00", b"29:59:59"))
_SECONDS = np.array([36000, 3600, 0, 600, 60, 0, 10, 1], np.int32)[:, None]
_FIRST_DAY = "1970-01-01 "
_HOURS_FIELD = re.compile(r"[ T,]*(?=%[HI])")


@attrs.frozen(eq=False)
class Stamps:
    """Each row's instant in UTC since 1970, and what the local clock showed if the stamps have a zone."""

    utc: Array
    local: Array | None


def read_stamps(values: Any, name: str, date_format: str | None) -> Stamps:
    """Convert dates or time stamps, as values, text or ASCII bytes. Those without a zone count as UTC."""
    if values.dtype.kind == "M":
        return Stamps(_microseconds(values), None)
    if len(values) > _MANY and (found := _by_parts(values, name, date_format)) is not None:
        return found
    return _one_by_one(unpacked(values) if values.dtype.kind == "S" else values, name, date_format)


def split_format(date_format: str | None) -> tuple[str, str] | None:
    """Part a format into that of the day and that of the time of day, if it has both, in that order."""
    parts = _HOURS_FIELD.split(date_format or "", maxsplit=1)
    return (parts[0], parts[1]) if len(parts) == 2 and parts[0] and not DATE_FIELDS.search(parts[1]) else None


def _one_by_one(values: Any, name: str, date_format: str | None) -> Stamps:
    codes, found = pd.factorize(values)
    found = np.asarray(found)
    distinct = pd.Index(found, dtype=object if len(found) and isinstance(found[0], str) else None)
    if not len(distinct):
        return Stamps(np.full(len(codes), MISSING), None)
    utc = instants(distinct, name, date_format).tz_localize(None)
    local = local_times(distinct, name, date_format)

    def spread(stamps: pd.DatetimeIndex) -> Array:
        return np.append(_microseconds(stamps.to_numpy()), MISSING)[codes]

    return Stamps(spread(utc), None if local is None else spread(local))


def _microseconds(stamps: Array) -> Array:
    """Count from 1970. R's and Excel's floats are a few microseconds off."""
    exact = stamps.astype("datetime64[us]").view(np.int64)
    rounded = np.where(exact == MISSING, MISSING, (exact + 500) // 1000 * 1000)
    return rounded if np.abs(rounded - exact).max(initial=0) <= 2 else exact


def _by_parts(values: Any, name: str, date_format: str | None) -> Stamps | None:
    """Add each stamp's time of day to its day; None if the stamps are not written so."""
    formats = split_format(date_format)
    if date_format and not formats:
        return None
    if (cells := _as_bytes(values)) is None or (parts := _cut_before_hours(cells)) is None:
        return None
    # Rows of one day usually stand together, so only the first of each stretch is looked up.
    firsts = np.flatnonzero(changes(*_words(parts[0])))
    day_codes, days = factorize(parts[0][firsts])
    day_texts = [day.decode().strip(" T,") or None for day in days.tolist()]
    try:
        day = _one_by_one(np.array(day_texts, object), name, formats[0] if formats else None)
        stamps = _times_of_day(parts[1], name, formats[1] if formats else None)
    except DataError:  # The message should quote a whole stamp.
        return None
    del parts
    starts = np.repeat(day.utc[day_codes], np.diff(firsts, append=len(cells)))
    for total in (stamps.utc,) if stamps.local is None else (stamps.utc, stamps.local):
        total += starts
        if None in day_texts:
            total[starts == MISSING] = MISSING
    return stamps


def _words(cells: Array) -> list[Array]:
    """View bytes as columns of integers, which may overlap, and compare far faster."""
    if cells.itemsize < _WORD:
        return [cells]
    table, last = cells[:, None].view(np.uint8), cells.itemsize - _WORD
    return [table[:, at : at + _WORD].view(np.uint64)[:, 0] for at in (*range(0, last, _WORD), last)]


def _times_of_day(cells: Array, name: str, clock_format: str | None) -> Stamps:
    """Read the second parts of stamps as times on the first day of 1970."""
    if clock_format in (None, "%H:%M:%S") and (plain := _plain_clocks(cells)) is not None:
        return Stamps(plain, None)
    codes, clocks = factorize(cells)
    texts = [_FIRST_DAY + (clock.decode().strip() or "00:00") for clock in clocks.tolist()]
    found = _one_by_one(np.array(texts, object), name, clock_format and f"%Y-%m-%d {clock_format}")
    return Stamps(found.utc[codes], None if found.local is None else found.local[codes])


def _plain_clocks(cells: Array) -> Array | None:
    """Convert by arithmetic if every cell is like 23:59:59, as looking up 86,400 of them is slow."""
    if cells.itemsize < len(_LATEST):
        return None
    table, result = cells[:, None].view(np.uint8), np.empty(len(cells), np.int64)
    for start in range(0, len(cells), _PIECE):
        piece = table[start : start + _PIECE].T.copy()
        digits = piece[: len(_LATEST)] - _EARLIEST
        seconds = (_SECONDS * digits).sum(axis=0, dtype=np.int32)
        if piece[len(_LATEST) :].any() or (digits > _LATEST - _EARLIEST).any() or seconds.max() >= 86400:
            return None
        np.multiply(seconds, np.int64(1_000_000), out=result[start : start + _PIECE], dtype=np.int64)
    return result


def _as_bytes(values: Any) -> Array | None:
    if values.dtype.kind == "S":
        return values
    if values.dtype != object or pd.api.types.infer_dtype(values) != "string":
        return None
    try:
        return np.where(pd.isna(values), "", values).astype("S")
    except UnicodeEncodeError:
        return None


def _cut_before_hours(cells: Array) -> tuple[Array, Array] | None:
    """Part each stamp before the one or two digits that precede its first colon."""
    width = cells.itemsize
    table = np.ascontiguousarray(cells).view(np.uint8).reshape(len(cells), width)
    first = cells[0].find(b":")
    if first > 2 and (table[:, first] == ord(":")).all() and _is_digit(table[:, first - 2]).all():
        return _columns(table, 0, first - 2), _columns(table, first - 2, width)
    colons = np.char.find(cells, b":")
    if ((colons >= 0) & (colons < 3)).any() or (colons < 0).all():
        return None
    cuts = np.where(colons < 0, width, colons - 1 - _is_digit(table[np.arange(len(table)), colons - 2]))
    days, clocks = np.zeros_like(cells), np.zeros_like(cells)
    for cut in np.flatnonzero(np.bincount(cuts)).tolist():
        rows = cuts == cut
        days[rows] = _columns(table, 0, cut)[rows]
        if cut < width:
            clocks[rows] = _columns(table, cut, width)[rows]
    return days, clocks


def _columns(table: Array, start: int, stop: int) -> Array:
    return table[:, start:stop].view(f"S{stop - start}")[:, 0]


def _is_digit(codes: Array) -> Array:
    return codes - np.uint8(ord("0")) <= 9
