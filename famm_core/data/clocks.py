"""Clock times: as text, as bare digits, and running past midnight."""

import re
from typing import Any

import numpy as np

from famm_core.arrays import Array
from famm_core.data.guesses import guess
from famm_core.data.numerals import is_even, to_number
from famm_core.errors import DataError, DataWarning, warn

CLOCK = re.compile(
    r"(?P<sign>[-−])?(?P<hours>\d{1,4})(?:[:h](?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d(?:[.,]\d+)?))?"
    r"|(?=\s*[ap]\.?m))\s*(?:(?P<half>[ap])\.?m\.?)?",
    re.IGNORECASE,
)
_DAY = 1440  # minutes


def to_hours(text: str, name: str) -> float:
    """Read a clock time, or a duration that is written like one."""
    match = CLOCK.fullmatch(text)
    if not match:
        raise DataError(f"{name} holds the clock time {text!r}. Give it without a time zone.")
    hour, half = int(match["hours"]), match["half"]
    hour = hour % 12 + 12 * (half.lower() == "p") if half else hour
    hours = hour + int(match["minutes"] or 0) / 60 + to_number(match["seconds"] or "0") / 3600
    return -hours if match["sign"] else hours


def digits_as_hours(numbers: Array, written: Any) -> Array | None:
    """Read distinct `numbers` as hours if they make sense only as clock times: 2330, 23.30, or 23 before 0.

    They come in the order in which they were `written`.
    """
    if len(numbers) < 4 or numbers.min() < 0 or numbers.max() > 2400:
        return None
    padded = all(isinstance(text, str) and re.fullmatch(r"\d\d\.?\d\d", text) for text in written)
    digits = np.round(numbers * (100 if numbers.max() <= 24 else 1), 6)
    if (digits % 1 == 0).all() and (digits % 100 < 60).all():
        minutes = digits // 100 * 60 + digits % 100
        ordered = np.sort(minutes)
        even_by_the_clock = _odd_steps(np.r_[ordered, ordered[0] + _DAY]) <= 1
        uneven_as_numbers = _odd_steps(np.sort(digits)) >= _odd_steps(ordered) + (1 if padded else 2)
        night = _wraps_once(minutes) and (
            is_even(np.where(minutes < minutes[0], minutes + _DAY, minutes))
            or (padded and minutes[0] >= _DAY / 2 > minutes[-1])
        )
        if night or (even_by_the_clock and uneven_as_numbers):
            return minutes / 60
    hourly = numbers.max() <= 24 and _wraps_once(numbers)
    return numbers if hourly and is_even(np.where(numbers < numbers[0], numbers + 24, numbers)) else None


def _odd_steps(ordered: Array) -> int:
    """Count the steps that differ from the commonest."""
    return int(len(ordered) - 1 - np.unique(np.diff(ordered), return_counts=True)[1].max())


def _wraps_once(points: Array) -> bool:
    return bool((np.diff(points) < 0).sum() == 1 and points[-1] < points[0])


def past_midnight(hours: Array, curves: Array, name: str) -> Array:
    """Count on from 24 where the curves, in the order given, start on one day and end on the next."""
    if (
        not ((hours[1:] < hours[:-1]) & (curves[1:] == curves[:-1])).any()
        and (curves[1:] >= curves[:-1]).all()
    ):
        return hours
    order = np.argsort(curves, kind="stable")
    order = order[~np.isnan(hours[order])]
    ordered, curves = hours[order], curves[order]
    within = np.diff(curves) == 0
    falls = within & (np.diff(ordered) < 0)
    if not falls.any() or 2 * falls.sum() >= within.sum() or ordered.max() > 24 or ordered.min() < 0:
        return hours
    crossing = np.isin(curves, curves[1:][falls])
    start = ordered[crossing & np.r_[True, ~within]].min()
    end = ordered[crossing & np.r_[~within, True]].max()
    if end < start and len(np.unique(curves[1:][falls])) == falls.sum():
        if ordered.min() >= 1 and 12 <= ordered.max() < 13:
            warn(f"{name} starts again after 12, so the later hours count on from 13.", DataWarning)
            return np.where(hours < (start + end) / 2, hours + 12, hours)
        warn(f"{name} runs past midnight, so the hours after it count on from 24.", DataWarning)
        return np.where(hours < (start + end) / 2, hours + 24, hours)
    days = np.r_[0, np.cumsum(falls)]
    if within.all() and is_even(ordered + 24 * days):
        warn(f"{name} covers more than a day, so the hours count on from 24 at each midnight.", DataWarning)
        hours = hours.copy()
        hours[order] += 24 * days
    elif (np.diff(ordered)[falls] < -12).all() and 10 * falls.sum() < within.sum():
        warn(
            f"{name} runs past midnight, but is read as the time of day, so the points after midnight come "
            "first. Give dates with the times to keep their order.",
            DataWarning,
        )
    else:
        guess(f"{name} is read as the time of day, whatever the order of its values.")
    return hours
