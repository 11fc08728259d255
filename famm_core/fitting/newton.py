"""Newton's method for smoothing parameters, on the log scale."""

from collections.abc import Callable, Iterator
from typing import Generic, Protocol, TypeVar

import attrs
import numpy as np
from scipy.linalg import lapack

from famm_core.arrays import Array
from famm_core.progress import tick

_LONGEST_STEP = 5.0  # in any log λ; the quadratic model is not trusted further
_MOST_HALVINGS = 20
# Gains are on the scale of a deviance, so each bounds the squared shift of the fit in standard errors.
_TOLERANCE = 1e-7  # An expected gain below this is convergence.
_ROUGH_TOLERANCE = 2e-2  # Where that is asked for. Each λ is then within a tenth of its own standard error.
_NEGLIGIBLE_GAIN = 1e-4  # So is one below this, if no step can realise it.
_NEARLY_THERE = 1e-2  # Below this expected gain, a λ that still moves is on its way to zero or infinity.
_CLOSE = 0.05  # Below this expected gain, the value of the minimum is as good as known.
_GUIDED_SHARE = 0.3  # A guided step is tried if it promises this share of the gain of Newton's own.


class Iterate(Protocol):
    """A criterion at one value of log λ."""

    @property
    def value(self) -> float:
        """The criterion, on the scale of a deviance."""

    @property
    def rounding(self) -> float:
        """The size of the rounding error in `value`."""

    def slopes(self) -> tuple[Array, Array]:
        """Give the gradient and the Hessian."""

    def far_curvature(self) -> Array | None:
        """Give a matrix that equals the Hessian at the minimum but guides better far from it, if one is known."""


Evaluated = TypeVar("Evaluated", bound=Iterate)


@attrs.frozen(eq=False, repr=False)
class Minimum(Generic[Evaluated]):
    """Where the optimiser stopped."""

    iterate: Evaluated
    hessian: Array
    converged: bool
    iterations: int


def minimise(
    criterion: Callable[[Array], Evaluated],
    start: Array,
    lower: Array,
    upper: Array,
    most_iterations: int,
    to_beat: float = np.inf,
    *,
    roughly: bool = False,
) -> Minimum[Evaluated]:
    """Minimise within bounds. A parameter whose bounds meet is fixed; one that runs to a bound has converged.

    The search gives up once it is close to a minimum and still above the value `to_beat`.
    """
    log_smoothing = start.clip(lower, upper)
    iterate = criterion(log_smoothing)
    for iteration in range(most_iterations + 1):
        tick("choosing smoothing parameters", iteration)
        gradient, hessian = iterate.slopes()
        free = ~((log_smoothing <= lower) & (gradient >= 0) | (log_smoothing >= upper) & (gradient <= 0))
        free &= np.maximum(np.abs(gradient), np.abs(np.diag(hessian))) > _TOLERANCE / 100
        step = _newton_step(gradient, hessian, free)
        expected_gain = -gradient @ step
        if expected_gain <= (_ROUGH_TOLERANCE if roughly else _TOLERANCE) + iterate.rounding / 100:
            return Minimum(iterate, hessian, True, iteration)
        if iteration == most_iterations or (expected_gain < _CLOSE and iterate.value > to_beat):
            return Minimum(iterate, hessian, False, iteration)
        for trial in _trials(step, gradient, iterate.far_curvature(), free):
            moved = (log_smoothing + trial).clip(lower, upper)
            try:
                candidate = criterion(moved)
            except np.linalg.LinAlgError:
                continue
            if candidate.value < iterate.value + iterate.rounding:
                break
        else:
            return Minimum(
                iterate, hessian, bool(expected_gain < _NEGLIGIBLE_GAIN + 100 * iterate.rounding), iteration
            )
        if (
            np.abs(moved - log_smoothing).max() < 1e-3 * np.abs(step).max()
            and expected_gain < _NEGLIGIBLE_GAIN
        ):
            return Minimum(iterate, hessian, True, iteration)
        log_smoothing, iterate = moved, candidate
    return Minimum(iterate, hessian, False, most_iterations)


def _trials(step: Array, gradient: Array, guide: Array | None, free: Array) -> Iterator[Array]:
    """Give the steps to try: first a longer one if Newton's is known to fall short, then Newton's and its halves."""
    expected_gain, creeping = -gradient @ step, np.abs(np.abs(step) - 1) < 0.2
    if expected_gain < _NEARLY_THERE and creeping.any():
        # As a λ runs to infinity or zero the criterion is exponential, and Newton's steps in it have length 1.
        yield np.where(creeping, np.sign(step) * _LONGEST_STEP, step)
    elif guide is not None:
        guided = _newton_step(gradient, guide, free)
        if -gradient @ guided > _GUIDED_SHARE * expected_gain:
            yield guided
    yield from (step / 2**halving for halving in range(_MOST_HALVINGS))


def _newton_step(gradient: Array, hessian: Array, free: Array) -> Array:
    """Take a step with the Hessian's eigenvalues made positive, capped along each eigenvector and overall."""
    step = np.zeros(len(free))
    if not free.all():
        gradient, hessian = gradient[free], hessian[free][:, free]
    if not len(gradient):
        return step
    # Curvatures differ by many orders between a large random effect and a λ on its way to infinity.
    scale = 1 / np.sqrt(np.maximum(np.abs(hessian.diagonal()), np.abs(gradient) / _LONGEST_STEP) + 1e-12)
    values, vectors, failed = lapack.dsyevd(hessian * (scale[:, None] * scale), lower=True)
    if failed:
        raise np.linalg.LinAlgError("The Hessian's eigenvalues did not converge.")
    directions = vectors * scale[:, None]
    slopes = gradient @ directions
    least = np.abs(slopes) * np.abs(directions).max(axis=0) / _LONGEST_STEP
    step[free] = -directions @ (slopes / np.maximum(np.abs(values), least + 1e-12))
    return step / max(np.abs(step).max() / _LONGEST_STEP, 1)
