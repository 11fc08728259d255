"""The driver: it poses a problem, with a pilot fit where a term needs one, and iterates to its solution."""

from typing import Protocol

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.curves import Curves
from famm_core.data.frame import Frame, response_values, row_numbers
from famm_core.data.gathering import gather
from famm_core.data.training import Training
from famm_core.design.rows import cells_per_curve, training_rows
from famm_core.errors import ConvergenceWarning, collect_warnings, concerning, warn, warn_at_once
from famm_core.fitting.least_squares import LeastSquares
from famm_core.fitting.noise import CombinedNoise
from famm_core.fitting.response import as_proportions
from famm_core.fitting.solution import Solution
from famm_core.formula.resolve import Formula
from famm_core.planning.draft import Draft
from famm_core.planning.options import Options
from famm_core.planning.problem import Problem
from famm_core.progress import tick


class Scheme(Protocol):
    """A fit under way. Each step renews the weights, and chooses the smoothing parameters for them."""

    stage: str
    steps: int

    @property
    def finished(self) -> bool:
        """Whether it has converged, or can get no further."""

    def advance(self) -> None:
        """Take one step."""

    def solution(self) -> Solution:
        """Give the estimates, and warn of what is doubtful about them."""


def pose(formula: Formula, options: Options, training: Training, data_notes: tuple[str, ...] = ()) -> Problem:
    """Bind a model to its training curves, and choose the solver. `data_notes` are the warnings about the curves."""
    with collect_warnings() as warnings:
        draft = Draft.of(formula, options, training)
        if draft.waiting:
            with concerning(draft.waiting[0]), collect_warnings(silent=True):
                residuals = _pilot_residuals(as_proportions(draft.pilot_problem()))
            draft = draft.with_residuals(residuals)
        problem = draft.problem()
    return attrs.evolve(problem, data_notes=data_notes, binding_notes=tuple(map(str, warnings)))


def solve(problem: Problem) -> Solution:
    """Fit a problem, whose response `as_proportions` has restated if it counts successes."""
    if caution := problem.choice.caution:
        warn_at_once(caution)
    noise = CombinedNoise.of(problem)
    scheme: Scheme
    if problem.family.linear:
        scheme = LeastSquares.start(problem, noise)
    else:
        from famm_core.fitting.sampled_start import start_scoring

        scheme = start_scoring(problem)
    while not scheme.finished and scheme.steps < max(problem.options.max_iterations, 1):
        scheme.steps += 1
        tick(scheme.stage, scheme.steps)
        scheme.advance()
    solution = scheme.solution()
    if not solution.converged:
        warn(
            f"The fit did not converge in {solution.iterations} iterations. Raise max_iterations, "
            "centre covariates that vary little about their mean, or simplify terms that the data barely identify.",
            ConvergenceWarning,
        )
    return solution


def _pilot_residuals(problem: Problem) -> Curves:
    """Fit a problem, and give the residuals of its curves on the scale of the predictor."""
    solution, frame = solve(problem), problem.training.frame
    batches = frame.batches(cells_per_curve(problem.design, frame))
    pieces = ((batch, _working_residuals(problem, solution, batch)) for batch in batches)
    return gather(frame, pieces)[row_numbers(frame)]


def _working_residuals(problem: Problem, solution: Solution, batch: Frame) -> Array:
    from famm_core.fitting.reweighting import working_terms

    y, offset, family = response_values(batch), problem.training.offset, solution.family
    eta = training_rows(problem.design, batch).times(solution.coefficients)
    eta = eta if offset is None else eta + offset.at(batch)
    with np.errstate(all="ignore"):  # Points of weight zero may lie outside the family's range.
        residuals = y - eta if family.linear else working_terms(family, y, eta)[0]
    return np.where(np.isfinite(residuals), residuals, np.nan)
