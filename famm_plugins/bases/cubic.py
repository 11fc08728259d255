"""Cubic regression splines, whose coefficients are their values at the knots (Wood, 2017, section 5.3)."""

from typing import Any, ClassVar

import attrs
import numpy as np

from famm_core import ModelError
from famm_core.extend import Array, warn
from famm_plugins.bases._options import (
    Period,
    as_period,
    as_size,
    cycle,
    entries,
    is_default,
    one_variable,
    supported_size,
)
from famm_plugins.bases._roughness import well_separated

# Values closer than this share of the range differ by rounding alone, and cannot both be knots.
_RESOLUTION = 1e-12


@attrs.frozen(eq=False)
class BoundCubicSpline:
    """A cubic spline on knots in [0, 1], which stands for the interval from `start` to `end`."""

    start: float
    end: float
    knots: Array
    curvature: Array  # each function's second derivative at each knot
    penalty: Array
    periodic: bool

    def evaluate(self, x: Array) -> Array:
        """Evaluate the functions at n points, giving an n x K array."""
        u = (np.asarray(x, dtype=float).ravel() - self.start) / (self.end - self.start)
        if self.periodic:
            u %= 1
        cell = np.searchsorted(self.knots[1:-1], u, side="right")
        gap = self.knots[cell + 1] - self.knots[cell]
        right = (u - self.knots[cell]) / gap
        # Beyond the ends, each cube gives way to its tangent, so that the spline continues linearly.
        inside = np.clip(right, 0, 1)
        bend_right = inside**2 * (3 * right - 2 * inside) - right
        bend_left = (1 - inside) ** 2 * (1 - 3 * right + 2 * inside) - (1 - right)
        values = self.curvature[cell] * (bend_left * gap**2 / 6)[:, None]
        values += self.curvature[cell + 1] * (bend_right * gap**2 / 6)[:, None]
        rows = np.arange(len(u))
        values[rows, cell] += 1 - right
        values[rows, (cell + 1) % len(self.penalty)] += right
        return values


@attrs.frozen
class CubicSpline:
    """A natural cubic spline with knots at quantiles, penalised by ∫f''²: ``bs="cr"``.

    Parameters
    ----------
    k : int, optional
        The number of knots, and of functions.
    m : optional
        It has no effect, as in mgcv.
    """

    instead_of: ClassVar = {"cs": 'Write bs="cr" with penalty="shrinkage".'}

    k: int = attrs.field(default=10, converter=as_size)
    m: Any = attrs.field(default=None, kw_only=True, eq=False, repr=False)

    def bind(self, x: Array) -> BoundCubicSpline:
        """Place the knots evenly through the distinct values `x`."""
        x = one_variable(x, "cr")
        _warn_of_orders(self.m, "cr", "ps")
        start, end = float(x.min()), float(x.max())
        places = _places((x - start) / (end - start))
        knots = _quantiles(places, supported_size(self.k, len(places)))
        kinks, moments = _continuity(np.diff(knots))
        kinks, moments = kinks[1:-1], moments[1:-1, 1:-1]
        curvature = np.zeros((len(knots), len(knots)))
        curvature[1:-1] = np.linalg.solve(moments, kinks)
        penalty = well_separated(kinks.T @ curvature[1:-1], np.vander(knots, 2))
        return BoundCubicSpline(start, end, knots, curvature, penalty, periodic=False)


@attrs.frozen
class CyclicCubicSpline:
    """A cubic spline whose ends join smoothly, penalised by ∫f''²: ``bs="cc"``.

    Parameters
    ----------
    k : int, optional
        The number of knots. The first and the last are one point, so there are ``k - 1`` functions.
    period : float or pair of float, optional
        The period's length, counted from the smallest value, or its start and end.
        By default the smallest and the largest value are the same point.
    m : optional
        It has no effect, as in mgcv.
    """

    k: int = attrs.field(default=10, converter=as_size)
    period: Period = attrs.field(default=None, converter=as_period)
    m: Any = attrs.field(default=None, kw_only=True, eq=False, repr=False)

    def __attrs_post_init__(self) -> None:
        if self.k < 3:
            raise ModelError(f"k={self.k} leaves a cyclic cubic spline constant. Give k of at least 3.")

    def bind(self, x: Array) -> BoundCubicSpline:
        """Place the knots evenly through the distinct values `x` and the ends of the period."""
        x = one_variable(x, "cc")
        _warn_of_orders(self.m, "cc", "cp")
        start, end = cycle(x, self.period)
        places = _places((x - start) / (end - start) % 1)
        knots = _quantiles(places, supported_size(self.k, len(places)))
        kinks, moments = _continuity(np.diff(knots))
        joined = np.eye(len(knots) - 1)[np.arange(len(knots)) % (len(knots) - 1)]
        kinks, moments = joined.T @ kinks @ joined, joined.T @ moments @ joined
        curvature = np.linalg.solve(moments, kinks)
        penalty = well_separated(kinks.T @ curvature, np.ones((len(kinks), 1)))
        return BoundCubicSpline(start, end, knots, joined @ curvature, penalty, periodic=True)


def _warn_of_orders(m: Any, basis: str, other: str) -> None:
    if not all(is_default(order) or order == 2 for order in entries(m)):
        warn(
            f'm has no effect on bs="{basis}", which is cubic and penalises the second derivative. '
            f'Leave it out, or use bs="{other}".'
        )


def _places(u: Array) -> Array:
    """Sort the distinguishable points among `u`, 0 and 1."""
    inner = np.sort(u[u < 1 - _RESOLUTION])
    return np.concatenate([[0], inner[np.diff(inner, prepend=0) > _RESOLUTION], [1]])


def _quantiles(places: Array, count: int) -> Array:
    return np.interp(np.linspace(0, len(places) - 1, count), np.arange(len(places)), places)


def _continuity(gaps: Array) -> tuple[Array, Array]:
    """Give D and B such that the slope is continuous at knot j when ``(D f)_j = (B f'')_j``."""

    def tridiagonal(own: Array, shared: Array) -> Array:
        return np.diag(np.append(own, 0) + np.append(0, own)) + np.diag(shared, 1) + np.diag(shared, -1)

    return tridiagonal(-1 / gaps, 1 / gaps), tridiagonal(gaps / 3, gaps / 6)
