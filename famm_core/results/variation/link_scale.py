"""A family's responses on the scale of its link."""

import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame, response_values
from famm_core.design.context import basis_options
from famm_core.protocols.family import Family
from famm_core.results.fitted import Fitted
from famm_core.results.solving import refit

_FEWEST_FUNCTIONS = 12


def close_fit(fit: Fitted) -> Fitted:
    """Give a fit near enough to the curves for a tangent to its link to hold: with more functions of t, if need be."""
    sizes = [each.weights.shape[2] for each in fit.design.placements if fit.design.t_bases[each.t_basis]]
    size = min(_FEWEST_FUNCTIONS, len(fit.grid))
    if fit.solution.family.linear or fit.problem is None or min(sizes, default=size) >= size:
        return fit
    if fit.problem.options.chooses_sizes:
        return fit
    given = basis_options(fit.problem.options.t_basis)
    if not isinstance(given.get("bs", ""), str) or given.get("k", 0) >= size:
        return fit
    return refit(fit, t_basis=given | {"k": size}, method="REML", sp=None, start=None, solver="auto")


def linked_response(family: Family, batch: Frame, eta: Array) -> Array:
    """Put the n x W response on the scale of the link, by the tangent at the fitted predictor `eta`."""
    if family.linear:
        return response_values(batch)
    with np.errstate(all="ignore"):  # Where a curve has no point, its predictor may have no mean.
        return eta + (response_values(batch) - family.mean(eta)) / family.mean_slope(eta)


def sampling_variance(family: Family, scale: float, eta: Array, weights: Array) -> Array:
    """Give a family's own variance on the link scale, by the delta method."""
    with np.errstate(all="ignore"):
        return scale * family.unit_variance(family.mean(eta)) / (weights * family.mean_slope(eta) ** 2)
