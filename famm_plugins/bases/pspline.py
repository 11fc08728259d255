"""P-splines: B-splines on equally spaced knots with a difference penalty, open or cyclic."""

import functools
import math
from typing import ClassVar

import attrs
import numpy as np

from famm_core import ModelError
from famm_core.extend import Array
from famm_plugins.bases._options import (
    Period,
    as_orders,
    as_period,
    as_size,
    cycle,
    one_variable,
    supported_size,
)
from famm_plugins.bases._roughness import well_separated
from famm_plugins.penalties.difference import difference_penalty

_WIDENING = 0.001


@attrs.frozen(eq=False)
class BoundPSpline:
    """B-splines on equal knots from `start` to `end`, continued linearly beyond them."""

    by_values: ClassVar[bool] = True

    start: float
    end: float
    degree: int
    penalty: Array

    def evaluate(self, x: Array) -> Array:
        """Evaluate the functions at n points, giving an n x K array."""
        size = len(self.penalty)
        cells = size - self.degree
        position = (np.asarray(x, dtype=float).ravel() - self.start) * (cells / (self.end - self.start))
        return b_splines(position, cells, self.degree)


@attrs.frozen(eq=False)
class BoundCyclicPSpline:
    """B-splines on equal knots, wrapped around the period from `start` to `end`."""

    periodic: ClassVar[bool] = True

    start: float
    end: float
    degree: int
    penalty: Array

    def evaluate(self, x: Array) -> Array:
        """Evaluate the functions at n points, giving an n x K array."""
        size = len(self.penalty)
        phase = (np.asarray(x, dtype=float).ravel() - self.start) / (self.end - self.start) % 1
        unwrapped = b_splines(phase * size, size, self.degree)
        values = unwrapped[:, :size].copy()
        for column in range(size, size + self.degree):
            values[:, column % size] += unwrapped[:, column]
        return values


@attrs.frozen
class PSpline:
    """B-splines on equally spaced knots with a difference penalty: ``bs="ps"``.

    Parameters
    ----------
    k : int, optional
        The number of functions.
    m : int or pair of int, optional
        The degree less one, and the order of the differences. One number stands for both.

    Examples
    --------
    >>> PSpline(k=5).bind(np.arange(9.0)).evaluate(np.array([2.0, 3.5])).shape
    (2, 5)
    """

    instead_of: ClassVar = {
        "pss": 'Write bs="ps" with penalty="shrinkage".',
        "fs": 'It makes a whole term, and is no margin: write s(z, id, bs="fs").',
    }

    k: int = attrs.field(default=10, converter=as_size)
    m: tuple[int, int] = attrs.field(default=(2, 2), converter=as_orders)

    def __attrs_post_init__(self) -> None:
        least = max(self.m[0] + 2, self.m[1] + 1)
        if self.k < least:
            raise ModelError(
                f"k={self.k} is too small for m={self.m}. Give k of at least {least}, or lower m."
            )

    def bind(self, x: Array) -> BoundPSpline:
        """Spread the knots over the range of the distinct values `x`, widened by 0.1% at each end."""
        x = one_variable(x, "ps")
        size, degree, order = _supported(self.k, self.m, len(x))
        low, high = float(x.min()), float(x.max())
        margin = _WIDENING * (high - low)
        polynomials = np.vander(np.linspace(-1, 1, size), order)
        penalty = well_separated(difference_penalty(size, order), polynomials)
        return BoundPSpline(low - margin, high + margin, degree, penalty)


@attrs.frozen
class CyclicPSpline:
    """P-splines whose ends join smoothly: ``bs="cp"``.

    Parameters
    ----------
    k : int, optional
        The number of functions.
    m : int or pair of int, optional
        The degree less one, and the order of the differences. One number stands for both.
    period : float or pair of float, optional
        The period's length, counted from the smallest value, or its start and end.
        By default the smallest and the largest value are the same point.
    """

    k: int = attrs.field(default=10, converter=as_size)
    m: tuple[int, int] = attrs.field(default=(2, 2), converter=as_orders)
    period: Period = attrs.field(default=None, converter=as_period)

    def bind(self, x: Array) -> BoundCyclicPSpline:
        """Spread the knots over the period, given the distinct values `x`."""
        x = one_variable(x, "cp")
        start, end = cycle(x, self.period)
        size, degree, order = _supported(self.k, self.m, len(x))
        constant = np.ones((size, min(order, 1)))
        penalty = well_separated(difference_penalty(size, order, cyclic=True), constant)
        return BoundCyclicPSpline(start, end, degree, penalty)


def _supported(k: int, m: tuple[int, int], distinct: int) -> tuple[int, int, int]:
    """Give the size, degree and order of differences that so many distinct values allow."""
    if distinct >= k:
        return k, m[0] + 1, m[1]
    reduced = min(m[0], distinct - 2), min(m[1], distinct - 1)
    size = supported_size(k, distinct, "" if reduced == m else f", and m from {m} to {reduced}")
    return size, reduced[0] + 1, reduced[1]


def b_splines(position: Array, cells: int, degree: int) -> Array:
    """Evaluate the B-splines whose knots are the integers, continued linearly outside [0, cells]."""
    inside = np.minimum(np.maximum(position, 0), cells)
    cell = np.minimum(inside.astype(np.intp), cells - 1)
    offset, beyond = inside - cell, position - inside
    powers = np.ones((degree + 1, len(position)))
    for p in range(1, degree + 1):
        np.multiply(powers[p - 1], offset, out=powers[p])
    if beyond.any():
        powers[1:] += np.arange(1, degree + 1)[:, None] * powers[:-1] * beyond
    size = cells + degree
    values = np.zeros(len(position) * size)
    first = np.arange(0, len(values), size) + cell
    for j, piece in enumerate(_pieces(degree) @ powers):
        values[j:][first] = piece
    return values.reshape(-1, size)


@functools.cache
def _pieces(degree: int) -> Array:
    """Give, row by row, the polynomials in u of the B-splines that are not zero on a cell 0 <= u < 1.

    The j-th is B(u + d - j), where ``d! B(x) = Σ_i (-1)^i C(d + 1, i) (x - i)₊^d``.
    """
    d = degree

    def coefficient(j: int, p: int) -> int:
        terms = ((-1) ** i * math.comb(d + 1, i) * (d - j - i) ** (d - p) for i in range(d - j + 1))
        return math.comb(d, p) * sum(terms)

    return np.array([[coefficient(j, p) / math.factorial(d) for p in range(d + 1)] for j in range(d + 1)])
