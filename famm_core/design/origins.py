"""Covariates whose mean is so large that sums of squares cannot tell them from the intercept."""

import functools

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame, subset
from famm_core.design.design import Design, Placement
from famm_core.design.rows import by_multiplier, margin_rows
from famm_core.errors import ModelWarning, collect_warnings, warn
from famm_core.protocols.term import CurveMargin

# Of a covariate's spread over its mean. Below the first, the squares lose it; below the second, it is rounding.
_LOST_IN_SQUARES, _ROUNDING = 5e-6, 1e-14
_FIRST_CURVES = 20


def with_origins(design: Design, data: Frame) -> Design:
    """Measure such covariates from their means, and warn that the intercept is then the curve at those means."""
    intercepts = [each for each in design.placements_of(0) if not design.variables[each.term]]
    placements = []
    for placement in design.placements:
        is_plain = (
            isinstance(placement.block.margin, CurveMargin)
            and placement.rotation is None
            and not placement.block.centred
            and design.variables[placement.term]
        )
        absorbed = any(
            each.block.t_basis is not None or placement.block.t_basis is None for each in intercepts
        )
        origin = _origin(placement, data) if is_plain and absorbed else None
        if origin is not None:
            means = ", ".join(f"{mean:.12g}" for mean in origin[origin != 0])
            warn(
                f"{placement.term}: it varies so little about its mean, {means}, that it is measured from there. "
                "The intercept is therefore the curve at that mean, and not at zero. Centre it to choose another.",
                ModelWarning,
            )
        placements.append(placement if origin is None else attrs.evolve(placement, origin=origin))
    return attrs.evolve(design, placements=tuple(placements))


def _origin(placement: Placement, data: Frame) -> Array | None:
    first = _columns(placement, subset(data, slice(_FIRST_CURVES)))
    # Nearly every covariate is cleared by its first few values, with no pass over the data.
    if not (np.ptp(first, axis=0) < 1000 * _LOST_IN_SQUARES * np.abs(first[0])).any():
        return None
    sums = np.sum(list(data.map(functools.partial(_sums_about, placement, first[0]))), axis=0) / len(data)
    mean, spread = first[0] + sums[0], np.sqrt((sums[1] - sums[0] ** 2).clip(0))
    hidden = (spread < _LOST_IN_SQUARES * np.abs(mean)) & (spread > _ROUNDING * np.abs(mean))
    return np.where(hidden, mean, 0) if hidden.any() else None


def _columns(placement: Placement, batch: Frame) -> Array:
    with collect_warnings(silent=True):
        return margin_rows(placement.block.margin, batch) * by_multiplier(placement.block.by, batch)[:, None]


def _sums_about(placement: Placement, level: Array, batch: Frame) -> Array:
    columns = _columns(placement, batch) - level
    return np.array([columns.sum(axis=0), np.sum(columns**2, axis=0)])
