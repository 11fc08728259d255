"""Thin-plate regression splines (Wood, 2003, Journal of the Royal Statistical Society B 65, 95-114).

A thin-plate spline is ``Σ_j δ_j η(|x - x_j|)`` plus a polynomial of degree below m. With E the matrix
of η between the knots and T the polynomials there, ``T'δ = 0`` and the roughness is ``δ'Eδ``.
The regression spline confines δ to the k eigenvectors of E with the largest absolute eigenvalues.
"""

import itertools
import math
from typing import Any, ClassVar

import attrs
import numpy as np

from famm_core import ModelError
from famm_core.extend import Array, warn, whole_number
from famm_plugins.bases._options import (
    MOST_ORDER,
    as_size,
    entries,
    is_default,
    require_variation,
    supported_size,
)
from famm_plugins.bases._roughness import well_separated

_MOST_KNOTS = 2000
_MOST_FOR_FULL_EIGENSYSTEM = 300
_CELLS_AT_ONCE = 2**16
# Eigenvalues of E below this share of the largest are lost in rounding.
_RESOLUTION = 1e-13


@attrs.frozen(eq=False)
class BoundThinPlate:
    """Polynomials, then radial functions, of ``(x - centre) / scale``; orthogonal over the knots."""

    coordinates_as_in_mgcv: ClassVar[bool] = False

    centre: Array
    scale: float
    order: int
    knots: Array
    radial: Array  # δ, for each function
    polynomial: Array
    penalty: Array

    @property
    def by_values(self) -> bool:
        """Whether a tensor product re-expresses the basis by its values: in one variable only."""
        return len(self.centre) == 1

    def evaluate(self, x: Array) -> Array:
        """Evaluate the functions at n points, giving an n x K array."""
        u = (np.asarray(x, dtype=float).reshape(len(x), len(self.centre)) - self.centre) / self.scale
        values = _polynomials(u, self.order) @ self.polynomial
        if self.by_values:
            return values + self._piecewise(u[:, 0])
        step = _CELLS_AT_ONCE // len(self.knots)
        for first in range(0, len(u), step):
            rows = slice(first, first + step)
            values[rows] += _kernel(u[rows], self.knots, self.order) @ self.radial
        return values

    def _piecewise(self, u: Array) -> Array:
        """Sum ``δ_j |u - u_j|^p`` as a polynomial between knots, at a cost free of their number."""
        power, knots = 2 * self.order - 1, self.knots[:, 0]
        passed = np.searchsorted(knots, u)
        values = np.zeros((len(u), self.radial.shape[1]))
        for q in range(power + 1):
            below = np.zeros((len(knots) + 1, self.radial.shape[1]))
            np.cumsum(math.comb(power, q) * (-knots[:, None]) ** q * self.radial, axis=0, out=below[1:])
            values *= u[:, None]
            values += (2 * below - below[-1])[passed]
        return _sign(power) * values


def _as_order(m: Any) -> int | None:
    given = entries(m)
    if len(given) == 1 and (is_default(given[0]) or given[0] == 0):
        return None
    if given and all(is_default(entry) for entry in given):
        return None
    return whole_number(given[0] if len(given) == 1 else m, "m (the order of derivatives)", 1, MOST_ORDER)


@attrs.frozen
class ThinPlate:
    """A thin-plate regression spline in one or more variables on a common scale: ``bs="tp"``.

    Parameters
    ----------
    k : int, optional
        The number of functions.
    m : int, optional
        The order of the penalised derivatives. For d variables, 2m must exceed d;
        the default is the least with ``2m > d + 1``.
    """

    instead_of: ClassVar = {"ts": 'Write bs="tp" with penalty="shrinkage".'}

    k: int = attrs.field(default=10, converter=as_size)
    m: int | None = attrs.field(default=None, converter=_as_order)

    def bind(self, x: Array) -> BoundThinPlate:
        """Find the smoothest functions on the distinct values or rows `x`, or on 2000 of them."""
        require_variation(len(x))
        points = _choose_knots(np.asarray(x, dtype=float).reshape(len(x), -1))
        size, order = self._supported(*points.shape)
        centre = np.median(points, axis=0)
        scale = float(np.abs(points - centre).max())
        knots = (points - centre) / scale
        polynomials = _polynomials(knots, order)
        _refuse_degenerate(polynomials, order)
        deltas, values, roughness = _radial_functions(knots, polynomials, size, order, scale)

        # Orthonormalising in this order leaves the polynomials, and so the null space, on their own.
        nullity = polynomials.shape[1]
        triangle = np.linalg.qr(np.hstack([polynomials, values]) / math.sqrt(len(knots)))[1]
        mixing = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])
        radial = mixing[nullity:]
        penalty = well_separated(radial.T * roughness @ radial, np.eye(len(mixing), nullity))
        return BoundThinPlate(centre, scale, order, knots, deltas @ radial, mixing[:nullity], penalty)

    def _supported(self, distinct: int, d: int) -> tuple[int, int]:
        """Give the size and the order that so many points in d variables allow."""
        asked = order = self.m or (d + 1) // 2 + 1
        if 2 * order <= d:
            raise ModelError(f"m={order} is too low for {d} variables. Give m of at least {d // 2 + 1}.")
        if self.k <= _nullity(order, d):
            raise ModelError(
                f"k={self.k} is too small for a thin-plate spline with m={order} in {d} variable(s). "
                f"Give k of at least {_nullity(order, d) + 1}."
            )
        while distinct <= _nullity(order, d) and 2 * (order - 1) > d:
            order -= 1
        if distinct < _nullity(order, d):
            raise ModelError(
                f"{distinct} distinct points are too few for a smooth of {d} variables. Use linear effects."
            )
        also = "" if order == asked else f", and m from {asked} to {order}"
        return supported_size(self.k, distinct, also), order


def _choose_knots(points: Array) -> Array:
    if points.shape[1] == 1:
        ranks = np.linspace(0, len(points) - 1, min(len(points), _MOST_KNOTS)).round().astype(int)
        return np.sort(points, axis=0)[ranks]
    points = points[np.lexsort(points.T[::-1])]
    if len(points) <= _MOST_KNOTS:
        return points
    # Evenly spaced ranks could fall on a few lines of a regular lattice.
    return points[np.sort(np.random.RandomState(0).choice(len(points), _MOST_KNOTS, replace=False))]


def _refuse_degenerate(polynomials: Array, order: int) -> None:
    norms = np.linalg.norm(polynomials, axis=0)
    if not norms.all() or np.linalg.svd(polynomials / norms, compute_uv=False)[-1] < 1e-10:
        raise ModelError(
            f"The points do not determine a polynomial of degree {order - 1}: a variable is constant, has "
            "too few values, or follows from the others. Leave it out, or lower m."
        )


def _radial_functions(
    knots: Array, polynomials: Array, size: int, order: int, scale: float
) -> tuple[Array, Array, Array]:
    """Give δ, the values at the knots and the roughness of functions that are orthogonal in roughness."""
    kernel = _kernel(knots, knots, order)
    # In even dimensions the eigenvectors depend on the units, through the logarithm; mgcv uses the data's.
    in_units = kernel if knots.shape[1] % 2 else _kernel(knots, knots, order, scale)
    eigenvalues, vectors = _leading_eigenpairs(in_units, size)
    free = np.linalg.qr(vectors.T @ polynomials, mode="complete")[0][:, polynomials.shape[1] :]
    roughness, rotation = np.linalg.eigh(free.T * eigenvalues @ free)
    kept = np.flatnonzero(roughness > _RESOLUTION * np.abs(eigenvalues).max())[::-1]
    if len(kept) < len(roughness):
        warn(
            f"Some points are too close together, for their range, to support k={size}, so k was reduced to "
            f"{len(kept) + polynomials.shape[1]}. Transform a skewed variable, or lower k."
        )
    deltas = vectors @ (free @ rotation[:, kept]) / roughness[kept]
    deltas *= np.sign(np.cos(np.arange(len(knots))) @ deltas)  # signs that do not depend on LAPACK's
    return deltas, kernel @ deltas, 1 / roughness[kept]


def _leading_eigenpairs(matrix: Array, count: int) -> tuple[Array, Array]:
    if len(matrix) > max(_MOST_FOR_FULL_EIGENSYSTEM, 5 * count):
        from scipy.sparse.linalg import ArpackError, eigsh

        try:
            return eigsh(matrix, count, v0=np.random.RandomState(0).standard_normal(len(matrix)))
        except ArpackError:
            pass  # the full decomposition is slower, but always converges
    eigenvalues, vectors = np.linalg.eigh(matrix)
    leading = np.argsort(-np.abs(eigenvalues))[:count]
    return eigenvalues[leading], vectors[:, leading]


def _kernel(points: Array, knots: Array, order: int, unit: float = 1) -> Array:
    """Evaluate η up to a positive factor: ``±r^(2m-d)``, times ``log(unit · r)`` when d is even."""
    d = knots.shape[1]
    power = 2 * order - d
    squared = np.zeros((len(points), len(knots)))
    for axis in range(d):
        gaps = points[:, axis, None] - knots[:, axis]
        squared += np.square(gaps, out=gaps)
    if d % 2:
        values = np.sqrt(squared)
    else:
        values = np.log(squared, out=np.zeros_like(squared), where=squared > 0)
        values += 2 * math.log(unit)
    for _ in range(power // 2):
        values *= squared
    values *= _sign(power)
    return values


def _sign(power: int) -> int:
    """Give the sign that makes ``δ'Eδ`` positive."""
    return 1 if power // 2 % 2 else -1


def _nullity(order: int, d: int) -> int:
    return math.comb(order + d - 1, d)


def _polynomials(points: Array, order: int) -> Array:
    """Evaluate the monomials of degree below `order`."""
    axes = range(points.shape[1])
    monomials = (m for degree in range(order) for m in itertools.combinations_with_replacement(axes, degree))
    return np.stack([points[:, list(monomial)].prod(axis=1) for monomial in monomials], axis=1)
