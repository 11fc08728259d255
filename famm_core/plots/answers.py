"""The panels of the answers: windows, window means, marginal means, differences, power and influence."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import attrs
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from famm_core.arrays import Array
from famm_core.errors import ModelError, warn
from famm_core.inference.answers.cells import described
from famm_core.inference.answers.estimand import Estimand, FixedEffects
from famm_core.inference.answers.influence import CURVE
from famm_core.inference.answers.means import pair_name
from famm_core.inference.answers.rates import rate_label
from famm_core.inference.answers.targets import Target
from famm_core.inference.answers.windows import Window, band_windows
from famm_core.plots import shapes
from famm_core.plots.canvas import BLUE, COLOURS, GREY, RED, Panel, legend, literal, render, zero_line
from famm_core.plots.gaps import with_gaps

MOST_PANELS = 24
_MOST_BANDS = 4  # in one panel
_WIDEST_BAND = 3  # times the largest estimate, on a shared scale


def show(panels: Sequence[Panel], plot: Any) -> None:
    """Draw on a new figure if `plot` is True, and else on the axes that it holds."""
    if not panels:
        raise ModelError("This answer has nothing to draw. Leave out plot=.")
    if len(panels) > MOST_PANELS and plot is True:
        warn(
            f"This plot has {len(panels)} panels; the first {MOST_PANELS} are drawn. The table has them all."
        )
        panels = panels[:MOST_PANELS]
    render(panels, None if plot is True else plot)


def on_one_scale(panels: Sequence[Panel], values: Sequence[Array]) -> list[Panel]:
    """Give several panels the vertical range that holds all `values`."""
    every = np.concatenate([np.ravel(each) for each in values])
    every = every[np.isfinite(every)]
    if len(panels) < 2 or not every.size or not np.ptp(every):
        return list(panels)
    limits = every.min() - 0.05 * np.ptp(every), every.max() + 0.05 * np.ptp(every)

    def draw(ax: Axes, panel: Panel) -> None:
        panel.draw(ax)
        ax.set_ylim(*limits)

    return [attrs.evolve(panel, draw=partial(draw, panel=panel)) for panel in panels]


def effect_label(fixed: FixedEffects, word: str = "effect on", *, on_link: bool = True) -> str:
    """Label the vertical axis of an effect or a difference."""
    scale = " (link scale)" * (on_link and not fixed.fit.solution.family.linear)
    return literal(f"{word} {rate_label(fixed.fit, fixed.order)}{scale}".strip(), 30)


def window_panels(
    titles: Sequence[str],
    curves: Sequence[Estimand],
    multiples: Sequence[Array],
    windows: Sequence[Sequence[Window]],
    label: str,
    note: str,
) -> list[Panel]:
    """Lay out each curve with a band and with its windows shaded, all on one scale."""
    panels, extremes = [], [np.zeros(1)]
    for title, curve, multiple, own in zip(titles, curves, multiples, windows, strict=True):
        half_width = multiple * curve.se
        panels.append(
            Panel(title, partial(_curve, curve=curve, half_width=half_width, label=label, windows=own), note)
        )
        extremes += [curve.estimate - half_width, curve.estimate + half_width]
    # One band that is very wide must not flatten all the curves.
    reach = _WIDEST_BAND * max(float(np.abs(curve.estimate).max()) for curve in curves)
    return on_one_scale(
        with_gaps(curves[0].effects.fit, panels), [each.clip(-reach, reach) for each in extremes]
    )


def band_note(level: float, simultaneous: bool, among: int = 1) -> str:
    """Say what a band covers."""
    kind = "simultaneous" if simultaneous else "pointwise"
    return f"{100 * level:g}% {kind} band" + f" for {among} curves" * (among > 1)


def target_panels(
    target: Target, windows: Sequence[Sequence[Window]], level: float, *, by_band: bool
) -> list[Panel]:
    """Lay out the windows of a term or a contrast, with the band that gave them or else the pointwise one."""
    curves = target.curves
    among = len(curves) if by_band else 1
    multiples = [curve.multiple(level, simultaneous=by_band, among=among) for curve in curves]
    note = band_note(level, by_band, among) + (
        "; yellow: excludes 0" if by_band else "; yellow: significant clusters"
    )
    titles = [target.title(curve) for curve in curves]
    return window_panels(titles, curves, multiples, windows, effect_label(curves[0].effects), note)


def pair_panels(
    curves: Sequence[Estimand], factor: str, level: float, *, simultaneous: bool, unlink: bool
) -> list[Panel]:
    """Lay out pairwise differences. Only a simultaneous band gives windows."""
    among = len(curves)
    return window_panels(
        [pair_name(curve, factor) for curve in curves],
        curves,
        [curve.multiple(level, simultaneous=simultaneous, among=among) for curve in curves],
        [band_windows(curve, level, among) if simultaneous else [] for curve in curves],
        effect_label(curves[0].effects, "difference in", on_link=not unlink),
        band_note(level, simultaneous, among) + "; yellow: excludes 0" * simultaneous,
    )


def average_panels(target: Target, table: pd.DataFrame, kind: str, level: float) -> list[Panel]:
    """Lay out each curve's mean or area with its interval, or else each curve with its peak."""
    fixed, percent = target.curves[0].effects, f"{100 * level:g}%"
    if kind in ("mean", "area"):
        draw = partial(
            shapes.intervals,
            names=[described(curve.tags) for curve in target.curves],
            estimate=table["estimate"].to_numpy(),
            half_width=(table["upper"] - table["estimate"]).to_numpy(),
            label=effect_label(fixed, "mean effect on" if kind == "mean" else "area of the effect on"),
        )
        note = f"{fixed.name} from {fixed.t[0]:.4g} to {fixed.t[-1]:.4g}; {percent} intervals"
        return [Panel(target.name + target.less_reference, draw, note)]
    panels = [
        Panel(
            target.title(curve), partial(_peak, curve=curve, row=row), f"the {kind}, with {percent} intervals"
        )
        for curve, (_, row) in zip(target.curves, table.iterrows(), strict=True)
    ]
    return on_one_scale(
        with_gaps(fixed.fit, panels),
        [table[["lower", "upper"]].to_numpy(), *(each.estimate for each in target.curves)],
    )


def mean_panels(curves: Sequence[Estimand], table: pd.DataFrame, label: str, note: str) -> list[Panel]:
    """Lay out marginal means: the levels of the first variable together, in a panel for each cell of the rest."""
    bands = table[["estimate", "lower", "upper"]].to_numpy().reshape(len(curves), -1, 3)
    panels = []
    for title, members in grouped([curve.tags for curve in curves], _MOST_BANDS).items():
        draw = partial(
            _bands, fixed=curves[0].effects, bands={name: bands[k] for name, k in members}, label=label
        )
        panels.append(Panel(title or "Marginal means", draw, note))
    return on_one_scale(with_gaps(curves[0].effects.fit, panels), [bands])


def grouped(cells: Sequence[Any], most: int) -> dict[str, list[tuple[str, int]]]:
    """Give panels' titles, with their cells' names and positions. Up to `most` levels share a panel."""
    first = next(iter(cells[0]), None)
    together = len({cell.get(first) for cell in cells}) <= most
    panels: dict[str, list[tuple[str, int]]] = {}
    for place, cell in enumerate(cells):
        inner = {name: level for name, level in cell.items() if together and name == first}
        outer = {name: level for name, level in cell.items() if name not in inner}
        panels.setdefault(described(outer), []).append((described(inner), place))
    return panels


def anova_panel(table: pd.DataFrame) -> Panel:
    """Lay out the p-values of the factorial effects."""

    def draw(ax: Axes) -> None:
        ax.plot(table["p_value"].clip(1e-16), np.arange(len(table)), "o", color=BLUE, clip_on=False)
        ax.axvline(0.05, color=GREY, linewidth=0.7, linestyle="--")
        ax.set_yticks(range(len(table)), [literal(term, 22, 1) for term in table["term"]])
        ax.set(xscale="log", xlabel="p-value", ylim=(len(table) - 0.5, -0.5))
        ax.set_xlim(right=1)

    return Panel("Main effects and interactions", draw, "dashed at 0.05; the scale stops at 1e-16")


def power_panel(name: str, table: pd.DataFrame, level: float, pilot: int) -> Panel:
    """Lay out the power against the number of subjects."""

    def draw(ax: Axes) -> None:
        ordered = table.sort_values("groups")
        ax.vlines(ordered["groups"], ordered["lower"], ordered["upper"], color=BLUE, alpha=0.25, linewidth=5)
        ax.plot(ordered["groups"], ordered["power"], "o-", color=BLUE, clip_on=False)
        ax.axhline(0.8, color=GREY, linewidth=0.7, linestyle="--")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set(xlabel="subjects in all", ylabel="power", ylim=(0, 1))

    return Panel(
        name,
        draw,
        f"test at {100 * (1 - level):g}%; bars: {100 * level:g}% intervals, from a pilot of {pilot:,}",
    )


def influence_panels(table: pd.DataFrame) -> list[Panel]:
    """Lay out, for each term, the units that move it most."""

    def draw(ax: Axes, rows: pd.DataFrame) -> None:
        places = np.arange(len(rows))
        ax.barh(places, rows["shift"].abs(), color=np.where(rows["unit"] == CURVE, GREY, BLUE), alpha=0.3)
        for place, (name, t) in enumerate(zip(unit_names(rows), rows["t"], strict=True)):
            look: dict[str, Any] = {
                "va": "center",
                "fontsize": "x-small",
                "in_layout": False,
                "clip_on": True,
            }
            where = "" if np.isnan(t) else f" (at {t:.5g})"
            ax.text(0.01, place, literal(name, 52, 1) + where, transform=ax.get_yaxis_transform(), **look)
        ax.set(yticks=[], ylim=(len(rows) - 0.5, -0.5), xlabel="largest change, in standard errors")
        ax.set_xlim(0, max(1, 1.05 * rows["shift"].abs().max()))

    return [
        Panel(str(term), partial(draw, rows=rows), "if one subject (blue) or one curve (grey) is left out")
        for term, rows in table.groupby("term", sort=False)
    ]


def unit_names(rows: pd.DataFrame) -> list[str]:
    """Name the units of some rows of the influence table."""
    return [
        name if unit == CURVE or name.startswith(f"{unit} ") else f"{unit} {name}"
        for unit, name in zip(rows["unit"], rows["name"], strict=True)
    ]


def _curve(ax: Axes, curve: Estimand, half_width: Array, label: str, windows: Sequence[Window]) -> None:
    if len(curve.t) == 1:
        return shapes.intervals(ax, [""], curve.estimate, half_width, label)
    shapes.band(ax, (curve.effects.name, curve.t), curve.estimate, half_width, label)
    zero_line(ax)
    for window in windows:
        ax.axvspan(window.start, window.end, color=COLOURS[4], alpha=0.25, linewidth=0, zorder=0)
    return None


def _peak(ax: Axes, curve: Estimand, row: pd.Series) -> None:
    ax.plot(curve.t, curve.estimate, color=BLUE, linewidth=1.6)
    ax.plot([row["peak_t_lower"], row["peak_t_upper"]], [row["estimate"]] * 2, color=RED)
    ax.plot([row["peak_t"]] * 2, [row["lower"], row["upper"]], color=RED)
    ax.margins(x=0)
    ax.set(xlabel=literal(curve.effects.name), ylabel=effect_label(curve.effects))


def _bands(ax: Axes, fixed: FixedEffects, bands: dict[str, Array], label: str) -> None:
    lines = []
    for place, (band, colour) in enumerate(zip(bands.values(), COLOURS, strict=False)):
        if len(fixed.t) == 1:
            ax.plot([place] * 2, band[0, 1:], color=colour)
            lines += ax.plot(place, band[0, 0], "o", color=colour)
            ax.set(xticks=[], xlim=(-1, len(bands)))
        else:
            ax.fill_between(fixed.t, band[:, 1], band[:, 2], color=colour, alpha=0.18, linewidth=0)
            lines += ax.plot(fixed.t, band[:, 0], color=colour, linewidth=1.6)
            ax.set(xlim=fixed.t[[0, -1]], xlabel=literal(fixed.fit.t_name))
    if any(bands):
        legend(ax, lines, list(bands))
    ax.set(ylabel=label)
