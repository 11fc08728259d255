"""The arrow of a system that splits. All that passes through its border has the border's factored form.

With F the map from the corner's columns to each model's features, K_i = F'M_iF for a block-diagonal M_i.
Where the features are few, C⁻¹ is therefore needed only as FC⁻¹ and FC⁻¹F'.
"""

import functools
from typing import Protocol

import numpy as np

from famm_core.extend import Array, Derivatives, System
from famm_plugins.solvers.arrow import ArrowFactorisation, BodyMoments, Corner, CornerTraces, positions_of
from famm_plugins.solvers.scalar_models import ScalarFactors, ScalarModels
from famm_plugins.solvers.split_border import SplitBorder


class Scalars(Protocol):
    """A way to factorise the scalar models."""

    @property
    def models(self) -> ScalarModels:
        """What they are made of."""

    def factorise(self, smoothing: Array) -> ScalarFactors:
        """Factorise for the λ of their own penalties."""


class SplitFactorisation(ArrowFactorisation):
    """H, factorised by eliminating the scalar models into the corner."""

    def __init__(
        self, system: System, corner: Corner, scalars: Scalars, border: SplitBorder, smoothing: Array
    ) -> None:
        self._border, self._split = border, _SplitBody(system, scalars, border, smoothing)
        super().__init__(system, smoothing, corner, self._split)

    def inverse_blocks(self, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        """Give blocks of H⁻¹."""
        if not a or (b and not self._has_few_features):
            return super().inverse_blocks(a, levels_a, b, levels_b)
        reach, (size, features, _) = self._reach, self._reach.shape
        left = self._split.solved_sums(a, levels_a)
        rows = left.transpose(2, 0, 1, 3).reshape(size, -1, features)
        shape = len(levels_a), self.system.parts[a].width, self.system.parts[b].width
        if not b:
            return (-rows @ reach[..., : shape[2]]).swapaxes(0, 1).reshape(shape)
        half = (rows @ self._among_features.reshape(size, features, -1)).reshape(
            size, *left.shape[:2], size, features
        )
        through = np.einsum("jiakf,ibkf->iajbk", half, self._split.solved_sums(b, levels_b))
        return self._split.inverse_blocks(a, levels_a, b, levels_b) + through.reshape(shape)

    def _through_corner(
        self, combination: Array, correlated: list[Array]
    ) -> tuple[Derivatives, Array, CornerTraces]:
        if not self._has_few_features:
            return super()._through_corner(combination, correlated)
        border, reach, among = self._border, self._reach, self._among_features
        theta, diagonal = border.to_features(combination[:, None]), np.einsum("jfjg->jfg", among)
        own, grams = self._split.feature_moments(theta, diagonal)
        count, total = len(grams), reach.shape[0] * reach.shape[1]
        pulls = -border.from_features((grams @ theta)[..., 0].transpose(1, 2, 0))[:-1].T
        shares = (grams @ among.reshape(*reach.shape[:2], total)).reshape(count, total, total)
        products = shares.reshape(count, total**2) @ shares.swapaxes(1, 2).reshape(count, total**2).T
        diagonals = np.einsum("kjfc,jfc->kc", grams @ reach, reach)[:, :-1]
        return own, pulls, CornerTraces(np.tensordot(grams, diagonal, 3), diagonals, products)

    @property
    def _has_few_features(self) -> bool:
        return self._border.sums[0].size <= 1.5 * self._corner.size

    @functools.cached_property
    def _reach(self) -> Array:
        """FC⁻¹, as K x features x (corner + 1)."""
        return self._border.to_features(self._padded_inverse())

    @functools.cached_property
    def _among_features(self) -> Array:
        """FC⁻¹F', as K x features x K x features."""
        reach = self._reach
        return self._border.to_features(reach.reshape(-1, reach.shape[2]).T).reshape(reach.shape[:2] * 2)


class _SplitBody:
    """D as the scalar models. Ẽ = D⁻¹B̃ has the border's factored form, so only its sums are solved for."""

    def __init__(self, system: System, scalars: Scalars, border: SplitBorder, smoothing: Array) -> None:
        self._system, self._models, self._border = system, scalars.models, border
        self.own_penalties = scalars.models.own_penalties
        self._smoothing = smoothing[self.own_penalties]
        self._factors = scalars.factorise(self._smoothing)
        self.log_determinant = self._factors.log_determinant
        self._solved = self._factors.solve(border.sums)
        self.schur = border.square_from_features(_symmetric(_products(border.sums, self._solved)))

    @functools.cached_property
    def positions(self) -> Array:
        return positions_of(self._system, range(1, len(self._system.parts)))

    def moments(self, combination: Array, corner_inverse: Array) -> BodyMoments:
        border = self._border
        own, grams = self.feature_moments(
            border.to_features(combination[:, None]), border.square_to_features(corner_inverse)
        )
        return BodyMoments(own, [border.square_from_features(each) for each in grams])

    def feature_moments(self, theta: Array, corner_inverse: Array) -> tuple[Derivatives, Array]:
        """Give `moments` among each model's features. A summand of the penalties may serve several."""
        solved, summands = self._solved, self._models.summands
        loadings = self._smoothing[:, None, None] * self._models.loadings
        squares = theta * theta.swapaxes(1, 2)
        weights = np.array([squares, 2 * corner_inverse])
        pulls = [each.times(solved) for each in summands]
        grams = np.reshape([_products(solved, pull) for pull in pulls], (len(pulls), *squares.shape))
        grams = np.einsum("kmj,mjfg->kjfg", loadings, grams)
        pairs = np.zeros((2, len(pulls), len(pulls), len(theta)))
        for m, pull in enumerate(pulls):
            again = self._factors.solve(pull)
            for n, other in enumerate(pulls[: m + 1]):
                pairs[:, m, n] = pairs[:, n, m] = np.einsum("wjfg,jfg->wj", weights, _products(other, again))
        size_products, through_corner = np.einsum("kmj,wmnj,lnj->wkl", loadings, pairs, loadings)
        traces, trace_products = self._factors.traces()
        own = Derivatives(
            np.tensordot(grams, squares, 3), traces, size_products, trace_products + through_corner
        )
        return own, grams

    def solved_sums(self, part: int, levels: Array) -> Array:
        """Give Ẽ for some levels in factored form, as levels x covariates x K x features."""
        return self._solved[self._models.effects(self._system, part, levels)]

    def solve(self, right: Array) -> Array:
        return self._factors.solve(self._by_effect(right)).reshape(right.shape)

    def border_times(self, right: Array) -> Array:
        features = self._border.to_features(np.pad(right, ((0, 1), (0, 0))))
        product = self._border.sums.swapaxes(0, 1) @ features
        return product.swapaxes(0, 1).reshape(len(self.positions), right.shape[1])

    def border_transposed_times(self, right: Array) -> Array:
        return self._border.from_features(_products(self._border.sums, self._by_effect(right)))[:-1]

    def eliminated(self, part: int, levels: Array) -> Array:
        rows = self.solved_sums(part, levels)[..., self._border.features[:-1]] * self._border.kernel[:, :-1]
        return rows.reshape(len(levels), self._system.parts[part].width, rows.shape[-1])

    def eliminated_times(self, part: int, levels: Array, values: Array) -> Array:
        solved, border = self.solved_sums(part, levels), self._border
        by_model = np.einsum("iajf,iaj->fij", solved, values.reshape(solved.shape[:3]))
        found = np.empty((len(levels), len(border.features)))
        for columns, feature in border.runs[:-1]:
            found[:, columns] = by_model[feature] @ border.kernel[:, columns]
        return found[:, :-1]

    def inverse_blocks(self, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        rows, columns = (self._models.effects(self._system, *each) for each in ((a, levels_a), (b, levels_b)))
        size = len(self._models.lengths)
        blocks = np.zeros((len(rows), rows.shape[1], size, columns.shape[1], size))
        np.einsum("iajbj->ijab", blocks)[:] = self._factors.inverse_blocks(rows, columns)
        return blocks.reshape(len(rows), rows.shape[1] * size, columns.shape[1] * size)

    def _by_effect(self, right: Array) -> Array:
        return right.reshape(*self._solved.shape[:2], right.shape[1])


def _products(left: Array, right: Array) -> Array:
    """Give left'right in each model, for arrays of effects x K x columns."""
    return left.transpose(1, 2, 0) @ right.swapaxes(0, 1)


def _symmetric(matrices: Array) -> Array:
    return (matrices + matrices.swapaxes(1, 2)) / 2
