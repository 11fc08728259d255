"""R's dates, time stamps and durations."""

import zoneinfo
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from famm_core import DataWarning
from famm_core.extend import Array, warn

_FIRST, _LAST = -62135510400, 253402300799  # the years 1 to 9999, in seconds since 1970


def from_seconds(seconds: Array, name: str, kind: str = "datetime64") -> Array:
    """Convert seconds since 1970, or of a duration. What no calendar holds, such as ``-Inf``, is missing."""
    seconds = np.asarray(seconds, dtype=float)
    usable = (seconds >= _FIRST) & (seconds <= _LAST)
    if (count := (~usable & ~np.isnan(seconds)).sum()) > 0:
        warn(f"{name} has {count} infinite or impossible dates, which are taken as missing.", DataWarning)
    whole, fraction = np.divmod(np.where(usable, seconds, 0), 1)
    stamps = (whole.astype(np.int64) * 10**6 + np.round(fraction * 1e6).astype(np.int64)).astype(
        f"{kind}[us]"
    )
    stamps[~usable] = "NaT"
    return stamps


def in_zone(stamps: Array, zone: str | None, name: str) -> Any:
    """Show instants by the clock of their zone. R saves none for the session's own, so they are marked as UTC."""
    if zone in ("UTC", "GMT"):
        return stamps
    marked = pd.DatetimeIndex(stamps).tz_localize("UTC")
    try:
        return (marked.tz_convert(zoneinfo.ZoneInfo(zone)) if zone else marked).array
    except (ValueError, OSError, zoneinfo.ZoneInfoNotFoundError):
        warn(f"{name} is in the unknown time zone {zone!r}, and is read in UTC.", DataWarning)
        return marked.array


def from_fields(fields: Mapping[str, Array], zone: str | None, name: str) -> Any:
    """Convert a POSIXlt to what the local clock showed, in its zone if it names one that had those times."""
    months = (fields["year"] - 70) * 12 + fields["mon"]
    first_days = np.nan_to_num(months).astype(np.int64).astype("datetime64[M]").astype("datetime64[D]")
    days = first_days.astype(np.int64) + fields["mday"] - 1
    wall = from_seconds(((days * 24 + fields["hour"]) * 60 + fields["min"]) * 60 + fields["sec"], name)
    if not zone or zone in ("UTC", "GMT"):
        return wall
    try:
        summer = np.broadcast_to(fields["isdst"] > 0, wall.shape).copy()
        zoned = pd.DatetimeIndex(wall).tz_localize(zoneinfo.ZoneInfo(zone), summer, "NaT")
    except (ValueError, OSError, KeyError):
        return wall
    return zoned.array if np.array_equal(zoned.isna(), np.isnat(wall)) else wall
