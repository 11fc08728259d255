"""The scalar models as arrows: the levels of the largest factor are leaves, and the other effects a trunk.

With Δ the inverse of the leaves' blocks and L their links to the trunk,

    C = A − g²L'ΔL,    D⁻¹ = diag(Δ, 0) + U C⁻¹ U',    U = [−gΔL; I].

C has a block for each set of levels that are linked: for each subject where factors are nested, and one
for all where they are crossed.
"""

import functools
from collections.abc import Iterable, Sequence
from typing import Self

import attrs
import numpy as np
from scipy import sparse

from famm_core.extend import Array, Matrix, System
from famm_plugins.solvers.block_diagonal import BlockPattern
from famm_plugins.solvers.splitting.scalar_models import Entries, ScalarModels


@attrs.frozen(eq=False, repr=False)
class _Side:
    """The leaves or the trunk: its `effects`, and on its pattern Z'Z and the penalties' summands."""

    effects: Array
    pattern: BlockPattern
    gram: Array
    summands: Array

    @classmethod
    def of(cls, models: ScalarModels, effects: Array, blocks: Array) -> Self:
        pattern, own = BlockPattern.of(blocks), _positions_among(effects, models.bounds[-1])

        def on_pattern(entries: Entries) -> Array:
            rows, columns = own[entries.rows], own[entries.columns]
            within = (rows >= 0) & (columns >= 0)
            positions = pattern.find(rows[within], columns[within])[0]
            return np.bincount(positions, entries.values[within], pattern.size)

        summands = np.reshape(
            [on_pattern(each) for each in models.summands], (len(models.summands), pattern.size)
        )
        return cls(effects, pattern, on_pattern(models.gram)[:, None], summands.T)


@attrs.frozen(eq=False, repr=False)
class ScalarArrows:
    """The pattern that all D_j share.

    Attributes
    ----------
    links : sparse array
        L, as leaves x trunk.
    through : sparse array
        Takes a matrix A on the trunk's pattern to LAL' on the leaves'. Its transpose gives L'AL.
    """

    models: ScalarModels
    leaves: _Side
    trunk: _Side | None = None
    links: Matrix = None
    through: Matrix = None

    @classmethod
    def of(cls, system: System, models: ScalarModels, largest: int | None) -> Self:
        """Take the levels of the part `largest` as leaves. With none, each set of linked levels is one."""
        count, gram = models.bounds[-1], models.gram
        if largest is None:
            return cls(models, _Side.of(models, np.arange(count), _linked_sets(models)))
        by_level = models.effects(system, largest, np.arange(system.parts[largest].levels))
        leaves = _Side.of(models, by_level.ravel(), np.arange(by_level.size) // by_level.shape[1])
        if by_level.size == count:
            return cls(models, leaves)
        others = np.delete(np.arange(count), leaves.effects)
        trunk = _Side.of(models, others, _linked_sets(models)[others])
        rows, columns = (
            _positions_among(leaves.effects, count)[gram.rows],
            _positions_among(others, count)[gram.columns],
        )
        across = (rows >= 0) & (columns >= 0)
        links = sparse.csr_array(
            (gram.values[across], (rows[across], columns[across])), (by_level.size, len(others))
        )
        rows, columns = leaves.pattern.coordinates()
        return cls(models, leaves, trunk, links, trunk.pattern.sandwiches(links[rows], links[columns]))

    def factorise(self, smoothing: Array) -> "_Factors":
        """Factorise for the λ of the models' own penalties."""
        return _Factors(self, smoothing[:, None, None] * self.models.loadings)


class _Factors:
    def __init__(self, arrows: ScalarArrows, loadings: Array) -> None:
        self._arrows, self._loadings, self._lengths = arrows, loadings, arrows.models.lengths
        leaves, trunk, weights = arrows.leaves, arrows.trunk, loadings.sum(axis=0)
        self._leaves, self.log_determinant = leaves.pattern.inverse(
            leaves.gram * self._lengths + leaves.summands @ weights
        )
        if trunk is not None:
            complement = (
                trunk.gram * self._lengths + trunk.summands @ weights - self._into_trunk(self._leaves)
            )
            self._trunk, log_determinant = trunk.pattern.inverse(complement)
            self.log_determinant += log_determinant

    def solve(self, right: Array) -> Array:
        leaves, trunk, links = self._arrows.leaves, self._arrows.trunk, self._arrows.links
        if trunk is None:
            return leaves.pattern.times(self._leaves, right)
        solution, alone = np.empty_like(right), leaves.pattern.times(self._leaves, right[leaves.effects])
        in_trunk = trunk.pattern.times(self._trunk, right[trunk.effects] - self._linked(links.T, alone))
        solution[trunk.effects] = in_trunk
        solution[leaves.effects] = alone - leaves.pattern.times(self._leaves, self._linked(links, in_trunk))
        return solution

    def traces(self) -> tuple[Array, Array]:
        """Give the traces as for any arrow, with K_k = U'S_kU."""
        leaves, trunk = self._arrows.leaves, self._arrows.trunk
        penalties = leaves.summands @ self._loadings
        shares = [leaves.pattern.product(self._leaves, each) for each in penalties]
        squeezed = [leaves.pattern.product(each, self._leaves) for each in shares]
        traces, products = (
            np.array([np.vdot(self._leaves, each) for each in penalties]),
            _dots(squeezed, penalties),
        )
        if trunk is None:
            return traces, products
        reach = self._lengths**2 * (self._arrows.through @ self._trunk)
        products += 2 * _dots([leaves.pattern.product(reach, each) for each in shares], squeezed)
        reduced = trunk.summands @ self._loadings + [self._into_trunk(each) for each in squeezed]
        shares = [trunk.pattern.product(self._trunk, each) for each in reduced]
        traces += [np.vdot(self._trunk, each) for each in reduced]
        return traces, products + _dots(shares, [trunk.pattern.transposed(each) for each in shares])

    def inverse_blocks(self, rows: Array, columns: Array) -> Array:
        arrows, trunk = self._arrows, self._arrows.trunk
        blocks = self._of_leaves(rows, columns)
        if trunk is None:
            return blocks
        order = np.argsort(np.r_[arrows.leaves.effects, trunk.effects])
        links = sparse.csr_array(sparse.vstack([arrows.links, sparse.eye_array(len(trunk.effects))], "csr"))
        left, right = (
            links[order[each.ravel()]] for each in np.broadcast_arrays(rows[..., None], columns[:, None])
        )
        middle = trunk.pattern.sandwiches(left, right) @ self._trunk
        middle = middle.reshape(*rows.shape, columns.shape[1], len(self._lengths)).transpose(0, 3, 1, 2)
        return blocks + self._into_leaves(rows) @ middle @ self._into_leaves(columns)

    def _of_leaves(self, rows: Array, columns: Array) -> Array:
        """Give blocks of diag(Δ, 0)."""
        rows, columns = self._as_leaves[rows][..., None], self._as_leaves[columns][:, None]
        positions, within = self._arrows.leaves.pattern.find(rows, columns)
        within &= (rows >= 0) & (columns >= 0)
        return (self._leaves[positions] * within[..., None]).transpose(0, 3, 1, 2)

    def _into_leaves(self, effects: Array) -> Array:
        """Give what multiplies the levels' rows of [L; I] in U."""
        if (self._as_leaves[effects] < 0).any():
            return np.eye(effects.shape[1])
        return -self._lengths[:, None, None] * self._of_leaves(effects, effects)

    @functools.cached_property
    def _as_leaves(self) -> Array:
        return _positions_among(self._arrows.leaves.effects, self._arrows.models.bounds[-1])

    def _into_trunk(self, matrices: Array) -> Array:
        return self._lengths**2 * (self._arrows.through.T @ matrices)

    def _linked(self, links: Matrix, right: Array) -> Array:
        product = links @ right.reshape(len(right), right[0].size)
        return product.reshape(len(product), *right.shape[1:]) * self._lengths[:, None]


def _dots(left: Iterable[Array], right: Sequence[Array] | Array) -> Array:
    return np.reshape([[np.vdot(one, other) for other in right] for one in left], (len(right),) * 2)


def _positions_among(effects: Array, count: int) -> Array:
    positions = np.full(count, -1)
    positions[effects] = np.arange(len(effects))
    return positions


def _linked_sets(models: ScalarModels) -> Array:
    """Number the effects so that no entry joins two with different numbers."""
    from scipy.sparse.csgraph import connected_components

    entries, count = [models.gram, *models.summands], models.bounds[-1]
    rows, columns = np.hstack([(each.rows, each.columns) for each in entries]).astype(np.intc)
    graph = sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(count, count))
    return connected_components(graph, directed=False)[1]
