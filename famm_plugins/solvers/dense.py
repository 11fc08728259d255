"""The plain solver that the others are checked against."""

import functools
from collections.abc import Callable

import attrs
import numpy as np
from scipy import linalg

from famm_core.extend import Array, Estimate, Factorisation, Layout, System
from famm_plugins.solvers.costs import FLOAT_BYTES, seconds_for


@attrs.frozen
class Dense:
    """Factorises the whole p x p matrix. It suits models without large random effects."""

    def estimate(self, layout: Layout) -> Estimate:
        """Estimate the cost of a fit."""
        size = float(layout.size)
        operations = 3 * size**3 + 200 * size**2
        return Estimate(
            seconds_for(operations),
            8 * FLOAT_BYTES * size**2,
            f"factorises {layout.size:,} coefficients whole",
        )

    def prepare(self, system: System) -> Callable[[Array], Factorisation]:
        """Multiply out Φ'WΦ, and give the function that factorises for given λ."""
        return functools.partial(DenseFactorisation, system, system.gram(), system.constraint_rows())


class DenseFactorisation(Factorisation):
    """The Cholesky factor of M = H + G'G, which is definite even where H alone is singular.

    Within the constraints M equals H, so H⁻¹ = M⁻¹ − M⁻¹G'(GM⁻¹G')⁻¹GM⁻¹. All is done in coordinates
    that give H a unit diagonal, as the λ may differ by many orders of magnitude.
    """

    def __init__(self, system: System, gram: Array, constraints: Array, smoothing: Array) -> None:
        super().__init__(system, smoothing)
        matrix = gram.copy()
        for weight, penalty in zip(smoothing, system.penalties, strict=True):
            entries = penalty.tocoo()
            matrix[entries.row, entries.col] += weight * entries.data
        diagonal = np.diag(matrix)
        self._scale = 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1))[:, None]
        self._normals, lengths = np.linalg.qr(constraints.T * self._scale)
        matrix *= self._scale * self._scale.T
        matrix += self._normals @ self._normals.T
        self._factor = linalg.cho_factor(matrix, lower=True, overwrite_a=True, check_finite=False)
        self._solved_normals = self._solve_unconstrained(self._normals)
        self._coupling = self._normals.T @ self._solved_normals
        pivots = np.r_[np.diag(self._factor[0]) / self._scale[:, 0], np.abs(np.diag(lengths))]
        self._log_determinant = 2 * np.log(pivots).sum() + np.linalg.slogdet(self._coupling)[1]

    def log_determinant(self) -> float:
        """Give log|Z'HZ| + log|GG'|."""
        return float(self._log_determinant)

    def solve(self, right: Array) -> Array:
        """Multiply by H⁻¹."""
        free = self._solve_unconstrained(self._scale * right)
        return self._scale * (
            free - self._solved_normals @ np.linalg.solve(self._coupling, self._normals.T @ free)
        )

    def _solve_unconstrained(self, right: Array) -> Array:
        return linalg.cho_solve(self._factor, right, check_finite=False) if right.size else right
