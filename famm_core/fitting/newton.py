"""Newton's method for smoothing parameters, on the log scale."""

from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.progress import tick

_LONGEST_STEP = 5.0
_MOST_HALVINGS = 20
# On the scale of a deviance, so that it bounds the squared shift of the fit in standard errors.
_TOLERANCE = 1e-7


class Point(Protocol):
    """A criterion at one ρ."""

    @property
    def value(self) -> float:
        """The criterion, on the scale of a deviance."""

    @property
    def rounding(self) -> float:
        """The size of the rounding error in `value`."""

    def slopes(self) -> tuple[Array, Array]:
        """Give the gradient and the Hessian."""


Evaluated = TypeVar("Evaluated", bound=Point)


@attrs.frozen(eq=False)
class Minimum(Generic[Evaluated]):
    """Where the optimiser stopped."""

    point: Evaluated
    hessian: Array
    converged: bool
    iterations: int


def minimise(
    criterion: Callable[[Array], Evaluated], start: Array, lower: Array, upper: Array, most_iterations: int
) -> Minimum[Evaluated]:
    """Minimise within bounds. A parameter whose bounds meet is fixed; one that runs to a bound has converged."""
    rho = start.clip(lower, upper)
    point, last_step = criterion(rho), np.zeros(len(rho))
    for iteration in range(most_iterations + 1):
        tick("choosing smoothing parameters", iteration)
        gradient, hessian = point.slopes()
        free = ~((rho <= lower) & (gradient >= 0) | (rho >= upper) & (gradient <= 0))
        free &= np.maximum(np.abs(gradient), np.abs(np.diag(hessian))) > _TOLERANCE / 100
        step = np.zeros(len(rho))
        step[free] = _newton_step(gradient[free], hessian[np.ix_(free, free)])
        expected_gain = -gradient @ step
        if expected_gain <= _TOLERANCE + point.rounding / 100:
            return Minimum(point, hessian, True, iteration)
        if iteration == most_iterations:
            break
        trials = [_hastened(step, last_step), *(step / 2**halving for halving in range(_MOST_HALVINGS))]
        for trial in (trial for trial in trials if trial is not None):
            moved = (rho + trial).clip(lower, upper)
            try:
                candidate = criterion(moved)
            except np.linalg.LinAlgError:
                continue
            if candidate.value < point.value + point.rounding:
                break
        else:
            return Minimum(point, hessian, expected_gain < 1e-4 + 100 * point.rounding, iteration)
        if np.abs(moved - rho).max() < 1e-3 * np.abs(step).max() and expected_gain < 1e-4:
            return Minimum(point, hessian, True, iteration)
        rho, point, last_step = moved, candidate, step
    return Minimum(point, hessian, False, most_iterations)


def _newton_step(gradient: Array, hessian: Array) -> Array:
    """Take a step with the Hessian's eigenvalues made positive, capped along each eigenvector and overall."""
    if not gradient.size:
        return gradient
    # Curvatures differ by many orders between a large random effect and a λ on its way to infinity.
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(hessian)), np.abs(gradient) / _LONGEST_STEP))
    values, vectors = np.linalg.eigh(hessian * np.outer(scale, scale))
    directions = vectors * scale[:, None]
    slopes = gradient @ directions
    least = np.abs(slopes) * np.abs(directions).max(axis=0) / _LONGEST_STEP
    step = -directions @ (slopes / np.maximum(np.abs(values), least + 1e-12))
    return step / max(np.abs(step).max() / _LONGEST_STEP, 1)


def _hastened(step: Array, last_step: Array) -> Array | None:
    """Lengthen the steps of parameters on an exponential tail, along which Newton's method creeps by 1."""
    creeping = (np.abs(np.abs(step) - 1) < 0.25) & (np.abs(step - last_step) < 0.15)
    return np.where(creeping, 4 * step, step) if creeping.any() else None
