"""Covariates whose mean is so large that their effect would be lost.

Sums of squares may not tell such a term from the one without the covariate. Long before that, the other term
must cancel so much of it that REML would rather flatten both.

A block x·u is x·(u − m) + m·x. Where other blocks fit x, as the intercept does for ``u`` and ``a`` does for
``a:u``, measuring u from its mean m leaves the model what it was.
"""

from collections.abc import Sequence

import attrs
import numpy as np

from famm_core.data.frame import Frame, measured_from, subset
from famm_core.design.centring import fitted_columns, sample_for, spans
from famm_core.design.design import Design, Placement
from famm_core.errors import ModelWarning, collect_warnings, listing, warn
from famm_core.protocols.term import CurveMargin

# Of a covariate's spread over its mean. Below the last, the spread is rounding error.
_LOST_IN_PENALTIES, _LOST_IN_SQUARES, _ROUNDING = 5e-4, 5e-6, 1e-14


def with_origins(design: Design, data: Frame) -> Design:
    """Measure such covariates from their means, and warn that other terms are then the curves at those means."""
    fixed = [each for each in design.placements_of(0) if isinstance(each.block.margin, CurveMargin)]
    origins: dict[Placement, dict[str, float]] = {}
    for name in dict.fromkeys(name for each in fixed for name in design.variables[each.term]):
        holding = [each for each in fixed if name in design.variables[each.term]]
        lost = _LOST_IN_PENALTIES if any(each.weights.size for each in holding) else _LOST_IN_SQUARES
        if (mean := _hiding_mean(data, name, lost)) is None:
            continue
        others = [each for each in fixed if each not in holding]
        with collect_warnings(silent=True):
            movable = [each for each in holding if _is_absorbed(each, name, mean, others, data)]
        for placement in movable:
            origins.setdefault(placement, {})[name] = mean
        if movable:
            warn(
                f"{listing(dict.fromkeys(each.term for each in movable))}: {name} varies so little about its mean, "
                f"{mean:.12g}, that it is measured from there. The intercept, and any term that {name} multiplies, "
                "is therefore the curve at that mean, and not at zero. Centre it to choose another.",
                ModelWarning,
            )
    if not origins:
        return design
    placements = (attrs.evolve(each, origins=origins.get(each)) for each in design.placements)
    return attrs.evolve(design, placements=tuple(placements))


def _hiding_mean(data: Frame, name: str, lost: float) -> float | None:
    if data.kind(name) != "numbers":
        return None
    values = data.numbers(name)
    # Nearly every covariate is cleared by its first and last value.
    if abs(values[-1] - values[0]) > 100 * lost * abs(values[0]):
        return None
    mean, spread = float(values.mean()), values.std()
    return mean if _ROUNDING * abs(mean) < spread < lost * abs(mean) else None


def _is_absorbed(
    placement: Placement, name: str, mean: float, others: Sequence[Placement], data: Frame
) -> bool:
    """Tell whether a block is x·u for the covariate u called `name`, and the `others` fit x."""
    block = placement.block
    sample = subset(data, sample_for(block, data))
    columns = fitted_columns(block, sample)
    halved = fitted_columns(block, measured_from(sample, {name: mean / 2}))
    x = columns / sample.numbers(name)[:, None]
    if not np.allclose(halved, columns - x * mean / 2, rtol=0, atol=1e-9 * np.abs(columns).max()):
        return False
    able = [each.block for each in others if each.block.t_basis is not None or block.t_basis is None]
    return spans([fitted_columns(each, sample) for each in able], x)
