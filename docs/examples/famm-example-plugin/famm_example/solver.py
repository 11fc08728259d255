"""A solver by LU decomposition."""

import functools
from collections.abc import Callable

import attrs
import numpy as np
from scipy import linalg

from famm_core.extend import (
    Array,
    Estimate,
    Factorisation,
    Layout,
    System,
)


@attrs.frozen
class Bordered:
    """Factorises H bordered by the constraints. It is plain and slow."""

    def estimate(self, layout: Layout) -> Estimate:
        """Estimate the cost of a fit."""
        return Estimate(1 + 1e-8 * float(layout.size) ** 3, 80.0 * layout.size**2)

    def prepare(self, system: System) -> Callable[[Array], Factorisation]:
        """Give the function that factorises for given λ."""
        return functools.partial(_Lu, system)


class _Lu(Factorisation):
    def __init__(self, system: System, smoothing: Array) -> None:
        super().__init__(system, smoothing)
        h = system.gram() + sum(w * s.toarray() for w, s in zip(smoothing, system.penalties, strict=True))
        g = system.constraint_rows()
        self._lu = linalg.lu_factor(np.block([[h, g.T], [g, np.zeros((len(g), len(g)))]]))

    def log_determinant(self) -> float:
        return float(np.log(np.abs(np.diag(self._lu[0]))).sum())

    def solve(self, right: Array) -> Array:
        padded = np.pad(right, ((0, len(self.system.constraints)), (0, 0)))
        return linalg.lu_solve(self._lu, padded)[: len(right)]
