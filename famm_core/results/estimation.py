"""From a posed problem to the record of its fit."""

import numpy as np

from famm_core.data.curves import Curves
from famm_core.data.frame import on_common_grid, response_curves, response_values, row_numbers, table_of
from famm_core.errors import ConvergenceWarning, collect_warnings, warn
from famm_core.fitting.least_squares import solve_least_squares
from famm_core.fitting.problem import Problem
from famm_core.fitting.threads import blas_threads_for
from famm_core.results.fitted import BayesianCovariance, Fitted
from famm_core.results.plan import Plan
from famm_core.results.predictor import Predictor

_MOST_IRREGULAR_POINTS = 500


def estimate(problem: Problem, notes: tuple[str, ...] = ()) -> Fitted:
    """Solve a problem, with Bayesian errors. `notes` are the warnings that posing it gave."""
    frame = problem.training.frame
    plan = Plan._of(problem, notes)
    with collect_warnings() as warnings, blas_threads_for(plan.seconds + plan.points / 1e7):
        solution = solve_least_squares(problem)
        if not solution.converged:
            warn(
                f"The fit did not converge in {solution.iterations} iterations. Raise max_iterations, "
                "or simplify terms that the data barely identify.",
                ConvergenceWarning,
            )
    response = response_curves(frame)
    assert response is not None
    grid = response.grid
    if not on_common_grid(frame) and len(grid) > _MOST_IRREGULAR_POINTS:
        grid = np.linspace(frame.grid[0], frame.grid[-1], 101)
    return Fitted(
        Plan._of(problem, (*notes, *map(str, warnings))),
        problem.design,
        solution,
        BayesianCovariance(solution.factorisation, solution.scale),
        grid,
        table_of(frame).scales,
        problem.training.offset,
        problem.training,
        problem,
    )


def pilot_residuals(problem: Problem) -> Curves:
    """Fit a problem, and give the residuals of its curves on the scale of the predictor."""
    fit = estimate(problem)
    predictor, family = Predictor.of_training(fit), fit.solution.family
    working = (
        (batch, (response_values(batch) - family.mean(eta)) / family.mean_slope(eta))
        for batch, eta in predictor.etas()
    )
    return predictor.gather(working)[row_numbers(fit.frame)]
