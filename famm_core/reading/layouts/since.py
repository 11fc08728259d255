"""Where the times of a long table count from: 1970, each curve's start, or the start of each local day."""

import zoneinfo
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.clocks import CLOCK, to_hours
from famm_core.data.columns import unpacked
from famm_core.data.guesses import guess
from famm_core.data.stamps import DAY, HOUR, MISSING, Stamps, read_stamps
from famm_core.data.times import Times, kind_of_time, read_times
from famm_core.errors import DataError, DataWarning, collect_warnings, warn
from famm_core.reading.layouts.daylight import doubt_clock_changes, in_utc
from famm_core.reading.request import Request

_GLANCE, _PIECE = 1000, 1 << 13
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
        night = (stamps.day_of_week == 6) & (stamps.hour < 4) & stamps.month.isin([3, 4, 10, 11])
        return brief & night if not self.zoned else brief & np.isin(stamps.hour, [23, 0, 1, 2, 3])


def place_times(raw: Any, rows: Array, request: Request) -> Placed:
    """Convert the times of the rows of curves, as ``since=`` asks."""
    name, since = request.t or "", request.since
    if since in (None, "1970"):
        times = _on_common_axis(raw, rows, request)
        if since is None:
            _doubt_common_axis(times, rows, name)
        return Placed(times)
    origin, _, zone = (since or "").strip().partition(" ")
    if origin == "start":
        return Placed(_since_start(raw, rows, request, _known_zone(zone)))
    return _by_day(raw, rows, request, _day_start(origin), _known_zone(zone))


def _on_common_axis(raw: Any, rows: Array, request: Request) -> Times:
    name = request.t or ""
    if raw.dtype.kind not in "SOM" or len(raw) <= _GLANCE or not _holds_dates(raw, request):
        return read_times(unpacked(raw) if raw.dtype.kind == "S" else raw, name, request.notation, rows)
    utc = read_stamps(raw, name, request.date_format).utc
    guess(f"{name} holds dates, which count in days since 1970.")
    return Times(np.where(utc == MISSING, np.nan, utc / DAY), "", "date")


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
    for start in range(0, len(values), _GLANCE):
        first = pd.Series(unpacked(values[start : start + _GLANCE])).dropna().to_numpy(dtype=object)[:1]
        if len(first) and request.date_format:
            return read_times(first, request.t or "", request.notation).kind == "date"
        if len(first):
            return kind_of_time(first[0]) == "date"
    return False


def _least_in_curve(values: Array, rows: Array) -> Array:
    """Give each row the least of its curve's values that are not missing."""
    least = np.full(rows.max() + 1, np.inf)
    with np.errstate(invalid="ignore"):
        np.minimum.at(
            least, rows, np.where(gaps, np.inf, values) if (gaps := np.isnan(values)).any() else values
        )
    return least[rows]


def _stamps_since_start(raw: Any, rows: Array, request: Request, zone: str) -> Times:
    """Count in whole microseconds, which keep equal steps equal, so that the curves get a common grid."""
    stamps = read_stamps(raw, request.t or "", request.date_format)
    missing = stamps.utc == MISSING
    dates = stamps.utc if stamps.local is None else stamps.local
    timed = (dates[:_GLANCE][~missing[:_GLANCE]] % DAY).any() or (dates[~missing] % DAY).any()
    counted, size, unit = (stamps.utc, HOUR, "h") if timed else (dates, DAY, "d")
    if timed and stamps.local is None and zone:
        counted = in_utc(counted, rows, zone, request.t or "")
    elif timed and stamps.local is None:
        guess(f"{request.t} has no zone, so no change of the clock is counted. since='start ZONE' names one.")
        doubt_clock_changes(counted, rows, request.t or "")
    points = (counted - counted.max()).astype(float)
    points[missing] = np.nan
    points -= _least_in_curve(points, rows)
    points /= size
    return Times(points, unit)


def _since_start(raw: Any, rows: Array, request: Request, zone: str) -> Times:
    if _holds_dates(raw, request):
        return _stamps_since_start(raw, rows, request, zone)
    if zone:
        raise DataError(f"since= names a zone, but {request.t} holds no dates. Give since='start'.")
    raw = unpacked(raw) if raw.dtype.kind == "S" else raw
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
    elapsed = points.to_numpy() - _least_in_curve(points.to_numpy(), rows)
    largest = np.abs(points[np.isfinite(points)]).max()
    digits = min(15 - int(np.ceil(np.log10(largest))), 10) if largest > 0 else 0
    return Times(np.round(elapsed, digits), unit)


def _day_start(since: str) -> int:
    """Read the microseconds after midnight at which a day starts."""
    clock = _NAMED_HOURS.get(since, since)
    if not CLOCK.fullmatch(clock) or not 0 <= to_hours(clock, "since") < 24:
        raise DataError(
            f"since is {since!r:.40}. Give 'start', 'midnight', a clock time like '18:00', or '1970'."
        )
    return round(to_hours(clock, "since") * HOUR)


def _known_zone(zone: str) -> str:
    try:
        if zone := zone.strip():
            zoneinfo.ZoneInfo(zone)
    except (ValueError, OSError, zoneinfo.ZoneInfoNotFoundError):
        raise DataError(f"since= names the zone {zone!r:.40}. Give one such as 'America/New_York'.") from None
    return zone


def _by_day(raw: Any, rows: Array, request: Request, start: int, zone: str) -> Placed:
    name = request.t or ""
    if not _holds_dates(raw, request):
        raise DataError(
            f"since={request.since!r} needs dates with times, but {name} holds {unpacked(raw[:1])[0]}. "
            "If another column has the dates, name it with date=."
        )
    stamps = read_stamps(raw, name, request.date_format)
    if (missing := stamps.utc == MISSING).any():
        raise DataError(f"{name} is missing in row {np.argmax(missing)} (counted from 0). Remove that row.")
    wall = _wall_clock(stamps, zone, request)
    day, hours = np.empty(len(wall), np.int32), np.empty(len(wall))
    for at in range(0, len(wall), _PIECE):  # to spare copies of the column
        piece = slice(at, at + _PIECE)
        day[piece] = whole = (wall[piece] - start) // DAY
        hours[piece] = (wall[piece] - whole * DAY) / HOUR
    names = np.arange(day.min(), day.max() + 1).astype("datetime64[D]").astype(str)
    day -= day.min()
    dates = pd.Categorical.from_codes(day, pd.Index(names, dtype=object))
    earliest = np.full(rows.max() + 1, len(names), np.int32)
    np.minimum.at(earliest, rows, day)
    numbers = day - (earliest - 1)[rows]
    guess(f"{name} is cut into local days that start at {start / HOUR:g} h, numbered within each recording.")
    return Placed(Times(hours, "h"), {"day": numbers, "date": dates}, wall, stamps.local is not None)


def _wall_clock(stamps: Stamps, zone: str, request: Request) -> Array:
    """Give what the clock showed in a `zone`, or else where the stamps were taken."""
    if zone and stamps.local is None:
        raise DataError(
            f"since= names a zone, but the stamps of {request.t} have none. If they are local times, leave it "
            "out. If they are in UTC, mark them so, as in 2024-01-31T08:00Z."
        )
    if zone:
        shown = pd.DatetimeIndex(stamps.utc.view("datetime64[us]"), tz="UTC").tz_convert(zone)
        return shown.tz_localize(None).to_numpy().view(np.int64)
    if stamps.local is not None and np.array_equal(stamps.local, stamps.utc):
        warn(
            f"{request.t} is in UTC, so its days may not be the local ones. Add the zone, as in "
            f"since='{request.since} America/New_York', or confirm with since='{request.since} UTC'.",
            DataWarning,
        )
    return stamps.utc if stamps.local is None else stamps.local
