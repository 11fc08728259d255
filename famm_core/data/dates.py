"""Dates and time stamps, as values or as text."""

import contextlib
import datetime
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.guesses import guess
from famm_core.errors import DataError

_YEAR_FIRST = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?(?:[T ]\d.*)?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)(?:,? \d.*)?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_WORDED = re.compile(
    rf"(?:\d\d?[- ]{_MONTH}[- ]|{_MONTH} \d\d?,? )(?:\d{{4}}|\d\d)(?:,? \d.*)?", re.IGNORECASE
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d.*)?")
_OFFSET = re.compile(r"(:\d\d(?:[.,]\d+)?(?:\s*[AP]M)?)\s*(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)$")
DATE_FIELDS = re.compile(r"%[YymdjbBcxFDUWGV]")
DATES = [_YEAR_FIRST, _YEAR_LAST, _WORDED]


def are_iso(values: Any) -> bool:
    """Tell by a sample whether time stamps are values, or text as programs write it."""
    if isinstance(values, pd.DatetimeIndex):
        return True
    return all(isinstance(value, str) and _ISO.fullmatch(value) for value in _sample(values))


def instants(values: Any, name: str, date_format: str | None) -> pd.DatetimeIndex:
    """Convert distinct dates or time stamps to UTC. Those without a zone are taken to be in it."""
    if isinstance(values, pd.DatetimeIndex):
        return pd.to_datetime(values, utc=True)
    if not date_format:
        _refuse_some_zones(values, name)
    if not date_format and are_iso(values):
        with contextlib.suppress(ValueError, TypeError):  # A look at each finds the one at fault.
            return pd.to_datetime(values, utc=True, format="ISO8601", cache=False)
    options: dict[str, Any] = {}
    values = list(values)
    if date_format or all(isinstance(value, str) for value in values):
        values = [_as_written(value, date_format) for value in values]
        # pandas would take a bare clock time as one of today.
        if not date_format and (strays := [v for v in values if not any(f.fullmatch(v) for f in DATES)]):
            raise _no_date(strays[0], name, None)
        options = (
            {"format": date_format}
            if date_format
            else {"format": "mixed", "dayfirst": _day_first(values, name)}
        )
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            dates = pd.to_datetime(values, utc=True, errors="coerce", **options)
    except (ValueError, TypeError, re.error) as error:
        raise DataError(f"{name} cannot be read as dates: {error}") from None
    if dates.isna().any():
        raise _no_date(values[int(np.argmax(dates.isna()))], name, date_format)
    return dates


def _sample(values: Any) -> list[Any]:
    return [*values[:: len(values) // 200 + 1], *values[-1:]]


def _refuse_some_zones(values: Any, name: str) -> None:
    """Refuse stamps of which only some have a zone, as the others would count as UTC."""
    texts = [value.strip() for value in _sample(values) if isinstance(value, str) and ":" in value]
    examples = {bool(_OFFSET.search(text)): text for text in texts}
    if len(examples) > 1:
        raise DataError(
            f"{name} holds both {examples[True]!r} and {examples[False]!r}, which has no zone. "
            "Give a zone with every stamp, or with none."
        )


def _no_date(value: Any, name: str, date_format: str | None) -> DataError:
    form = f" of the form {date_format!r}" if date_format else ""
    return DataError(
        f"{name} holds {value!r:.60}, which is not a date{form}. "
        "Correct it, or describe the dates with date_format=."
    )


def digits_as_days(numbers: Array, *, some: bool = False) -> Array | None:
    """Read distinct `numbers` such as 20240131, 202401 or 2024.01 as days since 1970, if all are dates.

    Months must run past a December to count, unless these are only `some` of the numbers.
    """
    if len(numbers) < (1 if some else 3) or not 1900 < numbers.min() <= numbers.max() < 2.1e7:
        return None
    monthly = numbers.max() < 210_000
    digits = np.round(numbers * (100 if numbers.max() < 2100 else 1), 6)
    digits = 100 * digits + 1 if monthly else digits
    if (digits % 1).any() or digits.min() < 1.9e7:
        return None
    if monthly and not some and not {1, 12} <= set(digits // 100 % 100):
        return None
    dates = pd.to_datetime(digits.astype(np.int64).astype(str), format="%Y%m%d", errors="coerce")
    return None if dates.isna().any() else dates.to_numpy().astype("datetime64[D]").astype(float)


def local_times(values: pd.Index, name: str, date_format: str | None) -> pd.DatetimeIndex | None:
    """Give what the local clock showed at distinct time stamps; None if they have no zone."""
    if isinstance(values, pd.DatetimeIndex):
        return None if values.tz is None else values.tz_localize(None)
    if isinstance(values[0], datetime.datetime) and values[0].tzinfo:
        return pd.DatetimeIndex([value.replace(tzinfo=None) for value in values])
    if not (isinstance(values[0], str) and _OFFSET.search(values[0].strip())):
        return None
    bare = [_OFFSET.sub(r"\1", value.strip()) for value in values]
    return instants(bare, name, date_format and re.sub(r"\s*(%[zZ]|Z$)", "", date_format)).tz_localize(None)


def _as_written(value: Any, date_format: str | None) -> Any:
    if isinstance(value, datetime.date):
        return value
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value).strip()
    # As a number, 0030 has lost its zeros.
    return text.zfill(len(date_format)) if date_format in ("%H%M", "%H%M%S") else text


def _day_first(texts: list[str], name: str) -> bool:
    matches = [match for text in texts if (match := _YEAR_LAST.fullmatch(text))]
    if not matches:
        return False
    by_day = any(int(match[1]) > 12 or match[2] == "." for match in matches)
    by_month = any(int(match[3]) > 12 for match in matches)
    if len(matches) < len(texts) or (by_day and by_month):
        raise DataError(f"{name} mixes ways of writing dates. Write them all like 2024-01-31.")
    _refuse_year_first(matches, name, by_day)
    if not (by_day or by_month):
        example = next((match for match in matches if int(match[1]) != int(match[3])), matches[0])
        mark = example[2]
        raise DataError(
            f"{name} holds dates such as {example[0]!r}, where the day or the month may come first. "
            f"Give date_format='%d{mark}%m{mark}%Y' or '%m{mark}%d{mark}%Y'."
        )
    guess(f"The dates of {name} have the {'day' if by_day else 'month'} first.")
    return by_day


def _refuse_year_first(matches: list[re.Match[str]], name: str, by_day: bool) -> None:
    """Refuse 24/01/13, 24/01/14, ..., which are a few days if the year comes first, and else many years."""
    first, middle, last = np.array([[int(match[i]) for i in (1, 3, 4)] for match in matches]).T
    if by_day and middle.max() <= 12 and 1 <= last.min() <= last.max() <= 31 and np.ptp(first) < np.ptp(last):
        mark = matches[0][2]
        raise DataError(
            f"{name} holds dates such as {matches[0][0]!r}, where the year or the day may come first. "
            f"Give date_format='%y{mark}%m{mark}%d' or '%d{mark}%m{mark}%y', followed by that of any time of day."
        )
