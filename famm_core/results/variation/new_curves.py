"""What the residuals say of a new curve: how far it strays, in which conditions, and to which side."""

import functools
from typing import Self

import attrs
import numpy as np
import scipy

from famm_core.arrays import Array, sum_by
from famm_core.results.fitted import Fitted
from famm_core.results.quantiles import normal_scores, probabilities
from famm_core.results.variation.covariances import Covariances, covariances
from famm_core.results.variation.link_scale import sampling_variance
from famm_core.results.variation.surfaces import smoothed_curve
from famm_core.results.variation.training_points import TrainingPoints

SCORES = np.linspace(-3.5, 3.5, 57)  # the normal scores at which quantiles are kept
_FEWEST_POINTS = 300  # for a quantile; neighbouring nodes make up the number
_NORMAL_CURVES = 20  # The normal distribution counts as much as so many curves.
_LEAST_SCALE = 0.25


@attrs.frozen(eq=False)
class NewCurves:
    """The error of predicting a new curve, at each of K nodes.

    Attributes
    ----------
    variance : ndarray
        About the fitted curves of known groups, apart from the noise in those. For a family, it is on the
        link scale, and beyond the family's own.
    inflation : ndarray
        What turns the working model's x'H⁻¹x into the variance of that noise.
    profile : ndarray
        The typical weight of a point over that of its curve. For a family, the mean square of the normal scores.
    columns, bounds : ndarray
        The p fixed covariates on which the scale may depend, and their 2 x p range.
    scales : ndarray, shape (K, 1 + p)
        The regression of the residuals' relative scale on them.
    quantiles : ndarray, shape (K, len(SCORES))
        Of the standardised residuals, or normal scores.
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
        learned, placements = covariances(fit), fit.design.placements_of(0)
        columns = np.array([each.x_start for each in placements if each.weights.shape[1] == 1], np.intp)
        points = TrainingPoints.of(fit, learned, columns)
        mean = functools.partial(_means_at_nodes, points, learned)
        if fit.solution.family.linear:
            # A new curve's squared error exceeds a residual's by twice the covariance of a curve with its own fit.
            variance, profile = mean(points.residual**2 + points.optimism).clip(0), mean(points.profile)
            errors, expected = points.deviation, (variance[points.node] - points.optimism).clip(0)
            if learned.per_curve is not None:
                expected = learned.residual[points.node]
        else:
            variance, errors, expected = _beyond_family(fit, learned, points)
            profile = mean(errors**2) / mean(expected)
        inflation = mean(points.optimism).clip(0) / mean(points.leverage).clip(1e-300)
        scales, quantiles = _shapes(points, errors, expected, len(learned.bins))
        bounds = np.array([points.x.min(axis=0), points.x.max(axis=0)])
        return cls(variance, inflation, profile, columns, bounds, scales, quantiles)

    def relative_scales(self, x: Array) -> Array:
        """Give the n x K factors on the standard deviation, for the fixed covariates `x`."""
        within = x[:, self.columns].clip(*self.bounds)
        return (self.scales[:, 0] + within @ self.scales[:, 1:].T).clip(_LEAST_SCALE)

    def quantile(self, score: float) -> Array:
        """Give the standardised quantile at each node that stands in for a normal one."""
        inside = np.clip(score, SCORES[0], SCORES[-1])
        found = np.array([np.interp(inside, SCORES, each) for each in self.quantiles])
        return found if inside == score else found * score / inside


def _means_at_nodes(points: TrainingPoints, learned: Covariances, values: Array) -> Array:
    size = len(learned.bins)
    counts = np.bincount(points.node, minlength=size)
    means = np.bincount(points.node, values, size) / counts.clip(1)
    if learned.dense:
        return np.interp(np.arange(size), np.flatnonzero(counts), means[counts > 0])
    return smoothed_curve(means, counts).clip(0.1 * means[counts > 0].mean())


def _beyond_family(fit: Fitted, learned: Covariances, points: TrainingPoints) -> tuple[Array, Array, Array]:
    """Give the variance that Pearson's residuals have beyond the family's own, on the link scale.

    Then give the points' normal scores under the family widened by it, and their expected squares.
    """
    family, scale = fit.solution.family, fit.solution.scale
    mean = functools.partial(_means_at_nodes, points, learned)
    whole = points.eta + points.deviation - points.residual
    own = sampling_variance(family, scale, whole, points.weights)
    variance = ((mean((points.residual**2 + points.optimism) / own) - 1) / mean(1 / own)).clip(0)
    latent = (variance + learned.of_single_curves)[points.node]
    upper = probabilities(family, points.y, points.eta, latent, points.weights, scale)
    if np.any(spacing := family.spacing(points.weights)):
        # A count stands for a range of probabilities, within which one is drawn.
        lower = probabilities(family, points.y - spacing, points.eta, latent, points.weights, scale)
        upper -= np.random.default_rng(0).random(len(upper)) * (upper - lower)
    left = 1 - (learned.per_curve is None) * points.optimism / (own + latent)
    return variance, np.nan_to_num(normal_scores(upper)), left.clip(0.05)


def _shapes(points: TrainingPoints, errors: Array, expected: Array, size: int) -> tuple[Array, Array]:
    """Give the regression of the scale, and the quantiles, at each node."""
    # The residual of a curve that decides its own fit says little about a new one.
    typical = np.bincount(points.node, expected**2, size) / np.bincount(points.node, expected, size).clip(
        1e-300
    )
    kept = np.flatnonzero(expected > 0.5 * typical[points.node])
    kept = kept[np.argsort(points.node[kept], kind="stable")]
    values, curves = errors[kept] / np.sqrt(expected[kept]), points.curve[kept]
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
