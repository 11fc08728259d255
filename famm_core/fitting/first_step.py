"""The first working model of a family, and the first coefficients at which all its means are possible."""

from collections.abc import Iterator

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame
from famm_core.design.rows import Rows
from famm_core.errors import ModelError
from famm_core.fitting.accumulate import accumulate
from famm_core.fitting.baseline import baseline_coefficients
from famm_core.fitting.parameters import with_typical_parameters
from famm_core.fitting.response import checked_average
from famm_core.fitting.reweighting import Reweighted, total_deviance
from famm_core.fitting.solution import Solution
from famm_core.fitting.working_model import Working
from famm_core.planning.problem import Problem

_MOST_HALVINGS = 15
# Multiples of the average's predictor, by which a constant may rise to clear an offset that varies.
_LIFTS = (0, 1, 4, 16, 256, 65536)


def first_working_model(problem: Problem) -> Reweighted:
    """Expand the likelihood near the responses."""
    training, family = problem.training, with_typical_parameters(problem.family)
    average, offset = checked_average(problem.family, training, problem.formula.response)
    level = float(family.predictor(np.array(average))) - offset
    baseline = baseline_coefficients(attrs.evolve(problem, training=attrs.evolve(training, mean=level)))
    return Reweighted(family, training.weights, training.offset, None, baseline, average)


def possible_start(problem: Problem, working: Reweighted, first: Solution) -> Array:
    """Draw the first coefficients, at which some mean is impossible, towards a constant predictor until none is."""

    def is_possible(theta: Array) -> bool:
        return bool(np.isfinite(total_deviance(problem.design, problem.training, working.family, theta)))

    for anchor in filter(is_possible, _constant_predictors(problem, working, first)):
        steps = (anchor + (first.coefficients - anchor) / 2**k for k in range(1, _MOST_HALVINGS))
        # Half as far again, as the weights of a mean on the edge of the range would swamp all others.
        return (anchor + next(filter(is_possible, steps), anchor)) / 2
    raise ModelError(
        f"No coefficients were found that keep the means of {problem.formula.response} within the family's "
        "range. Keep the intercept, check the offset, or use the default link."
    )


def _constant_predictors(problem: Problem, working: Reweighted, first: Solution) -> Iterator[Array]:
    """Give coefficients that are as near a constant as the terms allow, with or without an intercept."""
    statistics = accumulate(problem.design, problem.training, _Ones(working))
    products = attrs.evolve(first.factorisation.system, statistics=statistics).response
    ones = first.factorisation.solve(products[:, None])[:, 0]
    average, offset = checked_average(problem.family, problem.training, problem.formula.response)
    level = float(working.family.predictor(np.array(average)))
    for lift in _LIFTS:
        yield (level * (1 + lift) - offset) * ones


@attrs.frozen(eq=False)
class _Ones:
    """A working model's weights, with a response of 1."""

    working: Reweighted

    def __call__(self, batch: Frame, rows: Rows) -> Working:
        model = self.working(batch, rows)
        return attrs.evolve(model, response=0 * model.response + 1)
