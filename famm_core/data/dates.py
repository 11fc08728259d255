"""Dates and time stamps, as values or as text."""

import datetime
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from famm_core.data.guesses import guess
from famm_core.errors import DataError

_YEAR_FIRST = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?(?:[T ]\d.*)?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(?:\d{4}|\d\d)(?:,? \d.*)?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_WORDED = re.compile(
    rf"(?:\d\d?[- ]{_MONTH}[- ]|{_MONTH} \d\d?,? )(?:\d{{4}}|\d\d)(?:,? \d.*)?", re.IGNORECASE
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d.*)?")
_OFFSET = re.compile(r"(:\d\d(?:[.,]\d+)?(?:\s*[AP]M)?)\s*(?:Z|UTC|GMT|[-+]\d\d(?::?\d\d)?)$")
DATE_FIELDS = re.compile(r"%[YymdjbBcxFDUWGV]")
DATES = [_YEAR_FIRST, _YEAR_LAST, _WORDED]


def iso_instants(values: pd.Index) -> pd.DatetimeIndex | None:
    """Read the usual time stamps, as programs write them, without a look at each; None for any others."""
    if isinstance(values, pd.DatetimeIndex):
        return pd.to_datetime(values, utc=True)
    if not all(
        isinstance(value, str) and _ISO.fullmatch(value) for value in values[:: len(values) // 50 + 1]
    ):
        return None
    try:
        return pd.to_datetime(values, utc=True, format="ISO8601", cache=False)
    except (ValueError, TypeError):
        return None


def instants(values: Any, name: str, date_format: str | None) -> pd.DatetimeIndex:
    """Convert distinct dates or time stamps to UTC. Those without a zone are taken to be in it."""
    if not date_format and (found := iso_instants(pd.Index(values))) is not None:
        return found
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


def _no_date(value: Any, name: str, date_format: str | None) -> DataError:
    form = f" of the form {date_format!r}" if date_format else ""
    return DataError(
        f"{name} holds {value!r:.60}, which is not a date{form}. "
        "Correct it, or describe the dates with date_format=."
    )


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
    if not (by_day or by_month):
        example = next((match for match in matches if int(match[1]) != int(match[3])), matches[0])
        mark = example[2]
        raise DataError(
            f"{name} holds dates such as {example[0]!r}, where the day or the month may come first. "
            f"Give date_format='%d{mark}%m{mark}%Y' or '%m{mark}%d{mark}%Y'."
        )
    guess(f"The dates of {name} have the {'day' if by_day else 'month'} first.")
    return by_day
