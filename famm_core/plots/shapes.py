"""The ways to draw an effect, by its number of coordinates."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes

from famm_core.arrays import Array
from famm_core.plots.canvas import BLUE, COLOURS, GREY, image, legend, literal, spread, zero_line

Coordinate = tuple[str, Array]
_MOST_CELLS_A_SIDE = 200


def intervals(ax: Axes, names: Sequence[str], estimate: Array, half_width: Array, label: str) -> None:
    """Draw numbers with their intervals, one below another."""
    places = np.arange(len(names))
    size = 5 if len(names) <= 20 else 2.5
    ax.errorbar(estimate, places, xerr=half_width, fmt="o", color=BLUE, markersize=size, linewidth=size / 4)
    ax.axvline(0, color=GREY, linewidth=0.7, linestyle="--")
    named = spread(len(names), 20)
    ax.set_yticks(named, [literal(names[place], 22, 1) for place in named])
    ax.set(ylim=(len(names) - 0.5, -0.5), xlabel=label)


def band(ax: Axes, x: Coordinate, estimate: Array, half_width: Array, label: str) -> None:
    """Draw a curve with its band."""
    lower, upper = estimate - half_width, estimate + half_width
    ax.fill_between(x[1], lower, upper, color=BLUE, alpha=0.22, linewidth=0)
    ax.plot(x[1], estimate, color=BLUE, linewidth=1.6)
    # A distant zero would flatten a mean curve.
    low, high = ax.get_ylim()
    if low - (high - low) < 0 < high + (high - low):
        zero_line(ax)
    ax.margins(x=0)
    ax.set(xlabel=literal(x[0]), ylabel=label)


def bundle(ax: Axes, x: Coordinate, names: Sequence[str], curves: Array, label: str) -> None:
    """Draw curves together, named if colours can tell them apart."""
    if len(names) <= len(COLOURS):
        lines = [
            ax.plot(x[1], curve, color=colour, linewidth=1.3)[0]
            for curve, colour in zip(curves, COLOURS, strict=False)
        ]
        legend(ax, lines, names, ncols=1 + (len(names) > 4))
    else:
        ax.plot(x[1], curves.T, color=BLUE, linewidth=0.7, alpha=max(0.25, min(0.7, 20 / len(names))))
    zero_line(ax)
    ax.margins(x=0)
    ax.set(xlabel=literal(x[0]), ylabel=label)


def surface(
    ax: Axes, y: Coordinate, x: Coordinate, estimate: Array, half_width: Array, limit: float, label: str
) -> None:
    """Draw a surface, outlined and dotted where its band excludes zero."""
    rows, columns = (spread(length, _MOST_CELLS_A_SIDE) for length in estimate.shape)
    estimate, half_width = estimate[np.ix_(rows, columns)], half_width[np.ix_(rows, columns)]
    across, up = x[1][columns], y[1][rows]
    image(ax, across, up, estimate, limit, label)
    # Each sign apart, as the absolute value has a kink that would break up a narrow gap between them.
    for sign in (-1, 1):
        excess = np.ma.masked_invalid(sign * estimate - half_width)
        if min(excess.shape) > 1 and (excess.filled(0) > 0).any():
            ax.contourf(across, up, excess, [0, 2 * excess.max()], colors="none", hatches=[".."])
            if excess.min() < 0:
                ax.contour(across, up, excess, [0], colors="black", linewidths=0.7)
    ax.set(xlabel=literal(x[0]), ylabel=literal(y[0], 30))
