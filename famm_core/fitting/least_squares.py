"""Gaussian fits: one pass over the data, and one more for each trial of the noise's unknowns."""

from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import subset
from famm_core.errors import DataError, ModelError
from famm_core.fitting.accumulate import accumulate
from famm_core.fitting.baseline import baseline_coefficients
from famm_core.fitting.noise import CombinedNoise
from famm_core.fitting.noise_estimation import UnknownParameters, residual_sums
from famm_core.fitting.smoothing import SmoothingSearch
from famm_core.fitting.solution import Solution
from famm_core.fitting.working_model import ObservedResponse
from famm_core.planning.problem import Problem
from famm_core.protocols.statistics import Statistics
from famm_core.protocols.term import GroupMargin

_VARIANCE_TOLERANCE = 1e-3  # The variance function has converged once log σ²(t) moves by less.
# From here on, a start from a sample of the groups saves more than it costs; and sooner if each level is dear.
_MANY_DISTINCT_LEVELS, _MANY_DEAR_LEVELS = 5000, 1500
_DEAR = 100_000  # a level's coefficients times the squared number of fixed ones
_SAMPLED_ONE_IN = 10
_STEPS_ON_SAMPLE = 6


@attrs.define(eq=False, repr=False)
class LeastSquares:
    """The fit of a linear family. It is finished at the start unless the noise has something to estimate.

    A step estimates the variance function from the last residuals, and then the noise's parameters
    by restricted likelihood. Without a variance function to estimate, one step is enough.

    Attributes
    ----------
    positions : ndarray
        Where the `unknown` parameters stand, on their search scales.
    best : Solution
        The estimates so far.
    """

    search: SmoothingSearch
    working: ObservedResponse
    noise: CombinedNoise
    unknown: UnknownParameters
    positions: Array
    best: Solution
    finished: bool
    parameters_converged: bool = True
    steps: int = 0
    stage: str = "estimating the noise"

    @classmethod
    def start(cls, problem: Problem, noise: CombinedNoise) -> Self:
        """Fit with the noise's typical parameters, and with no variance function that is yet to be estimated."""
        training, unknown = problem.training, UnknownParameters.of(noise)
        working = ObservedResponse(training.weights, training.offset, baseline_coefficients(problem))
        noise = unknown.placed(noise, unknown.typical)
        first = noise.without_smoothed_variance()
        statistics = accumulate(problem.design, training, working, first)
        search = SmoothingSearch.of(problem, statistics)
        minimum = search.optimise(search.objective(statistics), _start_from_a_sample(search, working, first))
        best = Solution.at(minimum, search, working.baseline, first)
        if noise.smoothed_variance is not None:
            _refuse_exact_fit(problem, statistics, best)
        finished = not noise.estimated and noise.smoothed_variance is None
        return cls(search, working, noise, unknown, unknown.typical, best, finished)

    def advance(self) -> None:
        """Estimate the variance function and the parameters once."""
        change = 0.0 if self.noise.smoothed_variance is None else self._renew_variance()
        if self.noise.estimated:
            self.parameters_converged = self.unknown.search(self._try_parameters, self.positions)
        self.finished = change <= _VARIANCE_TOLERANCE

    def solution(self) -> Solution:
        """Give the estimates."""
        self.unknown.warn_of_bounds(self.noise, self.positions)
        return attrs.evolve(
            self.best,
            family=self.noise.fitted_family(self.best.family),
            converged=bool(self.best.converged and self.finished and self.parameters_converged),
            iterations=self.best.iterations if self.noise.smoothed_variance is None else self.steps,
        )

    def _renew_variance(self) -> float:
        """Refit with the variance function of the last residuals, and give the greatest change of its logarithm."""
        t, squares, freedom = residual_sums(self.search.problem, self.best)
        before = self.best.scale / self.best.noise.precision(t)
        self.noise = self.noise.with_variance(t, squares, freedom)
        self.best = self._fit(self.noise)
        return float(np.abs(np.log(self.noise.smoothed_variance.variance(t) / before)).max())

    def _try_parameters(self, positions: Array) -> float:
        """Give the criterion at these parameters, and keep them if they are the best so far."""
        found = self._fit(self.unknown.placed(self.noise, positions))
        if found.criterion < self.best.criterion:
            self.best, self.noise, self.positions = found, found.noise, positions.copy()
        return found.criterion

    def _fit(self, noise: CombinedNoise) -> Solution:
        problem = self.search.problem
        statistics = accumulate(problem.design, problem.training, self.working, noise)
        # Each search starts afresh, as other weights may have left a λ where the criterion is flat.
        minimum = self.search.optimise(self.search.objective(statistics, noise.known_scale))
        return Solution.at(minimum, self.search, self.working.baseline, noise)


def with_other_smoothing(problem: Problem, solution: Solution) -> Solution:
    """Choose the λ of a linear fit again by the options of `problem`, at the same noise and with no pass."""
    statistics = solution.factorisation.system.statistics
    search = SmoothingSearch.of(problem, statistics)
    minimum = search.optimise(search.objective(statistics, solution.noise.known_scale))
    baseline = solution.coefficients - solution.factorisation.coefficients
    found = Solution.at(minimum, search, baseline, solution.noise)
    return attrs.evolve(found, family=solution.family, converged=found.converged and solution.converged)


def _refuse_exact_fit(problem: Problem, statistics: Statistics, solution: Solution) -> None:
    rounding = 1e-12 * statistics.square / statistics.count + (1e-13 * problem.training.mean) ** 2
    if solution.scale <= rounding + 1e-290:
        raise DataError(
            f"{problem.formula.response} is fitted exactly, so it has no variance to estimate. "
            "Check the response, or use the default family."
        )


def _start_from_a_sample(
    search: SmoothingSearch, working: ObservedResponse, noise: CombinedNoise
) -> Array | None:
    """Estimate log λ from a share of the groups, where each evaluation is slow because so many have gaps."""
    problem = search.problem
    design, training, parts = problem.design, problem.training, problem.design.parts
    if len(parts) != 2 or parts[1].precisions or problem.options.start is not None:
        return None
    many = _MANY_DEAR_LEVELS if parts[1].width * parts[0].width ** 2 > _DEAR else _MANY_DISTINCT_LEVELS
    if problem.layout.distinct_levels[1] < many or problem.layout.out_of_core:
        return None
    margin = design.placements_of(1)[0].block.margin
    assert isinstance(margin, GroupMargin)
    chosen = training.frame.positions(margin.group, margin.levels) % _SAMPLED_ONE_IN == 0
    sample = attrs.evolve(training, frame=subset(training.frame, chosen), complete=training.complete[chosen])
    try:
        objective = search.objective(accumulate(design, sample, working, noise))
        found = search.optimise(objective, most_iterations=_STEPS_ON_SAMPLE, thorough=False)
    except ModelError:  # The sample may lack a level of a factor.
        return None
    return found.iterate.log_smoothing
