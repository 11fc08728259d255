"""An arrow within an arrow: the levels of an inner factor are eliminated first, and then those of the outer one.

With L the links of each inner level to its one outer level, P = D_inner⁻¹ and Q = (D_outer − L'PL)⁻¹ both
fall into small blocks, and

    D⁻¹ = diag(P, 0) + V Q V',   V = [−PL; I].
"""

import functools
from collections.abc import Callable
from typing import Self

import attrs
import numpy as np

from famm_core.extend import Array, Derivatives, Factorisation, System, sum_by
from famm_plugins.solvers.arrow import ArrowFactorisation, BodyMoments, Corner, positions_of
from famm_plugins.solvers.block_diagonal import invert_lower


def prepare_nested(system: System, inner: int, outer: int) -> Callable[[Array], Factorisation]:
    """Keep all but two parts in the corner, and give the function that factorises for given λ."""
    corner = Corner.of(system, [a for a in range(len(system.parts)) if a not in (inner, outer)])
    return functools.partial(_factorise, corner, _Nest.of(system, inner, outer, corner))


def _factorise(corner: Corner, nest: "_Nest", smoothing: Array) -> Factorisation:
    return ArrowFactorisation(nest.system, smoothing, corner, _NestedBody(nest, smoothing))


@attrs.frozen(eq=False, repr=False)
class _Nest:
    """The statistics of the two `parts`. Here and below, the inner one comes first.

    Attributes
    ----------
    parents : ndarray
        Each inner level's outer one.
    blocks : pair of ndarray
        Each level's own block, without its penalty.
    links : ndarray, shape (inner levels, inner width, outer width)
    border : ndarray
        B̃.
    """

    system: System
    parts: tuple[int, int]
    parents: Array
    blocks: tuple[Array, Array]
    links: Array
    border: Array

    @classmethod
    def of(cls, system: System, inner: int, outer: int, corner: Corner) -> Self:
        def by_level(a: int, b: int) -> Array:
            (levels, _), blocks = system.cross(a, b).blocks()
            return sum_by(levels, blocks, system.parts[a].levels)

        cross, parents = system.cross(inner, outer), np.zeros(system.parts[inner].levels, np.intp)
        children, owners = np.hstack([cross.levels, cross.explicit_levels])
        parents[children] = owners
        assert (parents[children] == owners).all(), "The statistics link levels that their layout does not."
        parts = inner, outer
        border = np.column_stack(
            [
                np.block([[system.cross(a, b).dense() for b in corner.parts] for a in parts]),
                system.constraint_rows(parts).T,
                system.response[positions_of(system, parts)],
            ]
        )
        blocks = by_level(inner, inner), by_level(outer, outer)
        return cls(system, parts, parents, blocks, by_level(inner, outer), border)

    def by_level(self, rows: Array) -> list[Array]:
        """View the body's rows as levels x width x ... for each part."""
        pieces = np.split(rows, [self.system.parts[self.parts[0]].size])
        return [
            piece.reshape(*blocks.shape[:2], *rows.shape[1:])
            for piece, blocks in zip(pieces, self.blocks, strict=True)
        ]

    def over_children(self, values: Array) -> Array:
        """Add up what belongs to each outer level's inner ones."""
        return sum_by(self.parents, values, len(self.blocks[1]))

    def penalty(self, operator: int) -> list[Array]:
        """Give a penalty's diagonal within a level of each part."""
        own = self.system.operators[operator]
        return [
            own.level_diagonal() if own.part == a else np.zeros(self.system.parts[a].width)
            for a in self.parts
        ]


class _NestedBody:
    """D, with P = R'R and Q = T'T for lower triangles R and T."""

    def __init__(self, nest: _Nest, smoothing: Array) -> None:
        self._nest, self._smoothing, operators = nest, smoothing, nest.system.operators
        self.own_penalties = [k for k, operator in enumerate(operators) if operator.part in nest.parts]
        self._penalties = [
            np.reshape(
                [smoothing[k] * nest.penalty(k)[side] for k in self.own_penalties], (-1, len(blocks[0]))
            )
            for side, blocks in enumerate(nest.blocks)
        ]
        inner, outer = (
            blocks + np.diag(penalties.sum(axis=0))
            for blocks, penalties in zip(nest.blocks, self._penalties, strict=True)
        )
        self._r = invert_lower(np.linalg.cholesky(inner))
        self._links = self._r @ nest.links
        self._t = invert_lower(
            np.linalg.cholesky(outer - nest.over_children(_transposed(self._links) @ self._links))
        )
        self.log_determinant = -2 * float(
            sum(np.log(np.einsum("mkk->mk", each)).sum() for each in (self._r, self._t))
        )
        self._half_border = self._forward(nest.border)
        self.schur = self._half_border.T @ self._half_border

    def _forward(self, right: Array) -> Array:
        """Multiply by the inverse of D's lower Cholesky factor."""
        nest, found = self._nest, np.empty(right.shape)
        (inner, outer), (of_inner, of_outer) = nest.by_level(right), nest.by_level(found)
        np.matmul(self._r, inner, out=of_inner)
        np.matmul(self._t, outer - nest.over_children(_transposed(self._links) @ of_inner), out=of_outer)
        return found

    def _backward(self, right: Array) -> Array:
        """Multiply by the transpose of that inverse."""
        nest, found = self._nest, np.empty(right.shape)
        (inner, outer), (of_inner, of_outer) = nest.by_level(right), nest.by_level(found)
        np.matmul(_transposed(self._t), outer, out=of_outer)
        np.matmul(_transposed(self._r), inner - self._links @ of_outer[nest.parents], out=of_inner)
        return found

    @functools.cached_property
    def _eliminated(self) -> Array:
        return self._backward(self._half_border)

    @functools.cached_property
    def _inverses(self) -> tuple[Array, Array, Array]:
        """P, Q, and the inner levels' rows of V."""
        return (
            _transposed(self._r) @ self._r,
            _transposed(self._t) @ self._t,
            -_transposed(self._r) @ self._links,
        )

    @functools.cached_property
    def positions(self) -> Array:
        return positions_of(self._nest.system, self._nest.parts)

    def moments(self, combination: Array, corner_inverse: Array) -> BodyMoments:
        nest, (p, _, _), (inner, outer) = self._nest, self._inverses, self._penalties
        diagonals = np.hstack([np.tile(inner, len(p)), np.tile(outer, len(self._t))])
        theta = self._eliminated @ combination
        pulls = diagonals * theta
        half = self._forward(pulls.T)

        # tr(C⁻¹E'S_iD⁻¹S_jE) has a share through P, and one through Q.
        sides = nest.by_level(self._eliminated)
        reach = nest.by_level(self._eliminated @ corner_inverse)[0] @ _transposed(sides[0])
        through_q = np.reshape(
            [self._t @ self._gathered(*each, *sides) for each in zip(inner, outer, strict=True)],
            (len(inner), self._t[..., 0].size, len(combination)),
        )
        through = inner @ np.einsum("mkl,mkl->kl", p, reach) @ inner.T
        through += np.tensordot(through_q @ corner_inverse, through_q, ((1, 2), (1, 2)))

        traces, trace_products = self._traces()
        grams = [
            self._smoothing[k] * operator.sandwich(sides[nest.parts.index(operator.part)])
            for k, operator in enumerate(nest.system.operators)
            if k in self.own_penalties
        ]
        return BodyMoments(
            Derivatives(pulls @ theta, traces, half.T @ half, trace_products + 2 * through), grams
        )

    def _gathered(self, of_inner: Array, of_outer: Array, inner: Array, outer: Array) -> Array:
        """Give V'SX, for the diagonal of S within a level of each part, and their rows of X."""
        found = of_outer[:, None] * outer
        if of_inner.any():
            found = found + self._nest.over_children(_transposed(self._inverses[2]) * of_inner @ inner)
        return found

    def _traces(self) -> tuple[Array, Array]:
        """Give tr(D⁻¹S_i) and tr(D⁻¹S_iD⁻¹S_j), through the blocks of V'S_iV."""
        (p, q, v), (inner, outer) = self._inverses, self._penalties
        shares = np.reshape(
            [q @ self._gathered(*each, v, np.eye(q.shape[1])) for each in zip(inner, outer, strict=True)],
            (len(inner), *q.shape),
        )
        within = np.sum(p * (p + 2 * v @ q[self._nest.parents] @ _transposed(v)), axis=0)
        traces = inner @ np.einsum("mkk->k", p) + np.einsum("imkk->i", shares)
        return traces, inner @ within @ inner.T + np.einsum("imkl,jmlk->ij", shares, shares)

    def solve(self, right: Array) -> Array:
        return self._backward(self._forward(right))

    def border_times(self, right: Array) -> Array:
        return self._nest.border[:, :-1] @ right

    def border_transposed_times(self, right: Array) -> Array:
        return self._nest.border[:, :-1].T @ right

    def eliminated(self, part: int, levels: Array) -> Array:
        return self._nest.by_level(self._eliminated)[self._nest.parts.index(part)][levels, :, :-1]

    def eliminated_times(self, part: int, levels: Array, values: Array) -> Array:
        return (values[:, None] @ self.eliminated(part, levels))[:, 0]

    def inverse_blocks(self, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        (p, q, _), (left, of_a), (right, of_b) = self._inverses, self._v(a, levels_a), self._v(b, levels_b)
        blocks = left @ (q[of_a] * (of_a == of_b)[:, None, None]) @ _transposed(right)
        if a == b == self._nest.parts[0]:
            blocks += p[levels_a] * (levels_a == levels_b)[:, None, None]
        return blocks

    def _v(self, part: int, levels: Array) -> tuple[Array, Array]:
        """Give the blocks of V for some levels, and the outer level in whose columns each stands."""
        _, q, v = self._inverses
        if part == self._nest.parts[0]:
            return v[levels], self._nest.parents[levels]
        return np.eye(q.shape[1])[None], levels


def _transposed(stack: Array) -> Array:
    return stack.swapaxes(-1, -2)
