"""Observed against fitted curves."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from famm_core.arrays import Array
from famm_core.data.frame import on_common_grid, response_values, row_numbers, table_of
from famm_core.errors import DataError
from famm_core.inference.residual_sample import Sample
from famm_core.plots.canvas import BLUE, COLOURS, GREY, Panel, given_axes, legend, literal, render, spread
from famm_core.results.fitted import Fitted
from famm_core.results.provenance import curve_names

_DEFAULT_CURVES = 6
_MOST_PANELS = 24


def plot_fitted(fit: Fitted, curves: Any, ax: Any) -> Figure:
    """Draw the curves in these rows of the data, or a few from the best fitted to the worst."""
    places = _DEFAULT_CURVES if ax is None else len(given_axes(ax))
    if fit.scalar:
        return render([scalar_panel(Sample.of(fit, None if curves is None else _positions(fit, curves)))], ax)
    if curves is None:
        sample = Sample.of(fit)
        chosen = best_to_worst(sample, _DEFAULT_CURVES if places == 1 else places)
    else:
        sample = Sample.of(fit, _positions(fit, curves))
        chosen = dict.fromkeys(range(len(sample.frame)), "")
    if len(chosen) > 1 and (places == 1 or (ax is None and len(chosen) > _MOST_PANELS)):
        draw = partial(_together, sample=sample, chosen=list(chosen))
        return render([Panel("Observed and fitted", draw, "points observed, lines fitted")], ax)
    return render(fitted_panels(sample, chosen), ax)


def best_to_worst(sample: Sample, count: int = _DEFAULT_CURVES) -> dict[int, str]:
    """Choose curves evenly by their mean squared Pearson residual, each with a note of its rank."""
    order = np.argsort(np.ma.masked_invalid(sample.residuals("pearson") ** 2).mean(axis=1), kind="stable")
    return {
        int(order[rank]): f"rank {rank + 1:,} by closeness of fit, among {sample.description}"
        for rank in spread(len(order), count)
    }


def fitted_panels(sample: Sample, chosen: dict[int, str]) -> list[Panel]:
    """Lay out a panel for each chosen curve of a sample."""
    names = _names(sample, list(chosen))
    return [
        Panel(names[place], partial(_alone, sample=sample, curve=curve, key=not place), note)
        for place, (curve, note) in enumerate(chosen.items())
    ]


def scalar_panel(sample: Sample) -> Panel:
    """Lay out a scalar response against its fitted values."""
    return Panel("Observed and fitted", partial(_against_fit, sample=sample), f"{len(sample.frame):,} rows")


def _against_fit(ax: Axes, sample: Sample) -> None:
    mean = sample.fit.solution.family.mean(sample.eta)
    ax.plot(
        mean, response_values(sample.frame), "o", color=GREY, markersize=3.5, markeredgewidth=0, alpha=0.7
    )
    ax.axline((mean.mean(),) * 2, slope=1, color=BLUE)
    ax.set(xlabel="fitted", ylabel=literal(sample.fit.plan.response, 30))


def _names(sample: Sample, chosen: list[int]) -> list[str]:
    rows = row_numbers(sample.frame)[chosen]
    return curve_names(sample.fit, _positions(sample.fit, rows))


def _positions(fit: Fitted, curves: Any) -> Array:
    wanted, size = np.atleast_1d(curves), table_of(fit.frame).size or 0
    if wanted.dtype == bool and wanted.shape == (size,):
        wanted = np.flatnonzero(wanted)
    if wanted.dtype.kind not in "iu" or wanted.ndim != 1 or not wanted.size:
        raise DataError(f"curves={curves!r:.40} is invalid. Give rows of the data, as whole numbers from 0.")
    positions = np.full(size, -1)
    positions[row_numbers(fit.frame)] = np.arange(len(fit.frame))
    for row in wanted:
        if not -size <= row < size:
            raise DataError(f"There is no curve {row}. Give rows from 0 to {size - 1}.")
        if positions[row] < 0:
            raise DataError(f"Curve {row} was left out of the fit, as it lacks data. Choose another.")
    return positions[wanted]


def _draw(ax: Axes, sample: Sample, curve: int, points: str, line: str) -> list[Any]:
    t, observed = sample.t[curve], response_values(sample.frame)[curve]
    seen = ~np.isnan(observed)
    # On a common grid the fit also spans the gaps; an irregular curve ends in filler.
    shown = np.ones(len(t), bool) if on_common_grid(sample.frame) else seen
    mean = sample.fit.solution.family.mean(sample.eta[curve, shown])
    size = 3.5 if seen.sum() <= 150 else 1.5
    ax.set(xlabel=literal(sample.fit.t_name), ylabel=literal(sample.fit.plan.response, 30))
    return [
        *ax.plot(t[seen], observed[seen], "o", color=points, markersize=size, markeredgewidth=0, alpha=0.7),
        *ax.plot(t[shown], mean, color=line, linewidth=1.6, marker="_" if shown.sum() == 1 else ""),
    ]


def _alone(ax: Axes, sample: Sample, curve: int, key: bool) -> None:
    handles = _draw(ax, sample, curve, GREY, BLUE)
    if key:
        legend(ax, handles, ["observed", "fitted"])


def _together(ax: Axes, sample: Sample, chosen: list[int]) -> None:
    colours = [COLOURS[place % len(COLOURS)] for place in range(len(chosen))]
    lines = [_draw(ax, sample, curve, each, each)[1] for curve, each in zip(chosen, colours, strict=True)]
    if len(chosen) <= len(COLOURS):
        legend(ax, lines, _names(sample, chosen))
