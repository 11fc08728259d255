"""A sample of the training points, with their residuals and their influence on their own fit."""

from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame, response_values, subset, width
from famm_core.design.rows import Rows, cells_for_variances, training_rows
from famm_core.fitting.reweighting import unit_weights
from famm_core.results.fitted import Fitted
from famm_core.results.variation.covariances import Covariances
from famm_core.results.variation.link_scale import linked_response
from famm_core.results.variation.residuals import predictor_given
from famm_core.results.variation.study import curve_weights, point_weights

_MOST_CURVES = 2000
_FEWEST_CURVES = 300
_MOST_POINTS = 1_000_000
_MOST_POINTS_OF_FAMILY = 100_000  # Each takes many values of a distribution function.
_FEWEST_CLUSTERS = 4


@attrs.frozen(eq=False)
class TrainingPoints:
    """Observed points. Only `x` and `levels` have a row for each curve.

    Attributes
    ----------
    y, weights : ndarray
        The response and the weights, as given.
    eta : ndarray
        The predictor, without a random effect of the single curve.
    residual, deviation : ndarray
        About the whole predictor and about `eta`. From here on all is on the link scale, for a curve of weight 1.
    optimism, leverage : ndarray
        The covariance of a point with its fitted value, and the working model's x'H⁻¹x.
    profile : ndarray
        The point's weight over that of its curve.
    """

    curve: Array
    node: Array
    y: Array
    weights: Array
    eta: Array
    residual: Array
    deviation: Array
    optimism: Array
    leverage: Array
    profile: Array
    x: Array
    levels: Array

    @classmethod
    def of(cls, fit: Fitted, learned: Covariances, columns: Array) -> Self:
        """Read the training curves, or a seeded sample of very many, with some `columns` of the fixed covariates."""
        frame, points = fit.frame, _MOST_POINTS if fit.solution.family.linear else _MOST_POINTS_OF_FAMILY
        most = int(np.clip(points // width(frame), _FEWEST_CURVES, _MOST_CURVES))
        if len(frame) > most:
            frame = subset(frame, np.sort(np.random.default_rng(0).choice(len(frame), most, replace=False)))
        cells = max(cells_for_variances(fit.design, frame), width(frame) * fit.design.t_size)
        return cls._joined([cls._of_batch(fit, learned, batch, columns) for batch in frame.batches(cells)])

    @classmethod
    def _of_batch(cls, fit: Fitted, learned: Covariances, batch: Frame, columns: Array) -> Self:
        rows, weights = training_rows(fit.design, batch), point_weights(fit, batch)
        curve, _ = used = np.nonzero(weights)
        node = np.broadcast_to(learned.bins.positions(batch.t), weights.shape)[used]
        own, shared = curve_weights(fit, weights)[curve], {each.source.part for each in learned.groups}
        whole, eta = (predictor_given(fit, batch, rows, parts) for parts in (None, shared))
        response, whole, eta = (
            linked_response(fit.solution.family, batch, whole)[used],
            whole[used],
            eta[used],
        )
        working = weights.astype(float)
        if not fit.solution.family.linear:
            working[used] *= unit_weights(fit.solution.family, whole)
        optimism, leverage = (
            each[curve, node] for each in _own_influence(fit, learned, batch, rows, working)
        )
        return cls(
            curve,
            node,
            response_values(batch)[used],
            weights[used],
            eta,
            (response - whole) * np.sqrt(own),
            (response - eta) * np.sqrt(own),
            optimism,
            leverage * own,
            weights[used] / own,
            rows.x[0][:, columns],
            np.array([rows.codes[part] for part in sorted(shared)]).reshape(-1, len(batch)).T,
        )

    @classmethod
    def _joined(cls, batches: list[Self]) -> Self:
        starts = np.cumsum([0, *(len(each.x) for each in batches[:-1])])
        moved = [
            attrs.evolve(each, curve=each.curve + start) for each, start in zip(batches, starts, strict=True)
        ]
        return cls(*map(np.concatenate, zip(*(attrs.astuple(each) for each in moved), strict=True)))

    def clusters(self) -> Array:
        """Give each curve's level of the coarsest grouping that has enough, or else its own number."""
        groupings = [np.unique(each, return_inverse=True)[1] for each in self.levels.T]
        enough = [each for each in groupings if each.max() + 1 >= _FEWEST_CLUSTERS]
        return min(enough, key=np.max, default=np.arange(len(self.x)))


def _own_influence(
    fit: Fitted, learned: Covariances, batch: Frame, rows: Rows, weights: Array
) -> tuple[Array, Array]:
    """Give, for each curve and node, ψ'H⁻¹ψ'W times the residual covariance, and ψ'H⁻¹ψ."""
    bins, noise, used = learned.bins, fit.solution.noise, weights > 0
    psi, root = rows.psi * used[..., None], np.sqrt(weights * noise.precision(batch.t))[..., None]
    counts = bins.sums(batch.t, used.astype(float)).clip(1)[..., None]
    weighted = bins.sums(batch.t, psi * root**2)
    if noise.correlation is not None:
        # Each function of t is close to an eigenfunction of a stationary correlation.
        white = (
            noise.correlation.whiten(np.broadcast_to(batch.t, used.shape), used, psi * root) * used[..., None]
        )
        weighted *= (np.sum(white**2, axis=1) / np.sum((psi * root) ** 2, axis=1).clip(1e-300))[:, None]
    inverse = rows.psi_covariances(fit.solution.factorisation.inverse_blocks)
    psi = bins.sums(batch.t, psi) / counts
    solved = psi @ (inverse + inverse.swapaxes(1, 2)) / 2
    reach = (
        weighted * learned.noise[:, None] / counts if fit.solution.family.linear else psi * fit.solution.scale
    )
    if learned.per_curve is None:
        reach += learned.smooth @ weighted
    return np.sum(solved * reach, axis=2), np.sum(solved * psi, axis=2)
