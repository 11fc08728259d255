"""The solver for grouped data: the largest grouping factor is eliminated level by level."""

import functools
from collections.abc import Callable

import attrs
import numpy as np

from famm_core.extend import Array, Derivatives, Estimate, Factorisation, Layout, Part, System
from famm_plugins.solvers.arrow import ArrowFactorisation, BodyMoments, Corner, positions_of
from famm_plugins.solvers.block_diagonal import invert_lower
from famm_plugins.solvers.borders import Borders
from famm_plugins.solvers.costs import FLOAT_BYTES, seconds_for
from famm_plugins.solvers.dense import Dense
from famm_plugins.solvers.fill import largest_independent, nested_pair
from famm_plugins.solvers.groups import Groups

_FEW_ROWS = 200  # levels times penalties


@attrs.frozen
class Blocked:
    """Eliminates the largest factor with independent levels, together with one that is nested with it.

    Smaller factors join the dense corner.
    """

    def estimate(self, layout: Layout) -> Estimate:
        """Estimate the cost of a fit."""
        index = largest_independent(layout)
        if index is None:
            dense = Dense().estimate(layout)
            return Estimate(
                1.01 * dense.seconds, dense.bytes, "finds no independent levels, so works densely"
            )
        return _cheaper(layout, index)[0]

    def prepare(self, system: System) -> Callable[[Array], Factorisation]:
        """Split the system into corner and groups, and give the function that factorises for given λ."""
        index = largest_independent(system.layout)
        if index is None:
            return Dense().prepare(system)
        if (pair := _cheaper(system.layout, index)[1]) is not None:
            from famm_plugins.solvers.nested import prepare_nested

            return prepare_nested(system, *pair)
        corner = Corner.of(system, [other for other in range(len(system.parts)) if other != index])
        groups = Groups.of(system, index, corner)
        return functools.partial(
            _factorise, system, corner, _Bodies(system, index, groups, groups.stand_ins())
        )


def _cheaper(layout: Layout, index: int) -> tuple[Estimate, tuple[int, int] | None]:
    """Give the cost of eliminating a part, and the nested pair of parts if that is better eliminated instead."""
    alone, pair = _cost_alone(layout, index), nested_pair(layout, index)
    if pair is not None and (nested := _cost_nested(layout, *pair)).seconds < alone.seconds:
        return nested, pair
    return alone, None


def _cost_alone(layout: Layout, index: int) -> Estimate:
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
        _note([part], corner),
    )


def _cost_nested(layout: Layout, inner: int, outer: int) -> Estimate:
    parts = [layout.parts[inner], layout.parts[outer]]
    body, width = sum(part.size for part in parts), sum(part.width for part in parts)
    corner = float(layout.size - body + layout.constraints)
    operations = body * ((corner + 1) * (4 * corner + 6 * width + 300) + 5 * width**2) + 3 * corner**3
    held = body * (9 * (corner + 1) + 6 * width) + 16 * corner**2
    return Estimate(seconds_for(operations), FLOAT_BYTES * held, _note(parts, corner))


def _note(parts: list[Part], corner: float) -> str:
    steps = (f"{part.levels:,} levels of {part.name}, {part.width} coefficients each" for part in parts)
    return f"eliminates {', and then '.join(steps)}, into a dense corner of {int(corner):,}"


def _factorise(system: System, corner: Corner, bodies: "_Bodies", smoothing: Array) -> Factorisation:
    return ArrowFactorisation(system, smoothing, corner, bodies.at(smoothing))


@attrs.define(eq=False)
class _Bodies:
    """Factorises D, and keeps the last one, as many trials change only the λ of the corner."""

    system: System
    index: int
    groups: Groups
    stand_ins: list[tuple[Array, Borders]]
    _last: "_BlockDiagonal | None" = None

    def at(self, smoothing: Array) -> "_BlockDiagonal":
        body = self._last
        if body is None or not np.array_equal(body.own_smoothing, smoothing[body.own_penalties]):
            self._last = body = _BlockDiagonal(
                self.system, self.index, self.groups, self.stand_ins, smoothing
            )
        return body


class _BlockDiagonal:
    """D as small blocks D_m = L_m L_m', each distinct one factorised once."""

    def __init__(
        self,
        system: System,
        index: int,
        groups: Groups,
        stand_ins: list[tuple[Array, Borders]],
        smoothing: Array,
    ) -> None:
        self._system, self._index, self._groups, self._stand_ins = system, index, groups, stand_ins
        self.own_penalties = [k for k, operator in enumerate(system.operators) if operator.part == index]
        self.own_smoothing = smoothing[self.own_penalties]
        penalties = [smoothing[k] * system.operators[k].level_diagonal() for k in self.own_penalties]
        self._penalties = np.reshape(penalties, (len(penalties), system.parts[index].width))
        self._counts = np.bincount(groups.kinds)

        self._inverses, self._log_determinants = np.empty_like(groups.blocks), np.empty(len(groups.blocks))
        self.schur: Array = sum(self._eliminate(*each) for each in stand_ins)  # type: ignore[assignment]
        self.log_determinant = float(self._counts @ self._log_determinants)

    def _eliminate(self, kinds: Array, borders: Borders) -> Array:
        """Invert the D_m of some levels, and give their share of B̃'D⁻¹B̃."""
        penalty, gram = np.diag(self._penalties.sum(axis=0)), np.zeros(borders.packed_size)
        for span in borders.slabs():
            distinct, positions = np.unique(kinds[span], return_inverse=True)
            factors = np.linalg.cholesky(self._groups.blocks[distinct] + penalty)
            self._log_determinants[distinct] = 2 * np.log(np.einsum("mkk->mk", factors)).sum(axis=1)
            roots = invert_lower(factors)
            self._inverses[distinct] = roots.transpose(0, 2, 1) @ roots
            gram += borders.take(span).after(roots[positions]).gram()
        return borders.unpacked(gram)

    @functools.cached_property
    def positions(self) -> Array:
        return positions_of(self._system, [self._index])

    def moments(self, combination: Array, corner_inverse: Array) -> BodyMoments:
        penalties, inverses, counts = self._penalties, self._inverses, self._counts.astype(float)
        shares = [self._moments_of(*each, combination, corner_inverse) for each in self._stand_ins]
        squares, size_products, through_corner, grams = (
            functools.reduce(np.add, each) for each in zip(*shares, strict=True)
        )
        trace_products = (
            np.einsum("m,mab,mab->ab", counts, inverses, inverses) + through_corner + through_corner.T
        )
        own = Derivatives(
            penalties @ squares,
            penalties @ (counts @ np.einsum("mkk->mk", inverses)),
            penalties @ size_products @ penalties.T,
            penalties @ trace_products @ penalties.T,
        )
        return BodyMoments(own, grams)

    def _moments_of(
        self, kinds: Array, borders: Borders, combination: Array, corner_inverse: Array
    ) -> tuple[Array, Array, Array, Array]:
        """Sum θ², D⁻¹ ⊙ θθ', D⁻¹ ⊙ EC⁻¹E' and each Ẽ'S_iẼ over some levels."""
        penalties, width, middle = self._penalties, self._penalties.shape[1], borders.folded(corner_inverse)
        # A Gram matrix for each coefficient serves all penalties, but takes longer to store than few levels to sum.
        by_coefficient = not borders.tensors and len(kinds) * len(penalties) >= _FEW_ROWS
        squares, (size_products, through_corner) = np.zeros(width), np.zeros((2, width, width))
        grams = np.zeros((width if by_coefficient else len(penalties), borders.packed_size))
        for span in borders.slabs():
            inverses = self._inverses[kinds[span]]
            eliminated = borders.take(span).after(inverses)
            theta = eliminated.times(combination[:, None])[..., 0]
            squares += np.sum(theta**2, axis=0)
            size_products += np.einsum("ma,mab,mb->ab", theta, inverses, theta)
            through_corner += np.einsum("mab,mab->ab", inverses, eliminated.sandwiches(middle))
            if by_coefficient:
                rows = eliminated.plain.transpose(1, 0, 2)
                grams += (rows.transpose(0, 2, 1) @ rows).reshape(grams.shape)
            else:
                for gram, weights in zip(grams, penalties, strict=True):
                    gram += eliminated.scaled(np.sqrt(weights.clip(0))).gram()
        return (
            squares,
            size_products,
            through_corner,
            borders.unpacked(penalties @ grams if by_coefficient else grams),
        )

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
