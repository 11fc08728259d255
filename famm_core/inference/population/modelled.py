"""The model's covariance of the fixed effects, for where clusters cannot give one.

It takes the subjects and the curves to vary alike in all conditions, but learns from the data how they
vary along t: the white noise and the stationary priors of the working model would not do.
"""

import numpy as np

from famm_core.arrays import Array, sum_by
from famm_core.design.design import Placement
from famm_core.inference.adjusted import fixed_sandwich
from famm_core.inference.population.groupings import Groupings, level_positions
from famm_core.inference.population.linearised import LinearisedFit
from famm_core.results.random_effects import estimated_moments, level_precision

_HARDLY_REPEATED = 0.8  # levels for each curve


def of_random_effect(linearised: LinearisedFit, placement: Placement, curves: Array) -> Array:
    """Give the covariance that a random effect b passes to the fixed effects, whose error it moves by N'Sb.

    Of independent levels, only those of the marked `curves` count.
    """
    fit, factorisation = linearised.sweep.fit, linearised.factorisation
    span = fit.design.penalty_spans()[fit.design.placements.index(placement)]
    smoothing = np.zeros(len(factorisation.smoothing))
    smoothing[span] = factorisation.smoothing[span]
    if placement.precision is not None:
        penalty = lambda right: factorisation.system.penalty_times(smoothing, right)  # noqa: E731
        return fit.solution.scale * fixed_sandwich(factorisation, penalty)
    # The first of several correlated blocks answers for them all.
    tied = np.r_[tuple(each.coefficients for each in fit.design.correlated_with(placement))]
    if placement is not fit.design.correlated_with(placement)[0]:
        return np.zeros_like(linearised.inverse)
    values, vectors = np.linalg.eigh(estimated_moments(fit, placement.part)[np.ix_(tied, tied)])
    root = (vectors * np.sqrt(values.clip(0))).T @ level_precision(fit, placement.part)[np.ix_(tied, tied)]
    covariance = np.zeros_like(linearised.inverse)
    counted = (
        np.bincount(level_positions(fit, placement.part), curves, fit.design.parts[placement.part].levels) > 0
    )
    for first, rows in linearised.slabs(placement.part):
        loadings = (root @ rows[counted[first : first + len(rows)]][:, tied]).reshape(-1, len(covariance))
        covariance += loadings.T @ loadings
    return covariance


def of_residual_curves(linearised: LinearisedFit, groupings: Groupings, curves: Array) -> Array:
    """Give Σ w_i N'Φ_i C Φ_i'N over the marked `curves`, with C that of all curves' scores at unit weight."""
    fit = linearised.sweep.fit
    size, fixed = fit.design.t_size, len(linearised.inverse)
    squares, kernel, total = np.zeros((size, size)), np.zeros((size, size)), 0.0
    for batch in linearised.sweep:
        scores = batch.scores_beyond(fit.solution.coefficients - linearised.sweep.subtracted)
        squares += scores.T @ scores
        kernel += batch.kernel()
        total += batch.curve_weights().sum()
    squares *= len(fit.frame) / freedom_of_curves(linearised, groupings)
    values, vectors = np.linalg.eigh(kernel)
    spanned = values > 1e-12 * values.max()
    values, vectors = np.sqrt(values[spanned]), vectors[:, spanned]
    variances, directions = np.linalg.eigh((vectors / values).T @ squares @ (vectors / values))
    # A random effect with a level for each curve has taken the noise out of the residuals.
    absorbed = any(each.count > _HARDLY_REPEATED * len(fit.frame) for each in groupings.levels.values())
    root = (vectors * values) @ directions * np.sqrt(variances.clip(fit.solution.scale * absorbed) / total)
    weights = linearised.factorisation.solve(np.eye(fit.design.size, fixed))
    covariance = np.zeros((fixed, fixed))
    for batch in (piece for whole in linearised.sweep for piece in whole.split(fixed)):
        if not curves[batch.curves].any():
            continue
        loadings = np.tensordot(root, batch.multiples(weights), (0, 2))
        loadings = (loadings * np.sqrt(batch.curve_weights() * curves[batch.curves])[:, None]).reshape(
            -1, fixed
        )
        covariance += loadings.T @ loadings
    return covariance


def freedom_of_levels(linearised: LinearisedFit, groupings: Groupings, part: int) -> float:
    """Count a part's levels, less the fixed covariates that are constant within them."""
    levels = groupings.levels[part]
    columns = linearised.sweep.fit.design.parts[0].x_index.max() + 1
    sums, squares = np.zeros((levels.count, columns)), np.zeros(columns)
    for batch in linearised.sweep:
        x = batch.rows.x[0]
        sums += sum_by(levels.codes[batch.curves], x, levels.count)
        squares += np.sum(x**2, axis=0)
    between = np.sum(np.square(sums) / np.bincount(levels.codes)[:, None], axis=0) >= squares * (1 - 1e-12)
    return float(max(levels.count - int(between.sum()), 1))


def freedom_of_curves(linearised: LinearisedFit, groupings: Groupings) -> float:
    """Count the curves less the covariates and the levels, but for levels that are hardly repeated."""
    design, curves = linearised.sweep.fit.design, len(linearised.sweep.fit.frame)
    levels = [groupings.levels[placement.part].count for placement in design.placements if placement.random]
    repeated = sum(count for count in levels if count <= _HARDLY_REPEATED * curves)
    return float(max(curves - len(set(design.parts[0].x_index)) - repeated, curves / 4, 1))
