"""Block-diagonal matrices of one pattern, a matrix for each function of t, all worked on at once."""

import itertools
from collections.abc import Iterable, Iterator
from typing import Self

import attrs
import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from famm_core.extend import Array, Matrix

_FEW_CELLS = 1000  # Up to so many, one call of LAPACK beats the calls for each row.
_ROW_BY_ROW, _BY_LAPACK = 16, 80


@attrs.frozen(eq=False, repr=False)
class BlockPattern:
    """Where the entries lie. K matrices are held as an array of entries x K, block by block and row by row.

    Attributes
    ----------
    members : list of ndarray
        For each size of block, the rows of those blocks, as blocks x size.
    blocks, ranks, starts : ndarray
        For each row, its block, its position within that, and its first entry.
    """

    members: list[Array]
    blocks: Array
    ranks: Array
    starts: Array

    @classmethod
    def of(cls, blocks: Array) -> Self:
        """Lay out the matrices whose rows belong to these `blocks`."""
        sizes = np.bincount(blocks)[blocks]
        order = np.lexsort((blocks, sizes))
        members = [order[sizes[order] == size].reshape(-1, size) for size in np.unique(sizes)]
        ranks, starts = np.empty_like(order), np.empty_like(order)
        starts[order] = np.cumsum(sizes[order]) - sizes[order]
        for rows in members:
            ranks[rows] = np.arange(rows.shape[1])
        return cls(members, blocks, ranks, starts)

    @property
    def size(self) -> int:
        """The number of entries."""
        return sum(rows.size * rows.shape[1] for rows in self.members)

    def find(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Give the positions of entries, and whether each lies within a block. The others are at 0."""
        within = self.blocks[rows] == self.blocks[columns]
        return (self.starts[rows] + self.ranks[columns]) * within, within

    def coordinates(self) -> tuple[Array, Array]:
        """Give each entry's row and column."""
        rows = [np.repeat(each, each.shape[1]) for each in self.members]
        columns = [np.tile(each, each.shape[1]).ravel() for each in self.members]
        return np.concatenate([self.ranks[:0], *rows]), np.concatenate([self.ranks[:0], *columns])

    def sandwiches(self, left: Matrix, right: Matrix) -> Matrix:
        """Give the sparse map from a matrix A to ``left[i] @ A @ right[i]`` for each row i of two CSR arrays."""
        across = np.diff(right.indptr)
        counts = np.diff(left.indptr) * across
        owners = np.repeat(np.arange(len(counts)), counts)
        steps = np.divmod(np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners], across[owners])
        first, second = left.indptr[owners] + steps[0], right.indptr[owners] + steps[1]
        positions, within = self.find(left.indices[first], right.indices[second])
        entries = left.data[first] * right.data[second] * within, positions, np.r_[0, np.cumsum(counts)]
        return sparse.csr_array(entries, shape=(len(counts), self.size))

    def inverse(self, matrices: Array) -> tuple[Array, float]:
        """Give the inverses, and the sum of the log-determinants; or raise ``LinAlgError``."""
        inverses, log_determinant = [], 0.0
        for stack in self._stacks(matrices):
            diagonal = np.einsum("...ii->...i", stack)
            if not (diagonal > 0).all():
                raise np.linalg.LinAlgError("A block is not positive definite.")
            log_determinant += np.log(diagonal).sum()
            if stack.shape[-1] == 1:
                inverses.append(1 / stack)
                continue
            # A unit diagonal, as the λ may differ by many orders of magnitude.
            scales = 1 / np.sqrt(diagonal[..., None] * diagonal[..., None, :])
            factors = np.linalg.cholesky(stack * scales)
            log_determinant += 2 * np.log(np.einsum("...ii->...i", factors)).sum()
            roots = invert_lower(factors)
            inverses.append(roots.swapaxes(2, 3) @ roots * scales)
        return self._entries(inverses, matrices), float(log_determinant)

    def product(self, left: Array, right: Array) -> Array:
        """Multiply two sets of matrices."""
        return self._entries(map(_times, self._stacks(left), self._stacks(right)), left)

    def transposed(self, matrices: Array) -> Array:
        """Transpose the matrices."""
        return self._entries((stack.swapaxes(2, 3) for stack in self._stacks(matrices)), matrices)

    def times(self, matrices: Array, right: Array) -> Array:
        """Multiply each matrix by its own columns, of rows x K x columns."""
        if len(matrices) == len(right):
            return matrices[self.starts, :, None] * right
        product = np.empty_like(right)
        for rows, stack in zip(self.members, self._stacks(matrices), strict=True):
            product[rows] = _times(stack, right[rows].swapaxes(1, 2)).swapaxes(1, 2)
        return product

    def _stacks(self, matrices: Array) -> Iterator[Array]:
        """Give the blocks of each size, as blocks x K x size x size."""
        bounds = itertools.accumulate((rows.size * rows.shape[1] for rows in self.members), initial=0)
        for rows, (start, stop) in zip(self.members, itertools.pairwise(bounds), strict=True):
            stack = matrices[start:stop].reshape(*rows.shape, rows.shape[1], -1)
            yield np.ascontiguousarray(stack.transpose(0, 3, 1, 2))

    def _entries(self, stacks: Iterable[Array], like: Array) -> Array:
        pieces = [each.transpose(0, 2, 3, 1).reshape(-1, like.shape[1]) for each in stacks]
        return pieces[0] if len(pieces) == 1 else np.concatenate([like[:0], *pieces])


def _times(left: Array, right: Array) -> Array:
    return left * right if left.shape[-1] == 1 else left @ right


def invert_lower(factors: Array) -> Array:
    """Invert a lower triangle, or a stack of them, by halves. Many small ones are quickest row by row."""
    size = factors.shape[-1]
    if factors.ndim == 2 and size <= _BY_LAPACK:
        return lapack.dtrtri(factors, lower=True)[0]
    if factors.size <= _FEW_CELLS:
        # Transposed, they have nothing below the diagonal to pivot on, so this is plain substitution.
        return np.linalg.inv(factors.swapaxes(-1, -2)).swapaxes(-1, -2)
    inverse = np.zeros_like(factors)
    if size > _ROW_BY_ROW:
        top, low = slice(size // 2), slice(size // 2, size)
        inverse[..., top, top] = invert_lower(factors[..., top, top])
        inverse[..., low, low] = invert_lower(factors[..., low, low])
        inverse[..., low, top] = -inverse[..., low, low] @ factors[..., low, top] @ inverse[..., top, top]
        return inverse
    for k in range(size):
        inverse[..., k, :k] = -(factors[..., k, None, :k] @ inverse[..., :k, :k])[..., 0, :]
        inverse[..., k, k] = 1
        inverse[..., k, :] /= factors[..., k, k, None]
    return inverse
