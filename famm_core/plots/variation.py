"""The panels of the variances along t, and of a source's principal components."""

from functools import partial

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from famm_core.errors import ModelError
from famm_core.plots.canvas import BLUE, COLOURS, Panel, legend, literal, zero_line
from famm_core.results.variation.components import Components

_MOST_DRAWN = 4


def variance_panels(table: pd.DataFrame, t_name: str, response: str) -> list[Panel]:
    """Lay out each source's variance, and beside it their shares."""
    sources = {str(name): rows for name, rows in table.groupby("source", sort=False)}
    draw = partial(_sources, sources=sources, t_name=t_name)
    return [
        Panel(
            "Variance by source",
            partial(draw, column="variance", label=f"variance of {response}"),
            "about the fixed effects",
        ),
        Panel(
            "Share of the variance",
            partial(draw, column="share", label="share"),
            "a grouping's is its intraclass correlation",
        ),
    ]


def component_panels(found: Components, t_name: str) -> list[Panel]:
    """Lay out the leading eigenfunctions of each effect, and the variance that all of them explain."""
    if found.eigenvalues.empty:
        raise ModelError(f"{found.source} shows no variation, so there is nothing to draw. Leave out plot=.")
    functions = found.eigenfunctions.iloc[:, :_MOST_DRAWN]
    effects = {found.source: functions}
    if "effect" in functions.index.names:
        effects = {
            f"{found.source}: {name}": rows.droplevel(0)
            for name, rows in functions.groupby("effect", sort=False)
        }
    elif functions.index.nlevels > 1:
        effects = _slices(functions, found.source)
    draw = partial(_eigenfunctions, explained=found.explained, t_name=t_name)
    panels = [
        Panel(title, partial(draw, functions=rows), "leading components") for title, rows in effects.items()
    ]
    return [
        *panels,
        Panel("Variance explained", partial(_scree, explained=found.explained), "white noise apart"),
    ]


def _slices(functions: pd.DataFrame, source: str) -> dict[str, pd.DataFrame]:
    """Cut a random smooth's eigenfunctions at a low, a middle and a high value of its covariates."""
    names = functions.index.names[:-1]
    cuts = list(functions.groupby(names, sort=False))
    slices = {}
    for at, rows in (cuts[int(share * len(cuts))] for share in (0.1, 0.5, 0.9)):
        place = ", ".join(f"{name} = {value:.3g}" for name, value in zip(names, at, strict=True))
        slices[f"{source}: {place}"] = rows.droplevel(names)
    return slices


def _sources(ax: Axes, sources: dict[str, pd.DataFrame], column: str, label: str, t_name: str) -> None:
    lines = [
        ax.plot(rows["t"], rows[column], color=COLOURS[place % len(COLOURS)], marker="o" * (len(rows) == 1))[
            0
        ]
        for place, rows in enumerate(sources.values())
    ]
    ax.set(xlabel=literal(t_name), ylabel=literal(label, 30), ylim=(0, 1.02 if column == "share" else None))
    legend(ax, lines, list(sources))


def _eigenfunctions(ax: Axes, functions: pd.DataFrame, explained: pd.Series, t_name: str) -> None:
    ax.set_prop_cycle(color=COLOURS)
    lines = ax.plot(functions.index, functions.to_numpy())
    zero_line(ax)
    ax.set(xlabel=literal(t_name), ylabel="eigenfunction")
    legend(ax, lines, [f"{number} ({explained[number]:.0%})" for number in functions.columns])


def _scree(ax: Axes, explained: pd.Series) -> None:
    bars = ax.bar(explained.index, explained, color=BLUE)
    (line,) = ax.plot(explained.index, np.cumsum(explained), "o-", color=COLOURS[1], markersize=3)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.set(xlabel="component", ylabel="share", ylim=(0, 1.02))
    legend(ax, [bars, line], ["each", "cumulative"])
