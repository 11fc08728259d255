"""REML, ML and GCV as functions of log λ, from what a solver's factorisation gives."""

import functools
from collections.abc import Callable, Sequence

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.fitting.maximum_likelihood import Maximised
from famm_core.fitting.prior import Prior
from famm_core.protocols.solver import Derivatives, Factorisation
from famm_core.protocols.system import System

_EPSILON = float(np.finfo(float).eps)


@attrs.frozen(eq=False, repr=False)
class Objective:
    """A system with its solver and its priors.

    Attributes
    ----------
    priors : sequence of pairs
        Each penalised placement's prior, and its positions among the smoothing parameters.
    unpenalised : int
        The number of unpenalised directions, N₀.
    scale : float or None
        The residual variance, where it is known.
    maximised : ndarray or None
        For ML, the p x N₀ matrix M of the unpenalised coefficients M'θ, which are not integrated out.
    """

    system: System
    factorise: Callable[[Array], Factorisation]
    priors: Sequence[tuple[Prior, slice]]
    unpenalised: int
    scale: float | None = None
    maximised: Array | None = None

    @property
    def integrated(self) -> int:
        """The number of unpenalised directions that the criterion integrates out."""
        return self.unpenalised if self.maximised is None else 0

    def reml(self, log_smoothing: Array) -> "Reml":
        """Evaluate REML, or ML."""
        return Reml(self, log_smoothing, self.factorise(np.exp(log_smoothing)))

    def gcv(self, log_smoothing: Array) -> "Gcv":
        """Evaluate GCV."""
        return Gcv(self, log_smoothing, self.factorise(np.exp(log_smoothing)))


@attrs.frozen(eq=False, repr=False, slots=False)
class Evaluation:
    """The fit at one value of log λ."""

    objective: Objective
    log_smoothing: Array
    factorisation: Factorisation

    @property
    def count(self) -> int:
        """The number of points, N."""
        return self.objective.system.statistics.count

    @functools.cached_property
    def derivatives(self) -> Derivatives:
        """The penalties' sizes and traces."""
        return self.factorisation.derivatives()

    @functools.cached_property
    def _maximised(self) -> Maximised | None:
        columns = self.objective.maximised
        return None if columns is None or not columns.size else Maximised.of(self.factorisation, columns)

    @property
    def held_fixed(self) -> Array | None:
        """For ML, the root of what the unpenalised coefficients add to H⁻¹."""
        return None if self._maximised is None else self._maximised.loadings

    @property
    def resolution(self) -> float:
        """The rounding error of `penalised_squares`."""
        return 20 * _EPSILON * self.objective.system.statistics.square + 1e-300

    @functools.cached_property
    def penalised_squares(self) -> float:
        """Q = y'Wy − θ'Φ'Wy, raised above its rounding error so that log Q exists for data without noise."""
        squares = self.objective.system.statistics.square - self.factorisation.explained()
        return max(squares, 0) + 1000 * self.resolution

    @property
    def residual_squares(self) -> float:
        """The weighted sum of squared residuals."""
        return max(self.penalised_squares - self.derivatives.sizes.sum(), self.resolution)

    @property
    def edf(self) -> float:
        """tr(H⁻¹Φ'WΦ)."""
        system = self.objective.system
        return system.layout.size - len(system.constraints) - self.derivatives.traces.sum()

    @property
    def rounding(self) -> float:
        """The rounding error of a criterion: that of Q/σ², plus that of the log-determinants."""
        variance = self.objective.scale or self.penalised_squares / self.count
        return min(self.resolution / variance, 1.0) + 1000 * _EPSILON * self.objective.system.layout.size


@attrs.frozen(eq=False, repr=False, slots=False)
class Reml(Evaluation):
    """Minus twice the log restricted likelihood: (N − N₀) log Q + log|H| − log|S|₊ and constants.

    For ML, N₀ is 0 there, and `prior` takes the unpenalised coefficients' share out of log|H|.
    """

    @functools.cached_property
    def prior(self) -> tuple[float, Array, Array]:
        """log|S|₊, its gradient and its Hessian."""
        value, gradient, hessian = (
            0.0,
            np.zeros(len(self.log_smoothing)),
            np.zeros((len(self.log_smoothing),) * 2),
        )
        for prior, span in self.objective.priors:
            own, gradient[span], hessian[span, span] = prior.log_determinant(np.exp(self.log_smoothing[span]))
            value += own
        if self._maximised is not None:
            slopes = self._maximised.slopes()
            return value - self._maximised.log_determinant, gradient - slopes[0], hessian - slopes[1]
        return value, gradient, hessian

    @property
    def scale(self) -> float:
        """The residual variance σ², known or at its optimum for these λ."""
        return self.objective.scale or self.penalised_squares / (self.count - self.objective.integrated)

    @functools.cached_property
    def value(self) -> float:
        """The criterion, with an unknown scale profiled out."""
        freedom, squares, scale = self.count - self.objective.integrated, self.penalised_squares, self.scale
        fit = (
            squares / scale
            + freedom * np.log(2 * np.pi * scale)
            - self.objective.system.statistics.log_weights
        )
        return fit + self.factorisation.log_determinant() - self.prior[0]

    @functools.cached_property
    def _pulls(self) -> tuple[Array, Array, Array, Array]:
        """Split the gradient into a − b, both positive, and give each one's Jacobian after it.

        The data pull λ down by a = θ'Sθ/σ², and the determinants pull it up by b = ∂log|S|₊ − tr(H⁻¹S).
        """
        parts, (_, prior_gradient, prior_hessian) = self.derivatives, self.prior
        squares, scale = self.penalised_squares, self.scale
        a, b = parts.sizes / scale, prior_gradient - parts.traces
        a_jacobian = np.diag(a) - 2 * parts.size_products / scale
        if self.objective.scale is None:
            a_jacobian -= np.outer(a, a) * scale / squares
        return a, a_jacobian, b, prior_hessian - np.diag(parts.traces) + parts.trace_products

    @property
    def penalised_edf(self) -> Array:
        """The degrees of freedom that each λ governs. At zero, the criterion no longer depends on that λ."""
        return self._pulls[2]

    def slopes(self) -> tuple[Array, Array]:
        """Give the gradient and the Hessian."""
        a, a_jacobian, b, b_jacobian = self._pulls
        return a - b, a_jacobian - b_jacobian

    def far_curvature(self) -> Array:
        """Give the matrix of Newton's method for log a = log b.

        Far from the optimum, the two parts a and b of the gradient are exponential in log λ. Newton's steps
        for a = b then have length 1, however far there is to go, whereas log a and log b are nearly straight.
        """
        a, a_jacobian, b, b_jacobian = self._pulls
        usable = (a > 1e-12) & (b > 1e-12) & (np.abs(a - b) > 1e-6 * b)
        ratio = np.divide(a, b, out=np.full(len(a), 2.0), where=usable)
        # With m = (a − b)/log(a/b), the equation m log(a/b) = 0 has the gradient a − b as its left side.
        mean_over_b = (ratio - 1) / np.log(ratio)
        for_a, for_b = (np.sqrt(np.where(usable, each, 1)) for each in (mean_over_b / ratio, mean_over_b))
        return a_jacobian * np.outer(for_a, for_a) - b_jacobian * np.outer(for_b, for_b)


@attrs.frozen(eq=False, repr=False, slots=False)
class Gcv(Evaluation):
    """N log GCV = N log(N RSS / (N − edf)²); with a known scale, Mallows' RSS/scale + 2 edf."""

    @property
    def value(self) -> float:
        """The criterion."""
        if self.objective.scale is not None:
            return self.residual_squares / self.objective.scale + 2 * self.edf
        return self.count * np.log(self.count * self.residual_squares / max(self.count - self.edf, 1e-8) ** 2)

    def gradient(self) -> Array:
        """Give the exact gradient."""
        parts = self.derivatives
        of_squares, of_edf = (
            2 * parts.size_products.sum(axis=1),
            parts.trace_products.sum(axis=1) - parts.traces,
        )
        if self.objective.scale is not None:
            return of_squares / self.objective.scale + 2 * of_edf
        return self.count * (
            of_squares / self.residual_squares + 2 * of_edf / max(self.count - self.edf, 1e-8)
        )

    def slopes(self) -> tuple[Array, Array]:
        """Give the gradient, and a Hessian from its differences, as solvers give no third-order traces."""
        gradient, step, size = self.gradient(), 1e-2, len(self.log_smoothing)
        moved = [self.objective.gcv(self.log_smoothing + step * unit).gradient() for unit in np.eye(size)]
        hessian = (np.reshape(moved, (size, size)) - gradient) / step
        return gradient, (hessian + hessian.T) / 2

    def far_curvature(self) -> None:
        """Give None. The search for GCV starts from the REML optimum, so it needs no guide for far points."""
