"""Penalised iteratively reweighted least squares, for the families that are not linear.

Each step re-estimates the family's own parameters, expands the likelihood to a working model, chooses
the smoothing parameters on it, and moves towards its coefficients. The length of a move is its square
in Φ'WΦ/σ², so that a length of 1 is a move by one standard error.
"""

import enum
import functools
from collections.abc import Callable, Iterable
from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import BATCH_CELLS, width
from famm_core.errors import ConvergenceWarning, warn
from famm_core.fitting.accumulate import accumulate
from famm_core.fitting.criteria import Objective
from famm_core.fitting.damping import DampedSearch
from famm_core.fitting.first_step import possible_start
from famm_core.fitting.integrated import integrated
from famm_core.fitting.laplace import LaplaceTerm, Leveraged, laplace_criterion, leveraged
from famm_core.fitting.newton import Minimum
from famm_core.fitting.parameters import improve_parameters, with_parameters
from famm_core.fitting.reweighting import Reweighted, measure_step, total_deviance
from famm_core.fitting.separation import warn_of_separation
from famm_core.fitting.smoothing import SmoothingSearch
from famm_core.fitting.solution import Solution
from famm_core.planning.problem import Problem
from famm_core.protocols.family import Family
from famm_core.protocols.solver import Factorisation

_TOLERANCE = 1e-4  # A move of this length, a hundredth of a standard error, changes no result.
_LAST_MOVE_SLACK = 10  # For each degree of freedom, the last move may exceed the tolerance this many times.
_FIRST_SEARCH = 3  # Newton steps for log λ on the first working model, which is too crude to deserve more.
_UNDAMPED_STEPS = 3  # So early, λ turns back because the working model still changes, and not in a cycle.
_MOST_HALVINGS = 15  # of a move, after which it is too short to matter
_ALLOWED_SHORTFALL = 0.8  # The share of its promised fall in deviance that a move may fail to deliver.
_DEVIANCE_ROUNDING = 1e-12  # relative


class Phase(enum.Enum):
    """Where the iteration stands."""

    ROBUST = "reweighting against outliers"
    SCORING = "Fisher scoring"
    CONVERGED = "converged"
    STALLED = "no further progress is possible"


@attrs.define(eq=False)
class FisherScoring:
    """The fit of a family whose weights depend on its means.

    Attributes
    ----------
    working : Reweighted
        The last working model.
    minimum, last : Minimum, Solution
        The optimum of that working model.
    coefficients : ndarray
        θ. It falls short of that optimum where the move to it had to be halved.
    deviance : float
        At θ, and at the family's present parameters.
    laplace : LaplaceTerm or None
        What turns the working model's REML into Laplace REML; None under GCV, or with no λ to choose.
    parameters_settled : bool
        Whether the family's own parameters stood still in the last step.
    last_length : float
        Of the last move.
    """

    problem: Problem
    search: DampedSearch
    family: Family
    working: Reweighted
    minimum: Minimum
    last: Solution
    coefficients: Array
    deviance: float
    phase: Phase
    laplace: LaplaceTerm | None
    parameters_settled: bool = True
    last_length: float = np.inf
    steps: int = 0
    stage: str = "reweighting"

    @classmethod
    def start(cls, problem: Problem, working: Reweighted) -> Self:
        """Fit the `working` model that is expanded near the responses."""
        unknown = problem.family.unknown_parameters()
        statistics = accumulate(problem.design, problem.training, working)
        search = SmoothingSearch.of(problem, statistics)
        # A free scale stands in for the family's unknown parameters. It must not be free otherwise: it depends on
        # the number of points, so repeats and weights would set out towards different optima.
        objective = search.objective(statistics, None if unknown else problem.family.scale)
        minimum = search.optimise(objective, None, _FIRST_SEARCH, thorough=False)
        first = Solution.at(minimum, search, working.baseline)
        family = with_parameters(working.family, {"scale": first.scale} if "scale" in unknown else {})
        deviance_at = functools.partial(total_deviance, problem.design, problem.training, family)
        theta = first.coefficients
        if np.isinf(deviance := deviance_at(theta)):
            theta = possible_start(problem, working, first)
            deviance = deviance_at(theta)
        scheme = cls.at(search, working, minimum, first, theta, deviance)
        may_have_heavy_tails = unknown and np.isinf(family.support).all()
        return attrs.evolve(
            scheme, family=family, phase=Phase.ROBUST if may_have_heavy_tails else Phase.SCORING
        )

    @classmethod
    def at(
        cls,
        search: SmoothingSearch,
        working: Reweighted,
        minimum: Minimum,
        first: Solution,
        theta: Array,
        deviance: float,
    ) -> Self:
        """Begin at θ, after a first working model has been fitted."""
        problem, damped = search.problem, DampedSearch(search, minimum.iterate.log_smoothing)
        laplace = LaplaceTerm() if problem.options.criterion != "GCV" and problem.design.penalties else None
        return cls(
            problem, damped, working.family, working, minimum, first, theta, deviance, Phase.SCORING, laplace
        )

    @property
    def converged(self) -> bool:
        """Whether both θ and the λ have."""
        return self.phase is Phase.CONVERGED and self.search.converged

    @property
    def finished(self) -> bool:
        """Whether it has converged or stalled."""
        return self.phase in (Phase.CONVERGED, Phase.STALLED)

    def advance(self) -> None:
        """Take one step."""
        objective = self._renew_working_model()
        may_damp = self.steps > _UNDAMPED_STEPS and self.phase is Phase.SCORING
        self.minimum = self.search.advance(objective, may_damp=may_damp)
        self.last = Solution.at(self.minimum, self.search.undamped, self.working.baseline)
        moved, length = self._move()
        freedom = 1 + sum(self.last.edf.values())
        last_length = self.last_length
        self.record_move(length, freedom)
        self.phase = (
            self._phase_after_move(objective, length, last_length, freedom)
            if moved
            else self._phase_after_failed_move()
        )

    def record_move(self, length: float, freedom: float) -> None:
        """Note the length of a move, for a fit with so many degrees of freedom."""
        self.last_length = max(length, 1e-300)
        if self.laplace is not None:
            self.laplace.moved(length / freedom)

    def solution(self) -> Solution:
        """Give the estimates, with a warning if the data are separated."""
        solution = attrs.evolve(
            self.last,
            coefficients=self.coefficients,
            family=self.family,
            converged=self.converged,
            iterations=self.steps,
        )
        warn_of_separation(self.problem, self.working, solution)
        solution = attrs.evolve(solution, criterion=laplace_criterion(self.problem, solution, self.minimum))
        return integrated(self.problem, solution)

    def _renew_working_model(self) -> Objective:
        """Improve the family's parameters, and expand its likelihood at the present coefficients."""
        problem, factorisation = self.problem, self.last.factorisation
        batches = _passes(
            problem, self.working, factorisation, self.coefficients, self.minimum.iterate.held_fixed
        )
        if unknown := problem.family.unknown_parameters():
            self.family, self.parameters_settled = improve_parameters(
                self.family, unknown, batches, self.last.scale, factorisation.system.statistics.count
            )
            self.deviance = total_deviance(problem.design, problem.training, self.family, self.coefficients)
        self.working = attrs.evolve(
            self.working,
            family=self.family,
            coefficients=self.coefficients,
            robust=self.phase is Phase.ROBUST,
        )
        statistics = accumulate(problem.design, problem.training, self.working)
        objective = self.search.undamped.objective(statistics, self.family.scale)
        if self.laplace is None or self.steps == 1:  # The first working model's leverages are too crude.
            return objective
        return self.laplace.added_to(objective, self.family, batches, self.minimum)

    def _move(self) -> tuple[bool, float]:
        """Move towards the last optimum, halving until the deviance follows the working model well enough.

        Tell whether it did, and give the length L of the whole move. If the deviance were the working
        model's quadratic, a share s of the move would lower the penalised deviance by at least sL.
        The test leaves the penalty out, as a λ that has just grown would make any move look good.
        """
        old, target = self.coefficients, self.last
        slack = _TOLERANCE * target.scale + _DEVIANCE_ROUNDING * abs(self.deviance)
        for halving in range(_MOST_HALVINGS):
            share = 0.5**halving
            new = old + share * (target.coefficients - old)
            step = measure_step(self.problem.design, self.problem.training, self.family, old, new)
            shortfall, whole = step.after - (self.deviance + step.slope + step.length), step.length / share**2
            if shortfall < _ALLOWED_SHORTFALL * share * whole + slack:
                self.coefficients, self.deviance = new, step.after
                return True, whole / target.scale
        return False, whole / target.scale

    def _phase_after_move(
        self, objective: Objective, length: float, last_length: float, freedom: float
    ) -> Phase:
        if self.phase is Phase.ROBUST:
            # Robust weights have done their work once no coefficient moves by more than its error, on average.
            return Phase.ROBUST if length > freedom else Phase.SCORING
        next_length = length * min(length / last_length, 1)  # if the moves keep shrinking at this rate
        remaining = max(length / freedom / _LAST_MOVE_SLACK, next_length)
        # Damping shortens the moves, so it tightens the tolerance.
        if remaining < _TOLERANCE * self.search.damping**2 and self.parameters_settled and self.steps > 1:
            if self.laplace is not None and self.laplace.is_stale(self.minimum):
                return Phase.SCORING
            return Phase.SCORING if self.search.leaves_plateau(objective, self.minimum) else Phase.CONVERGED
        return Phase.STALLED if remaining < _TOLERANCE and self.search.stuck else Phase.SCORING

    def _phase_after_failed_move(self) -> Phase:
        if self.phase is Phase.ROBUST:
            return Phase.SCORING
        warn(
            f"No step improves the fit of {self.problem.formula.response}, whose means may have reached the edge "
            "of what the link allows. Try the family's default link.",
            ConvergenceWarning,
        )
        return Phase.STALLED


def _passes(
    problem: Problem,
    working: Reweighted,
    factorisation: Factorisation,
    theta: Array,
    held_fixed: Array | None,
) -> Callable[[], Iterable[Leveraged]]:
    """Give the function that passes over the leveraged points, which are kept if they fit in a batch."""
    make = functools.partial(leveraged, problem, working, factorisation.inverse_blocks, theta, held_fixed)
    frame, design = problem.training.frame, problem.design
    own_psi = len(frame.grid) > width(frame) or design.has_point_margins
    small = len(frame) * width(frame) * (design.t_size // 4 + 1 if own_psi else 1) <= BATCH_CELLS
    return functools.cache(lambda: list(make())) if small else make
