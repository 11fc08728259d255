"""The solver whose cost is linear in the random effects' functions of t."""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

import attrs
import numpy as np

from famm_core.extend import Array, Derivatives, Estimate, Factorisation, Layout, System, quickest_solver
from famm_plugins.solvers.arrow import ArrowFactorisation, BodyMoments, Corner, positions_of
from famm_plugins.solvers.blocked import Blocked
from famm_plugins.solvers.cholmod import Cholmod
from famm_plugins.solvers.dense import Dense
from famm_plugins.solvers.fill import largest_independent
from famm_plugins.solvers.split_costs import is_sparse, split_estimate

if TYPE_CHECKING:
    from famm_plugins.solvers.scalar_models import ScalarFactors, ScalarModels
    from famm_plugins.solvers.split_border import SplitBorder

_ORTHOGONAL = 1e-12  # the largest product of two functions of t, over the largest square


@attrs.frozen
class Split:
    """Solves a scalar mixed model for each function of t, where those of the random effects are orthogonal.

    `autofit` chooses such functions. The curves must share their points, but for a few gaps.
    """

    def estimate(self, layout: Layout) -> Estimate | str:
        """Estimate the cost of a fit."""
        if not layout.orthogonal_functions:
            return "it needs the random effects of autofit, on curves that share nearly all their points"
        return split_estimate(layout)

    def prepare(self, system: System) -> Callable[[Array], Factorisation]:
        """Restate the random effects as scalar models, and give the function that factorises for given λ."""
        from famm_plugins.solvers.scalar_arrows import ScalarArrows
        from famm_plugins.solvers.scalar_models import ScalarModels
        from famm_plugins.solvers.split_border import SplitBorder, corner_with_gaps

        if (of_t := _products_of_functions(system)) is None:
            return quickest_solver((Dense(), Blocked(), Cholmod()), system.layout)[0].prepare(system)
        models = ScalarModels.of(system, np.diag(of_t[:, system.parts[1].t_index[: len(of_t)]]))
        scalars: _Scalars
        if is_sparse(system.layout):
            from famm_plugins.solvers.scalar_sparse import SparseScalars

            scalars = SparseScalars.of(system, models)
        else:
            scalars = ScalarArrows.of(system, models, largest_independent(system.layout))
        border = SplitBorder.of(system, models, of_t)
        return functools.partial(_factorise, system, corner_with_gaps(system), scalars, border)


class _Scalars(Protocol):
    @property
    def models(self) -> "ScalarModels": ...

    def factorise(self, smoothing: Array) -> "ScalarFactors": ...


def _products_of_functions(system: System) -> Array | None:
    """Give the random effects' rows of ψ'Wψ; None if these statistics do not split after all, as under new weights."""
    statistics, size = system.statistics, system.layout.orthogonal_functions
    if not size or (statistics.gaps is None and any(len(each.keys) for each in statistics.explicit.values())):
        return None
    if any(
        each.part and np.count_nonzero(each.within_level.reshape(-1, size).any(axis=1)) != 1
        for each in system.constraints
    ):
        return None
    own = system.parts[1].t_index[:size]
    products = (statistics.kernel if statistics.gaps is None else statistics.gaps.kernel)[own]
    among = np.abs(products[:, own])
    return products if (among - np.diag(np.diag(among))).max() <= _ORTHOGONAL * among.max() else None


def _factorise(
    system: System, corner: Corner, scalars: _Scalars, border: "SplitBorder", smoothing: Array
) -> Factorisation:
    return ArrowFactorisation(system, smoothing, corner, _SplitBody(system, scalars, border, smoothing))


class _SplitBody:
    """D as the scalar models. Ẽ = D⁻¹B̃ has the border's factored form, so only its sums are solved for."""

    def __init__(self, system: System, scalars: _Scalars, border: "SplitBorder", smoothing: Array) -> None:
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
        """Sum over the summands M of the penalties, each of which may serve several."""
        border, solved, summands = self._border, self._solved, self._models.summands
        loadings = self._smoothing[:, None, None] * self._models.loadings
        theta = border.to_features(combination[:, None])
        squares = theta * theta.swapaxes(1, 2)
        weights = np.array([squares, 2 * border.square_to_features(corner_inverse)])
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
        return BodyMoments(own, [border.square_from_features(each) for each in grams])

    def solve(self, right: Array) -> Array:
        return self._factors.solve(self._by_effect(right)).reshape(right.shape)

    def border_times(self, right: Array) -> Array:
        features = self._border.to_features(np.pad(right, ((0, 1), (0, 0))))
        product = self._border.sums.swapaxes(0, 1) @ features
        return product.swapaxes(0, 1).reshape(len(self.positions), right.shape[1])

    def border_transposed_times(self, right: Array) -> Array:
        return self._border.from_features(_products(self._border.sums, self._by_effect(right)))[:-1]

    def eliminated(self, part: int, levels: Array) -> Array:
        solved = self._solved[self._models.effects(self._system, part, levels)]
        rows = solved[..., self._border.features[:-1]] * self._border.kernel[:, :-1]
        return rows.reshape(len(levels), self._system.parts[part].width, rows.shape[-1])

    def eliminated_times(self, part: int, levels: Array, values: Array) -> Array:
        solved, border = self._solved[self._models.effects(self._system, part, levels)], self._border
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
