"""Clock times: as text, as bare digits, and running past midnight."""

import re
from typing import Any

import numpy as np

from famm_core.arrays import Array
from famm_core.data.guesses import guess
from famm_core.data.numerals import is_even, is_monotone, to_number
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


def clock_hours(texts: list[str], name: str) -> Array:
    """Read distinct clock times, as they first come. A stopwatch goes from 59:30 to 1:00:00."""
    hours = np.array([to_hours(text, name) for text in texts])
    short = np.array([text.count(":") == 1 and text[-1].isdigit() for text in texts])
    watched = np.where(short, hours / 60, hours)
    possible = short.any() and not short.all() and watched[short].max() < 1 <= watched[~short].min()
    if possible and (hours[short].max() > 24 or (is_monotone(watched) and not is_monotone(hours))):
        guess(
            f"{name} has {texts[np.argmax(short)]}, read as minutes and seconds, as later times have hours."
        )
        return watched
    guess(f"{name} has {texts[0]}, read as hours and minutes; date_format='%M:%S' is for minutes.")
    return hours


def digits_as_hours(numbers: Array, written: Any) -> Array | None:
    """Read distinct `numbers` as hours if they make sense only as clock times: 2330, 23.30, or 23 before 0.

    They come in the order in which they were `written`.
    """
    if len(numbers) < 4 or numbers.min() < 0 or numbers.max() > 240_000:
        return None
    if numbers.max() > 2400:
        return _with_seconds(numbers)
    padded = all(isinstance(text, str) and re.fullmatch(r"\d\d\.?\d\d", text) for text in written)
    digits = np.round(numbers * (100 if numbers.max() <= 24 else 1), 6)
    if (digits % 1 == 0).all() and (digits % 100 < 60).all():
        minutes = digits // 100 * 60 + digits % 100
        ordered = np.sort(minutes)
        even_by_the_clock = _odd_steps(np.r_[ordered, ordered[0] + _DAY]) <= 1
        # One leap is enough if equal steps go on after it, as in 8.30, 8.45, 9.00, 9.15.
        steps = np.diff(np.sort(digits))
        tenths = numbers.max() <= 24 and not (digits % 10).any()
        telling = padded or (len(steps) > 4 and steps[0] == steps[-1] and not tenths)
        uneven_as_numbers = _odd_steps(np.sort(digits)) >= _odd_steps(ordered) + (1 if telling else 2)
        night = _wraps_once(minutes) and (
            is_even(np.where(minutes < minutes[0], minutes + _DAY, minutes))
            or (padded and minutes[0] >= _DAY / 2 > minutes[-1])
        )
        if night or (even_by_the_clock and uneven_as_numbers):
            return minutes / 60
    hourly = numbers.max() <= 24 and _wraps_once(numbers)
    return numbers if hourly and is_even(np.where(numbers < numbers[0], numbers + 24, numbers)) else None


def _with_seconds(numbers: Array) -> Array | None:
    """Read 95930, 100000, 100030 as hours, if their steps are equal by the clock alone."""
    hours, minutes, seconds = numbers // 10_000, numbers // 100 % 100, numbers % 100
    if (numbers % 1).any() or max(minutes.max(), seconds.max()) >= 60:
        return None
    total = 3600 * hours + 60 * minutes + seconds
    odd, steps = _odd_steps(np.sort(total)), np.diff(np.sort(numbers))
    leaps = _odd_steps(np.sort(numbers)) - odd
    telling = leaps > 1 or (leaps and not odd and steps[0] == steps[-1] and hours.all())
    return total / 3600 if telling and 10 * odd < len(total) else None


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
