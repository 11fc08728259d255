"""The Wald test that a fixed term is zero (Wood 2013)."""

import re

import numpy as np

from famm_core.arrays import Array
from famm_core.inference.adjusted import fixed_inverse, penalty_sandwiches, total_penalty
from famm_core.results.fitted import Fitted

_FIXED = np.zeros(1, np.intp)


def wald_tests(fit: Fitted) -> dict[str, tuple[float, float, float]]:
    """Give each fixed term's F statistic, reference degrees of freedom and p-value."""
    return fit.remember(f"Wald tests, {fit.covariance.description}", _wald_tests)


def _wald_tests(fit: Fitted) -> dict[str, tuple[float, float, float]]:
    factorisation, strips = fit.solution.factorisation, fit.design.strips
    width = fit.design.parts[0].width
    if not width:
        return {}
    gram, covariance = (
        factorisation.system.cross(0, 0).dense(),
        fit.covariance.blocks(0, _FIXED, 0, _FIXED)[0],
    )
    # With F = I − H⁻¹S, the rank tr(2F − F²) exceeds the edf by tr(H⁻¹S − H⁻¹SH⁻¹S).
    sandwich = np.tensordot(factorisation.smoothing, penalty_sandwiches(factorisation), 1)
    excess = (
        np.diag(fixed_inverse(factorisation) - sandwich) * total_penalty(factorisation).diagonal()[:width]
    )
    tests = {}
    for term in fit.design.variables:
        own = [strip for strip in strips if strip.term == term]
        if any(strip.random for strip in own):
            continue
        columns = np.concatenate([np.arange(width)[strip.coefficients] for strip in own])
        block = np.ix_(columns, columns)
        values, vectors = np.linalg.eigh(gram[block])
        root = (vectors * np.sqrt(values.clip(0))).T
        rank = fit.solution.edf[term] + max(float(excess[columns].sum()), 0)
        statistics, rank = _statistics(
            root @ fit.solution.coefficients[columns], root @ covariance[block] @ root.T, rank
        )
        tests[term] = (float(statistics.mean() / rank), rank, _p_value(fit, statistics, rank))
    return tests


def _statistics(effect: Array, covariance: Array, rank: float) -> tuple[Array, float]:
    """Give f'V⁻f for a pseudoinverse of fractional rank, under both signs of its last eigenvector."""
    values, vectors = np.linalg.eigh(covariance)
    kept = values > max(1e-13 * values[-1], 0)
    z = (effect @ vectors[:, kept] / np.sqrt(values[kept]))[::-1]
    rank = float(max(min(rank, len(z)), 1))
    whole, fraction = int(rank), rank % 1
    squares, cross = np.sum(z[:whole] ** 2), 0.0
    if fraction:
        squares += fraction * z[whole] ** 2
        cross = np.sqrt(2 * fraction * (1 - fraction)) * z[whole - 1] * z[whole]
    return np.array([squares - cross, squares + cross]), rank


def _p_value(fit: Fitted, statistics: Array, rank: float) -> float:
    """Refer to χ² or F; with clusters, to Hotelling's T², which needs more clusters than the rank."""
    from scipy import special

    solution, statistics = fit.solution, statistics.clip(0)
    if clusters := re.search(r"([\d,]+) clusters", fit.covariance.description):
        count = int(clusters[1].replace(",", ""))
        if count - rank < 1:
            return float("nan")
        return float(
            special.fdtrc(rank, count - rank, statistics / rank * (count - rank) / (count - 1)).mean()
        )
    if not solution.family.linear and solution.family.scale is not None:
        return float(special.chdtrc(rank, statistics).mean())
    residual = max(solution.factorisation.system.statistics.count - sum(solution.edf.values()), 1)
    return float(special.fdtrc(rank, residual, statistics / rank).mean())
