"""Penalised iteratively reweighted least squares, for the families that are not linear.

Each iteration expands the likelihood to a working model, chooses the smoothing parameters on it, steps
towards its coefficients, and re-estimates the family's own parameters.
"""

import functools
from collections.abc import Callable, Iterable

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import BATCH_CELLS, width
from famm_core.errors import ConvergenceWarning, ModelError, ModelWarning, warn
from famm_core.fitting.accumulate import accumulate
from famm_core.fitting.criteria import Objective, Reml
from famm_core.fitting.laplace import (
    LaplaceObjective,
    Leveraged,
    determinant_slope,
    influence_of_tilt,
    leveraged,
)
from famm_core.fitting.least_squares import baseline_coefficients
from famm_core.fitting.newton import Minimum
from famm_core.fitting.parameters import improve_parameters, with_parameters, with_typical_parameters
from famm_core.fitting.response import checked_average
from famm_core.fitting.reweighting import Reweighted, deviance_along_step, total_log_density
from famm_core.fitting.smoothing import SmoothingSearch
from famm_core.fitting.solution import Solution
from famm_core.planning.problem import Problem
from famm_core.progress import tick
from famm_core.protocols.solver import Factorisation

_TOLERANCE = 1e-4  # of a step's squared length in standard errors
_STALE = 1e-3  # the error in the criterion that an old Laplace term may cause
_MOST_HALVINGS = 15
_FIRST_SEARCH = 3  # Newton steps for ρ on the first working model, which is too crude to deserve more
_LEAST_DAMPING = 1 / 64
_FLAT = 1e-3  # A curvature in ρ below this marks a plateau.


def solve_reweighted(problem: Problem) -> Solution:
    """Fit a model whose weights depend on its means."""
    design, training, options = problem.design, problem.training, problem.options
    if options.rho is not None:
        raise ModelError(
            "rho= needs Gaussian noise with the identity link. For correlation along t in another family, "
            'add re(curve), or use cov="cluster".'
        )
    working, bounds = _first_working_model(problem), problem.family.unknown_parameters()
    statistics = accumulate(design, training, working)
    smoothing = SmoothingSearch.of(problem, statistics)
    # The scale is left free at first, as the family's parameters are not yet known.
    minimum = smoothing.optimise(smoothing.objective(statistics), None, _FIRST_SEARCH)
    search, family, settled = _Search(smoothing, minimum.iterate.log_smoothing), working.family, not bounds
    solution = Solution.at(minimum, smoothing, working.baseline)
    if "scale" in bounds:
        family = with_parameters(family, {"scale": solution.scale})
    theta, converged, iteration = _first_step(problem, working, solution.coefficients), False, 0
    laplace, tilt = options.method == "REML" and bool(design.penalties), None
    drift, last_length, robust = 0.0, np.inf, bool(bounds and np.isinf(family.support).all())
    while not converged and iteration < max(options.max_iterations, 1):
        iteration += 1
        tick("reweighting", iteration)
        batches = _passes(problem, working, solution.factorisation, theta)
        if bounds:
            family, settled = improve_parameters(family, bounds, batches, solution.scale, statistics.count)
        working = attrs.evolve(working, family=family, coefficients=theta, robust=robust)
        objective = smoothing.objective(accumulate(design, training, working), family.scale)
        # The Laplace term costs a pass, and is renewed only while its change could move the optimum.
        if laplace and iteration > 1 and (tilt is None or drift * influence_of_tilt(minimum) > _STALE):
            tilt, drift = np.asarray(sum(determinant_slope(family, each) for each in batches())), 0.0
        if tilt is not None:
            objective = LaplaceObjective.of(objective, tilt)
        minimum = search.advance(objective, may_damp=iteration > 3 and not robust)
        solution = Solution.at(minimum, smoothing, working.baseline)
        theta, length = _step(problem, working, solution)
        if theta is working.coefficients and not robust:
            warn(
                f"No step improves the fit of {problem.formula.response}, whose means may have reached the edge "
                "of what the link allows. Try the family's default link.",
                ConvergenceWarning,
            )
            break
        length, freedom = length / solution.scale, 1 + sum(solution.edf.values())
        # This step must be small for each degree of freedom, and the next at this rate negligible.
        remaining = max(length / freedom / 10, length * min(length / last_length, 1))
        drift, last_length = drift + length / freedom, max(length, 1e-300)
        if robust:
            robust = length > freedom and theta is not working.coefficients
        elif remaining < _TOLERANCE * search.damping**2 and settled and iteration > 1:
            converged = not search.leaves_plateau(objective, minimum)
        elif remaining < _TOLERANCE and search.stuck:
            break
    solution = attrs.evolve(
        solution,
        coefficients=theta,
        family=family,
        converged=converged and search.converged,
        iterations=iteration,
    )
    _warn_of_separation(problem, working, solution)
    return _with_laplace_criterion(problem, solution, minimum)


def _first_working_model(problem: Problem) -> Reweighted:
    training, family = problem.training, with_typical_parameters(problem.family)
    average, offset = checked_average(problem.family, training, problem.formula.response)
    level = float(family.predictor(np.array(average))) - offset
    baseline = baseline_coefficients(attrs.evolve(problem, training=attrs.evolve(training, mean=level)))
    return Reweighted(family, training.weights, training.offset, None, baseline, average)


def _passes(
    problem: Problem, working: Reweighted, factorisation: Factorisation, theta: Array
) -> Callable[[], Iterable[Leveraged]]:
    """Give the function that passes over the leveraged points, which are kept if they fit in a batch."""
    make = functools.partial(leveraged, problem, working, factorisation, theta)
    frame, design = problem.training.frame, problem.design
    own_psi = len(frame.grid) > width(frame) or any(placement.per_point for placement in design.placements)
    small = len(frame) * width(frame) * (design.t_size // 4 + 1 if own_psi else 1) <= BATCH_CELLS
    return functools.cache(lambda: list(make())) if small else make


@attrs.define
class _Search:
    """The smoothing parameters from one working model to the next.

    Their steps are damped by half whenever one undoes much of the last, so they cannot cycle.
    """

    smoothing: SmoothingSearch
    log_smoothing: Array
    last_step: Array | float = 0.0
    damping: float = 1.0
    converged: bool = False
    restarted: bool = False

    @property
    def stuck(self) -> bool:
        return self.damping < _LEAST_DAMPING

    def advance(self, objective: Objective, *, may_damp: bool) -> Minimum:
        found = self.smoothing.optimise(objective, self.log_smoothing)
        step, curvature = found.iterate.log_smoothing - self.log_smoothing, np.abs(np.diag(found.hessian))
        last_length = np.sum(curvature * self.last_step**2)
        if may_damp and last_length > 1e-3 and np.sum(curvature * step * self.last_step) < -0.6 * last_length:
            self.damping /= 2
        self.last_step, self.converged = step, found.converged
        if self.damping < 1:
            found = self.smoothing.optimise(objective, self.log_smoothing + self.damping * step, 0)
        self.log_smoothing = found.iterate.log_smoothing
        return found

    def leaves_plateau(self, objective: Objective, found: Minimum) -> bool:
        """Search once from afresh, as an earlier working model may have left a λ where nothing pulls it back."""
        if self.restarted or not (np.abs(np.diag(found.hessian)) < _FLAT).any():
            return False
        self.restarted, fresh = True, self.smoothing.optimise(objective)
        if fresh.iterate.value > found.iterate.value - 0.01 - found.iterate.rounding:
            return False
        self.log_smoothing, self.last_step, self.damping = fresh.iterate.log_smoothing, 0.0, 1.0
        return True


def _first_step(problem: Problem, working: Reweighted, target: Array) -> Array:
    """Draw the first coefficients towards a constant mean until all means are possible."""
    for halving in range(_MOST_HALVINGS):
        theta = working.baseline + (target - working.baseline) / 2**halving
        if np.isfinite(deviance_along_step(problem.design, problem.training, working.family, None, theta)[0]):
            return theta
    raise ModelError(
        f"No coefficients were found that keep the means of {problem.formula.response} within the family's "
        "range. Keep the intercept, check the offset, or use the default link."
    )


def _step(problem: Problem, working: Reweighted, solution: Solution) -> tuple[Array, float]:
    """Halve the step until it lowers the penalised deviance, and give its full squared length L in Φ'WΦ.

    A share s of the step would gain at least sL if the deviance were the working model's quadratic. It
    may exceed that by 0.8 sL. The penalty is left out of the test, as a λ that has just grown would
    make any step look good.
    """
    old = working.coefficients
    assert old is not None
    for halving in range(_MOST_HALVINGS):
        share = 0.5**halving
        new = old + share * (solution.coefficients - old)
        after, before, slope, length = deviance_along_step(
            problem.design, problem.training, working.family, old, new
        )
        excess, length = after - (before + slope + length), length / share**2
        if excess < 0.8 * share * length + _TOLERANCE * solution.scale + 1e-12 * abs(before):
            return new, length
    return old, length


def _warn_of_separation(problem: Problem, working: Reweighted, solution: Solution) -> None:
    """Look for means that sit on an edge of the range, with a predictor that the data no longer bound."""
    family, count = solution.family, 0
    edges = [edge for edge in family.support if np.isfinite(edge)]
    reach = 1e-4 * min((abs(working.average - edge) for edge in edges), default=0)
    for batch in leveraged(problem, working, solution.factorisation, solution.coefficients) if edges else ():
        y = batch.points.y
        exact = np.isin(y, edges) & (np.abs(family.mean(batch.eta) - y) < reach)
        if exact.any():
            count += int(np.count_nonzero(exact & (batch.variance * solution.scale > 100)))
    if count:
        warn(
            f"{problem.formula.response} shows separation: at {count:,} points the fitted mean is all but "
            f"{' or '.join(f'{edge:g}' for edge in edges)}, and the data do not bound the predictor. Effects "
            "and errors there mean little. Merge levels whose response never varies, make them random "
            "effects, or leave out the t at which it never does.",
            ModelWarning,
        )


def _with_laplace_criterion(problem: Problem, solution: Solution, minimum: Minimum) -> Solution:
    """Replace the working model's REML, which cannot be compared between fits, by the Laplace approximation."""
    iterate, scale = minimum.iterate, solution.scale
    if not isinstance(iterate, Reml):
        return solution
    fit = total_log_density(problem.design, problem.training, solution.family, solution.coefficients, scale)
    determinants = iterate.factorisation.log_determinant() - iterate.prior[0]
    free = solution.unpenalised * np.log(2 * np.pi * scale)
    return attrs.evolve(
        solution, criterion=float(-2 * fit + iterate.derivatives.sizes.sum() / scale + determinants - free)
    )
