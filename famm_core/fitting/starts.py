"""Where the search for log λ starts."""

from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame
from famm_core.design.design import Design
from famm_core.protocols.system import System

_LITTLE_LEFT = 0.02  # A column is nearly an intercept if the intercept explains all but this share of it.
_UNINFORMED = 1e-14  # Information below this share of the largest is rounding error.
_UNEVEN = 3.0  # A shift of log λ by less is within the reach of one Newton step.


@attrs.frozen(eq=False, repr=False)
class Starts:
    """The usual start, and the shifts of log λ from it to two more.

    Attributes
    ----------
    balance : ndarray
        The log λ at which each penalty is about as large as the information on what it penalises.
    for_weights : ndarray
        To a start that a few very precise points do not dominate.
    for_means : ndarray
        To a start for covariates that vary little about their means.
    """

    balance: Array
    for_weights: Array
    for_means: Array

    @classmethod
    def of(cls, design: Design, system: System, data: Frame) -> Self:
        """Derive the starts from a system's information."""
        information = [_level_information(system, a) for a in range(len(system.parts))]
        balance = _matching(system, [np.diag(each) for each in information])
        shift = _matching(system, _left_by_earlier(design, information)) - balance
        for_means = np.minimum(_beside_intercept(design, information[0]), _in_products(design, data))
        return cls(balance, np.where(shift < -_UNEVEN, shift, 0), for_means)


def _left_by_earlier(design: Design, information: list[Array]) -> list[Array]:
    """Credit each coefficient with what the earlier ones of its block leave of its information.

    One very precise point swells the information on every coefficient, but it settles only one direction.
    """
    return [
        np.concatenate(
            [
                np.empty(0),
                *(_pivots(own[each.coefficients, each.coefficients]) for each in design.placements_of(a)),
            ]
        )
        for a, own in enumerate(information)
    ]


def _beside_intercept(design: Design, gram: Array) -> Array:
    """Give the shift for blocks that are nearly the intercept.

    Such a block's effect is nearly cancelled by the intercept, so both need much smaller λ than
    usual. From the usual start, the search ends in a worse optimum at which both are smoothed flat.
    """
    shift, spans = (
        np.zeros(len(design.penalties)),
        dict(zip(design.placements, design.penalty_spans(), strict=True)),
    )
    intercept = next((each for each in design.placements_of(0) if not design.variables[each.term]), None)
    others = [each for each in design.placements_of(0) if each is not intercept and not each.block.centred]
    if intercept is None or not others:
        return shift
    own = intercept.coefficients
    ridge = np.diag(1e-14 * np.diag(gram)[own] + 1e-15 * np.diag(gram)[own].max() + 1e-300)
    shared = np.sum(gram[own] * np.linalg.solve(gram[own, own] + ridge, gram[own]), axis=0)
    left = 1 - shared / np.where(np.diag(gram) > 0, np.diag(gram), 1)
    for placement in others:
        if (least := max(left[placement.coefficients].min(), 1e-12)) < _LITTLE_LEFT:
            shift[spans[placement]] = np.log(least)
    shift[spans[intercept]] = shift.min(initial=0)
    return shift


def _in_products(design: Design, data: Frame) -> Array:
    """Give the same shift where another term does the cancelling, as ``a`` does for ``a:u``: for all fixed ones."""
    fixed, least = design.placements_of(0), 1.0
    has_intercept = any(not design.variables[each.term] for each in fixed)
    for placement in fixed:
        names = design.variables[placement.term]
        if placement.block.centred or placement.origins or (has_intercept and len(names) == 1):
            continue
        for values in (data.numbers(name) for name in names if data.kind(name) == "numbers"):
            least = min(least, values.var() / np.mean(values**2) if np.ptp(values) else 1.0)
    shift = np.log(max(least, 1e-12)) if least < _LITTLE_LEFT else 0.0
    return shift * np.array([each.part == 0 for each in design.penalties])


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
