"""Gaussian fits whose variance is a function of t: least squares and the variance function in turn."""

from typing import Any

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame, on_common_grid
from famm_core.design.rows import Rows
from famm_core.errors import DataError, ModelError
from famm_core.fitting.accumulate import ObservedResponse, Working, accumulate
from famm_core.fitting.autocorrelation import Autocorrelation
from famm_core.fitting.least_squares import baseline_coefficients
from famm_core.fitting.reweighting import Observations, batches_for_variances, unscaled_variances
from famm_core.fitting.smoothing import SmoothingSearch
from famm_core.fitting.solution import Solution
from famm_core.planning.problem import Problem
from famm_core.progress import tick
from famm_core.protocols.family import Family, VarianceAlongT

_TOLERANCE = 1e-3  # of log σ²(t)
_MOST_BINS = 2000


def relative_precision(family: Family, scale: float, t: Array) -> Array:
    """Give the factor on the weights of points at `t`: the scale over σ²(t), or 1 in most families."""
    return scale / family.variance(t) if isinstance(family, VarianceAlongT) else np.ones((1, 1))


@attrs.frozen(eq=False)
class VaryingResponse(ObservedResponse):
    """The working model with weights that are divided by σ²(t)/`scale`, which all curves share."""

    family: Family
    scale: float

    def __call__(self, batch: Frame, rows: Rows) -> Working:
        """Give a batch's problem."""
        plain = ObservedResponse.__call__(self, batch, rows)
        weights = plain.point_weights * relative_precision(self.family, self.scale, batch.t)
        return attrs.evolve(plain, point_weights=weights, shared=plain.shared and on_common_grid(batch))


def solve_varying(problem: Problem) -> Solution:
    """Fit a model together with its variance function, whose mean over the points becomes the scale."""
    design, training, rho = problem.design, problem.training, problem.options.rho
    if isinstance(rho, str):
        raise ModelError(
            'rho="estimate" needs a constant variance. Estimate it with one, and give that number.'
        )
    ar1 = None if rho is None else Autocorrelation.of(float(rho), training.frame)
    baseline = baseline_coefficients(problem)
    statistics = accumulate(
        design, training, ObservedResponse(training.weights, training.offset, baseline), ar1
    )
    smoothing = SmoothingSearch.of(problem, statistics)
    solution = Solution.at(smoothing.optimise(smoothing.objective(statistics)), smoothing, baseline)
    rounding = 1e-12 * statistics.square / statistics.count + (1e-13 * training.mean) ** 2
    if solution.scale <= rounding + 1e-290:
        raise DataError(
            f"{problem.formula.response} is fitted exactly, so it has no variance to estimate. "
            "Check the response, or use the default family."
        )
    family: Any = problem.family
    known, change, iteration = None, np.inf, 0
    while change > _TOLERANCE and iteration < max(problem.options.max_iterations, 1):
        iteration += 1
        tick("estimating the variance function", iteration)
        t, squares, freedom = _residual_sums(problem, solution, known)
        family = family.with_variance(t, squares, freedom)
        variance = family.variance(t)
        change = np.abs(np.log(variance / (known.variance(t) if known else solution.scale))).max()
        known, scale = family, float(np.average(variance, weights=freedom))
        working = VaryingResponse(training.weights, training.offset, baseline, family, scale)
        objective = smoothing.objective(accumulate(design, training, working, ar1), scale)
        # Each search starts afresh, so that no λ is left on a plateau by other weights.
        solution = Solution.at(smoothing.optimise(objective), smoothing, baseline)
    converged = solution.converged and bool(change <= _TOLERANCE)
    return attrs.evolve(
        solution, family=family, autocorrelation=ar1, converged=converged, iterations=iteration
    )


def _residual_sums(problem: Problem, solution: Solution, family: Family | None) -> tuple[Array, Array, Array]:
    """Give points of t, the weighted squared residuals at each, and their count less their leverages."""
    training, grid = problem.training, problem.training.frame.grid
    edges = grid[:: len(grid) // _MOST_BINS + 1]
    sums = np.zeros((4, len(edges)))
    for batch, rows in batches_for_variances(problem.design, training.frame):
        points = Observations.of(batch, training.weights, training.offset)
        residuals, t = points.y - points.eta(rows, solution.coefficients), points.pick(batch.t)
        variances = unscaled_variances(rows, solution.factorisation)
        if family is not None:
            variances *= relative_precision(family, solution.scale, batch.t)
        freedom = (1 - points.weights * points.pick(variances)).clip(1e-6, 1)
        bins = points.pick(np.searchsorted(edges, batch.t, "right") - 1)
        for total, values in zip(sums, (None, t, points.weights * residuals**2, freedom), strict=True):
            total += np.bincount(bins, values, len(edges))
    count, t, squares, freedom = sums[:, sums[0] > 0]
    return t / count, squares, freedom
