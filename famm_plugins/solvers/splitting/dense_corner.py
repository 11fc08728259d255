"""The arrow of a system that splits. All that passes through its border has the border's factored form.

With F the map from the corner's columns to each model's features, K_i = F'M_iF for a block-diagonal M_i.
Where the features are few, C⁻¹ is therefore needed only as FC⁻¹ and FC⁻¹F'.
"""

import functools
from collections.abc import Callable

import numpy as np

from famm_core.extend import Array, Derivatives, System
from famm_plugins.solvers.arrow import ArrowFactorisation, Corner, CornerTraces
from famm_plugins.solvers.splitting.body import SplitBody


class SplitFactorisation(ArrowFactorisation):
    """H, factorised by eliminating the scalar models into the corner."""

    def __init__(
        self, system: System, corner: Corner, body: Callable[[Array], SplitBody], smoothing: Array
    ) -> None:
        self._split = body(smoothing)
        self._border = self._split.border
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
        return len(self._border.kernel) * self._border.size <= 1.5 * self._corner.size

    @functools.cached_property
    def _reach(self) -> Array:
        """FC⁻¹, as K x features x (corner + 1)."""
        return self._border.to_features(self._padded_inverse())

    @functools.cached_property
    def _among_features(self) -> Array:
        """FC⁻¹F', as K x features x K x features."""
        reach = self._reach
        return self._border.to_features(reach.reshape(-1, reach.shape[2]).T).reshape(reach.shape[:2] * 2)
