"""The entries of a sparse matrix's inverse that lie on its Cholesky factor's pattern (Takahashi's equations)."""

import functools
from typing import Any, Self

import attrs
import numpy as np
from scipy.linalg import lapack

from famm_core.extend import Array, Matrix
from famm_plugins.solvers.elimination import spans, supernodes_of


@attrs.frozen(eq=False)
class Supernodes:
    """The pattern of L, cut into runs of columns J that share the rows R below them.

    Attributes
    ----------
    keys : ndarray
        ``column * size + row`` of each entry of L, increasing.
    starts : ndarray
        Each supernode's first column, and the size.
    parents : ndarray
        The supernode that holds the first row of R, or -1. All of R is among its rows.
    in_parent : list of ndarray
        The positions of R there.
    """

    keys: Array
    pointers: Array
    starts: Array
    parents: Array
    in_parent: list[Array]
    _last_placed: list[tuple[Array, ...]] = attrs.field(factory=lambda: [(np.empty(0),) * 3], init=False)

    @classmethod
    def of(cls, pattern: Matrix) -> Self:
        """Analyse the symmetric pattern of a matrix that is in the order of its elimination."""
        starts, below = supernodes_of(pattern)
        size, widths = int(starts[-1]), np.diff(starts)
        fronts = [
            np.concatenate([np.arange(*starts[node : node + 2]), rows]) for node, rows in enumerate(below)
        ]
        owners = np.repeat(np.arange(len(widths)), widths)
        parents = np.array([owners[rows[0]] if len(rows) else -1 for rows in below])
        in_parent = [fronts[parent].searchsorted(rows) for parent, rows in zip(parents, below, strict=True)]
        # A column has the rows of its supernode's front from itself on.
        ends = np.cumsum([0, *map(len, fronts)])
        firsts = ends[owners] + np.arange(size) - starts[owners]
        heights = ends[owners + 1] - firsts
        keys = (
            np.repeat(np.arange(size, dtype=np.int64) * size, heights)
            + np.concatenate(fronts)[spans(firsts, heights)]
        )
        return cls(keys, np.r_[0, np.cumsum(heights)], starts, parents, in_parent)

    def find(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Give the positions of symmetric entries on the pattern, and whether each is on it."""
        wanted = np.minimum(rows, columns).astype(np.int64) * self.starts[-1] + np.maximum(rows, columns)
        positions = np.searchsorted(self.keys, wanted).clip(max=len(self.keys) - 1)
        return positions, self.keys[positions] == wanted

    def values_of(self, lower: Matrix) -> Array:
        """Place a factor's entries on the pattern. Any that it stores elsewhere are zeros."""
        # Factors of one pattern mostly store the same entries, and the search takes longer than the rest.
        pointers, rows, positions = self._last_placed[0]
        if not (np.array_equal(pointers, lower.indptr) and np.array_equal(rows, lower.indices)):
            columns = np.repeat(np.arange(lower.shape[0]), np.diff(lower.indptr))
            positions, found = self.find(lower.indices, columns)
            positions[~found] = len(self.keys)
            self._last_placed[0] = lower.indptr, lower.indices, positions
        values = np.zeros(len(self.keys) + 1)
        values[positions] = lower.data
        return values[:-1]

    def selected_inverse(self, values: Array) -> Array:
        """Give Z = (LL')⁻¹ on the pattern, from the root down, for the values of one L or a row for each of several.

        With U = L_RJ L_JJ⁻¹:  Z_RJ = −Z_RR U  and  Z_JJ = (L_JJ L_JJ')⁻¹ − U'Z_RJ.
        """
        stack, selected = values.shape[:-1], np.empty(values.shape)
        waiting = np.bincount(self.parents + 1, minlength=len(self.parents) + 1)[1:].tolist()
        fronts: dict[int, Array] = {}
        starts, parents = self.starts.tolist(), self.parents.tolist()
        bounds = self.pointers[self.starts].tolist()
        each = (slice(None),) * len(stack)  # An ellipsis in its place would slow the masks down.
        trapezoid_of = functools.cache(lambda width, height: np.arange(width)[:, None] <= np.arange(height))
        for node in reversed(range(len(parents))):
            width, positions, parent = starts[node + 1] - starts[node], self.in_parent[node], parents[node]
            entries, height = slice(bounds[node], bounds[node + 1]), width + len(positions)
            trapezoid: Any = (*each, trapezoid_of(width, height))
            columns = np.zeros((*stack, width, height))
            columns[trapezoid] = values[..., entries]
            root = np.linalg.inv(columns[..., :width]) if stack else lapack.dtrtri(columns[:, :width])[0]
            front = np.empty((*stack, height, height))
            front[..., :width, :width] = root @ root.swapaxes(-1, -2)
            if parent >= 0:
                front[..., width:, width:] = below = fronts[parent].take(positions, -2).take(positions, -1)
                multipliers = root @ columns[..., width:]
                front[..., :width, width:] = beside = -multipliers @ below
                front[..., width:, :width] = beside.swapaxes(-1, -2)
                front[..., :width, :width] -= beside @ multipliers.swapaxes(-1, -2)
                waiting[parent] -= 1
                if not waiting[parent]:
                    del fronts[parent]
            if waiting[node]:
                fronts[node] = front
            selected[..., entries] = front[..., :width, :][trapezoid]
        return selected
