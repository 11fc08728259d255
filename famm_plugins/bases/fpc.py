"""A basis of given functions, such as functional principal components."""

from typing import Any

import attrs
import numpy as np

from famm_core import DataError
from famm_core.extend import Array, as_floats, as_grid
from famm_plugins.bases._options import one_variable
from famm_plugins.bases._roughness import LEAST_EIGENVALUE


def _as_functions(functions: Any) -> Array:
    values = np.array(as_floats(functions, "functions"))
    return values[:, None] if values.ndim == 1 else values


def _as_points(grid: Any) -> Array:
    return as_grid(grid, "The functions' grid")


def _as_variances(variances: Any) -> Array | None:
    return None if variances is None else np.array(as_floats(variances, "variances"), ndmin=1)


@attrs.frozen(eq=False)
class FPCBasis:
    """Given functions, interpolated linearly and held constant beyond their grid: ``bs="fpc"``.

    Parameters
    ----------
    functions : array_like, shape (T, K)
        One function a column.
    grid : array_like, shape (T,)
        The increasing points at which they are given.
    variances : array_like, shape (K,), optional
        The variances of their coefficients, giving the penalty ``diag(1 / variances)``.
        Without them the coefficients are not penalised.
    """

    functions: Array = attrs.field(converter=_as_functions)
    grid: Array = attrs.field(converter=_as_points)
    variances: Array | None = attrs.field(default=None, converter=_as_variances)

    def __attrs_post_init__(self) -> None:
        shape = self.functions.shape
        if len(shape) != 2 or shape[0] != len(self.grid) or shape[0] < 2 or not shape[1]:
            raise DataError(
                f"functions has shape {shape} and their grid has {len(self.grid)} points. "
                "Give a row for each of at least two points, and a column for each function."
            )
        if not np.isfinite(self.functions).all():
            raise DataError("functions has a missing or infinite value. Give each function at every point.")
        if self.variances is None:
            return
        if self.variances.shape != shape[1:]:
            raise DataError(
                f"variances has shape {self.variances.shape} for {shape[1]} functions. Give one for each."
            )
        if not (np.isfinite(self.variances) & (self.variances > 0)).all():
            raise DataError(
                "variances must be positive and finite. Leave out functions that have no variance."
            )

    @property
    def penalty(self) -> Array:
        """The K x K precision of the coefficients, or zero."""
        if self.variances is None:
            return np.zeros((self.functions.shape[1],) * 2)
        return np.diag(1 / np.maximum(self.variances, LEAST_EIGENVALUE * self.variances.max()))

    def bind(self, x: Array) -> "FPCBasis":
        """Check that the functions cover the training values `x`; there is nothing to learn."""
        x = one_variable(x, "fpc")
        slack = 1e-6 * (self.grid[-1] - self.grid[0])
        if x.min() < self.grid[0] - slack or x.max() > self.grid[-1] + slack:
            raise DataError(
                f"The functions are given from {self.grid[0]:g} to {self.grid[-1]:g}, but are needed from "
                f"{x.min():g} to {x.max():g}. Give them on a grid that covers the data."
            )
        return self

    def evaluate(self, x: Array) -> Array:
        """Evaluate the functions at n points, giving an n x K array."""
        x = np.asarray(x, dtype=float).ravel()
        return np.stack([np.interp(x, self.grid, function) for function in self.functions.T], axis=1)
