"""Each curve's G = Σ_l w_l ψ_l ψ_l', where the curves share ψ and differ in their weights or gaps.

The upper triangles of all G are one product of the weights with a table of ψ ⊙ ψ, and there are two shortcuts.
A stretch of observed points is the difference of two running sums. And though the table has about L²/2
columns, on a fine grid its rank is far lower: products of cubic splines span at most 4L.
"""

import functools

import attrs
import numpy as np
from scipy import linalg, sparse

from famm_core.arrays import Array

_POINTS_PER_EDGE = 40  # Running sums are quicker if stretches and gaps are on average longer than this.
_RANK_PER_FUNCTION = 5  # the highest rank that is looked for, over L
_CURVES_PER_RANK = 12  # Finding the rank takes as long as the whole table does for a third of these curves.
_ROUNDING = 1e-14


@attrs.frozen(eq=False, slots=False)
class ProductTable:
    """The products of all pairs of the W x L functions `psi` at each point, for use on so many `curves`."""

    psi: Array
    curves: int

    def weighted(self, weights: Array) -> Array:
        """Give G for n x W `weights`, as n x L x L."""
        columns, combinations = self._factors
        return self._symmetric(
            weights @ columns if combinations is None else weights @ columns @ combinations
        )

    def over_stretches(self, used: Array) -> Array | None:
        """Give G for the weight 1 at the n x W points that are `used`; None if their stretches are too short."""
        padded = np.pad(used, ((0, 0), (1, 1)))
        edges = padded[:, 1:] != padded[:, :-1]
        if np.count_nonzero(edges) * _POINTS_PER_EDGE > used.size:
            return None
        curves, points = np.divmod(np.flatnonzero(edges), edges.shape[1])
        signs = np.tile([-1.0, 1.0], len(points) // 2)  # Starts and ends alternate.
        starts = np.searchsorted(curves, np.arange(len(used) + 1))
        return self._symmetric(
            sparse.csr_array((signs, points, starts), shape=edges.shape) @ self._running_sums
        )

    @functools.cached_property
    def _running_sums(self) -> Array:
        table = self._table()
        sums = np.zeros((len(table) + 1, table.shape[1]))
        np.cumsum(table, axis=0, out=sums[1:])
        return sums

    @functools.cached_property
    def _factors(self) -> tuple[Array, Array | None]:
        """Some columns of the table and their combinations that give all, or else the table and None."""
        table, most = self._table(), _RANK_PER_FUNCTION * self.psi.shape[1]
        pays = self.curves > _CURVES_PER_RANK * most and most * sum(table.shape) < table.size
        return _compressed(table, most) if pays else (table, None)

    def _table(self) -> Array:
        functions, (rows, columns) = np.ascontiguousarray(self.psi.T), np.triu_indices(self.psi.shape[1])
        return (functions[rows] * functions[columns]).T

    def _symmetric(self, triangles: Array) -> Array:
        size = self.psi.shape[1]
        upper, positions = np.triu_indices(size), np.zeros((size, size), np.intp)
        positions[upper] = positions.T[upper] = np.arange(len(upper[0]))
        return np.take(triangles, positions, axis=1)


@attrs.define(eq=False)
class ProductTables:
    """Keeps the table from one batch to the next, in a pass over so many `curves` with their own G."""

    curves: int = 0
    _last: ProductTable | None = None

    def of(self, psi: Array) -> ProductTable:
        """Give the table for a W x L `psi`."""
        table = self._last
        if table is None or not np.array_equal(table.psi, psi):
            # Where ψ changes between batches, no table serves long enough to be worth compressing.
            self._last = table = ProductTable(psi, self.curves if table is None else 0)
        return table


def _compressed(table: Array, most: int) -> tuple[Array, Array | None]:
    """Pick columns by a pivoted QR of `most` random mixtures of the rows, if they give the rest to rounding."""
    sizes = np.abs(table).max(axis=0)
    sizes[sizes == 0] = 1
    sketch = np.random.default_rng(0).normal(size=(most, len(table))) @ table / sizes
    triangle, order = linalg.qr(sketch, mode="r", pivoting=True, check_finite=False)
    rank = np.count_nonzero(np.abs(np.diag(triangle)) > _ROUNDING * abs(triangle[0, 0]))
    if not 0 < rank < most:
        return table, None
    columns, combinations = table[:, order[:rank]] / sizes[order[:rank]], np.empty((rank, len(order)))
    combinations[:, order] = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank]) * sizes[order]
    exact = (np.abs(combinations.T @ columns.T - table.T).max(axis=1) < 100 * _ROUNDING * sizes).all()
    return (columns, combinations) if exact else (table, None)
