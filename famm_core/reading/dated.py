"""Tables that have the date in one column and the time of day in another."""

from typing import Any

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.columns import is_column, unpacked
from famm_core.data.distinct import changes, factorize
from famm_core.data.stamps import MISSING, read_stamps, split_format
from famm_core.data.times import Notation, kind_of_time, read_times
from famm_core.errors import DataError, DataWarning, suggest, warn
from famm_core.reading.ingest import Dataset
from famm_core.reading.request import Request

_HOUR = 3_600_000_000  # microseconds
_GLANCE = 20


def join_dates(table: Dataset, request: Request) -> None:
    """Make time stamps of ``t=`` and ``date=``, or warn if the table seems to need that."""
    t, date = request.t or "", request.date
    if not is_column(table.get(t)):
        return
    if date is None:
        return _doubt_halves(table, t, request)
    if not is_column(table.get(date)) or len(table[date]) != len(table[t]):
        raise DataError(
            f"date= names {date!r}, but there is no such column beside {t}. {suggest(date, table)}"
        )
    formats = split_format(request.date_format) or (request.date_format, None)
    compact = table[date].dtype.kind in "fiu" and formats[0] is None
    stamps = read_stamps(table[date], date, "%Y%m%d" if compact else formats[0])
    days = (
        (stamps.utc if stamps.local is None else stamps.local).view("datetime64[us]").astype("datetime64[D]")
    )
    hours = _hours(table[t], t, formats[1])
    within = np.where(np.isnan(hours), MISSING, np.round(np.nan_to_num(hours) * _HOUR).astype(np.int64))
    table[t] = days + within.view("timedelta64[us]")
    if date not in request.curve:
        del table[date]


def _hours(column: Any, name: str, clock_format: str | None) -> Array:
    codes, distinct = factorize(column)
    # As a curve of its own, no time is taken to run past midnight.
    times = read_times(distinct, name, Notation(clock_format), np.arange(len(distinct)))
    if times.kind not in ("clock", "duration"):
        raise DataError(
            f"date= needs clock times such as 13:30 in {name}, which holds {distinct[0]}. "
            "For 1330, give both forms in date_format=, as in '%Y-%m-%d %H%M'."
        )
    return np.append(times.points, np.nan)[codes]


def _doubt_halves(table: Dataset, t: str, request: Request) -> None:
    """Warn of clock times whose date changes within a curve, and of dates that repeat beside clock times."""
    columns = {name: each for name, each in table.items() if is_column(each) and len(each) == len(table[t])}
    wanted = {"clock": "date", "date": "clock"}.get(kind := _kind(table[t]))
    others = (
        name for name, column in columns.items() if name not in request.curve and _kind(column) == wanted
    )
    other = next(others, None) if wanted else None
    if other is None or any(name not in columns for name in request.curve):
        return
    date, clock = (other, t) if kind == "clock" else (t, other)
    keys = [factorize(columns[name])[0] for name in request.curve] or [np.zeros(len(table[t]))]
    goes_on, new_date = ~changes(*keys), changes(factorize(columns[date])[0])
    if (goes_on & (new_date if kind == "clock" else ~new_date & changes(factorize(columns[clock])[0]))).any():
        warn(
            f"{t} holds {'clock times' if kind == 'clock' else 'dates'} alone, and {other} is not used with them. "
            f"To join the two, give t={clock!r} and date={date!r}.",
            DataWarning,
        )


def _kind(column: Any) -> str:
    """Tell the kind of time that a column starts with. A duration may be a time of day."""
    first = pd.Series(unpacked(column[:_GLANCE])).dropna().tolist()[:1]
    return ((first and kind_of_time(first[0])) or "").replace("duration", "clock")
