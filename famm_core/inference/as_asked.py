"""A whole fit: its sizes, its smoothing and its errors, each as the options ask."""

import re
from typing import TYPE_CHECKING

import attrs
import numpy as np

from famm_core.data.training import Training
from famm_core.errors import ConvergenceWarning, ModelWarning, collect_warnings, warn
from famm_core.fitting.driver import pose
from famm_core.fitting.threads import blas_threads_for
from famm_core.formula.resolve import Formula
from famm_core.inference.covariance import with_requested_covariance
from famm_core.planning.options import Options
from famm_core.planning.problem import Problem
from famm_core.results.fitted import Fitted
from famm_core.results.solving import fit_problem, resmooth

if TYPE_CHECKING:
    from famm_core.inference.population.sweep import Sweep

_FIGURES = r"[\d,.%]+"  # Both fits may warn of the same thing, with other counts.
_LIGHT = (
    "Smoothing: light enough for the bands to cover sharp effects, as judged by how much independent "
    "groups or curves differ, and not by the scatter of neighbouring points."
)
_SELECTED = (
    "Smoothing: by REML, as select=True asks. A band takes no account of its term's being shrunk away."
)


def pose_as_asked(
    formula: Formula, options: Options, training: Training, data_notes: tuple[str, ...] = ()
) -> Problem:
    """Bind a model to its curves, after choosing the sizes that are "auto"."""
    if not options.chooses_sizes:
        return pose(formula, options, training, data_notes)
    from famm_core.inference.tuning.sizes import choose_sizes, smoothing_like

    sizes, probe = choose_sizes(formula, options, training)
    problem = pose(formula, attrs.evolve(options, sizes=sizes), training, data_notes)
    return attrs.evolve(problem, start=smoothing_like(probe, problem))


def fit_as_asked(problem: Problem) -> Fitted:
    """Solve a problem by its method, and give it the errors that its options ask for."""
    fit = fit_problem(problem)
    if problem.options.sizes is not None:
        from famm_core.inference.tuning.sizes import explanations

        fit = attrs.evolve(fit, choices=tuple(explanations(problem)))
    if problem.options.method != "robust":
        return with_requested_covariance(fit)
    from famm_core.inference.population.sweep import Sweep

    sweep = Sweep(fit)
    return with_requested_covariance(smoothed_as_asked(fit, sweep), sweep)


def smoothed_as_asked(fit: Fitted, sweep: "Sweep | None" = None) -> Fitted:
    """Under ``method="robust"``, replace REML's smoothing of the fixed effects."""
    options = fit.posed().options
    if options.method != "robust" or not fit.design.parts[0].width:
        return fit
    if options.select:
        return attrs.evolve(fit, choices=(*fit.choices, _SELECTED))
    from famm_core.inference.population.sweep import Sweep
    from famm_core.inference.tuning.smoothness import robust_smoothness

    with collect_warnings(silent=True), blas_threads_for(fit.plan.seconds):
        smoothing = robust_smoothness(sweep or Sweep(fit), options.cluster).smoothing
    if np.array_equal(smoothing, fit.solution.factorisation.smoothing):
        return fit
    return attrs.evolve(_resmoothed(fit, resmooth(fit, smoothing)), choices=(*fit.choices, _LIGHT))


def is_smoothed_lightly(fit: Fitted) -> bool:
    """Tell whether REML's smoothing of the fixed effects was replaced."""
    return _LIGHT in fit.choices


def _resmoothed(first: Fitted, second: Fitted) -> Fitted:
    """Keep the record of the REML fit, whose variances the second one rests on."""
    said = {re.sub(_FIGURES, "", note) for note in first.plan.notes}
    notes = [note for note in second.plan.notes if re.sub(_FIGURES, "", note) not in said]
    for note in notes:
        warn(note, ModelWarning if second.solution.converged else ConvergenceWarning)
    solution = attrs.evolve(
        second.solution,
        criterion=first.solution.criterion,
        converged=first.solution.converged and second.solution.converged,
        iterations=first.solution.iterations + second.solution.iterations,
    )
    plan = attrs.evolve(first.plan, notes=(*first.plan.notes, *notes))
    return attrs.evolve(second, solution=solution, plan=plan, problem=first.problem)
