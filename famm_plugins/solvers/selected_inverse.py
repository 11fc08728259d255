"""The entries of a sparse matrix's inverse that lie on its Cholesky factor's pattern (Takahashi's equations)."""

import functools
import itertools
from typing import Self

import attrs
import numpy as np
from scipy.linalg import lapack

from famm_core.extend import Array, Matrix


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

    @classmethod
    def of(cls, lower: Matrix) -> Self:
        """Analyse a factor in which no entry of the pattern is left out."""
        pointers, rows, size = lower.indptr, lower.indices, lower.shape[0]
        heights = np.diff(pointers)
        second_rows = rows[np.minimum(pointers[:-1] + 1, len(rows) - 1)]
        continues = (heights[:-1] == heights[1:] + 1) & (second_rows[:-1] == np.arange(1, size))
        starts = np.flatnonzero(np.r_[True, ~continues, True])
        parents, in_parent = np.full(len(starts) - 1, -1), []
        for node, (first, stop) in enumerate(itertools.pairwise(starts)):
            below = rows[pointers[first] + stop - first : pointers[first + 1]]
            if len(below):
                parents[node] = np.searchsorted(starts, below[0], side="right") - 1
            head = starts[parents[node]] if len(below) else first
            in_parent.append(np.searchsorted(rows[pointers[head] : pointers[head + 1]], below))
        return cls(_keys(lower), pointers.astype(np.int64), starts, parents, in_parent)

    def find(self, rows: Array, columns: Array) -> tuple[Array, Array]:
        """Give the positions of symmetric entries on the pattern, and whether each is on it."""
        wanted = np.minimum(rows, columns).astype(np.int64) * self.starts[-1] + np.maximum(rows, columns)
        positions = np.searchsorted(self.keys, wanted).clip(max=len(self.keys) - 1)
        return positions, self.keys[positions] == wanted

    def selected_inverse(self, lower: Matrix) -> Array:
        """Give Z = (LL')⁻¹ on the pattern, from the root down.

        With U = L_RJ L_JJ⁻¹:  Z_RJ = −Z_RR U  and  Z_JJ = (L_JJ L_JJ')⁻¹ − U'Z_RJ.
        """
        values = lower.data
        if len(values) != len(self.keys):
            values = np.zeros(len(self.keys))
            values[np.searchsorted(self.keys, _keys(lower))] = lower.data
        selected = np.empty(len(values))
        waiting = np.bincount(self.parents + 1, minlength=len(self.parents) + 1)[1:].tolist()
        fronts: dict[int, Array] = {}
        starts, parents = self.starts.tolist(), self.parents.tolist()
        bounds = self.pointers[self.starts].tolist()
        trapezoid_of = functools.cache(lambda width, height: np.arange(width)[:, None] <= np.arange(height))
        for node in reversed(range(len(parents))):
            width, positions, parent = starts[node + 1] - starts[node], self.in_parent[node], parents[node]
            entries, height = slice(bounds[node], bounds[node + 1]), width + len(positions)
            trapezoid = trapezoid_of(width, height)
            columns = np.zeros((width, height))
            columns[trapezoid] = values[entries]
            root = lapack.dtrtri(columns[:, :width])[0]
            front = np.empty((height, height))
            front[:width, :width] = root @ root.T
            if parent >= 0:
                front[width:, width:] = below = fronts[parent].take(positions, axis=0).take(positions, axis=1)
                multipliers = root @ columns[:, width:]
                front[:width, width:] = beside = -multipliers @ below
                front[width:, :width] = beside.T
                front[:width, :width] -= beside @ multipliers.T
                waiting[parent] -= 1
                if not waiting[parent]:
                    del fronts[parent]
            if waiting[node]:
                fronts[node] = front
            selected[entries] = front[:width][trapezoid]
        return selected


def _keys(lower: Matrix) -> Array:
    size = lower.shape[0]
    return np.repeat(np.arange(size, dtype=np.int64) * size, np.diff(lower.indptr)) + lower.indices
