"""B-splines on equally spaced knots, penalised by the integral of a squared derivative."""

from typing import Any

import attrs
import numpy as np

from famm_core import ModelError
from famm_core.extend import Array, whole_number
from famm_plugins.bases._options import (
    MOST_ORDER,
    as_size,
    entries,
    is_default,
    one_variable,
    supported_size,
)
from famm_plugins.bases._roughness import well_separated
from famm_plugins.bases.pspline import BoundPSpline, PSpline, b_splines


def _as_orders(m: Any) -> tuple[int, int] | None:
    given = [None if is_default(entry) else entry for entry in entries(m)]
    if len(given) not in (1, 2):
        raise ModelError(
            f"m is {m!r}. Give two numbers: the degree, and the order of the penalised derivative."
        )
    degree, order = (*given, None)[:2]
    if order is not None:
        order = whole_number(order, "The second entry of m (the order of the derivative)", 0, MOST_ORDER - 1)
    if degree is None:
        return None if order is None else (order + 1, order)
    degree = whole_number(degree, "The first entry of m (the degree)", order or 0, MOST_ORDER)
    return degree, max(degree - 1, 0) if order is None else order


@attrs.frozen
class BSpline:
    """B-splines with the knots of `PSpline`, penalised by a squared derivative's integral: ``bs="bs"``.

    Parameters
    ----------
    k : int, optional
        The number of functions.
    m : int or pair of int, optional
        The degree, and the order of the derivative, which is one less by default: ``(3, 2)``.
    """

    k: int = attrs.field(default=10, converter=as_size)
    m: tuple[int, int] | None = attrs.field(default=None, converter=_as_orders)

    def __attrs_post_init__(self) -> None:
        if self.k <= (degree := (self.m or (3, 2))[0]):
            raise ModelError(f"k={self.k} is too small for degree {degree}. Give k of at least {degree + 1}.")

    def bind(self, x: Array) -> BoundPSpline:
        """Spread the knots over the range of the distinct values `x`, widened by 0.1% at each end."""
        degree, order = self.m or (3, 2)
        x = one_variable(x, "bs")
        size = supported_size(self.k, len(x), f", and the degree to {len(x) - 1}" * (len(x) <= degree))
        degree, order = min(degree, size - 1), min(order, size - 1)
        splines = PSpline(size, (degree - 1, order)).bind(x)
        # On equal knots, the derivative is the spline of lower degree whose coefficients are the differences.
        differences = np.diff(np.eye(size), order, axis=0)
        penalty = differences.T @ _gram(size - degree, degree - order) @ differences
        return attrs.evolve(
            splines, penalty=well_separated(penalty, np.vander(np.linspace(-1, 1, size), order))
        )


def _gram(cells: int, degree: int) -> Array:
    """Integrate the products of B-splines over unit cells, exactly, by Gauss's rule."""
    nodes, weights = np.polynomial.legendre.leggauss(degree + 1)
    values = b_splines((np.arange(cells)[:, None] + (nodes + 1) / 2).ravel(), cells, degree)
    return values.T * np.tile(weights / 2, cells) @ values
