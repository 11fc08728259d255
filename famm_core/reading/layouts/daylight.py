"""Time stamps without a zone, where the clock goes over to summer time or back."""

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.stamps import DAY, HOUR, MISSING
from famm_core.errors import DataError, DataWarning, warn

# One zone for each widespread rule. All of them change the clock on a Sunday.
_ZONES = (
    "Europe/Berlin",
    "Europe/London",
    "Europe/Athens",
    "America/New_York",
    "Australia/Sydney",
    "Pacific/Auckland",
)
_FIRST_SUNDAY = 3 * DAY


def doubt_clock_changes(wall: Array, rows: Array, name: str) -> None:
    """Warn of a step that is an hour off the usual one, just when some country changes its clocks."""
    # From noon on Saturday to noon on Sunday.
    days = (wall - (_FIRST_SUNDAY - DAY // 2)) // DAY
    near = np.flatnonzero(days.astype(np.int32) % 7 == 0)
    del days
    near = _in_order_of_recording(near[wall[near] != MISSING], wall, rows)
    steps, within = np.diff(wall[near]), np.diff(rows[near]) == 0
    if not (forward := steps[within & (steps > 0)]).size:
        return
    usual = np.median(forward[:: len(forward) // 1000 + 1])
    slack = min(usual / 2, HOUR / 6)
    odd = np.flatnonzero(within & (np.abs(np.abs(steps - usual) - HOUR) <= slack))
    before, after = wall[near[odd]], wall[near[odd + 1]]
    for zone in _ZONES if odd.size else ():
        start, end = _instants(before, zone, summer=True), _instants(after, zone, summer=False)
        explained = (start != MISSING) & (end != MISSING) & (np.abs(end - start - usual) <= slack)
        if explained.any():
            place = np.argmax(explained)
            warn(
                f"{name} goes from {_shown(before[place])} to {_shown(after[place])}, as a clock does that is "
                f"changed for summer time, so later times are an hour off. Name the zone, as in "
                f"since='start {zone}', or give since='start UTC' if the clock was not changed.",
                DataWarning,
            )
            return


def in_utc(wall: Array, rows: Array, zone: str, name: str) -> Array:
    """Give the instants at which a zone's clock showed some stamps. Their order settles a repeated hour."""
    first, second = _instants(wall, zone, summer=True), _instants(wall, zone, summer=False)
    if (skipped := (first == MISSING) & (wall != MISSING)).any():
        raise DataError(
            f"{name} holds {_shown(wall[np.argmax(skipped)])}, which the clocks of {zone} skipped. Check the "
            "zone, or give since='start UTC' if the clock was not changed for summer time."
        )
    twice = _in_order_of_recording(np.flatnonzero(first != second), wall, rows)
    nights = [rows[twice], (wall[twice] + DAY // 2) // DAY]
    returns = (pd.Series(wall[twice]).groupby(nights).diff() <= 0).groupby(nights)
    unclear = twice[returns.transform("sum").to_numpy() != 1]
    if unclear.size:
        warn(
            f"The clocks of {zone} showed {_shown(wall[unclear[0]])} twice, and the order of {name} does not tell "
            "which is meant. The earlier is taken. To settle it, write the stamps with their offsets, as in +01:00.",
            DataWarning,
        )
    later = np.setdiff1d(twice[returns.cumsum().to_numpy() > 0], unclear)
    first[later] = second[later]
    return first


def _in_order_of_recording(places: Array, wall: Array, rows: Array) -> Array:
    """Sort some rows by curve, and otherwise as they stand; backwards if the table has the newest first."""
    glance = np.argsort(rows[:10_000], kind="stable")
    signs = np.sign(np.diff(wall[glance]))[np.diff(rows[glance]) == 0]
    places = places[::-1] if signs.sum() < 0 else places
    return places[np.argsort(rows[places], kind="stable")]


def _instants(wall: Array, zone: str, *, summer: bool) -> Array:
    """Convert to UTC, with a repeated hour in `summer` time or not. A skipped hour is missing."""
    stamps = pd.DatetimeIndex(wall.view("datetime64[us]"))
    zoned = stamps.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT")
    return zoned.tz_convert(None).to_numpy(copy=True).view(np.int64)


def _shown(stamp: int) -> str:
    return str(pd.Timestamp(stamp, unit="us"))
