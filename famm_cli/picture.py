"""A picture of the curves as they were read, in which a sideways table or a stray code shows at once."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from famm_core import Curves, DataError
from famm_core.data.curves import is_out_of_core
from famm_core.plots.canvas import BLUE, COLOURS, Panel, legend, literal, render, spread

_MOST_CURVES, _MOST_PANELS = 200, 16
_MOST_LEVELS = 6


def draw_curves(data: Mapping[str, Any], path: Path) -> None:
    """Write a figure with a panel for each functional variable."""
    curves = {name: entry for name, entry in data.items() if isinstance(entry, Curves)}
    if not curves:
        raise DataError("There are no curves to draw. If this is a long table, give --curve and --t.")
    panels = [_panel(name, each, data) for name, each in list(curves.items())[:_MOST_PANELS]]
    figure: Figure = render(panels, pyplot=False)
    if len(curves) > _MOST_PANELS:
        figure.suptitle(f"The first {_MOST_PANELS} of {len(curves)} functional variables")
    figure.savefig(path, dpi=150)


def _panel(name: str, curves: Curves, data: Mapping[str, Any]) -> Panel:
    rows = _rows_to_draw(curves)
    t, values = curves[rows].padded()
    t = np.broadcast_to(t, values.shape)
    factor, codes, levels = _colouring(data, len(curves))
    colours = [COLOURS[codes[row]] if levels else BLUE for row in rows]
    axis = "made-up positions" if curves.grid_is_made_up else getattr(data, "t_name", "t")

    def draw(ax: Any) -> None:
        seen = np.isfinite(values)
        lines = [np.column_stack([x[kept], y[kept]]) for x, y, kept in zip(t, values, seen, strict=True)]
        alpha = float(np.clip(4 / math.sqrt(len(rows)), 0.25, 0.9))
        ax.add_collection(LineCollection(lines, colors=colours, linewidths=0.7, alpha=alpha))
        if lone := [place for place, line in enumerate(lines) if len(line) == 1]:
            ax.scatter(*np.vstack([lines[i] for i in lone]).T, s=4, c=[colours[i] for i in lone])
        ax.autoscale_view()
        ax.set(xlabel=literal(f"{axis} ({curves.unit})" if curves.unit else axis), ylabel=literal(name, 30))
        if levels:
            handles = [ax.plot([], [], color=colour)[0] for colour in COLOURS[: len(levels)]]
            legend(ax, handles, levels, title=literal(factor, 24, 1), title_fontsize="x-small")

    shown = f"{len(rows):,} of " * (len(rows) < len(curves))
    return Panel(name, draw, f"{shown}{len(curves):,} curves on {len(curves.grid):,} points")


def _rows_to_draw(curves: Curves) -> Any:
    """Take evenly spread curves, and those with the lowest and the highest value."""
    rows = spread(len(curves), _MOST_CURVES)
    if len(rows) == len(curves) or is_out_of_core(curves):
        return rows
    values = curves.padded()[1]
    ends = [np.where(np.isfinite(values), sign * values, -np.inf).max(axis=1).argmax() for sign in (1, -1)]
    return np.union1d(rows, ends)


def _colouring(data: Mapping[str, Any], count: int) -> tuple[str, Any, list[Any]]:
    """Find the first factor with a few levels. Curves that lack it get the last colour, grey."""
    for name, entry in data.items():
        if getattr(entry, "shape", None) == (count,) and entry.dtype.kind in "Ob":
            try:
                codes, levels = pd.factorize(entry, sort=True)
            except TypeError:  # Its cells are no labels.
                continue
            if 1 < len(levels) <= _MOST_LEVELS:
                return name, codes, list(levels)
    return "", None, []
