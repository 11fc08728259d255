"""The stretches of t that no curve reaches, where an estimate is only what smoothing fills in."""

from collections.abc import Iterator

import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import on_common_grid
from famm_core.results.fitted import Fitted

Gap = tuple[float, float]

_NARROWEST, _NARROWEST_OF_SOME = 0.04, 0.1  # of the range of t
_STEPS, _NEIGHBOURS = 3, 3


def gaps_of(fit: Fitted) -> list[Gap]:
    """Find the stretches that all curves lack."""
    return _gaps(fit, fit.grid if fit.data is None else fit.frame.grid, _NARROWEST)


def gaps_of_some(fit: Fitted, marks: Array) -> list[Gap]:
    """Find the wide stretches that the marked curves lack, and others have."""
    if fit.plan.points == fit.plan.curves * len(fit.frame.grid):
        return []
    seen, start = [], 0
    for batch in fit.frame.batches():
        own = batch.observed & marks[start : start + len(batch), None]
        seen.append(np.unique(np.broadcast_to(batch.t, own.shape)[own]))
        start += len(batch)
    shared = gaps_of(fit)
    return [gap for gap in _gaps(fit, np.concatenate(seen), _NARROWEST_OF_SOME) if gap not in shared]


def gaps_among(fit: Fitted, t: Array) -> list[Gap]:
    """Give the gaps that reach between the ends of `t`."""
    return [(start, end) for start, end in gaps_of(fit) if start < t[-1] and t[0] < end]


def observed_stretches(fit: Fitted, t: Array) -> Iterator[slice]:
    """Divide the points `t` into the runs that lie between gaps."""
    first = 0
    for start, end in gaps_among(fit, t):
        # An end of the grid that no curve reaches bounds a gap, and belongs to it.
        if first < (stop := int(np.searchsorted(t, start, side="right"))) and _is_seen(fit, start):
            yield slice(first, stop)
        first = int(np.searchsorted(t, end, side="left" if _is_seen(fit, end) else "right"))
    if first < len(t):
        yield slice(first, len(t))


def _is_seen(fit: Fitted, point: float) -> bool:
    return fit.data is None or point in fit.frame.grid


def _gaps(fit: Fitted, seen: Array, narrowest: float) -> list[Gap]:
    """Find the steps between observed points that skip a point of the grid, or are far wider than those around."""
    unseen = np.setdiff1d(fit.grid, seen) if fit.data is not None and on_common_grid(fit.frame) else seen[:0]
    points = np.unique(np.r_[fit.grid[0], seen, fit.grid[-1]])
    steps, found = np.diff(points), []
    for k in np.flatnonzero(steps >= narrowest * np.ptp(points)):
        sides = steps[max(k - _NEIGHBOURS, 0) : k], steps[k + 1 : k + 1 + _NEIGHBOURS]
        usual = max((float(np.median(side)) for side in sides if side.size), default=np.inf)
        if steps[k] > _STEPS * usual or ((points[k] <= unseen) & (unseen <= points[k + 1])).any():
            found.append((float(points[k]), float(points[k + 1])))
    return found
