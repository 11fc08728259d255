"""From numbers, clock times, durations and dates, as values or as text, to points on one axis."""

import datetime
import re
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.clocks import CLOCK, clock_hours, digits_as_hours, past_midnight
from famm_core.data.columns import is_numeric
from famm_core.data.dates import DATE_FIELDS, DATES, are_iso, digits_as_days, instants
from famm_core.data.guesses import guess
from famm_core.data.numerals import QUANTITY, read_quantities
from famm_core.data.respelling import respell
from famm_core.errors import DataError, DataWarning, warn

_DURATION = re.compile(r"-?\d+ days?,? [-+]?\d\d?:\d\d:\d\d(?:\.\d+)?")  # as pandas and Python write one
_PATTERNS = {"date": DATES, "number": [QUANTITY], "clock": [CLOCK], "duration": [_DURATION]}
_SAMPLE = 3000
_WORD_BEFORE = re.compile(
    r"(?i)(t|tp|time|time ?point|visit|hour|min|minute|d|day|wk|week|month|year)[ _=]*(?=-?\d)"
)


@attrs.frozen
class Notation:
    """What the user has said of how times are written."""

    date_format: str | None = None
    decimal: str | None = None


UNSTATED = Notation()


@attrs.frozen(eq=False)
class Times:
    """Points on an axis, with NaN where one is missing, their unit if known, and what they were written as."""

    points: Array
    unit: str = ""
    kind: str = "number"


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
    return read_times(values, name, Notation(date_format), curves).points


def read_times(values: Any, name: str, notation: Notation, curves: Array | None = None) -> Times:
    """Convert as `as_times` does, and tell the unit."""
    if is_numeric(values) and not notation.date_format and not _may_be_packed(values[:_SAMPLE]):
        return Times(values.astype(float, copy=False))
    codes, distinct = _distinct_times(values)
    if not len(distinct):
        return Times(np.full(len(codes), np.nan))
    found = _convert(distinct if notation.date_format else _written_out(distinct, name), name, notation)
    if found.kind == "number" and not (found.unit or notation.decimal):
        found = _unpacked_digits(found, distinct, name)
    points = np.append(found.points, np.nan)[codes]
    if found.kind == "clock":
        points = past_midnight(points, np.zeros(len(points)) if curves is None else curves, name)
    return attrs.evolve(found, points=points)


def _distinct_times(values: Any) -> tuple[Array, pd.Index]:
    """Give each value's place among the distinct ones, or -1 if it is missing, and those as they first come."""
    codes, distinct = pd.factorize(values if hasattr(values, "dtype") else np.array(values, dtype=object))
    if isinstance(distinct, pd.Categorical):
        distinct = np.asarray(distinct)
    text = distinct.dtype == object and len(distinct) and isinstance(distinct[0], str)
    return codes, pd.Index(distinct, dtype=object if text else None)


def _may_be_packed(sample: Array) -> bool:
    distinct = pd.unique(sample[~np.isnan(sample)]).astype(float)
    dated = len(distinct) and distinct.min() > 1900 and digits_as_days(distinct, some=True) is not None
    return bool(dated) or digits_as_hours(distinct, distinct) is not None


def _unpacked_digits(found: Times, distinct: pd.Index, name: str) -> Times:
    """Read numbers that only a clock or a calendar explains, such as 2330 and 20240131."""
    if (hours := digits_as_hours(found.points, distinct)) is not None:
        found, how = Times(hours, "h", "clock"), "clock times, in hours"
    elif (days := digits_as_days(found.points)) is not None:
        found, how = Times(days, "", "date"), "dates, in days since 1970"
    else:
        return found
    warn(
        f"{name} has {distinct[0]}, {distinct[1]}, ..., {distinct[-1]}, which are read as {how}. "
        "If they are plain numbers, give decimal='.'.",
        DataWarning,
    )
    return found


def _written_out(distinct: pd.Index, name: str) -> pd.Index:
    """Respell labels such as ``0-5``, ``1h30`` and ``Day 3``, unless all are times of one kind as they stand."""
    if distinct.dtype != object or len(distinct) > _SAMPLE:
        return distinct
    kinds = set(map(kind_of_time, distinct))
    if len(kinds) == 1 and None not in kinds:
        return distinct
    labels = list(distinct)
    for place, respelled in respell(labels).items():
        labels[place] = respelled.text
    words = [_WORD_BEFORE.match(str(label)) for label in labels]
    if len({word and word[1].lower() for word in words}) == 1:
        labels = [label[word.end() :] if word else label for label, word in zip(labels, words, strict=True)]
    changed = [(old, new) for old, new in zip(distinct, labels, strict=True) if old != new]
    if not changed or not all(map(kind_of_time, labels)):
        return distinct
    guess(f"{name} has {changed[0][0]!r}, which is read as {changed[0][1]}, and those like it alike.")
    return pd.Index(labels, dtype=object)


def _convert(distinct: pd.Index, name: str, notation: Notation) -> Times:
    kind = "date" if notation.date_format or are_iso(distinct) else _common_kind(distinct, name)
    if kind == "date":
        stamps = instants(distinct, name, notation.date_format)
        if notation.date_format and not DATE_FIELDS.search(notation.date_format):
            return Times(np.asarray((stamps - stamps.normalize()) / pd.Timedelta(hours=1)), "h", "clock")
        guess(f"{name} holds dates, which count in days since 1970.")
        return Times(np.asarray((stamps - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(days=1)), "", kind)
    if kind == "duration":
        return Times(np.asarray(pd.to_timedelta(list(distinct)) / pd.Timedelta(hours=1)), "h", kind)
    if kind == "clock":
        return Times(clock_hours([str(value).strip() for value in distinct], name), "h", kind)
    written = np.array([isinstance(value, str) for value in distinct])
    points = np.empty(len(distinct))
    points[~written] = [float(value) for value in distinct[~written]]
    points[written], unit = read_quantities(
        [text.strip() for text in distinct[written]], name, notation.decimal
    )
    return Times(points, unit)


def _common_kind(distinct: pd.Index, name: str) -> str:
    kinds = [kind_of_time(value) for value in distinct]
    usual = max(_PATTERNS, key=kinds.count)
    for value, kind in zip(distinct, kinds, strict=True):
        if kind != usual:
            raise DataError(
                f"{name} holds {value!r:.60}, which is not a {usual if usual in kinds else 'time'}. Give "
                "numbers, clock times (13:30) or dates (2024-01-31) throughout, or give date_format=."
            )
    return usual
