"""From a posed problem to the record of its fit."""

import numpy as np

from famm_core.arrays import Array
from famm_core.data.curves import Curves
from famm_core.data.frame import (
    Frame,
    on_common_grid,
    response_curves,
    response_values,
    row_numbers,
    table_of,
)
from famm_core.errors import ConvergenceWarning, collect_warnings, warn
from famm_core.fitting.least_squares import solve_least_squares
from famm_core.fitting.pirls import solve_reweighted
from famm_core.fitting.response import as_proportions
from famm_core.fitting.reweighting import working_terms
from famm_core.fitting.solution import Solution
from famm_core.fitting.threads import blas_threads_for
from famm_core.fitting.variance import solve_varying
from famm_core.planning.problem import Problem
from famm_core.protocols.family import Family, VarianceAlongT
from famm_core.results.fitted import BayesianCovariance, Fitted
from famm_core.results.linear_predictor import LinearPredictor
from famm_core.results.plan import Plan
from famm_core.results.working import extra_parameters

_MOST_IRREGULAR_POINTS = 500


def fit_problem(problem: Problem, notes: tuple[str, ...] = ()) -> Fitted:
    """Solve a problem, with Bayesian errors. `notes` are the warnings that posing it gave."""
    plan = Plan._of(problem, notes)
    with collect_warnings() as warnings, blas_threads_for(plan.seconds):
        problem = as_proportions(problem)
        solution = _solve(problem)
        if not solution.converged:
            warn(
                f"The fit did not converge in {solution.iterations} iterations. Raise max_iterations, "
                "centre covariates that vary little about their mean, or simplify terms that the data barely identify.",
                ConvergenceWarning,
            )
    frame = problem.training.frame
    response = response_curves(frame)
    assert response is not None
    grid = response.grid
    if not on_common_grid(frame) and len(grid) > _MOST_IRREGULAR_POINTS:
        grid = np.linspace(frame.grid[0], frame.grid[-1], 101)
    fit = Fitted(
        Plan._of(problem, (*notes, *map(str, warnings))),
        problem.design,
        solution,
        BayesianCovariance(solution.factorisation, solution.scale),
        grid,
        table_of(frame).scales,
        problem.training.offset,
        problem.training,
        problem,
        {} if problem.training.weights is None else {"weights": problem.training.weights},
    )
    extra_parameters(fit)  # Counted now, as the fitted family no longer tells which of them were given.
    return fit


def _solve(problem: Problem) -> Solution:
    if not problem.family.linear:
        return solve_reweighted(problem)
    return (
        solve_varying(problem) if isinstance(problem.family, VarianceAlongT) else solve_least_squares(problem)
    )


def pilot_residuals(problem: Problem) -> Curves:
    """Fit a problem, and give the residuals of its curves on the scale of the predictor."""
    fit = fit_problem(problem)
    predictor, family = LinearPredictor.of_training(fit), fit.solution.family
    working = ((batch, _working_residuals(family, batch, eta)) for batch, eta in predictor.etas())
    return predictor.gather(working)[row_numbers(problem.training.frame)]


def _working_residuals(family: Family, batch: Frame, eta: Array) -> Array:
    y = response_values(batch)
    with np.errstate(all="ignore"):  # Points of weight zero may lie outside the family's range.
        residuals = y - eta if family.linear else working_terms(family, y, eta)[0]
    return np.where(np.isfinite(residuals), residuals, np.nan)
