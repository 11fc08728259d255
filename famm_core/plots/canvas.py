"""Figures, their panels, and the look that all plots share."""

import math
import textwrap
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from famm_core.arrays import Array
from famm_core.errors import ModelError
from famm_core.plots.fonts import add_fallback_fonts, drawable

# From Okabe and Ito's palette, which survives colour blindness.
BLUE, RED, GREY = "#0072B2", "#D55E00", "#666666"
COLOURS = (BLUE, RED, "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000", "#999999")
_PANEL_INCHES = (4.2, 3.2)


@attrs.frozen
class Panel:
    """What is drawn on one Axes, with a title, a line of small print, and perhaps a warning above it."""

    title: str
    draw: Callable[[Axes], None]
    note: str = ""
    warning: str = ""


class ShownOnce(Figure):
    """A figure that a notebook does not show again at the end of the cell whose value it is."""

    def _repr_mimebundle_(self, **_: Any) -> None:
        from matplotlib import pyplot

        if "inline" in matplotlib.get_backend():
            pyplot.close(self)


def literal(text: object, width: int = 44, lines: int = 2) -> str:
    """Wrap a user's text, and keep a dollar sign from starting mathematics."""
    printable = "".join(each if each.isprintable() else " " for each in str(text))
    wrapped = textwrap.fill(drawable(printable), width, max_lines=lines, placeholder="…")
    return wrapped.replace("$", r"\$") if matplotlib.rcParams["text.parse_math"] else wrapped


def legend(ax: Axes, handles: Sequence[Any], labels: Sequence[object], **options: Any) -> None:
    """Add a legend. Labels are set afterwards, as matplotlib drops those with a leading underscore."""
    look: dict[str, Any] = {
        "fontsize": "x-small",
        "framealpha": 0.8,
        "edgecolor": "none",
        "handlelength": 1.2,
    }
    box = ax.legend(handles, ["label"] * len(handles), **look, **options)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(literal(label, 24, 1))


def zero_line(ax: Axes) -> None:
    """Mark zero."""
    ax.axhline(0, color=GREY, linewidth=0.7, linestyle="--", zorder=1.5)


def spread(count: int, most: int) -> Array:
    """Give at most `most` evenly spread positions among `count`, the ends included."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def image(ax: Axes, x: Array, y: Array, values: Array, limit: float, label: str) -> None:
    """Draw y x x values on a diverging scale centred on zero, leaving NaN grey."""
    limit = limit if limit > 0 else 1.0
    look: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -limit, "vmax": limit, "rasterized": True}
    mesh = ax.pcolormesh(x, y, np.ma.masked_invalid(values), shading="nearest", **look)
    ax.set_facecolor("#d9d9d9")
    bar = ax.figure.colorbar(mesh, ax=ax, pad=0.02)
    bar.set_label(label, fontsize="small")
    bar.ax.tick_params(labelsize="small")
    bar.ax.yaxis.get_offset_text().set(fontsize="x-small", horizontalalignment="left")
    bar.formatter.set_powerlimits((-3, 4))  # type: ignore[attr-defined]


def render(panels: Sequence[Panel], ax: Any = None, *, pyplot: bool = True) -> Figure:
    """Draw panels on the given axes, or on a new figure, which pyplot may be kept from knowing."""
    axes = _new_axes(len(panels), pyplot) if ax is None else given_axes(ax)
    if len(axes) < len(panels):
        raise ModelError(
            f"This plot has {len(panels)} panels, but ax holds {len(axes)}. Give an Axes for each, or no ax."
        )
    for panel, each in zip(panels, axes, strict=False):
        each.spines[["top", "right"]].set_visible(False)
        each.tick_params(labelsize="small")
        panel.draw(each)
        each.set_title(
            literal(panel.title), loc="left", fontsize="medium", y=1, pad=27 if panel.warning else 16
        )
        place: dict[str, Any] = {"xycoords": "axes fraction", "textcoords": "offset points"}
        each.annotate(literal(panel.note, 64, 1), (0, 1), (0, 5), fontsize="x-small", color=GREY, **place)
        if panel.warning:
            each.annotate(
                literal(panel.warning, 64, 1), (0, 1), (0, 15), fontsize="small", color=RED, **place
            )
    figure: Any = axes[0].figure
    add_fallback_fonts(figure)
    return figure.figure  # The root, if the axes lie in a subfigure.


def given_axes(ax: Any) -> list[Axes]:
    """List the axes that a user gave."""
    axes = list(np.ravel(np.array(list(ax.values()) if isinstance(ax, dict) else ax, dtype=object)))
    if not axes or not all(isinstance(each, Axes) for each in axes):
        raise ModelError(f"ax={ax!r:.40} is invalid. Give a matplotlib Axes, or an array of them.")
    return axes


def _new_axes(count: int, known_to_pyplot: bool) -> list[Axes]:
    columns = 2 if count == 4 else min(count, 3 if count <= 12 else 4)
    rows = math.ceil(count / columns)
    size = (columns * _PANEL_INCHES[0], rows * _PANEL_INCHES[1])
    if known_to_pyplot:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size, layout="constrained", FigureClass=ShownOnce)
    else:
        figure = Figure(figsize=size, layout="constrained")
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
