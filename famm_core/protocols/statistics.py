"""The sufficient statistics Φ'WΦ, Φ'Wy and y'Wy, in a form that is never p x p."""

from collections.abc import Iterable
from typing import Self

import attrs
import numpy as np
from scipy import sparse

from famm_core.arrays import Array, Matrix, sum_by
from famm_core.protocols.parts import Part


@attrs.frozen(eq=False)
class Sums:
    """Arrays summed by an integer key, with the keys sorted and distinct."""

    keys: Array
    values: Array

    @classmethod
    def of(cls, keys: Array, values: Array) -> Self:
        """Add up the `values` that share a key."""
        if (keys[1:] > keys[:-1]).all():
            return cls(keys, values)
        distinct, positions = np.unique(keys, return_inverse=True)
        return cls(distinct, sum_by(positions, values, len(distinct)))

    @classmethod
    def total(cls, pieces: Iterable["Sums"]) -> "Sums":
        """Add up several."""
        pieces = list(pieces)
        pieces = [piece for piece in pieces if len(piece.keys)] or pieces[:1]
        if len(pieces) == 1:
            return pieces[0]
        return cls.of(
            np.concatenate([each.keys for each in pieces]), np.concatenate([each.values for each in pieces])
        )


@attrs.frozen(eq=False)
class Cross:
    """The blocks of Φ'WΦ between the levels of two parts, as the sum of two lists.

    Attributes
    ----------
    levels : ndarray, shape (2, pairs)
        The pairs of levels that complete curves link.
    moments : ndarray, shape (pairs, Kx, Kx')
        For each, ``Σ x x'``. Its block is ``moments[x_index, x_index'] * kernel``.
    kernel : ndarray, shape (width, width')
        The products of the coefficients' functions of t, which all complete curves share.
    explicit_levels : ndarray, shape (2, others)
        The pairs of levels that the other curves link.
    explicit : ndarray, shape (others, width, width')
        Their blocks.
    """

    left: Part
    right: Part
    levels: Array
    moments: Array
    kernel: Array
    explicit_levels: Array
    explicit: Array

    def blocks(self) -> tuple[Array, Array]:
        """Multiply out all blocks, and give their pairs of levels with them. A pair may come twice."""
        factored = self.moments[:, self.left.x_index[:, None], self.right.x_index] * self.kernel
        return np.hstack([self.levels, self.explicit_levels]), np.concatenate([factored, self.explicit])

    def total(self) -> Array:
        """Give the sum of all blocks."""
        total = self.moments.sum(axis=0).take(self.right.x_index, axis=1)[self.left.x_index]
        total *= self.kernel
        return total + self.explicit.sum(axis=0) if len(self.explicit) else total

    def dense(self) -> Array:
        """Give the whole ``left.size x right.size`` matrix."""
        left, right = self.left, self.right
        if left.levels == right.levels == 1:
            return self.total()
        (rows, columns), blocks = self.blocks()
        total = sum_by(rows * right.levels + columns, blocks, left.levels * right.levels)
        total = total.reshape(left.levels, right.levels, left.width, right.width)
        return total.transpose(0, 2, 1, 3).reshape(left.size, right.size)

    def sparse(self) -> Matrix:
        """Give the same matrix as a sparse array that stores each linked block whole."""
        (rows, columns), blocks = self.blocks()
        left, right = self.left, self.right
        i, j = np.broadcast_arrays(
            rows[:, None, None] * left.width + np.arange(left.width)[:, None],
            columns[:, None, None] * right.width + np.arange(right.width),
        )
        return sparse.csr_array((blocks.ravel(), (i.ravel(), j.ravel())), shape=(left.size, right.size))


@attrs.frozen(eq=False)
class Gaps:
    """The few curves that are not complete, as complete ones less their missing points.

    Attributes
    ----------
    kernel : ndarray, shape (L, L)
        ψ'ψ of a complete curve.
    x : tuple of ndarray
        For each part, the curves' covariates times the roots of their weights.
    levels : ndarray, shape (parts, curves)
    owners : ndarray of int, shape (points,)
        The curve of each missing point, in order.
    psi : ndarray, shape (points, L)
        ψ there.
    """

    kernel: Array
    x: tuple[Array, ...]
    levels: Array
    owners: Array
    psi: Array

    @classmethod
    def total(cls, pieces: Iterable["Gaps | None"]) -> "Gaps | None":
        """Join those of several batches."""
        if not (found := [each for each in pieces if each is not None]):
            return None
        firsts = np.cumsum([0, *(each.levels.shape[1] for each in found)])
        return cls(
            found[0].kernel,
            tuple(map(np.vstack, zip(*(each.x for each in found), strict=True))),
            np.hstack([each.levels for each in found]),
            np.concatenate([first + each.owners for first, each in zip(firsts, found, strict=False)]),
            np.vstack([each.psi for each in found]),
        )


@attrs.frozen(eq=False)
class Statistics:
    """What a fit needs of the data. Statistics of different curves add.

    Attributes
    ----------
    kernel : ndarray, shape (L, L)
        ψ'Wψ of a complete curve.
    moments, explicit : dict of Sums
        For parts ``a >= b``, under `pair_name`, the two lists of `Cross`, keyed by the pair of levels.
    response : tuple of Sums
        For each part, Φ'Wy by level.
    square : float
        y'Wy.
    count : int
        The number of points with positive weight, N.
    log_weights : float
        log|W|, for the likelihood.
    gaps : Gaps or None
        The curves of `explicit` in another form, if the layout has `orthogonal_functions`.
    """

    kernel: Array
    moments: dict[str, Sums]
    explicit: dict[str, Sums]
    response: tuple[Sums, ...]
    square: float
    count: int
    log_weights: float
    gaps: Gaps | None = None

    @classmethod
    def total(cls, pieces: Iterable["Statistics"]) -> "Statistics":
        """Add up a stream of statistics, in memory of the order of the result's."""
        pending: list[Statistics] = []
        for piece in pieces:
            pending.append(piece)
            if len(pending) > 8 and sum(each._cells() for each in pending) > 4 * pending[0]._cells() + (
                1 << 22
            ):
                pending = [cls._merge(pending)]
        return cls._merge(pending)

    @classmethod
    def _merge(cls, pieces: list["Statistics"]) -> "Statistics":
        return cls(
            max((piece.kernel for piece in pieces), key=np.trace),
            {name: Sums.total(piece.moments[name] for piece in pieces) for name in pieces[0].moments},
            {name: Sums.total(piece.explicit[name] for piece in pieces) for name in pieces[0].explicit},
            tuple(map(Sums.total, zip(*(piece.response for piece in pieces), strict=True))),
            sum(piece.square for piece in pieces),
            sum(piece.count for piece in pieces),
            sum(piece.log_weights for piece in pieces),
            Gaps.total(piece.gaps for piece in pieces),
        )

    def _cells(self) -> int:
        return sum(
            each.values.size for each in (*self.moments.values(), *self.explicit.values(), *self.response)
        )

    def cross(self, parts: tuple[Part, ...], a: int, b: int) -> Cross:
        """Give the blocks between parts `a` and `b`."""
        name, levels = pair_name(max(a, b), min(a, b)), parts[min(a, b)].levels
        lists = []
        for sums in (self.moments[name], self.explicit[name]):
            pairs = np.array(np.divmod(sums.keys, levels))
            lists.append((pairs, sums.values) if a >= b else (pairs[::-1], sums.values.transpose(0, 2, 1)))
        kernel = self.kernel.take(parts[b].t_index, axis=1)[parts[a].t_index]
        return Cross(parts[a], parts[b], *lists[0], kernel, *lists[1])


def pair_name(a: int, b: int) -> str:
    """Name the pair of parts ``a >= b``."""
    return f"{a},{b}"
