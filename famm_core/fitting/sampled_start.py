"""Starting Fisher scoring on many points from the fit of a sample of the curves.

That fit is a few standard errors from the optimum, so two or three steps remain of five or more.
"""

import contextlib
import functools

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import subset
from famm_core.design.rows import Rows
from famm_core.errors import FammError, collect_warnings
from famm_core.fitting.accumulate import accumulate
from famm_core.fitting.first_step import first_working_model
from famm_core.fitting.pieces import summed
from famm_core.fitting.pirls import FisherScoring, Phase
from famm_core.fitting.reweighting import (
    Observations,
    Reweighted,
    deviance_at,
    sum_over_batches,
    unit_weights,
)
from famm_core.fitting.smoothing import SmoothingSearch
from famm_core.fitting.solution import Solution
from famm_core.planning.problem import Problem
from famm_core.protocols.family import Family

_ONE_IN = 10
_FEWEST_POINTS = 500_000  # Below, the sample's searches for λ cost more than the passes that it saves.
_POINTS_PER_COEFFICIENT, _CURVES_PER_COLUMN = 100, 10  # the least in a sample
_MOST_STEPS = 20  # on the sample
_MOST_REWEIGHTING = 20  # A step that changes some weight by a larger factor may have overshot.


def start_scoring(problem: Problem) -> FisherScoring:
    """Start from a sample, or else from the responses. Whatever is doubtful about a sample rules it out."""
    near, scheme = first_working_model(problem), None
    if _is_worth_sampling(problem):
        with (
            collect_warnings(silent=True) as doubts,
            np.errstate(all="ignore"),
            contextlib.suppress(FammError),
        ):
            sample = _fit_of_sample(problem, near)
            if sample is not None and not doubts:
                scheme = _step_from(sample, problem, near)
        scheme = None if doubts else scheme
    return scheme or FisherScoring.start(problem, near)


def _is_worth_sampling(problem: Problem) -> bool:
    design, frame = problem.design, problem.training.frame
    columns = sum(part.levels * (part.x_index.max(initial=-1) + 1) for part in design.parts)
    return bool(
        frame.counts.sum() >= max(_FEWEST_POINTS, _ONE_IN * _POINTS_PER_COEFFICIENT * design.size)
        and len(frame) >= _ONE_IN * _CURVES_PER_COLUMN * columns
        and problem.options.max_iterations >= _MOST_STEPS
    )


def _fit_of_sample(problem: Problem, near: Reweighted) -> FisherScoring | None:
    """Score a sample until it moves by a few of its standard errors, as the next move is then far shorter."""
    training, count = problem.training, len(problem.training.frame)
    chosen = np.sort(np.random.default_rng(0).choice(count, count // _ONE_IN, replace=False))
    sample = attrs.evolve(training, frame=subset(training.frame, chosen), complete=training.complete[chosen])
    scheme = FisherScoring.start(attrs.evolve(problem, training=sample), near)
    scheme.laplace = None
    while not scheme.finished and scheme.steps < _MOST_STEPS:
        scheme.steps += 1
        scheme.advance()
        if scheme.phase is Phase.SCORING and scheme.last_length < _ONE_IN * sum(scheme.last.edf.values()):
            return scheme
    return scheme if scheme.converged else None


def _step_from(sample: FisherScoring, problem: Problem, near: Reweighted) -> FisherScoring | None:
    """Take the first step on all curves, unless it shows that the sample is unlike them."""
    design, training, family = problem.design, problem.training, sample.family
    working = attrs.evolve(near, family=family, coefficients=sample.coefficients)
    statistics = accumulate(design, training, working)
    search = SmoothingSearch.of(problem, statistics)
    if len(search.constraints) != len(sample.search.undamped.constraints):
        return None
    minimum = search.optimise(search.objective(statistics, family.scale), thorough=False)
    first = Solution.at(minimum, search, working.baseline)
    measures = functools.partial(_first_measures, family, sample.coefficients, first.coefficients)
    deviance, length, unsettled = sum_over_batches(design, training, measures)
    if unsettled or not np.isfinite(deviance + length):
        return None
    scheme = FisherScoring.at(search, working, minimum, first, first.coefficients, deviance)
    scheme.steps = 1
    scheme.record_move(length / first.scale, 1 + sum(first.edf.values()))
    return scheme


def _first_measures(family: Family, old: Array, new: Array, points: Observations, rows: Rows) -> Array:
    """Give the deviance after a step, its squared length, and how many points it reweights too much."""

    def measures(y: Array, weights: Array, before: Array, after: Array) -> tuple[float, ...]:
        w, change = unit_weights(family, before), after - before
        ratios = unit_weights(family, after) / w
        settled = int(np.count_nonzero((ratios < _MOST_REWEIGHTING) & (ratios > 1 / _MOST_REWEIGHTING)))
        return deviance_at(family, y, weights, after), (weights * w * change) @ change, len(y) - settled

    return summed(measures, points.y, points.weights, points.eta(rows, old), points.eta(rows, new))
