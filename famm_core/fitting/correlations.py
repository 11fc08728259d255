"""Estimating how random effects are correlated, by Newton's method in those parameters and log λ together.

Derivatives in log λ are the solver's. Those in the parameters are differences, each of which transforms the
statistics and factorises again, and reads no data.
"""

import contextlib
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.design.correlated import LevelParameters, Rotation, Unknown, unknowns_of
from famm_core.design.design import Design
from famm_core.errors import concerning
from famm_core.fitting.criteria import Objective, Reml
from famm_core.fitting.design_effect import design_effect
from famm_core.fitting.newton import Minimum, minimise
from famm_core.fitting.prior import Prior, prior_of
from famm_core.protocols.solver import Solver, prepared
from famm_core.protocols.system import System

# Positions are multiplied by this, so that the longest step that suits a log λ suits them too.
_STRETCH = 6.0
_FIRST_STEP, _SHORTEST_STEP, _LONGEST_STEP = 1e-2, 1e-5, 1e-1  # of a difference
_CHANGE_BY_STEP = 1e-5  # A step is as long as changes the criterion by this, plus a multiple of its rounding.
_VANISHED = 1e-2  # degrees of freedom, below which a block's λ is on a plateau
_FLAT = 1e-5  # curvature
_AT_BOUND = 1e-2
_NORMAL_95 = 1.959964


@attrs.frozen
class EstimatedParameter:
    """A parameter of the levels' precision, with its 95% interval."""

    name: str
    estimate: float
    lower: float
    upper: float
    at_bound: bool


@attrs.define(eq=False, repr=False)
class CorrelationSearch:
    """The unknowns of a design, and the `positions` and `parameters` at which the last search left them."""

    design: Design
    solver: Solver
    unknowns: Sequence[Unknown]
    ranges: Array
    positions: Array
    steps: Array
    parameters: tuple[EstimatedParameter, ...] = ()

    @classmethod
    def of(cls, design: Design, solver: Solver, system: System) -> Self | None:
        """Give None if there is nothing to estimate."""
        if not (unknowns := unknowns_of(design, system)):
            return None
        ranges = _STRETCH * np.vstack([each.ranges for each in unknowns])
        return cls(design, solver, unknowns, ranges, ranges[:, 1], np.full(len(ranges), _FIRST_STEP))

    def placed(self, objective: Objective, positions: Array | None = None) -> Objective:
        """Give an objective with the unknowns at these positions, or where they stand."""
        positions = self.positions if positions is None else positions
        design, system = self.design, objective.system
        for unknown, own in zip(self.unknowns, self._split(positions), strict=True):
            design = unknown.placed(design, own)
        layout = attrs.evolve(system.layout, parts=design.parts)
        system = attrs.evolve(system, layout=layout, smoothers=design.penalties)
        priors = [(self._prior(design, span) or prior, span) for prior, span in objective.priors]
        return attrs.evolve(objective, system=system, factorise=prepared(self.solver, system), priors=priors)

    def refined(
        self,
        found: Minimum,
        bounds: tuple[Array, Array],
        usual: Array,
        most_iterations: int,
        *,
        roughly: bool = False,
    ) -> Minimum[Reml]:
        """Go on from an optimum in log λ alone. The λ of a block that has vanished restart from the `usual` ones."""
        least, _, greatest = self.ranges.T
        lower, upper, count = np.r_[bounds[0], least], np.r_[bounds[1], greatest], len(usual)
        evaluate = functools.partial(_Joint, self, functools.partial(self._at, found.iterate.objective))

        def search_from(iterate: Reml, positions: Array) -> Minimum[_Joint]:
            start = np.r_[np.where(self._vanished(iterate), usual, iterate.log_smoothing), positions]
            return minimise(evaluate, start, lower, upper, most_iterations, roughly=roughly)

        best = search_from(found.iterate, self.positions)
        if self._vanished(best.iterate.centre).any():
            with contextlib.suppress(np.linalg.LinAlgError):
                rival = search_from(best.iterate.centre, best.iterate.point[count:])
                best = rival if rival.iterate.value < best.iterate.value - 1e-6 else best
        self.positions = best.iterate.point[count:]
        self.parameters = self._with_intervals(best.iterate.centre, best.hessian, lower < upper)
        hessian = best.hessian[:count, :count]
        return Minimum(best.iterate.centre, hessian, best.converged, found.iterations + best.iterations)

    def _at(self, objective: Objective, point: Array) -> Reml:
        log_smoothing, positions = np.split(point, [-len(self.positions)])
        return self.placed(objective, positions).reml(log_smoothing)

    @property
    def _stops(self) -> Array:
        return np.cumsum([len(each.ranges) for each in self.unknowns])[:-1]

    def _split(self, positions: Array) -> list[Array]:
        return np.split(positions / _STRETCH, self._stops)

    def _prior(self, design: Design, span: slice) -> Prior | None:
        """Give the prior of the placement with these λ, if its precision has changed."""
        index = self.design.penalty_spans().index(span)
        if (placement := design.placements[index]) is self.design.placements[index]:
            return None
        with concerning(placement.term):
            return prior_of(placement, design.parts[placement.part].levels)

    def _vanished(self, iterate: Reml) -> Array:
        marks = np.zeros(len(iterate.log_smoothing), bool)
        spans = dict(zip(self.design.placements, self.design.penalty_spans(), strict=True))
        for each in (placement for unknown in self.unknowns for placement in unknown.placements):
            size = each.width * (self.design.parts[each.part].levels - (each.centring is not None))
            marks[spans[each]] = size - iterate.derivatives.traces[spans[each]].sum() < _VANISHED
        return marks

    def _with_intervals(self, fitted: Reml, hessian: Array, free: Array) -> tuple[EstimatedParameter, ...]:
        """Give Wald intervals on the search scales, which allow for the uncertainty of the λ."""
        hessian = np.where(np.outer(free, free), hessian, 0)
        values, vectors = np.linalg.eigh(hessian / 2)
        errors = np.sqrt(vectors**2 @ (1 / values.clip(_FLAT)))[-len(self.positions) :]
        least, _, greatest = self.ranges.T
        for unknown, error, positions in zip(
            self.unknowns, np.split(errors, self._stops), self._split(self.positions), strict=True
        ):
            if isinstance(unknown, LevelParameters):
                design = unknown.placed(self.design, positions)
                placements = [design.placements[self.design.placements.index(e)] for e in unknown.placements]
                error *= np.sqrt(design_effect(design, placements, fitted.factorisation))
        ends = [(self.positions + sign * _NORMAL_95 * errors).clip(least, greatest) for sign in (0, -1, 1)]
        slack = np.minimum(self.positions - least, greatest - self.positions)
        found = []
        for unknown, *own, room in zip(self.unknowns, *map(self._split, (*ends, slack)), strict=True):
            if isinstance(unknown, LevelParameters):
                estimate, lower, upper = map(unknown.values, own)
                found += [
                    EstimatedParameter(
                        f"{self._name(unknown)} {name}", estimate[name], lower[name], upper[name], bool(near)
                    )
                    for name, near in zip(estimate, room < _AT_BOUND, strict=True)
                ]
        return tuple(found)

    def _name(self, unknown: LevelParameters) -> str:
        """Give the term's short label, unless that is ambiguous."""
        aliases, first = self.design.aliases, unknown.placements[0]
        others = [each for each in self.unknowns if each is not unknown and not isinstance(each, Rotation)]
        shared = any(aliases[each.placements[0].term] == aliases[first.term] for each in others)
        return first.name if shared else aliases[first.term]


@attrs.frozen(eq=False, repr=False, slots=False)
class _Joint:
    """The criterion at a `point`: the log λ, and then the positions."""

    search: CorrelationSearch
    at: Callable[[Array], Reml]
    point: Array
    centre: Reml = attrs.Factory(lambda self: self.at(self.point), takes_self=True)

    @property
    def value(self) -> float:
        return self.centre.value

    @property
    def rounding(self) -> float:
        return self.centre.rounding

    def slopes(self) -> tuple[Array, Array]:
        return self._slopes

    def far_curvature(self) -> Array:
        guide, own = self._slopes[1].copy(), self.centre.far_curvature()
        guide[: len(own), : len(own)] = own
        return guide

    @functools.cached_property
    def _slopes(self) -> tuple[Array, Array]:
        (known, curvature), steps, value = self.centre.slopes(), self.search.steps, self.value
        count = len(known)
        gradient, hessian = np.pad(known, (0, len(steps))), np.pad(curvature, (0, len(steps)))
        moves, ahead = np.eye(len(self.point))[count:] * steps[:, None], np.zeros(len(steps))
        for i, (move, step) in enumerate(zip(moves, steps, strict=True)):
            forward, behind, k = self.at(self.point + move), self.at(self.point - move).value, count + i
            ahead[i] = forward.value
            gradient[k], hessian[k, k] = (
                (ahead[i] - behind) / (2 * step),
                (ahead[i] + behind - 2 * value) / step**2,
            )
            hessian[k, :count] = hessian[:count, k] = (forward.slopes()[0] - known) / step
        for i, j in itertools.combinations(range(len(steps)), 2):
            twist = self.at(self.point + moves[i] + moves[j]).value - ahead[i] - ahead[j] + value
            hessian[count + i, count + j] = hessian[count + j, count + i] = twist / (steps[i] * steps[j])
        wanted = (_CHANGE_BY_STEP + 1e3 * self.rounding) / (np.abs(np.diag(hessian)[count:]) + 1e-300)
        self.search.steps = np.sqrt(wanted).clip(_SHORTEST_STEP, _LONGEST_STEP)
        return gradient, hessian
