"""The scalar models as sparse matrices of one pattern, for many levels that a sparse precision ties together."""

import functools
from typing import Self

import attrs
import numpy as np

from famm_core.extend import Array, System
from famm_plugins.solvers.sparse_cholesky import (
    Cholesky,
    WeightedSums,
    trace_products_by_differences,
    whole_blocks,
)
from famm_plugins.solvers.splitting.scalar_models import ScalarModels


@attrs.frozen(eq=False, repr=False)
class SparseScalars:
    """The pattern that all D_j share: the penalties' summands, and then Z'Z."""

    models: ScalarModels
    sums: WeightedSums

    @classmethod
    def of(cls, system: System, models: ScalarModels) -> Self:
        """Analyse the pattern."""
        summands = [each.matrix for each in (*models.summands, models.gram)]
        return cls(models, WeightedSums(summands, whole_blocks(system.parts[1:], len(models.lengths))))

    def factorise(self, smoothing: Array) -> "_Factors":
        """Factorise for the λ of the models' own penalties."""
        return _Factors(self, smoothing)

    def factors(self, smoothing: Array) -> list[Cholesky]:
        """Give the factor of each D_j."""
        with self.sums.threads():
            return [self.sums.factorise(each) for each in self.weights(smoothing)]

    def weights(self, smoothing: Array, of_data: float = 1.0) -> Array:
        """Give the summands' weights in each D_j, as a row."""
        return np.vstack([np.tensordot(smoothing, self.models.loadings, 1), of_data * self.models.lengths]).T


class _Factors:
    def __init__(self, scalars: SparseScalars, smoothing: Array) -> None:
        self._scalars, self._smoothing, self._factors = scalars, smoothing, scalars.factors(smoothing)
        self.log_determinant = sum(each.log_determinant() for each in self._factors)

    @functools.cached_property
    def _selected(self) -> Array:
        return self._scalars.sums.selected_inverses(self._factors)

    def solve(self, right: Array) -> Array:
        solution = np.zeros(right.shape)
        with self._scalars.sums.threads():
            for j, factor in enumerate(self._factors):
                if (
                    used := np.flatnonzero(right[:, j].any(axis=0))
                ).size:  # Many columns concern a single function of t.
                    solution[:, j, used] = factor.solve(right[:, j, used])
        return solution

    def traces(self) -> tuple[Array, Array]:
        scalars, loadings = self._scalars, self._scalars.models.loadings
        of_summands = [scalars.sums.trace(self._selected, k) for k in range(loadings.shape[1])]
        traces = self._smoothing * np.tensordot(loadings, of_summands, 2)
        return traces, trace_products_by_differences(self._log_determinant_change, traces)

    def _log_determinant_change(self, moves: Array) -> float:
        scalars = self._scalars
        weights, moving = (
            scalars.weights(self._smoothing),
            scalars.weights(self._smoothing * moves, of_data=0),
        )
        with scalars.sums.threads():
            return sum(map(scalars.sums.log_determinant_change, self._factors, weights, moving))

    def inverse_blocks(self, rows: Array, columns: Array) -> Array:
        positions, found = self._scalars.sums.find(rows[:, :, None], columns[:, None])
        blocks, outside = self._selected[:, positions].swapaxes(0, 1), ~found.all(axis=(1, 2))
        # The selected inverse may lack the block of two levels that share no curve. That takes a solve.
        for first in np.unique(columns[outside, 0]):
            pairs = np.flatnonzero(outside & (columns[:, 0] == first))
            units = np.arange(self._scalars.models.bounds[-1])[:, None, None] == columns[pairs[0]]
            blocks[pairs] = self.solve(units * np.ones((len(self._factors), 1)))[rows[pairs]].swapaxes(1, 2)
        return blocks
