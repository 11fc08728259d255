"""Plots of the residuals, and of whether each basis is large enough."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from famm_core.arrays import Array
from famm_core.errors import collect_warnings
from famm_core.inference.answers.influence import influence_table
from famm_core.inference.basis_size import basis_table
from famm_core.inference.residual_sample import Sample
from famm_core.plots.answers import unit_names
from famm_core.plots.canvas import BLUE, GREY, RED, Panel, image, legend, literal, render, spread, zero_line
from famm_core.plots.fonts import add_fallback_fonts
from famm_core.results.fitted import Fitted

_MOST_DOTS = 5000
_MOST_LINES = 60
_MOST_BINS = 100
_LEAST_PAIRS = 3
_MOST_TERMS = 12


def plot_diagnostics(fit: Fitted, ax: Any) -> Figure:
    """Draw the six panels; on a new figure, with the most influential units named below them."""
    sample = Sample.of(fit)
    figure = render(diagnostic_panels(sample, basis_table(sample)), ax)
    if ax is None and (lines := _most_influential(fit)):
        figure.set_figheight(figure.get_figheight() + 0.17 * len(lines))
        figure.supxlabel(
            "\n".join(literal(line, 170, 1) for line in lines), x=0.01, ha="left", fontsize="small"
        )
        add_fallback_fonts(figure)
    return figure


def _most_influential(fit: Fitted) -> list[str]:
    if not fit.design.parts[0].width:
        return []
    with collect_warnings(silent=True) as left_out:
        table = influence_table(fit, None, 1)
    lines = ["Most influence on each effect, with the largest change that leaving it out would make:"]
    for term, rows in table.groupby("term", sort=False):
        units = (
            f"{name} ({abs(shift):.1f} se)"
            for name, shift in zip(unit_names(rows), rows["shift"], strict=True)
        )
        lines.append(f"{term}: {'; '.join(units)}")
    if len(lines) > _MOST_TERMS + 1:
        lines[_MOST_TERMS:] = ["influence() gives the other terms."]
    return [*lines, *map(str, left_out)]


def diagnostic_panels(sample: Sample, bases: pd.DataFrame) -> list[Panel]:
    """Lay out the six panels, less those along t for a scalar response."""
    pearson, quantile, which = sample.residuals("pearson"), sample.residuals("quantile"), sample.description
    pointwise = [
        Panel("Normal QQ plot", partial(_qq, residuals=quantile), which),
        Panel("Residuals against fit", partial(_scatter, sample=sample, residuals=quantile), which),
    ]
    sizes = Panel("Basis sizes", partial(_bases, table=bases), "red: pattern left along a margin (p < 0.01)")
    if sample.fit.scalar:
        return pointwise + [sizes] * bool(len(bases))
    centres, bins = _bins(sample.t, ~np.isnan(pearson))
    mean, covariance, correlation = residual_moments(pearson, bins, len(centres))
    limit = float(np.abs(np.nan_to_num(covariance)).max())
    name = literal(sample.fit.t_name)
    # Many long curves would merge into a block.
    lines = spread(len(pearson), int(np.clip(_MOST_DOTS // pearson.shape[1], 5, _MOST_LINES)))
    over_t = partial(
        _curves, t=sample.t[lines], residuals=pearson[lines], centres=centres, mean=mean, name=name
    )
    return [
        *pointwise,
        Panel("Residual curves", over_t, f"{len(lines)} curves, and the mean of {which}"),
        Panel(
            "Residual covariance",
            partial(_square, t=centres, values=covariance, limit=limit, name=name),
            which,
        ),
        Panel(
            "Residual correlation", partial(_square, t=centres, values=correlation, limit=1, name=name), which
        ),
        sizes,
    ]


def residual_moments(residuals: Array, bins: Array, count: int) -> tuple[Array, Array, Array]:
    """Give the residuals' mean in each bin of t, and their covariance and correlation between bins.

    A cell averages the products of all pairs of points of one curve in its two bins. It is NaN where too
    few curves have such a pair.
    """
    seen = ~np.isnan(residuals)
    cells = (np.arange(len(residuals))[:, None] * count + bins)[seen]

    def totals(values: Array) -> Array:
        return np.bincount(cells, values, len(residuals) * count).reshape(-1, count)

    counts = totals(np.ones(len(cells)))
    mean = totals(residuals[seen]).sum(axis=0) / counts.sum(axis=0).clip(1)
    centred = residuals[seen] - mean[bins[seen]]
    sums, squares, present = totals(centred), totals(centred**2), np.sign(counts)
    pairs = np.where(present.T @ present >= _LEAST_PAIRS, counts.T @ counts, np.nan)
    covariance, variance = sums.T @ sums / pairs, squares.T @ counts / pairs
    # The diagonal is the variance of single points, and not that of a bin's mean.
    np.fill_diagonal(covariance, squares.sum(axis=0) / counts.sum(axis=0).clip(1) + 0 * np.diag(pairs))
    np.fill_diagonal(variance, np.diag(covariance))
    scale = np.sqrt(variance * variance.T)
    return mean, covariance, covariance / np.where(scale > 0, scale, np.nan)


def _bins(t: Array, seen: Array) -> tuple[Array, Array]:
    """Give the centres of bins of t and the bin of each point. Sparse curves get wider bins."""
    distinct = np.unique(t[seen])
    # With B bins a cell holds about Σ nᵢ² / B² pairs, and should hold 60.
    affordable = int(np.clip(np.sqrt(np.sum(seen.sum(axis=1) ** 2.0) / 60), 5, _MOST_BINS))
    centres = distinct[
        spread(len(distinct), _MOST_BINS if seen.mean() > 0.9 and (t == t[0]).all() else affordable)
    ]
    return centres, np.searchsorted((centres[1:] + centres[:-1]) / 2, t)


def _qq(ax: Axes, residuals: Array) -> None:
    ordered = np.sort(residuals[np.isfinite(residuals)])
    count, tail = len(ordered), np.arange(min(len(ordered), 300))
    ranks = np.unique(np.r_[tail, spread(count, 2000), count - 1 - tail])
    ax.plot(ndtri((ranks + 0.5) / count), ordered[ranks], ".", color=BLUE, markersize=3, rasterized=True)
    ax.axline((0, 0), slope=1, color=GREY, linewidth=0.7, linestyle="--")
    ax.set(xlabel="normal quantile", ylabel="quantile residual")


def _scatter(ax: Axes, sample: Sample, residuals: Array) -> None:
    seen = np.flatnonzero(np.isfinite(residuals))
    some = np.random.default_rng(0).choice(seen, min(len(seen), _MOST_DOTS), replace=False)
    look: dict[str, Any] = {"color": BLUE, "markersize": 4, "markeredgewidth": 0, "rasterized": True}
    ax.plot(sample.eta.ravel()[some], residuals.ravel()[some], ".", alpha=0.4, **look)
    zero_line(ax)
    on_link = "" if sample.fit.solution.family.linear else " (link scale)"
    ax.set(xlabel=literal(f"fitted {sample.fit.plan.response}{on_link}"), ylabel="quantile residual")


def _curves(ax: Axes, t: Array, residuals: Array, centres: Array, mean: Array, name: str) -> None:
    for curve in range(len(residuals)):
        seen = ~np.isnan(residuals[curve])
        marker = "." if seen.sum() == 1 else ""
        ax.plot(t[curve, seen], residuals[curve, seen], color=BLUE, linewidth=0.5, alpha=0.3, marker=marker)
    zero_line(ax)
    legend(ax, ax.plot(centres, mean, color=RED, linewidth=1.6), ["mean"], loc="upper right")
    ax.margins(x=0)
    ax.set(xlabel=name, ylabel="Pearson residual")


def _square(ax: Axes, t: Array, values: Array, limit: float, name: str) -> None:
    image(ax, t, t, values, limit, "")
    ax.set(xlabel=name, ylabel=name)


def _bases(ax: Axes, table: pd.DataFrame) -> None:
    terms = [rows for _, rows in table.groupby("term", sort=False)]
    if len(terms) > _MOST_TERMS:
        terms = sorted(terms, key=lambda rows: rows["p_value"].fillna(1).min())[:_MOST_TERMS]
        ax.set_ylabel(f"the {_MOST_TERMS} most doubtful terms")
    for place, rows in enumerate(terms):
        edf, size = rows["edf"].iloc[0], rows["size"].iloc[0]
        colour = RED if (rows["verdict"] == "pattern left").any() else BLUE
        ax.barh(place, edf / size, color=colour, alpha=0.35, height=0.8)
        tests = [
            f"{along} " + ("not tested" if np.isnan(p) else "p < 0.001" if p < 0.001 else f"p = {p:.2g}")
            for along, p in zip(rows["along"], rows["p_value"], strict=True)
        ]
        text = literal("; ".join([f"{edf:,.1f} of {size:,}", *tests]), 48)
        ax.text(0.02, place, text, va="center", fontsize="x-small", in_layout=False)
    ax.set_yticks(range(len(terms)), [literal(rows["term"].iloc[0], 16) for rows in terms])
    ax.set(xlim=(0, 1), ylim=(max(len(terms), 3) - 0.5, -0.5), xlabel="edf / basis size")
