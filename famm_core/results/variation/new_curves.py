"""What the residuals say of a new curve: how far it strays, in which conditions, and to which side."""

from typing import Self

import attrs
import numpy as np
import scipy

from famm_core.arrays import Array, sum_by
from famm_core.data.frame import Frame, subset, width
from famm_core.design.rows import Rows, cells_for_variances, training_rows
from famm_core.results.fitted import Fitted
from famm_core.results.variation.bins import residuals_given
from famm_core.results.variation.covariances import Covariances, covariances
from famm_core.results.variation.sources import point_weights
from famm_core.results.variation.surfaces import smoothed_curve

SCORES = np.linspace(-3.5, 3.5, 57)  # the normal scores at which quantiles are kept
_MOST_CURVES = 2000
_FEWEST_CURVES = 300
_MOST_POINTS = 1_000_000
_FEWEST_POINTS = 300  # for a quantile; neighbouring nodes make up the number
_NORMAL_CURVES = 20  # The normal distribution counts as much as so many curves.
_FEWEST_CLUSTERS = 4
_LEAST_SCALE = 0.25


@attrs.frozen(eq=False)
class NewCurves:
    """The error of predicting a new curve, at each of K nodes.

    Attributes
    ----------
    variance : ndarray
        About the fitted curves of known groups, apart from the noise in those.
    inflation : ndarray
        What turns the working model's x'H⁻¹x into the variance of that noise.
    profile : ndarray
        The typical weight of a point over that of its curve.
    columns, bounds : ndarray
        The p fixed covariates on which the scale may depend, and their 2 x p range.
    scales : ndarray, shape (K, 1 + p)
        The regression of the residuals' relative scale on them.
    quantiles : ndarray, shape (K, len(SCORES))
        Of the standardised residuals.
    """

    variance: Array
    inflation: Array
    profile: Array
    columns: Array
    bounds: Array
    scales: Array
    quantiles: Array

    @classmethod
    def of(cls, fit: Fitted) -> Self:
        """Learn from the training curves, or from a seeded sample where they are very many."""
        learned, frame = covariances(fit), _sample(fit.frame)
        size, placements = len(learned.bins), fit.design.placements_of(0)
        columns = np.array([each.x_start for each in placements if each.weights.shape[1] == 1], np.intp)
        batches = frame.batches(max(cells_for_variances(fit.design, frame), width(frame) * fit.design.t_size))
        points = _Points.joined([_Points.of(fit, learned, batch, columns) for batch in batches])
        counts = np.bincount(points.node, minlength=size)

        def mean(values: Array) -> Array:
            means = np.bincount(points.node, values, size) / counts.clip(1)
            filled = np.interp(np.arange(size), np.flatnonzero(counts), means[counts > 0])
            return (
                filled
                if learned.dense
                else smoothed_curve(means, counts).clip(0.1 * means[counts > 0].mean())
            )

        # A new curve's squared error exceeds a residual's by twice the covariance of a curve with its own fit.
        variance = mean(points.residual**2 + points.optimism).clip(0)
        inflation = mean(points.optimism).clip(0) / mean(points.leverage).clip(1e-300)
        expected = (variance[points.node] - points.optimism).clip(0)
        if learned.per_curve is not None:
            expected = learned.residual[points.node]
        scales, quantiles = _shapes(points, expected, size)
        bounds = np.array([points.x.min(axis=0), points.x.max(axis=0)])
        return cls(variance, inflation, mean(points.profile), columns, bounds, scales, quantiles)

    def relative_scales(self, x: Array) -> Array:
        """Give the n x K factors on the standard deviation, for the fixed covariates `x`."""
        within = x[:, self.columns].clip(*self.bounds)
        return (self.scales[:, 0] + within @ self.scales[:, 1:].T).clip(_LEAST_SCALE)

    def quantile(self, score: float) -> Array:
        """Give the standardised quantile at each node that stands in for a normal one."""
        inside = np.clip(score, SCORES[0], SCORES[-1])
        found = np.array([np.interp(inside, SCORES, each) for each in self.quantiles])
        return found if inside == score else found * score / inside


@attrs.frozen(eq=False)
class _Points:
    """Observed points, scaled to a weight of 1. Only `x` and `levels` have a row for each curve.

    `optimism` is the covariance of a point with its fitted value, and `deviation` is `residual`
    before a random effect of the single curve is taken out.
    """

    curve: Array
    node: Array
    residual: Array
    deviation: Array
    optimism: Array
    leverage: Array
    profile: Array
    x: Array
    levels: Array

    @classmethod
    def of(cls, fit: Fitted, learned: Covariances, batch: Frame, columns: Array) -> Self:
        rows, weights = training_rows(fit.design, batch), point_weights(fit, batch)
        curve, place = np.nonzero(weights)
        node = np.broadcast_to(learned.bins.positions(batch.t), weights.shape)[curve, place]
        own = (weights.sum(axis=1) / np.count_nonzero(weights, axis=1).clip(1))[curve]
        shared = {each.source.part for each in learned.groups}
        residual, deviation = (
            residuals_given(fit, batch, rows, parts)[curve, place] * np.sqrt(own)
            for parts in (set(range(len(rows.x))), shared)
        )
        optimism, leverage = (
            each[curve, node] for each in _own_influence(fit, learned, batch, rows, weights)
        )
        levels = np.array([rows.codes[part] for part in sorted(shared)]).reshape(-1, len(batch)).T
        profile, x = weights[curve, place] / own, rows.x[0][:, columns]
        return cls(curve, node, residual, deviation, optimism, leverage * own, profile, x, levels)

    @classmethod
    def joined(cls, batches: list[Self]) -> Self:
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


def _sample(frame: Frame) -> Frame:
    most = int(np.clip(_MOST_POINTS // width(frame), _FEWEST_CURVES, _MOST_CURVES))
    if len(frame) <= most:
        return frame
    return subset(frame, np.sort(np.random.default_rng(0).choice(len(frame), most, replace=False)))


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
    reach = weighted * learned.noise[:, None] / counts
    if learned.per_curve is None:
        reach += learned.smooth @ weighted
    return np.sum(solved * reach, axis=2), np.sum(solved * psi, axis=2)


def _shapes(points: _Points, expected: Array, size: int) -> tuple[Array, Array]:
    """Give the regression of the scale, and the quantiles, at each node."""
    # The residual of a curve that decides its own fit says little about a new one.
    typical = np.bincount(points.node, expected**2, size) / np.bincount(points.node, expected, size).clip(
        1e-300
    )
    kept = np.flatnonzero(expected > 0.5 * typical[points.node])
    kept = kept[np.argsort(points.node[kept], kind="stable")]
    values, curves = points.deviation[kept] / np.sqrt(expected[kept]), points.curve[kept]
    starts, clusters = np.searchsorted(points.node[kept], np.arange(size + 1)), points.clusters()
    scales, quantiles = np.eye(1, 1 + points.x.shape[1]).repeat(size, axis=0), np.tile(SCORES, (size, 1))
    for node in range(size):
        first, last = (
            starts[(node - np.arange(size)).clip(0)],
            starts[(node + 1 + np.arange(size)).clip(max=size)],
        )
        reach = min(np.searchsorted(last - first, _FEWEST_POINTS), size - 1)
        near, owners = values[first[reach] : last[reach]], curves[first[reach] : last[reach]]
        if near.any():
            x = np.column_stack([np.ones(len(near)), points.x[owners]])
            scales[node] = _scale_regression(x, np.abs(near), clusters[owners])
            standard = near / (x @ scales[node]).clip(_LEAST_SCALE) / np.sqrt(np.mean(near**2))
            quantiles[node] = _quantiles(standard, len(np.unique(owners)))
    return scales, quantiles


def _scale_regression(x: Array, sizes: Array, clusters: Array) -> Array:
    """Regress on `x`, whose first column is 1, keeping of each slope what stands out from its clustered error."""
    centre, spread = x.mean(axis=0), x.std(axis=0)
    spread[spread <= 1e-12 * np.abs(centre)] = np.inf
    z, sizes = (x - centre) / spread, sizes / sizes.mean() - 1
    solver = z @ np.linalg.pinv(z.T @ z, 1e-10, hermitian=True)
    slopes, count = sizes @ solver, len(np.unique(clusters))
    shares = sum_by(clusters, solver * (sizes - z @ slopes)[:, None], clusters.max() + 1)
    errors = np.sum(shares**2, axis=0) * count / max(count - np.count_nonzero(slopes) - 1, 1)
    slopes = slopes * (1 - 2 * errors / (slopes**2).clip(1e-100)).clip(0) / spread
    slopes[0] = 1 - centre @ slopes
    return slopes / np.sqrt(np.mean((x @ slopes) ** 2))


def _quantiles(values: Array, curves: int) -> Array:
    """Give quantiles at `SCORES`, drawn towards the normal ones. Beyond the data they grow in proportion."""
    most = max(float(scipy.special.ndtri(1 - 2 / max(len(values), 4))), 1.0)
    inside = SCORES.clip(-most, most)
    found = np.quantile(values, scipy.special.ndtr(inside), method="normal_unbiased")
    found += (SCORES - inside) * max((found[-1] - found[0]) / (2 * most), 1)
    return (curves * found + _NORMAL_CURVES * SCORES) / (curves + _NORMAL_CURVES)
