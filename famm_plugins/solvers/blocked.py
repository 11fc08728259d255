"""The solver for grouped data: the largest grouping factor is eliminated level by level."""

import functools
from collections.abc import Callable, Iterator

import attrs
import numpy as np

from famm_core.extend import Array, Derivatives, Estimate, Factorisation, Layout, System
from famm_plugins.solvers.arrow import ArrowFactorisation, BodyMoments, Corner, positions_of
from famm_plugins.solvers.block_diagonal import invert_lower
from famm_plugins.solvers.costs import FLOAT_BYTES, seconds_for
from famm_plugins.solvers.dense import Dense
from famm_plugins.solvers.fill import largest_independent
from famm_plugins.solvers.groups import Groups

_SLAB_CELLS = 1 << 17  # The levels' blocks B_m are processed in slabs of this size, which stay in the cache.
_FEW_ROWS = 200  # levels times penalties


@attrs.frozen
class Blocked:
    """Eliminates the largest factor with independent levels. Smaller factors join the dense corner."""

    def estimate(self, layout: Layout) -> Estimate:
        """Estimate the cost of a fit."""
        index = largest_independent(layout)
        if index is None:
            dense = Dense().estimate(layout)
            return Estimate(
                1.01 * dense.seconds, dense.bytes, "finds no independent levels, so works densely"
            )
        part = layout.parts[index]
        corner = float(layout.size - part.size + layout.constraints)
        sums = sum(other.levels * len(set(other.x_index)) for other in layout.parts if other is not part)
        distinct = layout.distinct_levels[index]
        cells = min(part.levels, distinct * (sums + part.width)) * part.width * (corner + 1)
        operations = cells * (2 * corner + 10 * part.width + 50) + 3 * corner**3
        held = cells * (1 if distinct > part.levels / 2 else 3) + (12 + part.width) * corner**2
        return Estimate(
            seconds_for(operations),
            FLOAT_BYTES * (held + part.levels * (3 * sums + 3 * part.width**2)),
            f"eliminates {part.levels:,} levels of {part.name}, {part.width} coefficients each, "
            f"into a dense corner of {int(corner):,}",
        )

    def prepare(self, system: System) -> Callable[[Array], Factorisation]:
        """Split the system into corner and groups, and give the function that factorises for given λ."""
        index = largest_independent(system.layout)
        if index is None:
            return Dense().prepare(system)
        corner = Corner.of(system, [other for other in range(len(system.parts)) if other != index])
        groups = Groups.of(system, index, corner)
        slabs = list(_slabs(groups.stand_ins()))
        return functools.partial(_factorise, system, corner, index, groups, slabs)


def _slabs(stand_ins: list[tuple[Array, Array]]) -> Iterator[tuple[Array, Array]]:
    for kinds, borders in stand_ins:
        # Wide borders need many levels at once, or adding up their Gram matrices would dominate.
        size = max(_SLAB_CELLS // int(np.prod(borders.shape[1:])), 2 * borders.shape[2])
        for start in range(0, len(kinds), size):
            yield kinds[start : start + size], borders[start : start + size]


def _factorise(
    system: System,
    corner: Corner,
    index: int,
    groups: Groups,
    slabs: list[tuple[Array, Array]],
    smoothing: Array,
) -> Factorisation:
    return ArrowFactorisation(
        system, smoothing, corner, _BlockDiagonal(system, index, groups, slabs, smoothing)
    )


class _BlockDiagonal:
    """D as small blocks D_m = L_m L_m', each distinct one factorised once."""

    def __init__(
        self, system: System, index: int, groups: Groups, slabs: list[tuple[Array, Array]], smoothing: Array
    ) -> None:
        self._system, self._index, self._groups, self._slabs = system, index, groups, slabs
        self.own_penalties = [k for k, operator in enumerate(system.operators) if operator.part == index]
        penalties = [smoothing[k] * system.operators[k].level_diagonal() for k in self.own_penalties]
        self._penalties = np.reshape(penalties, (len(penalties), system.parts[index].width))
        self._counts = np.bincount(groups.kinds)

        factors = np.linalg.cholesky(groups.blocks + np.diag(self._penalties.sum(axis=0)))
        self.log_determinant = float(2 * self._counts @ np.log(np.einsum("mkk->mk", factors)).sum(axis=1))
        roots = invert_lower(factors)
        self._inverses = roots.transpose(0, 2, 1) @ roots
        self.schur: Array = sum(_gram(roots[kinds] @ borders) for kinds, borders in slabs)  # type: ignore[assignment]

    @functools.cached_property
    def positions(self) -> Array:
        return positions_of(self._system, [self._index])

    def moments(self, combination: Array, corner_inverse: Array) -> BodyMoments:
        penalties, width = self._penalties, self._penalties.shape[1]
        # A Gram matrix for each coefficient serves all penalties, but takes longer to store than few levels to sum.
        few = sum(len(kinds) for kinds, _ in self._slabs) * len(penalties) < _FEW_ROWS
        squares, grams = np.zeros(width), np.zeros((len(penalties) if few else width, *corner_inverse.shape))
        size_products = np.zeros((width, width))
        trace_products = (self._counts @ self._inverses.reshape(-1, width**2) ** 2).reshape(width, width)
        for kinds, borders in self._slabs:
            inverses = self._inverses[kinds]
            eliminated = inverses @ borders
            theta = eliminated @ combination
            reach = (eliminated.reshape(-1, len(combination)) @ corner_inverse).reshape(eliminated.shape)
            squares += np.sum(theta**2, axis=0)
            size_products += np.einsum("ma,mab,mb->ab", theta, inverses, theta)
            trace_products += 2 * np.einsum("mab,mab->ab", inverses, reach @ eliminated.transpose(0, 2, 1))
            if few:
                for gram, weights in zip(grams, penalties, strict=True):
                    (penalised,) = weights.nonzero()
                    gram += _gram(eliminated.take(penalised, axis=1) * np.sqrt(weights[penalised, None]))
            else:
                grams += eliminated.transpose(1, 2, 0) @ eliminated.transpose(1, 0, 2)
        own = Derivatives(
            penalties @ squares,
            penalties @ (self._counts @ np.einsum("mkk->mk", self._inverses)),
            penalties @ size_products @ penalties.T,
            penalties @ trace_products @ penalties.T,
        )
        return BodyMoments(own, grams if few else np.tensordot(penalties, grams, 1))

    def solve(self, right: Array) -> Array:
        return (self._inverses[self._groups.kinds] @ self._by_level(right)).reshape(right.shape)

    def border_times(self, right: Array) -> Array:
        return self._groups.border_times(right).reshape(-1, right.shape[1])

    def border_transposed_times(self, right: Array) -> Array:
        return self._groups.border_transposed_times(self._by_level(right))

    def eliminated(self, part: int, levels: Array) -> Array:
        return self._inverses[self._groups.kinds[levels]] @ self._groups.border(levels)

    def eliminated_times(self, part: int, levels: Array, values: Array) -> Array:
        solved = (self._inverses[self._groups.kinds[levels]] @ values[..., None])[..., 0]
        return self._groups.times_border(levels, solved)

    def inverse_blocks(self, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        return self._inverses[self._groups.kinds[levels_a]] * (levels_a == levels_b)[:, None, None]

    def _by_level(self, right: Array) -> Array:
        return right.reshape(*self._groups.response.shape, right.shape[1])


def _gram(stacked: Array) -> Array:
    rows = stacked.reshape(-1, stacked.shape[2])
    return rows.T @ rows
