"""A fit as a linear map from the response to the fixed effects, β̂ = N'Φ'Wy, with N their columns of H⁻¹."""

import functools
from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.fitting.fixed_inverse import fixed_inverse
from famm_core.inference.population.groupings import level_positions
from famm_core.inference.population.sweep import Sweep
from famm_core.protocols.solver import Factorisation
from famm_core.results.fitted import Fitted

_CELLS_AT_ONCE = 1 << 23


@attrs.frozen(eq=False, slots=False, repr=False)
class LinearisedFit:
    """A fit's data, with coefficients and an H that may belong to other smoothing parameters than its own."""

    sweep: Sweep
    factorisation: Factorisation
    coefficients: Array

    @classmethod
    def of(cls, fit: Fitted, earlier: Sweep | None = None) -> Self:
        """Linearise a fit at its own estimates; `earlier` is a sweep of the same fit under other smoothing."""
        return cls(Sweep(fit, earlier), fit.solution.factorisation, fit.solution.coefficients)

    @functools.cached_property
    def inverse(self) -> Array:
        """The fixed effects' block of H⁻¹."""
        return fixed_inverse(self.factorisation)

    @functools.cached_property
    def fixed_penalty(self) -> Array:
        """The diagonal of the fixed effects' S."""
        factorisation, penalty = self.factorisation, np.zeros(len(self.inverse))
        for weight, operator in zip(factorisation.smoothing, factorisation.system.operators, strict=True):
            if not operator.part:
                penalty += weight * operator.level_diagonal()
        return penalty

    def weights_of(self, functions: Array, curves: Array | None) -> Array:
        """Give N times some `functions` of the fixed effects; if `curves` are marked, only for their levels."""
        fit, factorisation = self.sweep.fit, self.factorisation
        weights = np.zeros((fit.design.size, functions.shape[1]))
        if curves is None or 4 * np.count_nonzero(curves) > len(curves):
            weights[: len(functions)] = functions
            return factorisation.solve(weights)
        weights[: len(functions)] = self.inverse @ functions
        size = factorisation.reduced(0, np.zeros(1, np.intp), functions.T[:1]).shape[1]
        reduced = factorisation.from_reduced(np.eye(size)) @ functions
        for a, part in list(enumerate(fit.design.parts))[1:]:
            levels = np.unique(level_positions(fit, a)[curves])
            for k, unit in enumerate(np.eye(part.width)):
                part.by_level(weights)[levels, k] = (
                    factorisation.reduced(a, levels, np.tile(unit, (len(levels), 1))) @ reduced
                )
        return weights

    def slabs(self, part: int) -> Iterator[tuple[int, Array]]:
        """Give the rows of N for a random part, levels x width x fixed, in slabs with their first levels."""
        own = self.factorisation.system.parts[part]
        step = max(_CELLS_AT_ONCE // (own.width * len(self.inverse)), 1)
        for first in range(0, own.levels, step):
            levels = np.arange(first, min(first + step, own.levels))
            yield first, self.factorisation.inverse_blocks(part, levels, 0, np.zeros_like(levels))
