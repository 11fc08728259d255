"""The covariance along t of a random effect."""

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.design.design import Placement
from famm_core.design.rows import t_margin_rows
from famm_core.errors import ModelError, collect_warnings
from famm_core.results.fitted import Fitted

_MOST_LEVELS = 2000  # Enough for the mean of their posterior covariances, which differ little.


def estimated_covariance(fit: Fitted, placement: Placement) -> Array:
    """Give the mean over the levels of E[θθ' | y], which is far less rigid than the penalty's covariance."""
    part, solution = fit.design.parts[placement.part], fit.solution
    theta = part.by_level(solution.coefficients)[:, placement.coefficients]
    some = np.argsort(np.sum(theta**2, axis=1), kind="stable")[:: part.levels // _MOST_LEVELS + 1]
    spread = sum(
        solution.factorisation.inverse_blocks(placement.part, levels, placement.part, levels).sum(axis=0)
        for levels in np.array_split(some, len(some) // 250 + 1)
    )
    uncertainty = (
        solution.scale * np.asarray(spread)[placement.coefficients, placement.coefficients] / len(some)
    )
    return (theta.T @ theta + part.levels * uncertainty) / (part.levels - (placement.centring is not None))


def new_level_covariance(fit: Fitted, placement: Placement) -> Array:
    """Give the prior covariance σ²S⁻¹ of a level's coefficients; the estimated one where no prior stands alone."""
    span = fit.design.penalty_spans()[fit.design.placements.index(placement)]
    precision = fit.solution.factorisation.smoothing[span] @ placement.weights[:, 0]
    if placement.precision is None and precision.all():
        return np.diag(fit.solution.scale / precision)
    known = fit.findings.level_covariances
    if placement.name not in known:
        known[placement.name] = estimated_covariance(fit, placement)
    return known[placement.name]


def standard_deviation(fit: Fitted, placement: Placement) -> float:
    """Give a random effect's standard deviation, as the root of its estimated variance averaged over t."""
    with collect_warnings(silent=True):
        basis = t_margin_rows(fit.design.t_bases[placement.t_basis], fit.grid[None])[0]
    return float(np.sqrt(np.sum(basis @ estimated_covariance(fit, placement) * basis, axis=1).mean()))


def covariance_surface(fit: Fitted, term: str, t: Array) -> pd.DataFrame:
    """Give Cov(b(t), b(t')), with a block of rows for each of the term's blocks if it has several."""
    placements = [placement for placement in fit.placements_of(term) if placement.random]
    if not placements:
        raise ModelError(f"{fit.find_term(term)} is not a random effect. Name one of those.")
    surfaces = {}
    for placement in placements:
        basis, index = t_margin_rows(fit.design.t_bases[placement.t_basis], t[None])[0], pd.Index(t, name="t")
        surfaces[placement.name] = pd.DataFrame(
            basis @ estimated_covariance(fit, placement) @ basis.T, index, index
        )
    return pd.concat(surfaces) if len(placements) > 1 else surfaces[placements[0].name]
