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
from famm_core.inference.population.groupings import level_positions, lies_within
from famm_core.inference.population.influence import Influence
from famm_core.inference.population.linearised import LinearisedFit
from famm_core.results.fitted import Fitted
from famm_core.results.fixed_block import FixedBlock, default_axes
from famm_core.results.provenance import curve_names

CURVE = "curve"
_COLUMNS = ["term", "unit", "name", "shift", "t", "share"]
_TOLERANCE = 1e-3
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
    for unit, names, changes in _units(fit):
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


def _shifts(block: FixedBlock, se: Array, changes: Array) -> Array:
    """Give each unit's largest change of a block in standard errors, its t, and its sum of such squares."""
    constant, found = block.fit.design.t_bases[block.placement.t_basis] is None, []
    for some in np.array_split(
        changes[:, block.placement.coefficients], len(changes) * se.size // _CELLS_AT_ONCE + 1
    ):
        curves = (
            block.x_rows
            @ some.reshape(len(some), block.x_rows.shape[1], block.t_rows.shape[1])
            @ block.t_rows.T
        )
        moved = standardised(curves.reshape(len(some), se.size), se.ravel())
        places = np.argmax(np.abs(moved), axis=1)
        t = np.full(len(some), np.nan) if constant else block.t[places % len(block.t)]
        found.append([moved[np.arange(len(some)), places], t, np.sum(moved**2, axis=1)])
    return np.hstack(found)
