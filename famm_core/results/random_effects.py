"""The covariance along t of a random effect."""

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.design.design import Strip
from famm_core.design.rows import t_margin_rows
from famm_core.errors import ModelError, collect_warnings
from famm_core.results.fitted import Fitted

_MOST_LEVELS = 2000  # Enough for the mean of their posterior covariances, which differ little.


def estimated_covariance(fit: Fitted, strip: Strip) -> Array:
    """Give the mean over the levels of E[θθ' | y], which is far less rigid than the penalty's covariance."""
    part, solution = fit.design.parts[strip.part], fit.solution
    theta = part.by_level(solution.coefficients)[:, strip.coefficients]
    some = np.argsort(np.sum(theta**2, axis=1), kind="stable")[:: part.levels // _MOST_LEVELS + 1]
    spread = sum(
        solution.factorisation.inverse_blocks(strip.part, levels, strip.part, levels).sum(axis=0)
        for levels in np.array_split(some, len(some) // 250 + 1)
    )
    uncertainty = solution.scale * np.asarray(spread)[strip.coefficients, strip.coefficients] / len(some)
    return (theta.T @ theta + part.levels * uncertainty) / (part.levels - (strip.centring is not None))


def new_level_covariance(fit: Fitted, strip: Strip) -> Array:
    """Give the prior covariance σ²S⁻¹ of a level's coefficients; the estimated one where no prior stands alone."""
    span = fit.design.smoother_spans()[fit.design.strips.index(strip)]
    precision = fit.solution.factorisation.smoothing[span] @ strip.weights[:, 0]
    if strip.precision is None and precision.all():
        return np.diag(fit.solution.scale / precision)
    return fit.remember(f"covariance of {strip.name}", lambda _: estimated_covariance(fit, strip))


def standard_deviation(fit: Fitted, strip: Strip) -> float:
    """Give a random effect's standard deviation, as the root of its estimated variance averaged over t."""
    with collect_warnings(silent=True):
        basis = t_margin_rows(fit.design.t_bases[strip.t_basis], fit.grid[None])[0]
    return float(np.sqrt(np.sum(basis @ estimated_covariance(fit, strip) * basis, axis=1).mean()))


def covariance_surface(fit: Fitted, term: str, t: Array) -> pd.DataFrame:
    """Give Cov(b(t), b(t')), with a block of rows for each of the term's blocks if it has several."""
    strips = [strip for strip in fit.strips_of(term) if strip.random]
    if not strips:
        raise ModelError(f"{fit.find_term(term)} is not a random effect. Name one of those.")
    surfaces = {}
    for strip in strips:
        basis, index = t_margin_rows(fit.design.t_bases[strip.t_basis], t[None])[0], pd.Index(t, name="t")
        surfaces[strip.name] = pd.DataFrame(basis @ estimated_covariance(fit, strip) @ basis.T, index, index)
    return pd.concat(surfaces) if len(strips) > 1 else surfaces[strips[0].name]
