"""The subjects and the curves that most influence each effect."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.design.design import Placement
from famm_core.errors import ModelError, warn
from famm_core.inference.answers.estimand import standardised
from famm_core.inference.answers.subjects import groupings_of
from famm_core.inference.clusters import Clusters
from famm_core.inference.population.groupings import FEWEST_CLUSTERS, level_positions, lies_within
from famm_core.inference.population.influence import Influence
from famm_core.inference.population.linearised import LinearisedFit
from famm_core.results.fitted import Fitted
from famm_core.results.fixed_block import FixedBlock, default_axes
from famm_core.results.provenance import curve_names

CURVE = "curve"
_COLUMNS = ["term", "unit", "name", "shift", "t", "share"]
_TOLERANCE = 1e-3
_LEAST_LEFT = 0.0025  # of a variance, where one unit decides an effect alone
_MOST_CELLS = 1 << 25  # of all units' changes of the coefficients
_CELLS_AT_ONCE = 1 << 22
_MOST_POINTS, _MOST_PLACES = 200, 30


def influence_table(fit: Fitted, terms: Any, most: int) -> pd.DataFrame:
    """List, for each fixed term and each kind of unit, the `most` units whose absence would move it most."""
    placements = fit.design.placements_of(0) if terms is None else fit.placements_of(terms)
    if not placements or any(placement.random for placement in placements):
        raise ModelError("Influence is measured on fixed effects. Name fixed terms, or none for all of them.")
    blocks: dict[str, list[tuple[FixedBlock, Array]]] = {}
    for placement in placements:
        block = _coarse(fit, placement)
        blocks.setdefault(placement.term, []).append(
            (block, np.sqrt(block.variance().clip(0)) * block.supported)
        )
    rows: dict[str, list[tuple[Any, ...]]] = {term: [] for term in blocks}
    for kind, (unit, names, changes) in enumerate(_units(fit)):
        if kind == 0 and fit.has_robust_errors:
            blocks = {
                term: [(block, se * _unmasking(block, changes)) for block, se in own]
                for term, own in blocks.items()
            }
        for term, own in blocks.items():
            shifts, times, squares = np.concatenate(
                [_shifts(*each, changes)[:, None] for each in own], axis=1
            )
            largest = np.argmax(np.abs(shifts), axis=0), np.arange(len(changes))
            shift, t, share = shifts[largest], times[largest], squares.sum(axis=0) / (squares.sum() or 1)
            top = np.argsort(-np.abs(shift), kind="stable")[:most]
            rows[term] += [
                (term, unit, *each) for each in zip(names(top), shift[top], t[top], share[top], strict=True)
            ]
    return pd.DataFrame([row for own in rows.values() for row in own], columns=_COLUMNS)


def _units(fit: Fitted) -> Iterator[tuple[str, Callable[[Array], list[str]], Array]]:
    """Give each kind of unit, what names its members, and how the coefficients change without each."""
    groupings, linearised, count = groupings_of(fit), LinearisedFit.of(fit), len(fit.frame)
    kinds = [each.clusters for each in groupings.clustered if each.clusters.count < count]
    for clusters in [*kinds, Clusters(np.arange(count), count, CURVE)]:
        if clusters.count * fit.design.parts[0].width > _MOST_CELLS:
            warn(f"The influence of each {clusters.name} is left out, as there are {clusters.count:,}.")
            continue
        own = tuple(part for part, levels in groupings.levels.items() if lies_within(levels, clusters))
        yield clusters.name, _namer(fit, clusters), _changes(linearised, clusters, own)


def _changes(linearised: LinearisedFit, clusters: Clusters, own_parts: tuple[int, ...]) -> Array:
    """Give −(I − T_c X_c)⁻¹ T_c r_c, which is exact at the fit's smoothing if the clusters are independent."""
    influence = Influence(linearised, clusters)
    changes = -influence.of_residuals(own_parts)
    return influence.corrected(influence.corrected(changes, _TOLERANCE), _TOLERANCE)


def _namer(fit: Fitted, clusters: Clusters) -> Callable[[Array], list[str]]:
    members = np.unique(clusters.codes, return_index=True)[1]
    if clusters.count == len(fit.frame):
        return lambda chosen: curve_names(fit, members[chosen])
    for part in range(1, len(fit.design.parts)):
        if fit.design.parts[part].name == clusters.name:
            levels, *_ = default_axes(fit.design.placements_of(part)[0]).values()
            labels = levels[level_positions(fit, part)[members]]
            return lambda chosen: labels[chosen].tolist()
    given = fit.posed().options.cluster
    if isinstance(given, str):
        factor = fit.frame.factor(given)
        return lambda chosen: factor.levels[factor.codes[members[chosen]]].tolist()
    return lambda chosen: [f"that of {name}" for name in curve_names(fit, members[chosen])]


def _coarse(fit: Fitted, placement: Placement) -> FixedBlock:
    def thinned(values: Array, most: int) -> Array:
        return values[np.unique(np.linspace(0, len(values) - 1, most).round().astype(int))]

    axes = default_axes(placement)
    most = max(round(_MOST_PLACES ** (1 / max(len(axes), 1))), 3)
    axes = {
        name: values if values.dtype.kind == "U" else thinned(values, most) for name, values in axes.items()
    }
    constant = fit.design.t_bases[placement.t_basis] is None
    return FixedBlock.of(fit, placement, axes, thinned(fit.grid, 1 if constant else _MOST_POINTS))


def _changed_curves(block: FixedBlock, changes: Array) -> Iterator[Array]:
    """Give the changes of a block for some units at a time, as units x places x t."""
    x_rows, t_rows = block.x_rows, block.t_rows
    pieces = len(changes) * len(x_rows) * len(t_rows) // _CELLS_AT_ONCE + 1
    for some in np.array_split(changes[:, block.placement.coefficients], min(pieces, len(changes))):
        yield x_rows @ some.reshape(len(some), x_rows.shape[1], t_rows.shape[1]) @ t_rows.T


def _unmasking(block: FixedBlock, changes: Array) -> Array:
    """Give the factor by which a robust standard error falls, at each place, without the unit that adds most to it.

    Its square is about the sum of the units' squared changes, so in its terms even a wild one moves nothing by
    more than 1. For a mean, the factor makes that unit's shift its DFBETAS.
    """
    count, (total, largest) = len(changes), np.zeros((2, len(block.x_rows), len(block.t_rows)))
    if count < FEWEST_CLUSTERS:
        return np.ones_like(total)
    for curves in _changed_curves(block, changes - changes.mean(axis=0)):
        total, largest = total + np.sum(curves**2, axis=0), np.maximum(largest, np.max(curves**2, axis=0))
    share = largest / np.where(total > 0, total, 1)
    return np.sqrt((count - 1 - count * share).clip(_LEAST_LEFT * count) / (count - 2))


def _shifts(block: FixedBlock, se: Array, changes: Array) -> Array:
    """Give each unit's largest change of a block in standard errors, its t, and its sum of such squares."""
    constant, found = block.fit.design.t_bases[block.placement.t_basis] is None, []
    for curves in _changed_curves(block, changes):
        moved = standardised(curves.reshape(len(curves), se.size), se.ravel())
        places = np.argmax(np.abs(moved), axis=1)
        t = np.full(len(curves), np.nan) if constant else block.t[places % len(block.t)]
        found.append([moved[np.arange(len(curves)), places], t, np.sum(moved**2, axis=1)])
    return np.hstack(found)
