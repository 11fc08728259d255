"""From numbers, clock times, durations and dates, as values or as text, to points on one axis."""

import datetime
import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.columns import is_numeric
from famm_core.errors import DataError, DataWarning, warn

NUMBER = r"[-+−]?(?:\d+(?:[.,]\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_NUMBER = re.compile(NUMBER)
_CLOCK = re.compile(r"(\d{1,3}):([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?", re.IGNORECASE)
_YEAR_FIRST = re.compile(r"\d{4}[-/.]\d\d?[-/.]\d\d?(?:[T ]\d.*)?")
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(?:\d{4}|\d\d)(?:,? \d.*)?")
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_WORDED = re.compile(
    rf"(?:\d\d?[- ]{_MONTH}[- ]|{_MONTH} \d\d?,? )(?:\d{{4}}|\d\d)(?:,? \d.*)?", re.IGNORECASE
)
_PATTERNS = {"number": [_NUMBER], "clock": [_CLOCK], "date": [_YEAR_FIRST, _YEAR_LAST, _WORDED]}


def kind_of_time(value: Any) -> str | None:
    """Tell whether `value` is or spells a "number", a "clock" time, a "duration" or a "date"."""
    if isinstance(value, str):
        text = value.strip()
        return next(
            (kind for kind, forms in _PATTERNS.items() if any(f.fullmatch(text) for f in forms)), None
        )
    if isinstance(value, datetime.date | np.datetime64):
        return "date"
    if isinstance(value, datetime.timedelta | np.timedelta64):
        return "duration"
    if isinstance(value, datetime.time):
        return "clock"
    return "number" if hasattr(value, "__float__") and not isinstance(value, bool) else None


def to_number(text: str) -> float:
    """Read text that matches `NUMBER`."""
    return float(text.replace(",", ".").replace("−", "-"))


def as_times(values: Any, name: str, date_format: str | None = None, curves: Array | None = None) -> Array:
    """Convert to floats: clock times and durations in hours, dates in days since 1970, NaN where missing.

    Parameters
    ----------
    values : array_like
        Numbers, clock times, durations or dates, or text that spells them.
    name : str
        What to call them in an error.
    date_format : str, optional
        How dates are written, as for ``strptime``.
    curves : ndarray, optional
        The curve of each value, by which curves that run past midnight are told.

    Returns
    -------
    ndarray
    """
    if is_numeric(values) and not date_format:
        return values.astype(float, copy=False)
    codes, index = pd.factorize(pd.Series(values))
    distinct = list(index)
    if not distinct:
        return np.full(len(codes), np.nan)
    kinds = ["date"] if date_format else [kind_of_time(value) for value in distinct]
    usual = max(_PATTERNS.keys() | {"duration"}, key=kinds.count)
    for value, kind in zip(distinct, kinds, strict=False):
        if kind != usual:
            raise DataError(
                f"{name} holds {value!r:.60}, which is not a {usual if usual in kinds else 'time'}. Give "
                "numbers, clock times (13:30) or dates (2024-01-31) throughout, or give date_format=."
            )
    if usual == "date":
        points = _days(distinct, name, date_format)
    elif usual == "duration":
        points = np.asarray(pd.to_timedelta(distinct) / pd.Timedelta(hours=1))
    elif usual == "clock":
        points = np.array([_hours(str(value).strip(), name) for value in distinct])
    else:
        points = np.array(
            [to_number(value) if isinstance(value, str) else float(value) for value in distinct]
        )
    times = np.append(points, np.nan)[codes]
    return (
        _past_midnight(times, np.zeros(len(times)) if curves is None else curves, name)
        if usual == "clock"
        else times
    )


def _hours(text: str, name: str) -> float:
    match = _CLOCK.fullmatch(text)
    if not match:
        raise DataError(f"{name} holds the clock time {text!r}. Give it without a time zone.")
    hours, minutes, seconds, half = match.groups()
    hour = int(hours) % 12 + 12 * (half.lower() == "p") if half else int(hours)
    return hour + int(minutes) / 60 + to_number(seconds or "0") / 3600


def _days(values: list[Any], name: str, date_format: str | None) -> Array:
    options: dict[str, Any] = {}
    if date_format or all(isinstance(value, str) for value in values):
        values = [value if isinstance(value, datetime.date) else str(value).strip() for value in values]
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
        raise DataError(
            f"{name} holds {values[int(np.argmax(dates.isna()))]!r:.60}, which is not a date"
            + (f" of the form {date_format!r}" if date_format else "")
            + ". Correct it, or describe the dates with date_format=."
        )
    return np.asarray((dates - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1))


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
    return by_day


def _past_midnight(hours: Array, curves: Array, name: str) -> Array:
    """Count on from 24 where the curves, in the order given, start on one day and end on the next."""
    order = np.argsort(curves, kind="stable")
    order = order[~np.isnan(hours[order])]
    ordered, curves = hours[order], curves[order]
    within = np.diff(curves) == 0
    falls = within & (np.diff(ordered) < 0)
    if not falls.any() or 2 * falls.sum() >= within.sum() or ordered.max() >= 24:
        return hours
    crossing = np.isin(curves, curves[1:][falls])
    start = ordered[crossing & np.r_[True, ~within]].min()
    end = ordered[crossing & np.r_[~within, True]].max()
    if end >= start or len(np.unique(curves[1:][falls])) < falls.sum():
        return hours
    warn(f"{name} runs past midnight, so the hours after it count on from 24.", DataWarning)
    return np.where(hours < (start + end) / 2, hours + 24, hours)
