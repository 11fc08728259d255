"""A stack of borders B_m, one for each of some levels, with their tensor products left factored.

Where a level's curves share their covariates x, the columns of a smooth term are x ⊗ F_m. A sum of
B_m'B_m over the levels is then Σ (x x') ⊗ (F_m'F_m), which takes p² products for a level, and not width x p².
"""

import itertools
import math
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from famm_core.extend import Array

_SLAB_CELLS = 1 << 17  # Levels are processed in slabs of this size, which stay in the cache.


@attrs.frozen(eq=False)
class Tensor:
    """Some columns of the borders: ``B_m[:, columns[a, j]] = x[m, a] * functions[m, :, j]``."""

    x: Array
    functions: Array
    columns: Array


@attrs.frozen(eq=False)
class Borders:
    """Levels x width x size numbers: the `plain` ones in their `columns`, and the `tensors` in theirs."""

    plain: Array
    columns: Array
    tensors: tuple[Tensor, ...] = ()

    @classmethod
    def whole(cls, borders: Array) -> "Borders":
        """Hold borders that are multiplied out."""
        return cls(borders, np.arange(borders.shape[2]))

    @property
    def size(self) -> int:
        """The number of columns."""
        return len(self.columns) + sum(each.columns.size for each in self.tensors)

    def take(self, levels: Array | slice) -> "Borders":
        """Keep some levels."""
        tensors = (Tensor(each.x[levels], each.functions[levels], each.columns) for each in self.tensors)
        return Borders(self.plain[levels], self.columns, tuple(tensors))

    def slabs(self) -> Iterator[slice]:
        """Cut the levels into spans that are worked on at once."""
        columns = len(self.columns) + sum(each.functions.shape[2] for each in self.tensors)
        # Wide borders need many levels at once, or adding up their Gram matrices would dominate.
        step = max(_SLAB_CELLS // (self.plain.shape[1] * columns), 2 * columns)
        return (slice(start, start + step) for start in range(0, len(self.plain), step))

    def with_rows(self, combine: Callable[[Array], Array]) -> "Borders":
        """Apply a function that combines the rows within each level."""
        tensors = (Tensor(each.x, combine(each.functions), each.columns) for each in self.tensors)
        return Borders(combine(self.plain), self.columns, tuple(tensors))

    def after(self, matrices: Array) -> "Borders":
        """Give M_m B_m."""
        return self.with_rows(lambda rows: matrices @ rows)

    def scaled(self, weights: Array) -> "Borders":
        """Multiply each level's rows by the `weights`, and leave out those whose weight is zero."""
        kept = slice(None) if weights.all() else np.flatnonzero(weights)
        return self.with_rows(lambda rows: rows[:, kept] * weights[kept, None])

    def multiplied_out(self) -> Array:
        """Give all entries."""
        if not self.tensors:
            return self.plain
        pieces = [
            self.plain,
            *(each.x[:, None, :, None] * each.functions[:, :, None] for each in self.tensors),
        ]
        columns = [self.columns, *(each.columns.ravel() for each in self.tensors)]
        pieces = [
            piece.reshape(*piece.shape[:2], len(own)) for piece, own in zip(pieces, columns, strict=True)
        ]
        return np.take(np.concatenate(pieces, axis=2), np.argsort(np.concatenate(columns)), axis=2)

    def times(self, right: Array) -> Array:
        """Give B_m `right` for each level, as levels x width x k."""
        product = _product(self.plain, right[self.columns])
        for each in self.tensors:
            product += each.functions @ _product(each.x, right[each.columns])
        return product

    def transposed_times(self, right: Array) -> Array:
        """Give Σ B_m'R_m for levels x width x k numbers R."""
        product = np.empty((self.size, right.shape[2]))
        product[self.columns] = _stacked(self.plain).T @ _stacked(right)
        for each in self.tensors:
            product[each.columns] = _product(each.x.T, each.functions.transpose(0, 2, 1) @ right)
        return product

    def gram(self) -> Array:
        """Give Σ B_m'B_m, packed."""
        rows = _stacked(self.plain)
        blocks = [rows.T @ rows]
        blocks += [
            _product(each.x.T, each.functions.transpose(0, 2, 1) @ self.plain) for each in self.tensors
        ]
        for r, s, a, b in self._pairs():
            # NumPy's routine for A'A is slower on small matrices than its general product with a copy.
            of_t = r.functions.transpose(0, 2, 1) @ s.functions.copy()
            blocks.append(_product((r.x[:, a] * s.x[:, b]).T, of_t))
        return np.concatenate(blocks, axis=None) if self.tensors else blocks[0].ravel()

    @property
    def packed_size(self) -> int:
        """The length of `gram`."""
        return sum(np.broadcast(*block).size for block in self._blocks())

    def unpacked(self, packed: Array) -> Array:
        """Turn sums of `gram`, along the last axis, into symmetric matrices."""
        stack = packed.shape[:-1]
        if not self.tensors:
            return packed.reshape(*stack, self.size, self.size)
        matrices, start = np.empty((*stack, self.size, self.size)), 0
        for rows, columns in self._blocks():
            cells = np.broadcast(rows, columns)
            block = packed[..., start : start + cells.size].reshape(*stack, *cells.shape)
            matrices[..., rows, columns] = matrices[..., columns, rows] = block
            start += cells.size
        return matrices

    def folded(self, matrix: Array) -> list[Array]:
        """Cut a symmetric matrix into blocks for `sandwiches`, doubling those whose mirror image is left out."""
        if not self.tensors:
            return [matrix]
        copies: list[int | Array] = [1, *[2] * len(self.tensors)]
        copies += [np.where((r is s) & (a == b), 1, 2)[:, None, None] for r, s, a, b in self._pairs()]
        return [count * matrix[block] for count, block in zip(copies, self._blocks(), strict=True)]

    def sandwiches(self, middle: list[Array]) -> Array:
        """Give for each level a matrix whose symmetric part is B_m M B_m', for M `folded` as `middle`."""
        blocks = iter(middle)
        reach = _product(self.plain, next(blocks))
        for each in self.tensors:
            reach += each.functions @ _product(each.x, next(blocks))
        product = reach @ self.plain.transpose(0, 2, 1)
        for r, s, a, b in self._pairs():
            of_t = _product(r.x[:, a] * s.x[:, b], next(blocks))
            product += r.functions @ of_t @ s.functions.transpose(0, 2, 1)
        return product

    def _blocks(self) -> Iterator[tuple[Array, Array]]:
        """Give the rows and columns of the blocks that make up half a symmetric matrix, in their packed order."""
        yield self.columns[:, None], self.columns
        yield from ((each.columns[..., None], self.columns) for each in self.tensors)
        yield from ((r.columns[a][:, :, None], s.columns[b][:, None]) for r, s, a, b in self._pairs())

    def _pairs(self) -> Iterator[tuple[Tensor, Tensor, Array, Array]]:
        """Give each pair of tensors with the pairs of their covariates, every pair in one order only."""
        for r, s in itertools.combinations_with_replacement(self.tensors, 2):
            left, right = np.arange(r.x.shape[1])[:, None], np.arange(s.x.shape[1])
            a, b = np.nonzero((left <= right) | (r is not s))
            yield r, s, a, b


def _product(left: Array, right: Array) -> Array:
    """Sum over the last axis of `left` and the first of `right`, with less overhead than ``np.tensordot``."""
    rows, columns = left.shape[:-1], right.shape[1:]
    product = left.reshape(math.prod(rows), len(right)) @ right.reshape(len(right), math.prod(columns))
    return product.reshape(*rows, *columns)


def _stacked(borders: Array) -> Array:
    return borders.reshape(borders.shape[0] * borders.shape[1], borders.shape[2])
