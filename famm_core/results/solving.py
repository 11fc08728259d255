"""From a posed problem to the record of its fit, and from that record to refits."""

from typing import Any

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import on_common_grid, response_curves, table_of
from famm_core.design.correlated import as_estimated
from famm_core.errors import collect_warnings
from famm_core.fitting.driver import pose, solve
from famm_core.fitting.least_squares import with_other_smoothing
from famm_core.fitting.parameters import count_unknown_parameters
from famm_core.fitting.response import as_proportions
from famm_core.fitting.solution import Solution
from famm_core.fitting.threads import blas_threads_for
from famm_core.formula.resolve import Formula
from famm_core.planning.problem import Problem, usable_curves
from famm_core.results.findings import Findings
from famm_core.results.fitted import BayesianCovariance, Fitted
from famm_core.results.plan import Plan

_MOST_IRREGULAR_POINTS = 500
_OPTIONS_THAT_KEEP_THE_DESIGN = {"sp", "start", "max_iterations", "cluster"}


def fit_problem(problem: Problem) -> Fitted:
    """Solve a problem, with Bayesian errors."""
    with collect_warnings() as warnings, blas_threads_for(Plan._of(problem).seconds):
        problem = as_proportions(problem)
        solution = solve(problem)
    return _recorded(problem, solution, tuple(map(str, warnings)))


def refit(
    fit: Fitted, formula: Formula | None = None, *, rows: Array | None = None, **changes: Any
) -> Fitted:
    """Fit again, with Bayesian errors. Warnings are not given, but noted in the result's plan.

    The data are not read or checked again, and the terms are bound again only if need be.

    Parameters
    ----------
    formula : Formula, optional
        Another formula, in which no variable is new.
    rows : ndarray, optional
        Other rows of the data than the fit's own.
    **changes
        Other options, such as ``t_basis=`` or ``sp=``; but none that gives data, as ``weights=`` does.
    """
    problem = fit.posed()
    options = attrs.evolve(problem.options, **changes)
    with collect_warnings(silent=True) as warnings:
        if formula is None and rows is None and changes.keys() <= _OPTIONS_THAT_KEEP_THE_DESIGN:
            problem = attrs.evolve(problem, options=options)
        else:
            formula, training, data_notes = formula or problem.formula, problem.training, problem.data_notes
            with blas_threads_for(0):
                if rows is not None:
                    training = usable_curves(formula, table_of(fit.frame), options, rows)
                    data_notes = tuple(map(str, warnings))
                problem = pose(formula, options, training, data_notes)
        return attrs.evolve(fit_problem(problem), t_name=fit.t_name)


def resmooth(fit: Fitted, sp: Any) -> Fitted:
    """Refit with other smoothing parameters. A linear fit keeps its noise as estimated, and reads no curve."""
    if fit.design.is_estimated and not fit.posed().design.is_estimated:
        # The correlations stay as they are, since the λ of correlated blocks belong to their axes.
        held = attrs.evolve(fit.posed(), design=fit.design, layout=fit.solution.factorisation.system.layout)
        found = resmooth(attrs.evolve(fit, problem=held), sp)
        return attrs.evolve(found, solution=attrs.evolve(found.solution, parameters=fit.solution.parameters))
    if not fit.solution.family.linear:
        return refit(fit, sp=sp, start=None)
    problem = attrs.evolve(fit.posed(), options=attrs.evolve(fit.posed().options, sp=sp, start=None))
    with collect_warnings(silent=True), blas_threads_for(fit.plan.seconds):
        solution = with_other_smoothing(problem, fit.solution)
    return attrs.evolve(_recorded(problem, solution, fit.plan.notes), t_name=fit.t_name)


def _recorded(problem: Problem, solution: Solution, notes: tuple[str, ...]) -> Fitted:
    training, frame = problem.training, problem.training.frame
    response = response_curves(frame)
    assert response is not None
    grid = response.grid
    if not on_common_grid(frame) and len(grid) > _MOST_IRREGULAR_POINTS:
        grid = np.linspace(frame.grid[0], frame.grid[-1], 101)
    # Counted now, as the fitted family no longer tells which of its parameters were given.
    family_parameters = count_unknown_parameters(problem.family)
    return Fitted(
        Plan._of(problem, notes),
        as_estimated(problem.design, solution.factorisation.system),
        solution,
        BayesianCovariance(solution.factorisation, solution.scale),
        grid,
        table_of(frame).scales,
        training.offset,
        training,
        problem,
        Findings(weights=training.weights, family_parameters=family_parameters),
        scalar=table_of(frame).scalar_response,
    )
