"""The Wald test that fixed terms are zero (Wood 2013, Biometrika 100)."""

from collections.abc import Sequence

import numpy as np

from famm_core.arrays import Array
from famm_core.design.design import Placement
from famm_core.inference.tail_areas import TestResult, chi_square_tail
from famm_core.results.fitted import Fitted


def fixed_positions(placements: Sequence[Placement]) -> Array:
    """List the coefficients of some fixed placements."""
    return np.concatenate(
        [np.arange(placement.start, placement.coefficients.stop) for placement in placements]
    )


def wald_test(fit: Fitted, placements: Sequence[Placement]) -> TestResult:
    """Test the placements together, by f'V_f^{r−}f for their values f at the data, at the rank r = tr(2F − F²)."""
    design, solution, first = fit.design, fit.solution, np.zeros(1, int)
    own, labels = fixed_positions(placements), list(dict.fromkeys(placement.term for placement in placements))
    parts, spans = solution.derivatives, dict(zip(design.placements, design.penalty_spans(), strict=True))
    beyond_edf = parts.traces - parts.trace_products.sum(axis=1)
    rank = sum(solution.edf[label] for label in labels) + sum(
        beyond_edf[spans[placement]].sum() for placement in placements
    )

    root = _root(solution.factorisation.system.cross(0, 0).dense()[np.ix_(own, own)])
    variances, directions = np.linalg.eigh(
        root @ fit.covariance.blocks(0, first, 0, first)[0][np.ix_(own, own)] @ root.T
    )
    kept = np.flatnonzero(variances > 1e-12 * variances.max(initial=0))[::-1]
    method = f"Wald test that {' + '.join(labels)} is zero"
    if not len(kept) or variances.max() < 1e-14 * solution.scale:
        return TestResult(method, 0.0, 0.0, 1.0)
    scores = directions[:, kept].T @ root @ solution.coefficients[own] / np.sqrt(variances[kept])
    rank = float(np.clip(rank, 1, len(scores)))
    statistics = _fractional_statistics(scores, rank)
    freedom = _freedom(fit, own, root.T @ directions[:, kept[: int(np.ceil(rank))]])
    p_value = np.mean([chi_square_tail(fit, statistic, rank, freedom) for statistic in statistics])
    return TestResult(method, float(np.mean(statistics)), rank, float(p_value))


def _freedom(fit: Fitted, own: Array, contrasts: Array) -> float | None:
    """Give the denominator's degrees of freedom for a scalar response: the harmonic mean of the contrasts'."""
    if not fit.scalar or fit.covariance.satterthwaite is None:
        return None
    x = np.zeros((contrasts.shape[1], 1, fit.design.parts[0].width))
    x[:, 0, own] = contrasts.T
    return float(1 / np.mean(1 / fit.covariance.satterthwaite.of_curves(x, fit.grid[None, :1])))


def _root(gram: Array) -> Array:
    """Give R with R'R = gram, which may be singular."""
    lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    return (vectors * np.sqrt(values.clip(0))).T * lengths


def _fractional_statistics(scores: Array, rank: float) -> list[float]:
    """Count the last direction in part, so that the statistic has a χ²'s mean r and variance 2r.

    It depends on the arbitrary sign of that direction, so both are given.
    """
    whole, fraction = int(rank), rank % 1
    leading = float(np.sum(scores[:whole] ** 2))
    if not fraction:
        return [leading]
    cross = 2 * np.sqrt(fraction * (1 - fraction) / 2) * scores[whole - 1] * scores[whole]
    return [leading + fraction * scores[whole] ** 2 + sign * cross for sign in (-1, 1)]
