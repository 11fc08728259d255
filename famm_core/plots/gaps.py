"""The stretches of t that no curve reaches, where a line shows only what smoothing fills in."""

from collections.abc import Sequence
from functools import partial

import attrs
import numpy as np
from matplotlib.axes import Axes

from famm_core.data.frame import on_common_grid
from famm_core.plots.canvas import GREY, Panel, literal
from famm_core.results.fitted import Fitted

_NARROWEST, _NAMED = 0.04, 0.1  # of the range of t
_STEPS, _NEIGHBOURS = 3, 3


def gaps_of(fit: Fitted) -> list[tuple[float, float]]:
    """Find the steps between observed points that skip a point of the grid, or are far wider than those around."""
    seen = fit.grid if fit.data is None else fit.frame.grid
    unseen = np.setdiff1d(fit.grid, seen) if fit.data is not None and on_common_grid(fit.frame) else seen[:0]
    points = np.unique(np.r_[fit.grid[0], seen, fit.grid[-1]])
    steps, found = np.diff(points), []
    for k in np.flatnonzero(steps >= _NARROWEST * np.ptp(points)):
        sides = steps[max(k - _NEIGHBOURS, 0) : k], steps[k + 1 : k + 1 + _NEIGHBOURS]
        usual = max((float(np.median(side)) for side in sides if side.size), default=np.inf)
        if steps[k] > _STEPS * usual or ((points[k] <= unseen) & (unseen <= points[k + 1])).any():
            found.append((float(points[k]), float(points[k + 1])))
    return found


def with_gaps(fit: Fitted, panels: Sequence[Panel]) -> list[Panel]:
    """Hatch the gaps in those panels that run along t."""
    if not (gaps := gaps_of(fit)):
        return list(panels)

    def draw(ax: Axes, panel: Panel) -> None:
        panel.draw(ax)
        limits = ax.get_xlim()
        for start, end in gaps if ax.get_xlabel() == literal(fit.t_name) else ():
            ax.axvspan(
                start, end, facecolor="white", edgecolor=GREY, hatch="///", alpha=0.5, linewidth=0, zorder=2.5
            )
            upright = end - start >= _NAMED * (limits[1] - limits[0])
            place = {"transform": ax.get_xaxis_transform(), "ha": "center", "va": "top", "clip_on": True}
            ax.text(
                (start + end) / 2, 0.98, "no data", place, fontsize="x-small", rotation=0 if upright else 90
            )
        ax.set_xlim(limits)

    return [attrs.evolve(panel, draw=partial(draw, panel=panel)) for panel in panels]
