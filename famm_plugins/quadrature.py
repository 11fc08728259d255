"""Weights that turn a sum over a grid into an integral."""

import numpy as np
from numpy.typing import ArrayLike

from famm_core import DataError, ModelError
from famm_core.extend import Array, as_grid, suggest

__all__ = ["integration_weights"]

_RULES = ("simpson", "trapezoid", "trapezoidal", "riemann")
# Gaps within this share of their mean count as equal, so a grid read back from text stays even.
_EVENNESS = 1e-4


def integration_weights(grid: ArrayLike, rule: str = "simpson") -> Array:
    """Give weights w such that ``w @ f(grid)`` approximates the integral of f over the grid's range.

    Parameters
    ----------
    grid : array_like, shape (H,)
        At least two increasing points.
    rule : {"simpson", "trapezoid", "trapezoidal", "riemann"}, optional
        Simpson's rule is exact for cubics on an even grid, and gives way to trapezoids on an uneven
        one. A Riemann weight is a point's gap to the one before; the first takes the mean gap.

    Returns
    -------
    ndarray, shape (H,)

    Examples
    --------
    >>> integration_weights([0, 3, 6])
    array([1., 4., 1.])
    """
    if not isinstance(rule, str) or rule not in _RULES:
        raise ModelError(f"There is no integration rule called {rule!r}. {suggest(rule, _RULES)}")
    gaps = np.diff(as_grid(grid, "The integration grid"))
    if not gaps.size:
        raise DataError("The integration grid has a single point. An integral needs at least two.")
    step = gaps.mean()
    if rule == "riemann":
        return np.concatenate([[step], gaps])
    if rule == "simpson" and len(gaps) > 1 and np.abs(gaps - step).max() <= _EVENNESS * step:
        return step * _simpson(len(gaps))
    return (np.append(gaps, 0) + np.append(0, gaps)) / 2


def _simpson(intervals: int) -> Array:
    """Weigh unit intervals in pairs; of an odd number, the last three get the three-eighths rule."""
    paired = intervals - 3 * (intervals % 2)
    weights = np.zeros(intervals + 1)
    for offset, weight in enumerate((1 / 3, 4 / 3, 1 / 3)):
        weights[offset : paired + offset : 2] += weight
    if paired < intervals:
        weights[paired:] += (3 / 8, 9 / 8, 9 / 8, 3 / 8)
    # Averaging with the mirror image keeps the order of accuracy, and favours neither end.
    return (weights + weights[::-1]) / 2
