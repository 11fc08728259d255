"""The covariance along t of each source of variation, and the table of their variances."""

from collections.abc import Callable
from typing import Any, Literal, TypeVar

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.checks import as_grid
from famm_core.errors import ModelError
from famm_core.fitting.threads import blas_threads_for
from famm_core.results.fitted import Fitted
from famm_core.results.variation.bins import Bins
from famm_core.results.variation.link_scale import close_fit
from famm_core.results.variation.moments import Moments, moments
from famm_core.results.variation.residuals import Residuals
from famm_core.results.variation.sources import RESIDUAL, RandomSource, inseparable
from famm_core.results.variation.study import Study
from famm_core.results.variation.surfaces import positive_part, smoothed_curve, smoothed_surface, white_noise

Found = TypeVar("Found")
_MOST_EQUATIONS = 2900  # nodes times unknowns; the memory is their square where they change along t
_FEWEST_NODES = 8
_LEAST_WEIGHT = 0.1  # Where gaps make an estimate ten times less precise, its neighbours replace it.
_CURVES_FOR_SPLIT = 400
_NOISY = 0.15  # the standard error that a family's noise gives a variance, relative to it


@attrs.frozen(eq=False)
class GroupCovariance:
    """A source's K x K x q x q covariance among its whitened covariates, with its degrees of freedom."""

    source: RandomSource
    surface: Array
    freedom: float

    def pointwise(self) -> Array:
        """Give the K x q x q covariance at each node, made positive semi-definite."""
        return positive_part(np.einsum("kkab->kab", self.surface))

    def variances_at(self, bins: Bins, t: Array, covariates: Array) -> Array:
        """Give the n x W variances of new levels, at n x (1 or W) x q covariates as they are in the design."""
        own = self.source.whitening @ self.pointwise() @ self.source.whitening.swapaxes(1, 2)
        if covariates.shape[1] == 1:
            return bins.along(
                t, np.einsum("ia,kab,ib->ik", covariates[:, 0], own, covariates[:, 0], optimize=True)
            )
        pairs = np.ndindex(own.shape[1:])
        return np.sum(
            [covariates[..., a] * covariates[..., b] * bins.at(t, own[:, a, b]) for a, b in pairs], axis=0
        )


@attrs.frozen(eq=False)
class Covariances:
    """All that is learned of the variation, at the nodes of `bins` and for curves of weight 1.

    Attributes
    ----------
    per_curve : RandomSource or None
        The random effect that stands for `smooth`, if the formula has one.
    smooth : ndarray, shape (K, K)
        The covariance of the residual curves without their white noise.
    residual, noise : ndarray, shape (K,)
        The whole residual variance, and the part of it that is white.
    freedom : float
        That of the residual curves.
    dense : bool
        Most curves were seen at most nodes.
    weight : float
        The curves' mean weight, for which the residual is reported.
    """

    bins: Bins
    groups: tuple[GroupCovariance, ...]
    per_curve: RandomSource | None
    smooth: Array
    residual: Array
    noise: Array
    freedom: float
    dense: bool
    weight: float

    @property
    def sources(self) -> list[RandomSource | None]:
        """Those of the groups, and last `per_curve`."""
        return [*(each.source for each in self.groups), self.per_curve]

    @property
    def of_single_curves(self) -> Array:
        """The variance of `per_curve` at each node, or zeros."""
        return (self.residual - self.noise) * (self.per_curve is not None)

    def variances(self) -> dict[str, Array]:
        """Give what each source adds to the variance of a curve, on average over the training covariates."""
        found = {
            each.source.name: np.sum(each.pointwise() * each.source.gram, axis=(1, 2)) for each in self.groups
        }
        residual, noise = self.residual / self.weight, self.noise / self.weight
        if self.per_curve is None:
            return found | {RESIDUAL: residual}
        return found | {self.per_curve.name: residual - noise, RESIDUAL: noise}


def covariances(fit: Fitted) -> Covariances:
    """Give the covariances, which are estimated once and saved with the model."""
    if fit.scalar:
        raise ModelError("A scalar response has no t. The summary lists its variance components.")
    return remembered(fit, "covariances", _estimate)


def remembered(
    fit: Fitted, name: Literal["covariances", "new_curves"], compute: Callable[[Fitted], Found]
) -> Found:
    """Remember a result or else the reason why there is none, so that a model without data gives either."""

    def result_or_reason(own: Fitted) -> Found | str:
        _ = own.training
        try:
            with blas_threads_for(0):
                return compute(own)
        except ModelError as error:
            return str(error)

    found = fit.remember(name, result_or_reason)
    if isinstance(found, str):
        raise ModelError(found)
    return found


def variance_table(fit: Fitted, grid: Any) -> pd.DataFrame:
    """List each source's variance and its share of their sum."""
    learned = covariances(fit)
    t, variances = points_within(fit, learned.bins, grid), learned.variances()
    for source in filter(None, learned.sources):
        source.warn_if_hidden()
    values = np.array([learned.bins.at(t, each) for each in variances.values()])
    total = values.sum(axis=0)
    return pd.DataFrame(
        {
            "t": np.tile(t, len(values)),
            "source": np.repeat(list(variances), len(t)),
            "variance": values.ravel(),
            "share": (values / np.where(total > 0, total, np.nan)).ravel(),
        }
    )


def points_within(fit: Fitted, bins: Bins, grid: Any) -> Array:
    """Give the points asked for, refusing any beyond the data."""
    if grid is None:
        return fit.grid
    t, first, last = as_grid(grid, "grid"), bins.edges[0], bins.edges[-1]
    if t.min() < first - 1e-9 * (last - first) or t.max() > last + 1e-9 * (last - first):
        raise ModelError(
            f"The variation is known only for t from {first:g} to {last:g}. Keep grid= within that."
        )
    return t


def _affordable_residuals(fit: Fitted) -> Residuals:
    """Take fewer nodes where each pair of them has many equations of its own."""
    bins = Bins.of(fit.frame)
    study = Study.of(fit, bins)
    most = _MOST_EQUATIONS // int(np.sum(np.square(study.widths)))
    if study.same_along_t or len(bins) <= most:
        return Residuals(fit, study, bins)
    if most < _FEWEST_NODES:
        raise ModelError(
            f"{study.sources[np.argmax(study.widths)].name} has too many columns for its covariance along t to "
            "be estimated from curves with gaps, or with concurrent slopes. Give it fewer."
        )
    bins = Bins.of(fit.frame, most)
    return Residuals(fit, Study.of(fit, bins), bins)


def _estimate(fit: Fitted) -> Covariances:
    residuals = _affordable_residuals(close_fit(fit))
    study, raw = residuals.study, moments(residuals)
    # A family's own noise can drown the raw estimates, which are then smoothed like those of sparse curves.
    sampling = 0.0 if fit.solution.family.linear else float(np.mean(np.diag(raw.estimates[-1][..., 0, 0])))
    groups = tuple(_of_group(study, raw, a, sampling) for a in range(len(study.sources)))
    smooth, variance, noise = _of_residual(residuals, raw, sampling)
    return Covariances(
        residuals.bins,
        groups,
        study.per_curve,
        smooth / raw.seen_of_smooth,
        noise + (variance - noise) / raw.seen_of_smooth,
        noise,
        raw.freedoms[-1],
        study.dense,
        float(study.weights.mean()),
    )


def _of_group(study: Study, raw: Moments, position: int, sampling: float) -> GroupCovariance:
    source, surface, weights = study.sources[position], raw.estimates[position], raw.weights[position]
    if not weights.any():
        raise inseparable(source.name)
    error = sampling * np.sqrt(2 * study.loadings[position].count) / len(study.weights)
    precise = study.dense and error <= _NOISY * max(np.einsum("kkaa->ka", surface).mean(), 0)
    for a, b in np.ndindex(surface.shape[2:]):
        surface[..., a, b] = _completed(surface[..., a, b], weights[..., a, b], precise=precise)
    used = np.count_nonzero(source.whitening, axis=1) > 0
    surface *= used[:, None, :, None] * used[None, :, None, :]
    return GroupCovariance(source, (surface + surface.transpose(1, 0, 3, 2)) / 2, raw.freedoms[position])


def _of_residual(residuals: Residuals, raw: Moments, sampling: float) -> tuple[Array, Array, Array]:
    """Give the smooth covariance, the whole variance and its white part."""
    study, nodes = residuals.study, residuals.bins.nodes
    surface, weights = raw.estimates[-1][..., 0, 0], raw.weights[-1][..., 0, 0]
    if not np.diag(weights).any():
        raise ModelError(
            "No two curves of a group are seen near the same t, so their noise is unknown. Simplify the formula."
        )
    variance = _completed(np.diag(surface) + raw.scatter, np.diag(weights), precise=study.dense).clip(0)
    shared = np.diag(surface, 1).mean() if len(nodes) > 1 else np.inf
    if study.dense and 2 * sampling / np.sqrt(len(study.weights)) <= _NOISY * max(shared, 0):
        smooth = _completed(surface, weights, precise=True)
        np.fill_diagonal(smooth, (variance - raw.scatter).clip(0))
        smooth -= np.diag(white_noise(nodes, smooth))
    else:
        smooth = _completed(surface, weights * (1 - np.eye(len(nodes))), precise=False)
    noise = (variance - np.diag(smooth)).clip(0, variance)
    if study.per_curve is not None:
        # The split is then reported, and a few curves tell it only over several nodes.
        window = np.ones(1 + 2 * min(len(nodes) // 32, int(_CURVES_FOR_SPLIT / raw.freedoms[-1] / 2)))
        white, whole = (np.convolve(each, window, "same") for each in (noise, variance))
        noise = variance * white / whole.clip(1e-300)
    return (smooth + smooth.T) / 2, variance, noise


def _completed(values: Array, weights: Array, *, precise: bool) -> Array:
    """Smooth raw estimates, such as those from sparse or binary curves. In precise ones, only fill in the gaps."""
    if precise and (weights > _LEAST_WEIGHT).all():
        return values
    smooth = (smoothed_curve if values.ndim == 1 else smoothed_surface)(values, weights)
    return np.where(weights > _LEAST_WEIGHT, values, smooth) if precise else smooth
