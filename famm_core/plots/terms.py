"""The panels of a model's terms, chosen by the shape of each effect alone."""

import itertools
from collections.abc import Iterator
from functools import partial
from typing import Any

import attrs
import numpy as np
from matplotlib.figure import Figure

from famm_core.errors import ModelError, collect_warnings, warn
from famm_core.inference.advice import panel_warning
from famm_core.plots import shapes
from famm_core.plots.canvas import Panel, literal, render, spread
from famm_core.plots.gaps import with_gaps
from famm_core.results.effects import BandOptions, Effect, effects
from famm_core.results.fitted import Fitted
from famm_core.results.fixed_block import default_axes
from famm_core.results.level_variation import scope_of

_MOST_LEVELS = 150
_MOST_PANELS = 24  # of one term
_MOST_POINTS = 400


def plot_terms(fit: Fitted, terms: Any, ax: Any, options: BandOptions) -> Figure:
    """Draw some terms, or all."""
    return render(with_gaps(fit, panels_of_terms(fit, terms, options)), ax)


def panels_of_terms(fit: Fitted, terms: Any, options: BandOptions) -> list[Panel]:
    """Lay out some terms, or all."""
    if terms is None:
        labels = list(fit.design.variables)
    else:
        wanted = [terms] if isinstance(terms, str) or not np.iterable(terms) else terms
        labels = list(dict.fromkeys(map(fit.find_term, wanted)))
    if not labels:
        raise ModelError("terms is empty. Name a term, or leave it out for all of them.")
    return [panel for label in labels for panel in term_panels(fit, label, options)]


def term_panels(fit: Fitted, term: str, options: BandOptions) -> list[Panel]:
    """Lay out one term."""
    placements = fit.placements_of(term)
    on_link = "" if fit.solution.family.linear else " (link scale)"
    label = literal(f"effect on {fit.plan.response}{on_link}", 30)
    coverage = f"{100 * options.level:g}% {'simultaneous' if options.simultaneous else 'pointwise'}"
    if all(placement.random for placement in placements):
        panels = list(_random_panels(fit, term, options, label))
    else:
        blocks = effects(fit, term, {}, options)
        warning, scope = panel_warning(fit, term), scope_of(fit, placements)
        panels = [
            attrs.evolve(panel, warning=warning, note=panel.note + f" for {scope}" * bool(scope))
            for panel in _fixed_panels(fit.t_name, term, blocks, label, coverage)
        ]
    if len(panels) > _MOST_PANELS:
        warn(f"{term} has {len(panels)} panels; the first {_MOST_PANELS} are drawn. coef() gives them all.")
        note = f"the first {_MOST_PANELS} of {len(panels)} panels"
        panels = [attrs.evolve(panel, note=f"{panel.note}; {note}") for panel in panels[:_MOST_PANELS]]
    return panels


def _random_panels(fit: Fitted, term: str, options: BandOptions, label: str) -> Iterator[Panel]:
    placements = fit.placements_of(term)
    (group, levels), *covariates = default_axes(placements[0]).items()
    at, note = {}, f"{len(levels):,} levels of {group}"
    if len(levels) > _MOST_LEVELS:
        at[group] = levels[np.sort(np.random.default_rng(0).choice(len(levels), _MOST_LEVELS, replace=False))]
        note = f"a random {_MOST_LEVELS} of {note}"
    if any(fit.design.t_bases[placement.t_basis] for placement in placements):
        at["t"] = fit.grid[spread(len(fit.grid), _MOST_POINTS)]
    # A random smooth is drawn along t, or else along its last covariate, at a few values of the others.
    for name, points in covariates if "t" in at else covariates[:-1]:
        at[name] = np.quantile(points, (0.15, 0.5, 0.85))
    with collect_warnings(silent=True):
        blocks = effects(fit, term, at, attrs.evolve(options, simultaneous=False))
    for effect in blocks:
        names = effect.axes[group]
        if covariates:
            yield from _random_smooth_panels(fit.t_name, effect, label, note)
        elif effect.t is None:
            order = np.argsort(-effect.estimate[:, 0])
            values = {"estimate": effect.estimate[order, 0], "half_width": effect.half_width[order, 0]}
            draw = partial(shapes.intervals, names=list(names[order]), label=label, **values)
            yield Panel(effect.placement.name, draw, f"{note}; {100 * options.level:g}% intervals")
        else:
            draw = partial(
                shapes.bundle,
                x=(fit.t_name, effect.t),
                names=list(names),
                curves=effect.estimate,
                label=label,
            )
            yield Panel(effect.placement.name, draw, note)


def _random_smooth_panels(t_name: str, effect: Effect, label: str, note: str) -> Iterator[Panel]:
    coordinates = list(effect.axes.items()) + ([] if effect.t is None else [(t_name, effect.t)])
    (_, names), *held, along = coordinates
    curves = effect.estimate.reshape(len(names), -1, len(along[1]))
    places = itertools.product(*([f", {name} = {value:.3g}" for value in values] for name, values in held))
    for k, place in enumerate(places):
        draw = partial(shapes.bundle, x=along, names=list(names), curves=curves[:, k], label=label)
        yield Panel(effect.placement.name + "".join(place), draw, note)


@attrs.frozen(eq=False)
class _Piece:
    """An effect at one level of each discrete axis."""

    tags: tuple[str, ...]
    coordinates: list[shapes.Coordinate]
    estimate: Any
    half_width: Any

    def title(self, term: str, *more: str) -> str:
        tags = (*self.tags, *more)
        return f"{term} [{', '.join(tags)}]" if tags else term


def _pieces(effect: Effect, t_name: str) -> Iterator[_Piece]:
    discrete = {name: values for name, values in effect.axes.items() if values.dtype.kind in "USO"}
    continuous = [(name, values) for name, values in effect.axes.items() if name not in discrete]
    continuous += [] if effect.t is None else [(t_name, effect.t)]
    for places in itertools.product(*(range(len(values)) for values in discrete.values())):
        chosen = dict(zip(discrete, places, strict=True))
        index = (*(chosen.get(name, slice(None)) for name in effect.axes), 0 if effect.t is None else ...)
        tags = (*effect.placement.block.tags.values(), *(f"{n} {discrete[n][k]}" for n, k in chosen.items()))
        yield _Piece(tags, continuous, effect.estimate[index], effect.half_width[index])


def _fixed_panels(t_name: str, term: str, blocks: list[Effect], label: str, coverage: str) -> Iterator[Panel]:
    pieces = [piece for effect in blocks for piece in _pieces(effect, t_name)]
    numbers, curves, surfaces = (
        [piece for piece in pieces if min(len(piece.coordinates), 2) == count] for count in range(3)
    )
    if numbers:
        draw = partial(
            shapes.intervals,
            names=[", ".join(piece.tags) for piece in numbers],
            estimate=np.array([piece.estimate for piece in numbers]),
            half_width=np.array([piece.half_width for piece in numbers]),
            label=label,
        )
        yield Panel(term, draw, f"{coverage} interval" + "s" * (len(numbers) > 1))
    if len(curves) > _MOST_PANELS and all(
        np.array_equal(piece.coordinates[0][1], curves[0].coordinates[0][1]) for piece in curves
    ):
        names, lines = [piece.title(term) for piece in curves], np.array([piece.estimate for piece in curves])
        draw = partial(shapes.bundle, x=curves[0].coordinates[0], names=names, curves=lines, label=label)
        yield Panel(term, draw, f"{len(curves):,} curves, without their bands")
    else:
        for piece in curves:
            values = {"estimate": piece.estimate, "half_width": piece.half_width}
            draw = partial(shapes.band, x=piece.coordinates[0], label=label, **values)
            yield Panel(piece.title(term), draw, f"{coverage} band")
    for piece in surfaces:
        yield from _slices(term, piece, label, coverage)


def _slices(term: str, piece: _Piece, label: str, coverage: str) -> Iterator[Panel]:
    """Draw the last two coordinates, at a few inner values of the others and on one colour scale."""
    *others, y, x = piece.coordinates
    shares = [(0.15, 0.5, 0.85)] if len(others) == 1 else [(0.25, 0.75)] * 2 + [(0.5,)] * len(others)
    places = [
        sorted({round(share * (len(values) - 1)) for share in own})
        for (_, values), own in zip(others, shares, strict=False)
    ]
    indices = list(itertools.product(*places))
    limit = max(float(np.abs(np.nan_to_num(piece.estimate[index])).max()) for index in indices)
    for index in indices:
        held = [f"{name} = {values[k]:.3g}" for (name, values), k in zip(others, index, strict=True)]
        values = {"estimate": piece.estimate[index], "half_width": piece.half_width[index]}
        draw = partial(shapes.surface, y=y, x=x, limit=limit, label=label, **values)
        yield Panel(piece.title(term, *held), draw, f"dotted where the {coverage} band excludes 0")
