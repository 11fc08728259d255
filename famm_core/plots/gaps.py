"""Marking the stretches of t without data in a plot."""

from collections.abc import Sequence
from functools import partial

import attrs
from matplotlib.axes import Axes

from famm_core.inference.answers.gaps import gaps_of
from famm_core.plots.canvas import GREY, Panel, literal
from famm_core.results.fitted import Fitted

_NAMED = 0.1  # of the range of t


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
