"""Choosing the smoothing parameters for one set of statistics."""

import contextlib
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
from famm_core.fitting.newton import Minimum, minimise
from famm_core.fitting.prior import Prior, prior_of
from famm_core.planning.problem import Problem
from famm_core.protocols.mixing import independent_form
from famm_core.protocols.parts import Direction
from famm_core.protocols.solver import prepared
from famm_core.protocols.statistics import Statistics
from famm_core.protocols.system import System

# How far log λ may move from where penalty and data balance. Beyond, the fit no longer changes.
_BELOW, _ABOVE = 25.0, 35.0
_FURTHEST_START = 15.0  # The criterion is flat beyond, so a search that started there could not come back.
_LITTLE_LEFT = 0.02  # A column is nearly an intercept if the intercept explains all but this share of it.


@attrs.frozen(eq=False)
class SmoothingSearch:
    """The choice of a problem's λ, with what stays the same from one set of statistics to the next.

    Attributes
    ----------
    constraints : tuple of pairs
        Each constraint with its term: centring, then aliased directions.
    unpenalised : int
        The number of unpenalised directions, N₀.
    """

    problem: Problem
    priors: list[tuple[Prior, slice]]
    constraints: tuple[tuple[str, Direction], ...]
    unpenalised: int
    correlations: CorrelationSearch | None = None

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
        return cls(
            problem, spans, constraints, unpenalised, CorrelationSearch.of(design, problem.solver, system)
        )

    def objective(self, statistics: Statistics, scale: float | None = None) -> Objective:
        """Hand the statistics to the solver. `scale` is the residual variance, if it is known."""
        constraints = tuple(each for _, each in self.constraints)
        system = System(self.problem.layout, statistics, self.problem.design.penalties, constraints)
        objective = Objective(
            system, prepared(self.problem.solver, system), self.priors, self.unpenalised, scale
        )
        return objective if self.correlations is None else self.correlations.placed(objective)

    def given(self) -> Array:
        """Give the λ that the fit's ``sp=`` or else a term's fixes, and NaN for the others."""
        design = self.problem.design
        of_fit = _named_values(design, self.problem.options.sp, "sp")
        of_terms = [each.given_smoothing or [np.nan] * len(each.weights) for each in design.placements]
        return np.where(np.isnan(of_fit), np.concatenate(of_terms), of_fit)

    def optimise(
        self, objective: Objective, start: Array | None = None, most_iterations: int | None = None
    ) -> Minimum:
        """Minimise the problem's criterion over the log λ that ``sp=`` leaves free."""
        design, options = self.problem.design, self.problem.options
        balance, fixed = _balance(independent_form(objective.system)), np.log(self.given())
        lower = np.where(np.isnan(fixed), balance - _BELOW, fixed)
        upper = np.where(np.isnan(fixed), balance + _ABOVE, fixed)
        others = []
        if start is None:
            earlier = np.log(_earlier_values(design, options.start))
            start = np.where(
                np.isnan(earlier), balance, earlier.clip(balance - _FURTHEST_START, balance + _FURTHEST_START)
            )
            if (shift := _shift_for_large_means(design, objective.system)).any():
                others, lower = [start + shift], np.where(np.isnan(fixed), lower + shift, fixed)
        iterations = options.max_iterations if most_iterations is None else most_iterations
        try:
            found: Minimum = minimise(objective.reml, start, lower, upper, iterations)
            for other in others:
                with contextlib.suppress(np.linalg.LinAlgError):
                    rival = minimise(objective.reml, other, lower, upper, iterations)
                    found = rival if rival.iterate.value < found.iterate.value - 1e-3 else found
            if self.correlations is not None and most_iterations is None:
                found = self.correlations.refined(found, (lower, upper), balance, iterations)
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


def _balance(system: System) -> Array:
    """Give the log λ at which each penalty is about as large as the information on what it penalises."""
    information = []
    for index, part in enumerate(system.parts):
        cross = system.cross(index, index)
        total = cross.moments.sum(axis=0)[part.x_index, part.x_index] * np.diag(cross.kernel)
        information.append((total + np.einsum("mkk->k", cross.explicit)) / part.levels)
    log_smoothing = np.zeros(len(system.operators))
    for k, operator in enumerate(system.operators):
        penalty, data = operator.level_diagonal(), information[operator.part]
        informed = (penalty > 0) & (data > 1e-14 * data[penalty > 0].max())
        if informed.any():
            log_smoothing[k] = np.mean(np.log(data[informed] / penalty[informed]))
    return log_smoothing


def _shift_for_large_means(design: Design, system: System) -> Array:
    """Give the shift of log λ to a second start, for covariates that vary little about their means.

    Such a covariate's effect is nearly cancelled by the intercept, so both need much smaller λ than
    usual. From the usual start, the search ends in a worse optimum at which both are smoothed flat.
    """
    shift, spans = (
        np.zeros(len(system.operators)),
        dict(zip(design.placements, design.penalty_spans(), strict=True)),
    )
    intercept = next(
        (placement for placement in design.placements_of(0) if not design.variables[placement.term]), None
    )
    others = [
        placement
        for placement in design.placements_of(0)
        if placement is not intercept and not placement.block.centred
    ]
    if intercept is None or not others:
        return shift
    gram, own = system.cross(0, 0).dense(), intercept.coefficients
    shared = np.sum(gram[own] * np.linalg.lstsq(gram[own, own], gram[own], rcond=None)[0], axis=0)
    left = 1 - shared / np.where(np.diag(gram) > 0, np.diag(gram), 1)
    for placement in others:
        if (least := max(left[placement.coefficients].min(), 1e-12)) < _LITTLE_LEFT:
            shift[spans[placement]] = np.log(least)
    shift[spans[intercept]] = shift.min(initial=0)
    return shift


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
