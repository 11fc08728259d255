"""The sparse solver: all random effects are eliminated together, by CHOLMOD or else by SciPy."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Self

import attrs
import numpy as np
from scipy import sparse

from famm_core.extend import Array, Derivatives, Estimate, Factorisation, Layout, Matrix, System
from famm_plugins.solvers import cholmod_adapter
from famm_plugins.solvers.arrow import ArrowFactorisation, BodyMoments, Corner, positions_of
from famm_plugins.solvers.costs import FLOAT_BYTES, seconds_for
from famm_plugins.solvers.dense import Dense
from famm_plugins.solvers.fill import expected_fill

if TYPE_CHECKING:
    from famm_plugins.solvers.sparse_cholesky import WeightedSums

_OPERATIONS_PER_SUPERNODE = 4e5  # Python's overhead for each supernode, as a number of operations


@attrs.frozen
class Cholmod:
    """Factorises the random effects as one sparse matrix. It suits GMRFs and large crossed or nested designs.

    CHOLMOD does that if the extra ``cholmod`` is installed, and otherwise SciPy.
    """

    def estimate(self, layout: Layout) -> Estimate:
        """Estimate the cost of a fit."""
        if len(layout.parts) == 1:
            dense = Dense().estimate(layout)
            return Estimate(1.02 * dense.seconds, dense.bytes, "finds no random effects, so works densely")
        corner, body = layout.parts[0].size + layout.constraints + 1, layout.size - layout.parts[0].size
        entries, factoring = expected_fill(layout)
        penalties = 2 * (len(layout.parts) - 1)
        note = f"factorises {body:,} random coefficients sparsely, beside a dense corner of {corner - 1:,}"
        copies = 12.0
        if not cholmod_adapter.available():
            # SciPy computes both triangles, and holds each twice.
            factoring, copies = 2 * factoring, 18.0
            note += cholmod_adapter.BY_SCIPY
        operations = (
            factoring * (4 + penalties * (penalties + 1) / 2)
            + entries * (1500 + 4 * corner * (1 + penalties))
            + body * corner**2 * (4 + 2 * penalties)
            + _OPERATIONS_PER_SUPERNODE * sum(part.levels for part in layout.parts[1:])
        )
        return Estimate(
            seconds_for(operations),
            FLOAT_BYTES * (copies * entries + body * corner * (6 + 2 * penalties)),
            note,
        )

    def prepare(self, system: System) -> Callable[[Array], Factorisation]:
        """Analyse the pattern once, and give the function that factorises for given λ."""
        if len(system.parts) == 1:
            return Dense().prepare(system)
        corner, pattern = Corner.of(system, [0]), _Pattern.of(system)
        return functools.partial(_SparseFactorisation, system, corner, pattern)


@attrs.frozen(eq=False, repr=False)
class _Pattern:
    """D as a sum of its own penalties and the data, and the border B̃."""

    own_penalties: list[int]
    penalties: list[Matrix]
    sums: "WeightedSums"
    border: Array

    @classmethod
    def of(cls, system: System) -> Self:
        from famm_plugins.solvers.sparse_cholesky import WeightedSums, whole_blocks

        random, start = range(1, len(system.parts)), system.parts[0].size
        own_penalties = [k for k, operator in enumerate(system.operators) if operator.part]
        penalties = [system.penalties[k][start:, start:].tocsr() for k in own_penalties]
        gram = sparse.block_array(
            [[system.cross(a, b).sparse() for b in random] for a in random], format="coo"
        )
        blocks = whole_blocks(system.parts[1:])
        fixed = np.vstack([system.cross(a, 0).dense() for a in random])
        border = np.column_stack([fixed, system.constraint_rows(random).T, system.response[start:]])
        return cls(own_penalties, penalties, WeightedSums([*penalties, gram], blocks), border)


class _SparseFactorisation(ArrowFactorisation):
    """An arrow with a sparse body, worked on by one thread unless its factor has large dense blocks."""

    def __init__(self, system: System, corner: Corner, pattern: _Pattern, smoothing: Array) -> None:
        self._threads = pattern.sums.threads
        with self._threads():
            super().__init__(system, smoothing, corner, _SparseBody(system, pattern, smoothing))

    def derivatives(self) -> Derivatives:
        with self._threads():
            return super().derivatives()


class _SparseBody:
    """D as one sparse Cholesky factor."""

    def __init__(self, system: System, pattern: _Pattern, smoothing: Array) -> None:
        self._system, self._pattern, self._weights = system, pattern, smoothing[pattern.own_penalties]
        self.own_penalties, self.positions = (
            pattern.own_penalties,
            positions_of(system, range(1, len(system.parts))),
        )
        self._factor = pattern.sums.factorise(np.append(self._weights, 1.0))
        self.log_determinant = self._factor.log_determinant()
        self._eliminated = self._factor.solve(pattern.border)
        schur = pattern.border.T @ self._eliminated
        self.schur = (schur + schur.T) / 2

    @functools.cached_property
    def _selected(self) -> Array:
        return self._pattern.sums.selected_inverse(self._factor)

    def moments(self, combination: Array, corner_inverse: Array) -> BodyMoments:
        from famm_plugins.solvers.sparse_cholesky import trace_products_by_differences

        pattern, eliminated, count = self._pattern, self._eliminated, len(self.own_penalties)
        theta = eliminated @ combination
        traces = self._weights * [pattern.sums.trace(self._selected, k) for k in range(count)]
        pulls = [
            weight * (penalty @ eliminated)
            for weight, penalty in zip(self._weights, pattern.penalties, strict=True)
        ]
        size_products = np.zeros((count, count))
        trace_products = trace_products_by_differences(self._log_determinant_change, traces)
        for j, pull in enumerate(pulls):
            solved = self.solve(pull)
            for i, other in enumerate(pulls[: j + 1]):
                product = other.T @ solved
                size_products[i, j] = size_products[j, i] = combination @ product @ combination
                trace_products[i, j] = trace_products[j, i] = trace_products[i, j] + 2 * np.sum(
                    corner_inverse * product
                )
        sizes = np.array([theta @ (pull @ combination) for pull in pulls])
        own = Derivatives(sizes, traces, size_products, trace_products)
        return BodyMoments(own, np.array([eliminated.T @ pull for pull in pulls]))

    def _log_determinant_change(self, moves: Array) -> float:
        weights, moving = np.append(self._weights, 1.0), np.append(self._weights * moves, 0.0)
        return self._pattern.sums.log_determinant_change(self._factor, weights, moving)

    def solve(self, right: Array) -> Array:
        return self._factor.solve(right)

    def border_times(self, right: Array) -> Array:
        return self._pattern.border[:, :-1] @ right

    def border_transposed_times(self, right: Array) -> Array:
        return self._pattern.border[:, :-1].T @ right

    def eliminated(self, part: int, levels: Array) -> Array:
        return self._eliminated[self._rows(part, levels), :-1]

    def eliminated_times(self, part: int, levels: Array, values: Array) -> Array:
        rows, size = self._rows(part, levels), len(self._eliminated)
        entries = values.ravel(), rows.ravel(), np.arange(len(rows) + 1) * rows.shape[1]
        return (sparse.csr_array(entries, shape=(len(rows), size)) @ self._eliminated)[:, :-1]

    def inverse_blocks(self, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        rows, columns = self._rows(a, levels_a), self._rows(b, levels_b)
        positions, found = self._pattern.sums.find(rows[:, :, None], columns[:, None])
        blocks, outside = self._selected[positions], ~found.all(axis=(1, 2))
        # The selected inverse may lack the block of two levels that share no curve. That takes a solve.
        for level in np.unique(levels_b[outside]):
            pairs = np.flatnonzero(outside & (levels_b == level))
            units = np.arange(len(self._eliminated))[:, None] == columns[pairs[0]]
            blocks[pairs] = self.solve(units.astype(float))[rows[pairs]]
        return blocks

    def _rows(self, part: int, levels: Array) -> Array:
        own = self._system.parts[part]
        return own.offset - self._system.parts[0].size + levels[:, None] * own.width + np.arange(own.width)
