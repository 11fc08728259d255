"""The errors of fixed effects that differ mainly between the levels of a random effect, as the arms of a trial do.

A level b moves the fixed effects by H⁻¹Sb, and the model takes b to have the covariance σ²S⁻¹. But the two λ of S
cannot say in which shapes along t the levels differ, and they are estimated from the few levels there are. So the
levels' own second moment E[bb' | y] replaces that covariance, and brings their degrees of freedom.
"""

from collections.abc import Iterator

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.design.design import Placement
from famm_core.fitting.fixed_inverse import fixed_precision_root
from famm_core.results.fitted import Fitted
from famm_core.results.level_means import is_intercept

_MATTERS = 0.2  # of an effect's variance
_MOST_COLUMNS = 20
_CELLS_AT_ONCE = 1 << 21
_MOST_LEVELS = 2000  # Enough for the mean of their posterior covariances, which differ little.


@attrs.frozen(eq=False)
class LevelScatter:
    """What the levels of one grouping do to the fixed effects.

    Attributes
    ----------
    modelled, observed : ndarray
        The covariance that they pass on, by their penalty and by their second moment.
    freedom : float
        The degrees of freedom of that moment.
    """

    modelled: Array
    observed: Array
    freedom: float


def independent_parts(fit: Fitted) -> list[int]:
    """List the groupings with independent levels, but for those that a bootstrap has resampled."""
    parts, resampled = fit.solution.factorisation.system.parts, fit.covariance.resampled_parts
    return [a for a, part in enumerate(parts) if a and not part.precisions and a not in resampled]


def is_between_levels(fit: Fitted, placement: Placement) -> bool:
    """Tell whether independent levels give much of the variance of a fixed effect other than the intercept."""
    parts, known = tuple(independent_parts(fit)), fit.findings.level_shares
    if not parts or is_intercept(fit.design, placement):
        return False
    if (placement, parts) not in known:
        known[placement, parts] = _share_of_levels(fit, placement, parts)
    return known[placement, parts] > _MATTERS


def level_scatter(fit: Fitted, part: int) -> LevelScatter:
    """Give what one of the `independent_parts` does to the fixed effects."""
    known = fit.findings.level_scatters
    if part not in known:
        known[part] = _scatter(fit, part)
    return known[part]


def _share_of_levels(fit: Fitted, placement: Placement, parts: tuple[int, ...]) -> float:
    """Give the share of the effect's variance at the data that is H⁻¹SH⁻¹, for the S of some parts."""
    factorisation, own = fit.solution.factorisation, placement.coefficients
    system = factorisation.system
    values, vectors = np.linalg.eigh(system.cross(0, 0).dense()[own, own])
    root = vectors * np.sqrt(values.clip(0))
    if placement.width > _MOST_COLUMNS:  # Random combinations stand in for the columns of a wide block.
        root = root @ np.random.default_rng(0).normal(size=(placement.width, _MOST_COLUMNS))
    picks = np.zeros((system.layout.size, root.shape[1]))
    picks[own] = root
    columns = factorisation.solve(picks)
    smoothing = factorisation.smoothing * [each.part in parts for each in system.operators]
    return float(
        np.vdot(columns, system.penalty_times(smoothing, columns)) / (np.vdot(picks, columns) + 1e-100)
    )


def _scatter(fit: Fitted, part: int) -> LevelScatter:
    solution, penalty = fit.solution, _level_penalty(fit, part)
    pulls, root = penalty @ _second_moment(fit, part) @ penalty, fixed_precision_root(solution.factorisation)
    precision = root @ root.T
    (modelled, observed), owed = np.zeros((2, *precision.shape)), np.zeros(penalty.shape)
    for levels in _slabs(np.arange(fit.design.parts[part].levels), len(penalty) * len(precision)):
        rows = solution.factorisation.inverse_blocks(part, levels, 0, np.zeros_like(levels))
        modelled += solution.scale * np.tensordot(rows, penalty @ rows, ((0, 1), (0, 1)))
        observed += np.tensordot(rows, pulls @ rows, ((0, 1), (0, 1)))
        owed += np.tensordot(rows @ precision, rows, ((0, 2), (0, 2)))
    # The levels' uncertainty that is owed to the fixed effects counts, for each shape, the columns which these take.
    taken = np.linalg.eigvals(penalty @ owed).real.max()
    return LevelScatter(modelled, observed, max(float(_free_levels(fit, part).min() - taken), 1.0))


def _level_penalty(fit: Fitted, part: int) -> Array:
    factorisation, width = fit.solution.factorisation, fit.design.parts[part].width
    penalty = np.zeros((width, width))
    for weight, operator in zip(factorisation.smoothing, factorisation.system.operators, strict=True):
        if operator.part == part:
            penalty += weight * operator.matrix().tocsr()[:width, :width].toarray()
    return penalty


def _second_moment(fit: Fitted, part: int) -> Array:
    solution = fit.solution
    theta = fit.design.parts[part].by_level(solution.coefficients)
    some = np.sort(np.random.default_rng(0).permutation(len(theta))[:_MOST_LEVELS])
    uncertainty = sum(
        solution.factorisation.inverse_blocks(part, levels, part, levels).sum(axis=0)
        for levels in _slabs(some, theta.shape[1] ** 2)
    )
    total, counts = (
        theta.T @ theta + solution.scale * len(theta) / len(some) * uncertainty,
        _free_levels(fit, part),
    )
    return total / np.sqrt(np.outer(counts, counts))


def _free_levels(fit: Fitted, part: int) -> Array:
    """Count the levels for each of a level's coefficients; centring takes one."""
    placements = fit.design.placements_of(part)
    counts = [fit.design.parts[part].levels - (each.centring is not None) for each in placements]
    return np.repeat(counts, [each.width for each in placements])


def _slabs(levels: Array, cells: int) -> Iterator[Array]:
    step = max(_CELLS_AT_ONCE // cells, 1)
    return (levels[start : start + step] for start in range(0, len(levels), step))
