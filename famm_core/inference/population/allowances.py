"""What is added to the sampling covariance where the clusters' residuals cannot show an error."""

import numpy as np
from scipy import linalg

from famm_core.arrays import Array
from famm_core.inference.population.along_t import rows_along_t, variance_along_t
from famm_core.inference.population.linearised import LinearisedFit

# Of the model's variance, the least that is claimed where all curves agree, as at a baseline.
_ROUNDING = 1e-6
_FEW_EVENTS = 10  # The model's variance of the link is about one over the events near a point.
_MOST_POINTS = 2000


def allowances(linearised: LinearisedFit, sampling: Array) -> Array:
    """Give all that is added to the covariance `sampling`."""
    solution = linearised.sweep.fit.solution
    inverse, penalty = linearised.inverse, linearised.fixed_penalty
    least = _ROUNDING * solution.scale
    added = inverse * (_roughness(linearised, penalty) - least * penalty) @ inverse + least * inverse
    return added if solution.family.linear else added + _for_rare_events(linearised, sampling)


def _roughness(linearised: LinearisedFit, penalty: Array) -> Array:
    """Give τ²S, so that τ²MSM is the mean square of the bias −MSθ if each block is as rough as its estimate shows.

    It is slight where the data decide, and keeps a band wide where only the penalty does.
    """
    inverse, roughness = linearised.inverse, penalty.copy()
    for own in (each.coefficients for each in linearised.sweep.fit.design.placements_of(0)):
        penalised_edf = np.count_nonzero(penalty[own]) - penalty[own] @ np.diag(inverse)[own]
        roughness[own] *= penalty[own] @ linearised.coefficients[own] ** 2 / max(penalised_edf, 1)
    return roughness


def _for_rare_events(linearised: LinearisedFit, sampling: Array) -> Array:
    """Make up what the errors lack of the model's, at the t where events are few.

    Curves without any event have equal residuals, so the clusters agree best where they know least.
    """
    fit = linearised.sweep.fit
    design, modelled = fit.design, fit.solution.scale * linearised.inverse
    moments = sum(batch.rows.x[0].T @ batch.rows.x[0] for batch in linearised.sweep) / len(fit.frame)
    multipliers = []
    for placement in design.placements_of(0):
        own, columns = placement.coefficients, placement.weights.shape[1]
        rows = rows_along_t(fit, placement, _MOST_POINTS)
        of_x = np.asarray(moments)[placement.x_columns, placement.x_columns]
        of_x = of_x * np.eye(columns) if placement.per_point else of_x
        found, expected = (
            variance_along_t(each[own, own], of_x, rows).clip(1e-300) for each in (sampling, modelled)
        )
        share = (1 - found / expected).clip(0) * np.minimum(_FEW_EVENTS * expected, 1)
        multiplied = np.linalg.lstsq(rows, rows * np.sqrt(share)[:, None], rcond=1e-3)[0]
        multipliers.append(np.kron(np.eye(columns), multiplied))
    multiplier = linalg.block_diag(*multipliers)
    return multiplier @ modelled @ multiplier.T
