"""The grid of a long table: the distinct times of all its rows."""

import numpy as np

from famm_core.arrays import Array
from famm_core.data.distinct import factorize
from famm_core.data.guesses import guess

_SAMPLE = 1 << 16
_ROUNDING = 1e-11


def common_grid(points: Array) -> tuple[Array, Array]:
    """Give each point's place among the sorted distinct ones, or -1 if it is missing, and those."""
    sample = np.unique(points[:: len(points) // _SAMPLE + 1])
    if 2 * len(sample) > _SAMPLE:  # A hash table of so many would outgrow the cache.
        return _by_ticks(points, np.nanmin(np.diff(sample))) or _by_sorting(points)
    places, distinct = factorize(points)
    grid = np.sort(distinct)
    if len(grid) and np.isfinite(grid).all():
        twins = np.r_[False, np.diff(grid) <= _ROUNDING * np.ptp(grid)]
        if 100 * twins.sum() > len(grid):  # too many for chance
            guess(f"Times that differ only by rounding, as {grid[twins][0]:.17g} does, count as one point.")
            grid = grid[~twins]
    if not np.array_equal(grid, distinct):
        np.take(np.append(np.searchsorted(grid, distinct, "right") - 1, -1), places, out=places, mode="wrap")
    return places, grid


def _by_ticks(points: Array, tick: float) -> tuple[Array, Array] | None:
    """Place times by counting a clock's ticks, without sorting; None unless each tick has one time at most."""
    start, end = points.min(), points.max()
    if not end - start < 2 * len(points) * tick:
        return None
    ticks = np.rint((points - start) / tick).astype(np.intp)
    times = np.full(ticks.max() + 1, np.nan)
    times[ticks] = points
    if not np.array_equal(times[ticks], points):
        return None
    used = ~np.isnan(times)
    return np.take(np.cumsum(used) - 1, ticks, out=ticks, mode="clip"), times[used]


def _by_sorting(points: Array) -> tuple[Array, Array]:
    grid, places = np.unique(points, return_inverse=True)
    places[np.isnan(points)] = -1
    return places, grid[~np.isnan(grid)]
