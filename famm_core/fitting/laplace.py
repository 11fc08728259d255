"""What Laplace REML adds to the REML of a working model: log|H| moves with θ, through the weights.

To first order it moves by g'θ, with g = Φ'(h ∂log w/∂η) and leverages h. Adding g'θ(λ) to the working
criterion gives it the gradient of the Laplace approximation, so that the iteration stops at the latter's
optimum. Without the term, the variances of binary random effects come out too small.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array, sum_by
from famm_core.design.rows import BlockLookup, Rows, batches_for_variances
from famm_core.fitting.criteria import Objective, Reml
from famm_core.fitting.newton import Minimum
from famm_core.fitting.pieces import mapped
from famm_core.fitting.reweighting import (
    Observations,
    Reweighted,
    total_log_density,
    unit_weights,
    unscaled_variances,
)
from famm_core.fitting.solution import Solution
from famm_core.planning.problem import Problem
from famm_core.protocols.family import Family
from famm_core.protocols.system import System

_STALE = 1e-3  # the error in the criterion that an old g may cause


@attrs.frozen(eq=False, slots=False)
class Leveraged:
    """A batch's points with their predictor, and what the H of a working model says of them.

    Under ML, H⁻¹ lacks the share JJ' of the unpenalised coefficients, with J as `held_fixed`.
    """

    rows: Rows
    points: Observations
    eta: Array
    working: Reweighted
    inverse_blocks: BlockLookup
    held_fixed: Array | None = None

    @functools.cached_property
    def variance(self) -> Array:
        """The variance of the predictor at unit scale."""
        return self.points.pick(unscaled_variances(self.rows, self.inverse_blocks))

    @functools.cached_property
    def leverage(self) -> Array:
        """The diagonal of the hat matrix."""

        def leverages(eta: Array, variance: Array, weights: Array) -> tuple[Array]:
            return ((variance * weights * unit_weights(self.working.family, eta)).clip(0, 1),)

        variance = self.variance
        for column in () if self.held_fixed is None else self.held_fixed.T:
            variance = variance - self.points.pick(self.rows.times(column)) ** 2
        return mapped(leverages, self.working.eta(self.points, self.rows), variance, self.points.weights)[0]


def leveraged(
    problem: Problem,
    working: Reweighted,
    inverse_blocks: BlockLookup,
    coefficients: Array,
    held_fixed: Array | None = None,
) -> Iterator[Leveraged]:
    """Pass over the data at `coefficients`, with the leverages of the H that `working` gave."""
    for batch, rows in batches_for_variances(problem.design, problem.training.frame):
        points = Observations.of(batch, working.weights, working.offset)
        if points.y.size:
            yield Leveraged(rows, points, points.eta(rows, coefficients), working, inverse_blocks, held_fixed)


def determinant_slope(family: Family, batch: Leveraged) -> Array:
    """Give a batch's share of g = ∂log|H|/∂θ."""

    def pulls(eta: Array, leverage: Array) -> tuple[Array]:
        size = np.abs(eta)
        step = 1e-5 * (size + size.mean()) + 1e-100
        with np.errstate(all="ignore"):
            slope = (unit_weights(family, eta + step) / unit_weights(family, eta) - 1) / step
        return (np.where(np.isfinite(slope), slope, 0) * leverage,)

    rows, (values,) = batch.rows, mapped(pulls, batch.eta, batch.leverage)
    shares = rows.transposed_times(batch.points.place(values, 0))
    return np.concatenate(
        [
            sum_by(codes, share, part.levels).ravel()
            for part, codes, share in zip(rows.design.parts, rows.codes, shares, strict=True)
        ]
    )


def _penalty_pulls(system: System, smoothing: Array, theta: Array) -> Array:
    """Give each λ_k S_k θ, as a column."""
    pulls = np.zeros((len(smoothing), len(theta)))
    for pull, weight, operator in zip(pulls, smoothing, system.operators, strict=True):
        span = system.parts[operator.part].span
        pull[span] = weight * operator.times(theta[span])
    return pulls.T


@attrs.frozen(eq=False)
class LaplaceObjective(Objective):
    """An objective whose REML has the term g'θ(λ), with g as `tilt`."""

    tilt: Array = attrs.field(kw_only=True)

    @classmethod
    def of(cls, objective: Objective, tilt: Array) -> Self:
        """Add the term to a working model's objective."""
        return cls(**attrs.asdict(objective, recurse=False), tilt=tilt)

    def reml(self, log_smoothing: Array) -> Reml:
        """Evaluate REML."""
        return _LaplaceReml(self, log_smoothing, self.factorise(np.exp(log_smoothing)), self.tilt)


@attrs.define(eq=False)
class LaplaceTerm:
    """The term g'θ from one working model to the next.

    Attributes
    ----------
    tilt : ndarray or None
        g, as last computed.
    drift : float
        How far θ has moved from the weights behind g, in squared standard errors for each degree of freedom.
    last_move : float
        On the same scale. A new g is that far behind, as its leverages are those of the last working model.
    """

    tilt: Array | None = None
    drift: float = 0.0
    last_move: float = 0.0

    def moved(self, length: float) -> None:
        """Record a move of θ."""
        self.drift, self.last_move = self.drift + length, length

    def added_to(
        self, objective: Objective, family: Family, batches: Callable[[], Iterable[Leveraged]], last: Minimum
    ) -> Objective:
        """Add the term. As g costs a pass, it is renewed only if its change could move the `last` optimum."""
        if self.is_stale(last):
            self.tilt, self.drift = (
                np.asarray(sum(determinant_slope(family, each) for each in batches())),
                self.last_move,
            )
        assert self.tilt is not None
        return LaplaceObjective.of(objective, self.tilt)

    def is_stale(self, last: Minimum) -> bool:
        """Tell whether θ has moved so far that a new g would give another optimum than the `last`."""
        return self.tilt is None or self.drift * _influence_of_tilt(last) > _STALE


def laplace_criterion(problem: Problem, solution: Solution, minimum: Minimum) -> float:
    """Give Laplace REML in place of the working model's REML, which cannot be compared between fits."""
    iterate, scale = minimum.iterate, solution.scale
    if not isinstance(iterate, Reml):
        return solution.criterion
    fit = total_log_density(problem.design, problem.training, solution.family, solution.coefficients, scale)
    determinants = iterate.factorisation.log_determinant() - iterate.prior[0]
    free = iterate.objective.integrated * np.log(2 * np.pi * scale)
    return float(-2 * fit + iterate.derivatives.sizes.sum() / scale + determinants - free)


def _influence_of_tilt(minimum: Minimum) -> float:
    """Give about how much the term g'θ has moved the optimum, on the scale of the criterion."""
    if not isinstance(minimum.iterate, _LaplaceReml):
        return 0.0
    gradient = minimum.iterate.tilt_slopes[0]
    return float(np.sum(gradient**2 / (np.abs(np.diag(minimum.hessian)) + np.abs(gradient) + 1e-12)))


@attrs.frozen(eq=False, slots=False)
class _LaplaceReml(Reml):
    tilt: Array

    @functools.cached_property
    def value(self) -> float:  # type: ignore[override]
        return super().value + float(self.tilt @ self.factorisation.coefficients)

    def slopes(self) -> tuple[Array, Array]:
        gradient, hessian = super().slopes()
        return gradient + self.tilt_slopes[0], hessian + self.tilt_slopes[1]

    @functools.cached_property
    def tilt_slopes(self) -> tuple[Array, Array]:
        """The derivatives of g'θ, from ∂θ/∂log λ_k = −H⁻¹S_kθ and the same for u = H⁻¹g."""
        factorisation, system = self.factorisation, self.objective.system
        pulls = _penalty_pulls(system, factorisation.smoothing, factorisation.coefficients)
        solved = factorisation.solve(np.column_stack([self.tilt, pulls]))
        gradient = -solved[:, 0] @ pulls
        products = _penalty_pulls(system, factorisation.smoothing, solved[:, 0]).T @ solved[:, 1:]
        return gradient, np.diag(gradient) + products + products.T
