"""The sufficient statistics Φ'WΦ, Φ'Wy and y'Wy, in a form that is never p x p."""

import functools
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from famm_core.arrays import Array, Matrix, sum_by
from famm_core.protocols.parts import Part
from famm_core.protocols.sums import CurveSums, Sums


@attrs.frozen(eq=False, slots=False)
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
    by_curve : CurveSums or None
        The same blocks with the fixed effects on the right, if they are kept in this form.
        Reading `explicit` then multiplies them out.
    """

    left: Part
    right: Part
    levels: Array
    moments: Array
    kernel: Array
    explicit_levels: Array
    _explicit: Array | CurveSums

    @property
    def by_curve(self) -> CurveSums | None:
        """The `explicit` blocks in factored form, if they are kept so."""
        return self._explicit if isinstance(self._explicit, CurveSums) else None

    @functools.cached_property
    def explicit(self) -> Array:
        """The blocks of the curves that are not complete."""
        if not isinstance(self._explicit, CurveSums):
            return self._explicit
        return self._explicit.values if self.left.offset else self._explicit.values.transpose(0, 2, 1)

    def blocks(self) -> tuple[Array, Array]:
        """Multiply out all blocks, and give their pairs of levels with them. A pair may come twice."""
        factored = self.moments[:, self.left.x_index[:, None], self.right.x_index] * self.kernel
        return np.hstack([self.levels, self.explicit_levels]), np.concatenate([factored, self.explicit])

    def total(self) -> Array:
        """Give the sum of all blocks."""
        total = self.moments.sum(axis=0).take(self.right.x_index, axis=1)[self.left.x_index]
        total *= self.kernel
        return total + self.explicit.sum(axis=0) if len(self.explicit) else total

    def explicit_totals(self, columns: slice, weights: Array) -> Array:
        """Add up some `columns` of the `explicit` blocks by left level, with right levels x columns `weights`."""
        (rows, levels), curves = self.explicit_levels, self.by_curve
        if curves is None or self.left.offset:
            return sum_by(rows, self.explicit[:, :, columns] * weights[levels, None], self.left.levels)
        sums = np.tensordot(curves.x.T, curves.products[:, columns] * weights[curves.levels, :, None], 1)
        return sums[curves.x_index, :, curves.t_index][None]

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
        A factor with few curves for each level has `CurveSums` with the fixed effects.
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
    explicit: dict[str, Sums | CurveSums]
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
            {name: _total([piece.explicit[name] for piece in pieces]) for name in pieces[0].explicit},
            tuple(map(Sums.total, zip(*(piece.response for piece in pieces), strict=True))),
            sum(piece.square for piece in pieces),
            sum(piece.count for piece in pieces),
            sum(piece.log_weights for piece in pieces),
            Gaps.total(piece.gaps for piece in pieces),
        )

    def _cells(self) -> int:
        held = (*self.moments.values(), *self.explicit.values(), *self.response)
        return sum((each.products if isinstance(each, CurveSums) else each.values).size for each in held)

    def cross(self, parts: tuple[Part, ...], a: int, b: int) -> Cross:
        """Give the blocks between parts `a` and `b`."""
        name, levels = pair_name(max(a, b), min(a, b)), parts[min(a, b)].levels
        lists: list[tuple[Array, Any]] = []
        for sums in (self.moments[name], self.explicit[name]):
            pairs = np.array(np.divmod(sums.keys, levels))
            if isinstance(sums, CurveSums):
                lists.append((pairs if a >= b else pairs[::-1], sums))
            else:
                lists.append(
                    (pairs, sums.values) if a >= b else (pairs[::-1], sums.values.transpose(0, 2, 1))
                )
        kernel = self.kernel.take(parts[b].t_index, axis=1)[parts[a].t_index]
        return Cross(parts[a], parts[b], *lists[0], kernel, *lists[1])


def _total(pieces: list[Sums | CurveSums]) -> Sums | CurveSums:
    by_curve = [each for each in pieces if isinstance(each, CurveSums)]
    if by_curve and all(isinstance(each, CurveSums) or not len(each.keys) for each in pieces):
        return CurveSums.total(by_curve)
    return Sums.total(Sums(each.keys, each.values) for each in pieces)


def pair_name(a: int, b: int) -> str:
    """Name the pair of parts ``a >= b``."""
    return f"{a},{b}"
