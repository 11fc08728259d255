"""Where the times of a long table count from: 1970, each curve's start, or the start of each local day."""

import zoneinfo
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.clocks import CLOCK, to_hours
from famm_core.data.dates import instants, local_times
from famm_core.data.guesses import guess
from famm_core.data.times import Times, distinct_times, kind_of_time, read_times
from famm_core.errors import DataError, DataWarning, collect_warnings, warn
from famm_core.reading.request import Request

_HOUR = 3_600_000_000  # microseconds
_DAY = 24 * _HOUR
_GLANCE = 10
_NAMED_HOURS = {"midnight": "0:00", "noon": "12:00"}


@attrs.frozen(eq=False)
class Placed:
    """The rows' points. Where recordings are cut into days, also each row's day and its local time stamp."""

    times: Times
    days: dict[str, Any] = attrs.Factory(dict)
    local: Array | None = None
    zoned: bool = False

    def in_repeated_hour(self, rows: Array) -> Array:
        """Tell which of some rows, whose time of day is taken twice, may lie where the clock was set back."""
        if self.local is None:
            return np.zeros(len(rows), bool)
        stamps = pd.DatetimeIndex(self.local[rows].astype("datetime64[us]"))
        days = pd.Series(stamps).groupby(stamps.normalize())
        brief = (days.transform("max") - days.transform("min") <= pd.Timedelta(hours=1)).to_numpy()
        night = (stamps.dayofweek == 6) & (stamps.hour < 4) & stamps.month.isin([3, 4, 10, 11])
        return brief & night if not self.zoned else brief & np.isin(stamps.hour, [23, 0, 1, 2, 3])


def place_times(raw: Any, rows: Array, request: Request) -> Placed:
    """Convert the times of the rows of curves, as ``since=`` asks."""
    name, since = request.t or "", request.since
    if since in (None, "1970"):
        times = read_times(raw, name, request.notation, rows)
        if since is None:
            _doubt_common_axis(times, rows, name)
        return Placed(times)
    if since == "start":
        return Placed(_since_start(raw, rows, request))
    return _by_day(raw, rows, request, *_day_start(since or ""))


def _doubt_common_axis(times: Times, rows: Array, name: str) -> None:
    """Warn of curves that were recorded at different times, and so hardly share any."""
    first, last = np.full((2, rows.max(initial=0) + 1), [[np.inf], [-np.inf]])
    timed = slice(None) if np.isfinite(times.points).all() else np.isfinite(times.points)
    np.minimum.at(first, rows[timed], times.points[timed])
    np.maximum.at(last, rows[timed], times.points[timed])
    order = np.argsort(first)[: np.isfinite(first).sum()]
    first, last = first[order], last[order]
    if len(first) < 2 or not (last > first).any():
        return
    disjoint = bool((first[1:] > last[:-1]).all() and (last > first).all())
    if times.kind == "date" and (disjoint or np.median(last - first) < (last.max() - first[0]) / 2):
        more = "since='midnight' for a curve a day, or since='1970' to keep the calendar"
    elif disjoint and len(first) > 2:
        more = "or since='1970' to keep the axis"
    else:
        return
    warn(
        f"The curves cover different stretches of {name}, so they share few times or none. "
        f"Give since='start' to count from each curve's start, {more}.",
        DataWarning,
    )


def _holds_dates(values: Any, request: Request) -> bool:
    """Tell by the first few times whether they are dates or time stamps."""
    first = pd.Series(values[:_GLANCE]).to_numpy(dtype=object)
    if request.date_format:
        return read_times(first, request.t or "", request.notation).kind == "date"
    return next((kind_of_time(value) for value in first if pd.notna(value)), None) == "date"


def _stamps_since_start(raw: Any, rows: Array, request: Request) -> Times:
    """Count in whole microseconds, which keep equal steps equal, so that the curves get a common grid."""
    codes, distinct = distinct_times(raw)
    stamps = _microseconds(instants(distinct, request.t or "", request.date_format))
    local = local_times(distinct, request.t or "", request.date_format)
    dates = stamps if local is None else _microseconds(local)
    stamps, size, unit = (stamps, _HOUR, "h") if (dates % _DAY).any() else (dates, _DAY, "d")
    points = pd.Series(np.append(stamps - stamps.min(), np.nan)[codes])
    return Times(((points - points.groupby(rows).transform("min")) / size).to_numpy(), unit)


def _since_start(raw: Any, rows: Array, request: Request) -> Times:
    if _holds_dates(raw[np.argmax(pd.notna(raw)) :], request):
        return _stamps_since_start(raw, rows, request)
    with collect_warnings(silent=True) as said:
        times = read_times(raw, request.t or "", request.notation, rows)
    for warning in said:
        if "midnight" not in str(warning):  # which each curve now passes on its own
            warn(str(warning), type(warning))
    points, unit = pd.Series(times.points), times.unit
    if times.kind == "clock":
        steps = points.groupby(rows).ffill().groupby(rows).diff()
        in_order = ~steps.between(-12, 0, inclusive="neither").groupby(rows).transform("any")
        points = points + 24 * ((steps <= -12) & in_order).groupby(rows).cumsum()
    elapsed = (points - points.groupby(rows).transform("min")).to_numpy()
    largest = np.abs(points[np.isfinite(points)]).max()
    digits = min(15 - int(np.ceil(np.log10(largest))), 10) if largest > 0 else 0
    return Times(np.round(elapsed, digits), unit)


def _day_start(since: str) -> tuple[int, str]:
    """Read the microseconds after midnight at which a day starts, and any zone."""
    clock, _, zone = since.strip().partition(" ")
    clock = _NAMED_HOURS.get(clock, clock)
    if not CLOCK.fullmatch(clock) or not 0 <= to_hours(clock, "since") < 24:
        raise DataError(
            f"since is {since!r:.40}. Give 'start', 'midnight', a clock time like '18:00', or '1970'."
        )
    try:
        if zone := zone.strip():
            zoneinfo.ZoneInfo(zone)
    except (ValueError, OSError, zoneinfo.ZoneInfoNotFoundError):
        raise DataError(f"since= names the zone {zone!r:.40}. Give one such as 'America/New_York'.") from None
    return round(to_hours(clock, "since") * _HOUR), zone


def _by_day(raw: Any, rows: Array, request: Request, start: int, zone: str) -> Placed:
    name = request.t or ""
    codes, distinct = distinct_times(raw)
    if (codes < 0).any():
        raise DataError(f"{name} is missing in row {np.argmin(codes)} (counted from 0). Remove that row.")
    if not _holds_dates(distinct, request):
        raise DataError(f"since={request.since!r} needs dates with times, but {name} holds {distinct[0]}.")
    stamps = instants(distinct, name, request.date_format)
    local = local_times(distinct, name, request.date_format)
    zoned = local is not None
    if zone and local is None:
        raise DataError(
            f"since= names a zone, but the stamps of {name} have none. If they are local times, leave it out. "
            "If they are in UTC, mark them so, as in 2024-01-31T08:00Z."
        )
    if not zone and local is not None and local.equals(stamps.tz_localize(None)):
        warn(
            f"{name} is in UTC, so its days may not be the local ones. Add the zone, as in "
            f"since='{request.since} America/New_York', or confirm with since='{request.since} UTC'.",
            DataWarning,
        )
    wall = _microseconds(stamps.tz_convert(zone) if zone else stamps if local is None else local)
    day, within = np.divmod(wall - start, _DAY)
    days, places = np.unique(day, return_inverse=True)
    numbers = day[codes] - pd.Series(day[codes]).groupby(rows).transform("min").to_numpy() + 1
    dates = days.astype("datetime64[D]").astype(str).astype(object)[places[codes]]
    guess(f"{name} is cut into local days that start at {start / _HOUR:g} h, numbered within each recording.")
    return Placed(
        Times((within + start)[codes] / _HOUR, "h"), {"day": numbers, "date": dates}, wall[codes], zoned
    )


def _microseconds(stamps: pd.DatetimeIndex) -> Array:
    """Count from 1970 by the clock that the stamps are in. R's and Excel's floats are a few microseconds off."""
    exact = stamps.tz_localize(None).to_numpy().astype("datetime64[us]").astype(np.int64)
    rounded = (exact + 500) // 1000 * 1000
    return rounded if np.abs(rounded - exact).max() <= 2 else exact
