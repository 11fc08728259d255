"""The scalar models as the body of an arrow.

Ẽ = D⁻¹B̃ has the border's factored form, so only its sums are solved for.
"""

import functools
from typing import Protocol, Self

import attrs
import numpy as np

from famm_core.extend import Array, Derivatives, System
from famm_plugins.solvers.arrow import BodyMoments, positions_of
from famm_plugins.solvers.splitting.border import SplitBorder
from famm_plugins.solvers.splitting.scalar_models import ScalarFactors, ScalarModels


class Scalars(Protocol):
    """A way to factorise the scalar models."""

    @property
    def models(self) -> ScalarModels:
        """What they are made of."""

    def factorise(self, smoothing: Array) -> ScalarFactors:
        """Factorise for the λ of their own penalties."""


class SplitBody:
    """D, factorised for given λ. Beside what an arrow asks of it, it gives the same among each model's features."""

    def __init__(self, system: System, scalars: Scalars, border: SplitBorder, smoothing: Array) -> None:
        self._system, self._models, self.border = system, scalars.models, border
        self.own_penalties = scalars.models.own_penalties
        self._loadings = smoothing[self.own_penalties, None, None] * self._models.loadings
        self._factors = scalars.factorise(smoothing[self.own_penalties])
        self.log_determinant = self._factors.log_determinant

    @functools.cached_property
    def _solved(self) -> Array:
        return self._factors.solve(self.border.sums)

    def feature_schur(self) -> Array:
        """Give B̃'D⁻¹B̃ as K x features x features."""
        products = _products(self.border.sums, self._solved)
        return (products + products.swapaxes(1, 2)) / 2

    def feature_moments(self, theta: Array, corner_inverse: Array) -> tuple[Derivatives, Array]:
        """Give `moments` among the features."""
        squares = theta * theta.swapaxes(1, 2)
        grams, pairs = self._of_summands(np.array([squares, 2 * corner_inverse]))
        grams = np.einsum("kmj,mjfg->kjfg", self._loadings, grams)
        size_products, through_corner = np.einsum("kmj,wmnj,lnj->wkl", self._loadings, pairs, self._loadings)
        traces, trace_products = self._factors.traces()
        sizes = np.tensordot(grams, squares, 3)
        return Derivatives(sizes, traces, size_products, trace_products + through_corner), grams

    def _of_summands(self, weights: Array) -> tuple[Array, Array]:
        """Give Ẽ'MẼ for each summand M of the penalties, and Ẽ'MD⁻¹M'Ẽ summed under each of the `weights`."""
        pulls = [each.times(self._solved) for each in self._models.summands]
        pairs = np.zeros((len(weights), len(pulls), len(pulls), weights.shape[1]))
        for m, pull in enumerate(pulls):
            again = self._factors.solve(pull)
            for n, other in enumerate(pulls[: m + 1]):
                pairs[:, m, n] = pairs[:, n, m] = np.einsum("wjfg,jfg->wj", weights, _products(other, again))
        return np.reshape(
            [_products(self._solved, pull) for pull in pulls], (len(pulls), *weights.shape[1:])
        ), pairs

    def solved_sums(self, part: int, levels: Array) -> Array:
        """Give Ẽ for some levels in factored form, as levels x covariates x K x features."""
        return self._solved[self._models.effects(self._system, part, levels)]

    def scalar_blocks(self, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        """Give blocks of the D_j⁻¹, as pairs x K x covariates x covariates."""
        rows, columns = (self._models.effects(self._system, *each) for each in ((a, levels_a), (b, levels_b)))
        return self._factors.inverse_blocks(rows, columns)

    @functools.cached_property
    def schur(self) -> Array:
        """B̃'D⁻¹B̃."""
        return self.border.square_from_features(self.feature_schur())

    @functools.cached_property
    def positions(self) -> Array:
        """Its coefficients among all."""
        return positions_of(self._system, range(1, len(self._system.parts)))

    def moments(self, combination: Array, corner_inverse: Array) -> BodyMoments:
        """Sum over the body."""
        border = self.border
        theta, inverse = border.to_features(combination[:, None]), border.square_to_features(corner_inverse)
        own, grams = self.feature_moments(theta, inverse)
        return BodyMoments(own, [border.square_from_features(each) for each in grams])

    def solve(self, right: Array) -> Array:
        """Multiply by D⁻¹."""
        return self._factors.solve(right.reshape(*self.border.response.shape, right.shape[1])).reshape(
            right.shape
        )

    def border_times(self, right: Array) -> Array:
        """Multiply by B."""
        features = self.border.to_features(np.vstack([right, np.zeros(right.shape[1])]))[:, :-1]
        return np.tensordot(self.border.shared, features, (1, 1)).reshape(len(self.positions), right.shape[1])

    def border_transposed_times(self, right: Array) -> Array:
        """Multiply by B'."""
        border = self.border
        features = np.zeros((len(border.kernel), border.size, right.shape[1]))
        by_effect = right.reshape(*border.response.shape, right.shape[1])
        features[:, :-1] = np.tensordot(border.shared, by_effect, (0, 0)).swapaxes(0, 1)
        return border.from_features(features)[:-1]

    def eliminated(self, part: int, levels: Array) -> Array:
        """Give the rows of E for some levels."""
        rows = self.solved_sums(part, levels)[..., self.border.features[:-1]] * self.border.kernel[:, :-1]
        return rows.reshape(len(levels), self._system.parts[part].width, rows.shape[-1])

    def eliminated_times(self, part: int, levels: Array, values: Array) -> Array:
        """Multiply each row of `values` by its level's rows of E."""
        solved, border = self.solved_sums(part, levels), self.border
        by_model = np.einsum("iajf,iaj->fij", solved, values.reshape(solved.shape[:3]))
        found = np.empty((len(levels), len(border.features) - 1))
        for columns, feature in border.runs[:-1]:
            np.matmul(by_model[feature], border.kernel[:, columns], out=found[:, columns])
        return found

    def inverse_blocks(self, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        """Give blocks of D⁻¹."""
        return as_level_blocks(self.scalar_blocks(a, levels_a, b, levels_b))


@attrs.frozen(eq=False, repr=False)
class Kinds:
    """Where each level has one effect and no precision, those with equal Z'Z are of a kind, and share the D_j⁻¹.

    Attributes
    ----------
    examples, of_levels : ndarray
        A level of each kind, and each level's kind.
    grams : ndarray, shape (kinds, K, features, features)
        The cross-products of each kind's sums, which are all that REML needs of them.
    """

    examples: Array
    of_levels: Array
    grams: Array

    @classmethod
    def of(cls, system: System, models: ScalarModels, border: SplitBorder) -> Self | None:
        """Give None unless the kinds are few."""
        part = system.parts[1]
        if (
            len(system.parts) > 2
            or part.precisions
            or part.levels != len(border.shared)
            or len(models.summands) != 1
        ):
            return None
        counts = np.bincount(models.gram.rows, models.gram.values, part.levels)
        _, examples, kinds = np.unique(counts, return_index=True, return_inverse=True)
        if len(examples) * border.size > part.levels:
            return None
        grams = np.empty((len(examples), len(border.kernel), border.size, border.size))
        for kind, own in enumerate(
            np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds))[:-1])
        ):
            shared, response = border.shared[own], border.response[own]
            grams[kind, :, :-1, :-1], grams[kind, :, -1, -1] = shared.T @ shared, np.sum(response**2, axis=0)
            grams[kind, :, :-1, -1] = grams[kind, :, -1, :-1] = response.T @ shared
        return cls(examples, kinds, grams)


class BodyOfKinds(SplitBody):
    """A body that never solves for the sums of all levels."""

    def __init__(
        self, system: System, scalars: Scalars, border: SplitBorder, kinds: Kinds, smoothing: Array
    ) -> None:
        super().__init__(system, scalars, border, smoothing)
        self._kinds, self._inverses = (
            kinds,
            self.scalar_blocks(1, kinds.examples, 1, kinds.examples)[..., 0, 0],
        )

    def feature_schur(self) -> Array:
        """Give B̃'D⁻¹B̃ as K x features x features."""
        return self._summed(1)

    def _of_summands(self, weights: Array) -> tuple[Array, Array]:
        return self._summed(2)[None], np.einsum("wjfg,jfg->wj", weights, self._summed(3))[:, None, None]

    def _summed(self, power: int) -> Array:
        return np.einsum("mj,mjfg->jfg", self._inverses**power, self._kinds.grams)

    def solved_sums(self, part: int, levels: Array) -> Array:
        """Give Ẽ for some levels in factored form."""
        return (
            self.border.sums_of(levels[:, None])
            * self._inverses[self._kinds.of_levels[levels], None, :, None]
        )

    def eliminated_times(self, part: int, levels: Array, values: Array) -> Array:
        """Multiply each row of `values` by its level's rows of E."""
        found = values * self._inverses[self._kinds.of_levels[levels]] @ self.border.kernel[:, :-1]
        found *= self.border.shared[levels].take(self.border.features[:-1], axis=1)
        return found


def as_level_blocks(scalar: Array) -> Array:
    """Spread blocks of pairs x K x covariates x covariates over the coefficients of the two levels."""
    pairs, size, rows, columns = scalar.shape
    blocks = np.zeros((pairs, rows, size, columns, size))
    np.einsum("iajbj->ijab", blocks)[:] = scalar
    return blocks.reshape(pairs, rows * size, columns * size)


def _products(left: Array, right: Array) -> Array:
    """Give left'right in each model, for arrays of effects x K x columns."""
    return left.transpose(1, 2, 0) @ right.swapaxes(0, 1)
