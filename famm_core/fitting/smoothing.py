"""Choosing the smoothing parameters for one set of statistics."""

from collections.abc import Mapping
from typing import Self

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.checks import as_floats
from famm_core.design.design import Design
from famm_core.errors import ModelError, concerning, suggest
from famm_core.fitting.aliasing import hold_aliased
from famm_core.fitting.correlations import CorrelationSearch
from famm_core.fitting.criteria import Objective
from famm_core.fitting.maximum_likelihood import unpenalised_coefficients
from famm_core.fitting.newton import Minimum, minimise
from famm_core.fitting.prior import Prior, prior_of
from famm_core.fitting.rivals import Rivals
from famm_core.fitting.starts import Starts
from famm_core.planning.problem import Problem
from famm_core.protocols.mixing import independent_form
from famm_core.protocols.parts import Direction
from famm_core.protocols.solver import prepared
from famm_core.protocols.statistics import Statistics
from famm_core.protocols.system import System

# How far log λ may move from where penalty and data balance. Beyond, the fit no longer changes.
_BELOW, _ABOVE = 25.0, 35.0
_MANY_FIXED = 150
_FURTHEST_START = 15.0  # The criterion is flat beyond, so a search that started there could not come back.


@attrs.frozen(eq=False, repr=False)
class SmoothingSearch:
    """The choice of a problem's λ, with what stays the same from one set of statistics to the next.

    Attributes
    ----------
    constraints : tuple of pairs
        Each constraint with its term: centring, then aliased directions.
    unpenalised : int
        The number of unpenalised directions, N₀.
    maximised : ndarray or None
        As in `Objective`.
    """

    problem: Problem
    priors: list[tuple[Prior, slice]]
    constraints: tuple[tuple[str, Direction], ...]
    unpenalised: int
    correlations: CorrelationSearch | None = None
    maximised: Array | None = None

    @classmethod
    def of(cls, problem: Problem, statistics: Statistics) -> Self:
        """Work out the priors, and hold at zero what `statistics` cannot identify."""
        design, priors = problem.design, []
        for placement in design.placements:
            with concerning(placement.term):
                priors.append(prior_of(placement, design.parts[placement.part].levels))
        if not np.isfinite(
            statistics.square + sum(sums.values.sum() for sums in statistics.moments.values())
        ):
            raise ModelError(
                "The data are so large that their squares overflow. Rescale the largest variable."
            )
        centring = [
            (placement, each) for placement in design.placements for each in design.constraints_of(placement)
        ]
        system = System(problem.layout, statistics, design.penalties, tuple(each for _, each in centring))
        held, unpenalised = hold_aliased(design, system, priors)
        if statistics.count <= unpenalised:
            raise ModelError(
                f"{problem.formula.response} has {statistics.count} observed points, too few for "
                f"{unpenalised} unpenalised coefficients. Remove terms, or add data."
            )
        spans = [
            pair for pair in zip(priors, design.penalty_spans(), strict=True) if pair[1].stop > pair[1].start
        ]
        constraints = tuple((placement.term, each) for placement, each in centring + held)
        correlations, maximised = CorrelationSearch.of(design, problem.solver, system), None
        if problem.options.criterion == "ML":
            constrained = attrs.evolve(system, constraints=tuple(each for _, each in constraints))
            maximised = unpenalised_coefficients(problem, constrained, priors)
        return cls(problem, spans, constraints, unpenalised, correlations, maximised)

    def objective(self, statistics: Statistics, scale: float | None = None) -> Objective:
        """Hand the statistics to the solver. `scale` is the residual variance, if it is known."""
        constraints = tuple(each for _, each in self.constraints)
        system = System(self.problem.layout, statistics, self.problem.design.penalties, constraints)
        objective = Objective(
            system,
            prepared(self.problem.solver, system),
            self.priors,
            self.unpenalised,
            scale,
            self.maximised,
        )
        return objective if self.correlations is None else self.correlations.placed(objective)

    def given(self) -> Array:
        """Give the λ that the fit's ``sp=`` or else a term's fixes, and NaN for the others."""
        design = self.problem.design
        of_fit = _named_values(design, self.problem.options.sp, "sp")
        of_terms = [each.given_smoothing or [np.nan] * len(each.weights) for each in design.placements]
        return np.where(np.isnan(of_fit), np.concatenate(of_terms), of_fit)

    def optimise(
        self,
        objective: Objective,
        start: Array | None = None,
        most_iterations: int | None = None,
        *,
        thorough: bool = True,
    ) -> Minimum:
        """Minimise the problem's criterion over the log λ that ``sp=`` leaves free.

        A `thorough` search looks for a better optimum than the first. Any other ends at the one nearest its start.
        """
        design, options, system = (
            self.problem.design,
            self.problem.options,
            independent_form(objective.system),
        )
        fixed = np.log(self.given())
        if np.isnan(fixed).any() or self.correlations is not None:
            starts = Starts.of(design, system, self.problem.training.frame)
        else:
            starts = Starts(fixed, 0 * fixed, 0 * fixed)
        # Robust smoothing takes only weights from REML, which are not worth its last steps where those take long.
        roughly = options.method == "robust" and system.parts[0].width > _MANY_FIXED
        balance, for_weights, shift = (
            starts.balance,
            starts.for_weights,
            starts.for_weights + starts.for_means,
        )
        lower = np.where(np.isnan(fixed), balance + shift.min(initial=0) - _BELOW, fixed)
        upper = np.where(np.isnan(fixed), balance + _ABOVE, fixed)
        others = []
        if start is None:
            earlier = np.log(
                _earlier_values(design, self.problem.start if options.start is None else options.start)
            )
            start = np.where(
                np.isnan(earlier), balance, earlier.clip(balance - _FURTHEST_START, balance + _FURTHEST_START)
            )
            others = [start + for_weights] * bool(for_weights.any()) + [start + shift] * bool(
                starts.for_means.any()
            )
        iterations = options.max_iterations if most_iterations is None else most_iterations
        try:
            found: Minimum = minimise(objective.reml, start, lower, upper, iterations, roughly=roughly)
            rivals = Rivals(objective, lower, upper, iterations, _contested(design))
            for other in others:
                found = rivals.better(found, other)
            if thorough and iterations and not self.problem.is_probe:
                found = rivals.checked(found, balance + for_weights, balance + shift)
            if self.correlations is not None and most_iterations is None and not self.problem.is_probe:
                found = self.correlations.refined(found, (lower, upper), balance, iterations, roughly=roughly)
                objective = found.iterate.objective
            if options.method == "GCV":  # GCV has flat stretches, so its search starts from the REML optimum.
                refined = minimise(objective.gcv, found.iterate.log_smoothing, lower, upper, iterations)
                found = attrs.evolve(refined, iterations=found.iterations + refined.iterations)
        except np.linalg.LinAlgError:
            raise ModelError(
                f"The terms {', '.join(design.variables)} cannot be told apart at these smoothing parameters. "
                "Remove redundant terms, centre covariates that vary little about their mean, or raise sp."
            ) from None
        return found


def _contested(design: Design) -> list[Array]:
    """Mark the λ of each term that shares a variable with another, where one of the two is random."""
    random = {each.term for each in design.placements if each.random}
    owners = np.array([each.term for each in design.placements for _ in each.weights])
    return [
        owners == term
        for term, own in design.variables.items()
        if any(
            other != term and random & {term, other} and set(own) & set(names)
            for other, names in design.variables.items()
        )
    ]


def _named_values(design: Design, given: object, option: str) -> Array:
    """Read positive smoothing parameters by position or by name, with NaN for those not given."""
    names = [operator.name for operator in design.penalties]
    if isinstance(given, Mapping | pd.Series):
        for name, _ in given.items():
            if name not in names:
                raise ModelError(
                    f"{option} names {name!r}, which is no smoothing parameter. {suggest(name, names)}"
                )
        given = [given.get(name) for name in names]
    values = as_floats(np.nan if given is None else given, option)
    if values.shape not in ((), (len(names),)):
        raise ModelError(f"{option} has {values.size} values. Give one for each of: {', '.join(names)}.")
    if ((values <= 0) | np.isinf(values)).any():
        raise ModelError(
            f"{option} must be positive and finite. Give None for a parameter that is to be estimated."
        )
    return np.broadcast_to(values, len(names))


def _earlier_values(design: Design, start: object) -> Array:
    earlier = getattr(start, "sp", None)
    if isinstance(earlier, pd.Series):
        start = [earlier.get(operator.name) for operator in design.penalties]
    return _named_values(design, start, "start")
