"""Where the search for log λ starts."""

import numpy as np

from famm_core.arrays import Array
from famm_core.design.design import Design
from famm_core.protocols.system import System

_LITTLE_LEFT = 0.02  # A column is nearly an intercept if the intercept explains all but this share of it.
_UNINFORMED = 1e-14  # Information below this share of the largest is rounding error.
_UNEVEN = 3.0  # A shift of log λ by less is within the reach of one Newton step.


def balanced(system: System) -> Array:
    """Give the log λ at which each penalty is about as large as the information on what it penalises."""
    return _matching(system, [np.diag(_level_information(system, a)) for a in range(len(system.parts))])


def shift_for_uneven_weights(design: Design, system: System) -> Array:
    """Give the shift of log λ from `balanced` to a start that a few very precise points do not dominate.

    One such point swells the information on every coefficient, but it settles only one direction. So each
    coefficient is credited here with what the earlier ones of its block leave of its information.
    """
    left = []
    for a in range(len(system.parts)):
        information = _level_information(system, a)
        blocks = [information[each.coefficients, each.coefficients] for each in design.placements_of(a)]
        left.append(np.concatenate([np.empty(0), *map(_pivots, blocks)]))
    shift = _matching(system, left) - balanced(system)
    return np.where(shift < -_UNEVEN, shift, 0)


def shift_for_large_means(design: Design, system: System) -> Array:
    """Give the shift of log λ to a second start, for covariates that vary little about their means.

    Such a covariate's effect is nearly cancelled by the intercept, so both need much smaller λ than
    usual. From the usual start, the search ends in a worse optimum at which both are smoothed flat.
    """
    shift, spans = (
        np.zeros(len(system.operators)),
        dict(zip(design.placements, design.penalty_spans(), strict=True)),
    )
    intercept = next(
        (placement for placement in design.placements_of(0) if not design.variables[placement.term]), None
    )
    others = [
        placement
        for placement in design.placements_of(0)
        if placement is not intercept and not placement.block.centred
    ]
    if intercept is None or not others:
        return shift
    gram, own = system.cross(0, 0).dense(), intercept.coefficients
    shared = np.sum(gram[own] * np.linalg.lstsq(gram[own, own], gram[own], rcond=None)[0], axis=0)
    left = 1 - shared / np.where(np.diag(gram) > 0, np.diag(gram), 1)
    for placement in others:
        if (least := max(left[placement.coefficients].min(), 1e-12)) < _LITTLE_LEFT:
            shift[spans[placement]] = np.log(least)
    shift[spans[intercept]] = shift.min(initial=0)
    return shift


def _level_information(system: System, index: int) -> Array:
    """Give a part's block of Φ'WΦ, averaged over its levels."""
    part, cross = system.parts[index], system.cross(index, index)
    moments = cross.moments.sum(axis=0)[np.ix_(part.x_index, part.x_index)]
    return (moments * cross.kernel + cross.explicit.sum(axis=0)) / part.levels


def _pivots(information: Array) -> Array:
    """Give the squared diagonal of the Cholesky factor; the plain diagonal where the data leave nothing."""
    diagonal = np.diag(information)
    lengths, jitter = np.sqrt(np.where(diagonal > 0, diagonal, 1)), 1e-12
    try:
        factor = np.linalg.cholesky(information / np.outer(lengths, lengths) + jitter * np.eye(len(lengths)))
    except np.linalg.LinAlgError:
        return diagonal
    shares = np.diag(factor) ** 2
    return diagonal * np.where(shares > 30 * jitter, shares, 1)


def _matching(system: System, information: list[Array]) -> Array:
    log_smoothing = np.zeros(len(system.operators))
    for k, operator in enumerate(system.operators):
        penalty, data = operator.level_diagonal(), information[operator.part]
        informed = (penalty > 0) & (data > _UNINFORMED * data[penalty > 0].max())
        if informed.any():
            log_smoothing[k] = np.mean(np.log(data[informed] / penalty[informed]))
    return log_smoothing
