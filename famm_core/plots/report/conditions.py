"""The observed mean curve of each condition beside the fitted one, which shows a bad fit at a glance."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from famm_core.arrays import Array
from famm_core.data.frame import response_values
from famm_core.data.given_values import observation_weights
from famm_core.inference.answers.cells import levels_of, names_by_term
from famm_core.plots.answers import MOST_PANELS, grouped, on_one_scale
from famm_core.plots.canvas import COLOURS, Panel, legend, literal, spread
from famm_core.plots.gaps import with_gaps
from famm_core.results.fitted import Fitted
from famm_core.results.linear_predictor import LinearPredictor

_MOST_BINS, _FEWEST_BINS, _POINTS_A_BIN = 400, 8, 20
_MOST_TOGETHER, _MOST_NUMBERS = 4, 3
_THIRDS = ("lowest third", "middle third", "highest third")

Division = tuple[list[dict[str, Any]], Array]  # some conditions, and that of each curve


def condition_panels(fit: Fitted) -> list[Panel]:
    """Lay out the conditions of each set of factors that share a term, and the thirds of a few numbers."""
    divisions = list(_divisions(fit)) or [([{}], np.zeros(len(fit.frame), np.intp))]
    panels: list[Panel] = []
    for (cells, _), means in zip(divisions, _means(fit, divisions), strict=True):
        own = []
        for title, members in grouped(cells, _MOST_TOGETHER).items():
            draw = partial(_draw, fit=fit, means={name: means[:, k] for name, k in members})
            own.append(
                Panel(
                    title or next(iter(cells[0]), "All curves"), draw, "dots: observed means; lines: fitted"
                )
            )
        panels += on_one_scale(own, [means[1:]])[:MOST_PANELS]
    return with_gaps(fit, panels)


def _divisions(fit: Fitted) -> Iterator[Division]:
    frame, names = fit.frame, names_by_term(fit).values()
    levels = {name: found for own in names for name in own if (found := levels_of(fit, name))}
    sets = dict.fromkeys(frozenset(own).intersection(levels) for own in names)
    for factors in (own for own in sets if own and not any(own < other for other in sets)):
        ordered = sorted((name for name in levels if name in factors), key=lambda name: len(levels[name]))
        codes = [
            frame.positions(name, np.array(levels[name]))
            if frame.kind(name) == "factor"
            else np.searchsorted(levels[name], frame.numbers(name))
            for name in ordered
        ]
        distinct, cells = np.unique(np.column_stack(codes), axis=0, return_inverse=True)
        yield (
            [{name: levels[name][k] for name, k in zip(ordered, row, strict=True)} for row in distinct],
            cells.ravel(),
        )
    numbers = [name for own in names for name in own if name not in levels and frame.kind(name) == "numbers"]
    for name in list(dict.fromkeys(numbers))[:_MOST_NUMBERS]:
        values = frame.numbers(name)
        thirds, cells = np.unique(
            np.searchsorted(np.quantile(values, [1 / 3, 2 / 3]), values), return_inverse=True
        )
        yield [{name: _THIRDS[k]} for k in thirds], cells


def _means(fit: Fitted, divisions: list[Division]) -> list[Array]:
    """Give for each division the weighted means of t, the response and its fit, as 3 x conditions x bins of t."""
    grid, start = fit.frame.grid, 0
    dense = 2 * fit.plan.points > len(grid) * len(fit.frame)
    affordable = fit.plan.points // (_POINTS_A_BIN * max(len(cells) for cells, _ in divisions))
    centres = grid[spread(len(grid), _MOST_BINS if dense else int(np.clip(affordable, _FEWEST_BINS, 60)))]
    totals = [np.zeros((4, len(cells) * len(centres))) for cells, _ in divisions]
    for batch, eta in LinearPredictor.of_training(fit).etas():
        weights = np.broadcast_to(observation_weights(fit.training.weights, batch), eta.shape)
        seen = batch.observed & (weights > 0)
        t = np.broadcast_to(batch.t, eta.shape)[seen]
        bins, curves = np.searchsorted((centres[1:] + centres[:-1]) / 2, t), start + np.nonzero(seen)[0]
        values = np.ones(len(t)), t, response_values(batch)[seen], fit.solution.family.mean(eta[seen])
        for total, (_, cells) in zip(totals, divisions, strict=True):
            places = cells[curves] * len(centres) + bins
            total += [np.bincount(places, each * weights[seen], total.shape[1]) for each in values]
        start += len(batch)
    return [
        (total[1:] / np.where(total[0] > 0, total[0], np.nan)).reshape(3, -1, len(centres))
        for total in totals
    ]


def _draw(ax: Axes, fit: Fitted, means: dict[str, Array]) -> None:
    lines = []
    for own, colour in zip(means.values(), COLOURS, strict=False):
        t, observed, fitted = own[:, np.isfinite(own[0])]
        ax.plot(
            t,
            observed,
            "o",
            color=colour,
            markersize=3.2 if len(t) <= 150 else 1.8,
            markeredgewidth=0,
            alpha=0.6,
        )
        lines += ax.plot(t, fitted, color=colour, linewidth=1.1, marker="_" * (len(t) == 1))
    if any(means):
        legend(ax, lines, list(means))
    ax.set(xlabel=literal(fit.t_name), ylabel=literal(fit.plan.response, 30))
