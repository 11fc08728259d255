"""The statistics of one grouping factor's levels, and the few rows that can stand in for many."""

from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from famm_core.extend import Array, System
from famm_plugins.solvers.arrow import Corner
from famm_plugins.solvers.borders import Borders
from famm_plugins.solvers.gappy_levels import factored_borders, factored_levels, whole_borders


@attrs.frozen(eq=False, repr=False)
class Groups:
    """Each level's block D_m and border B_m, with the share of complete curves left in factored form.

    That share is ``B_m[a, c] = sums[m, x_index[a], sum_index[c]] * kernel[a, c]``: linear in the level's
    few covariate sums, and never multiplied out for all levels at once.

    Attributes
    ----------
    blocks, kinds : ndarray
        The distinct D_m without their penalty, and each level's among them.
    response : ndarray, shape (levels, width)
        Each level's Φ'Wy.
    complete : ndarray of bool
        The levels whose curves are all complete.
    others : list of pairs
        The other levels in order, with their whole B̃_m.
    """

    blocks: Array
    kinds: Array
    sums: Array
    x_index: Array
    sum_index: Array
    kernel: Array
    response: Array
    complete: Array
    others: list[tuple[Array, Borders]]

    @classmethod
    def of(cls, system: System, index: int, corner: Corner) -> Self:
        """Gather the levels of part `index`, bordered by `corner`."""
        part, own = system.parts[index], system.cross(index, index)
        others = own.explicit_levels[0]
        explicit_row = np.full(part.levels, -1)
        explicit_row[others] = np.arange(len(others))
        response = part.by_level(system.response)

        moments = np.zeros((part.levels, *own.moments.shape[1:]))
        moments[own.levels[0]] = own.moments
        kinds, examples = _kinds(moments.reshape(part.levels, -1), explicit_row)
        blocks = moments[examples][:, part.x_index[:, None], part.x_index] * own.kernel
        blocks[kinds[others]] += own.explicit

        sums, sum_index, kernel = [], [], []
        features = 0
        for cross in (system.cross(index, other) for other in corner.parts):
            right, covariates = cross.right, cross.moments.shape[2]
            by_level = np.zeros((part.levels, moments.shape[1], right.levels, covariates))
            by_level[cross.levels[0], :, cross.levels[1]] = cross.moments
            sums.append(by_level.reshape(part.levels, moments.shape[1], -1))
            sum_index.append(
                features + (np.arange(right.levels)[:, None] * covariates + right.x_index).ravel()
            )
            kernel.append(np.tile(cross.kernel, right.levels))
            features += right.levels * covariates
        # A constraint borders each level by that level's weight in it, which is treated as one more sum.
        # The constraints of one term share their weights, and so that sum.
        weights: dict[int, int] = {}
        for constraint in system.constraints:
            mine = constraint.part == index
            if mine and id(constraint.over_levels) not in weights:
                weights[id(constraint.over_levels)] = features + len(weights)
                sums.append(np.broadcast_to(constraint.over_levels[:, None, None], (*moments.shape[:2], 1)))
            sum_index.append(np.array([weights[id(constraint.over_levels)] if mine else 0]))
            kernel.append(constraint.within_level[:, None] if mine else np.zeros((part.width, 1)))

        groups = cls(
            blocks,
            kinds,
            np.concatenate(sums, axis=2),
            part.x_index,
            np.concatenate(sum_index),
            np.hstack(kernel),
            response,
            explicit_row < 0,
            [],
        )
        if len(factored := factored_levels(system, index)):
            groups.others.append((factored, factored_borders(system, index, factored)))
        if len(rest := np.setdiff1d(others, factored)):
            borders, coefficients = whole_borders(system, index, corner, rest), len(corner.positions)
            mixed = np.flatnonzero(np.isin(rest, own.levels[0]))
            borders[mixed, :, :coefficients] += groups.multiply_out(groups.sums[rest[mixed]])[
                ..., :coefficients
            ]
            groups.others.append((rest, Borders.whole(borders)))
        groups.sums[others] = 0
        return groups

    def multiply_out(self, sums: Array) -> Array:
        """Turn rows of covariate sums into borders."""
        return np.take(sums, self.sum_index, axis=2)[:, self.x_index] * self.kernel

    def border(self, levels: Array) -> Array:
        """Give B_m for some levels."""
        if not self.others:
            return self.multiply_out(self.sums[levels])
        border, complete = np.empty((len(levels), *self.kernel.shape)), self.complete[levels]
        border[complete] = self.multiply_out(self.sums[levels[complete]])
        for chosen, borders in self._others_among(levels):
            border[chosen] = borders.multiplied_out()[:, :, :-1]
        return border

    def times_border(self, levels: Array, values: Array) -> Array:
        """Multiply each row of `values` by the B_m of its level, without forming that."""
        product = np.zeros((len(levels), self.kernel.shape[1]))
        for covariate in range(self.sums.shape[1]) if self.complete[levels].any() else ():
            own = self.x_index == covariate
            product += (
                values[:, own] @ self.kernel[own] * np.take(self.sums[levels, covariate], self.sum_index, 1)
            )
        for chosen, borders in self._others_among(levels):
            product[chosen] = borders.after(values[chosen, None]).multiplied_out()[:, 0, :-1]
        return product

    def border_times(self, right: Array) -> Array:
        """Multiply by B, giving levels x width x columns."""
        product = np.empty((*self.response.shape, right.shape[1]))
        for a, spread in enumerate(self._spreads() if self.complete.any() else ()):
            product[:, a] = self.sums[:, self.x_index[a]] @ (spread @ right)
        padded = np.pad(right, ((0, 1), (0, 0))) if self.others else right
        for levels, borders in self._other_slabs():
            product[levels] = borders.times(padded)
        return product

    def border_transposed_times(self, right: Array) -> Array:
        """Multiply levels x width x columns by B'."""
        product = np.zeros((self.kernel.shape[1], right.shape[2]))
        for a, spread in enumerate(self._spreads() if self.complete.any() else ()):
            product += spread.T @ (self.sums[:, self.x_index[a]].T @ right[:, a])
        for levels, borders in self._other_slabs():
            product += borders.transposed_times(right[levels])[:-1]
        return product

    def _other_slabs(self) -> Iterator[tuple[Array, Borders]]:
        return (
            (levels[span], borders.take(span)) for levels, borders in self.others for span in borders.slabs()
        )

    def _others_among(self, levels: Array) -> Iterator[tuple[Array, Borders]]:
        """Give the places of the other levels among `levels`, with their borders."""
        for own, borders in self.others:
            rows = np.searchsorted(own, levels).clip(max=len(own) - 1)
            chosen = np.flatnonzero(own[rows] == levels)
            yield chosen, borders.take(rows[chosen])

    def _spreads(self) -> Array:
        """Give, for each row a of a border, the matrix that turns the sums into that row."""
        return (np.arange(self.sums.shape[2])[:, None] == self.sum_index) * self.kernel[:, None]

    def stand_ins(self) -> list[tuple[Array, Borders]]:
        """Give pairs of kinds and borders B̃ whose quadratic sums equal those of all levels.

        Every sum that REML needs is quadratic in a level's row [covariate sums, Φ'Wy]. So for the levels
        of one kind, the triangular factor of their rows serves as well as the rows, however many they are.
        """
        complete = np.flatnonzero(self.complete)
        rows = np.hstack(
            [self.sums[complete].reshape(len(complete), self.sums[0].size), self.response[complete]]
        )
        kinds = self.kinds[complete]
        crowded = np.bincount(self.kinds) > rows.shape[1]
        factors = {kind: np.linalg.qr(rows[kinds == kind], mode="r") for kind in np.flatnonzero(crowded)}
        rows = np.vstack([rows[~crowded[kinds]], *factors.values()])
        kinds = np.r_[kinds[~crowded[kinds]], np.repeat(np.flatnonzero(crowded), rows.shape[1])]
        sums, response = np.split(rows, [self.sums[0].size], axis=1)
        borders = Borders.whole(
            np.dstack([self.multiply_out(sums.reshape(len(rows), *self.sums.shape[1:])), response])
        )
        return [(kinds, borders)] * bool(len(kinds)) + [
            (self.kinds[levels], own) for levels, own in self.others
        ]


def _kinds(moments: Array, explicit_row: Array) -> tuple[Array, Array]:
    """Number the levels so that equal numbers mean equal blocks, and give one level of each kind."""
    keys = np.column_stack([moments, explicit_row])
    order = np.lexsort(keys.T)
    first = np.r_[True, (np.diff(keys[order], axis=0) != 0).any(axis=1)]
    kinds = np.empty(len(keys), np.intp)
    kinds[order] = np.cumsum(first) - 1
    return kinds, order[first]
