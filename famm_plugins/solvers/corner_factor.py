"""The factor of an arrow's dense corner, which is inverted only when derivatives or errors are asked for."""

import functools

import numpy as np
from scipy.linalg import lapack

from famm_core.extend import Array
from famm_plugins.solvers.block_diagonal import invert_lower


class CornerFactor:
    """A matrix bordered by Lagrange columns, scaled by its coefficients' `size` so that no λ swamps the rest."""

    def __init__(self, matrix: Array, size: Array) -> None:
        coefficients, size = len(size), np.where(size > 0, size, 1)
        if constraints := len(matrix) - coefficients:
            of_rows = np.abs(np.diag(matrix)[coefficients:]) + matrix[coefficients:, :coefficients] ** 2 @ (
                1 / size
            )
            size = np.concatenate([size, of_rows])
        self._scale, self._pivots = size**-0.5, None
        scaled = matrix * self._scale
        scaled *= self._scale[:, None]
        # The transpose is the same matrix in LAPACK's order.
        self._factor, failed = matrix, 0
        if constraints:
            self._factor, self._pivots, failed = lapack.dgetrf(scaled.T, overwrite_a=True)
            swaps = int(np.sum(self._pivots != np.arange(len(matrix))))
            failed = failed or (swaps + int(np.sum(np.diag(self._factor) < 0)) - constraints) % 2
        elif len(matrix):
            self._factor, failed = lapack.dpotrf(scaled.T, lower=True, overwrite_a=True)
        if failed or not np.isfinite(self._factor.sum()):
            raise np.linalg.LinAlgError("The corner is not positive definite.")
        log_pivots = np.log(np.abs(np.diag(self._factor))).sum()
        self.log_determinant = float((1 if constraints else 2) * log_pivots + np.log(size).sum())

    def solve(self, right: Array) -> Array:
        """Multiply a vector by the inverse."""
        if not len(right):
            return right
        if self._pivots is None:
            return self._scale * lapack.dpotrs(self._factor, self._scale * right, lower=True)[0]
        return self._scale * lapack.dgetrs(self._factor, self._pivots, self._scale * right)[0]

    @functools.cached_property
    def inverse(self) -> Array:
        """The inverse, exactly symmetric."""
        if not len(self._factor):
            return self._factor
        if self._pivots is None:
            root = invert_lower(self._factor) * self._scale
            return root.T @ root
        inverse = lapack.dgetri(self._factor, self._pivots, lwork=64 * len(self._scale))[0]
        return (inverse + inverse.T) / 2 * np.outer(self._scale, self._scale)
