"""The design across curves, as the method of moments needs it."""

from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array, row_tensor, sum_by
from famm_core.data.frame import Frame, width
from famm_core.data.given_values import observation_weights
from famm_core.design.design import Placement
from famm_core.design.rows import cells_per_curve, training_rows
from famm_core.fitting.fixed_inverse import fixed_inverse
from famm_core.results.fitted import Fitted
from famm_core.results.variation.bins import DENSE, Bins
from famm_core.results.variation.level_correlation import LevelCorrelation
from famm_core.results.variation.sources import RandomSource, correlated_sets, covariates_of, inseparable
from famm_core.results.variation.surfaces import positive_part, smoothed_curve

_LEAST_EDF = 0.3  # A covariate that is shrunk further takes next to no degree of freedom.
_COLLINEAR = 1e-10


@attrs.frozen(eq=False)
class Loading:
    """Each curve's level of a source, from 0 to ``count - 1``, and its n x q whitened covariates.

    The `part` of the residual curves is 0. Covariates that are `concurrent` change along t, so their `z`
    is empty and each batch of residuals brings them.
    """

    part: int
    codes: Array
    count: int
    z: Array
    correlation: LevelCorrelation | None = None
    concurrent: bool = False

    def sums(self, values: Array) -> Array:
        """Add up the curves of each level."""
        return sum_by(self.codes, values, self.count)


@attrs.frozen(eq=False)
class Study:
    """The sources and the fixed covariates. Each curve's row is multiplied by the root of its weight.

    Attributes
    ----------
    sources : list of RandomSource
        Those that curves share.
    per_curve : RandomSource or None
        A random intercept with a level for each curve, which stands for the smooth part of the residual.
    loadings : list of Loading
        One for each of `sources`, and last one for the residual curves, with the correlation of `per_curve`.
    fixed : ndarray, shape (n, p)
        Orthonormal columns that span the fixed covariates, but for those that change along t.
    weights : ndarray
        Each curve's mean weight. For a family it is 1, as weights do not bear on the link scale.
    curves_seen : ndarray
        How many curves have a point at each node.
    """

    sources: list[RandomSource]
    per_curve: RandomSource | None
    loadings: list[Loading]
    fixed: Array
    weights: Array
    curves_seen: Array

    @classmethod
    def of(cls, fit: Fitted, bins: Bins) -> Self:
        """Read the covariates, and refuse what moments cannot tell apart."""
        design, n, used = fit.design, len(fit.frame), _fixed_columns(fit)
        pieces, curves_seen = [], np.zeros(len(bins))
        for batch in fit.frame.batches(cells_per_curve(design, fit.frame)):
            rows, own = training_rows(design, batch), point_weights(fit, batch)
            pieces.append([curve_weights(fit, own), rows.x[0][:, used], *rows.x[1:], *rows.codes])
            curves_seen += np.count_nonzero(bins.sums(batch.t, own), axis=0)
        w, *joined = (np.concatenate(each) for each in zip(*pieces, strict=True))
        x, levels = joined[: len(design.parts)], joined[len(design.parts) :]
        root, sources, loadings = np.sqrt(w)[:, None], [], []
        per_curve, residual = None, Loading(0, np.arange(n), n, np.ones((n, 1)))
        for name, placements in correlated_sets(design).items():
            first, columns = placements[0], np.r_[tuple(each.x_columns for each in placements)]
            z, concurrent = x[first.part][:, columns], any(each.per_point for each in placements)
            if concurrent:
                whitening, gram = _along_t(fit, bins, placements, dense=curves_seen.mean() >= DENSE * n)
            else:
                kept = _learnable(fit, first)
                whitening = kept[:, None] * orthonormalising(root * z * kept)[None] * np.sqrt(n)
                gram = whitening.swapaxes(1, 2) @ (z.T @ z) @ whitening / n
            distinct, codes = np.unique(levels[first.part], return_inverse=True)
            if len(distinct) == n:
                distinct = levels[first.part]
            correlation = LevelCorrelation.of(first, distinct)
            hidden = correlation is not None and correlation.hides_variance
            source = RandomSource(name, first.part, columns, whitening, gram, hidden)
            correlation = None if hidden else correlation
            is_intercept = not concurrent and (z == 1).all()
            if len(distinct) == n and per_curve is None and is_intercept and np.allclose(w, w[0]):
                per_curve, residual = source, attrs.evolve(residual, correlation=correlation)
            elif len(distinct) == n or not whitening.any():
                raise inseparable(name)
            else:
                z = np.zeros((0, gram.shape[1])) if concurrent else root * z @ whitening[0]
                sources.append(source)
                loadings.append(Loading(first.part, codes, len(distinct), z, correlation, concurrent))
        fixed = root * x[0] @ orthonormalising(root * x[0])
        return cls(sources, per_curve, [*loadings, residual], fixed, w, curves_seen)

    @property
    def dense(self) -> bool:
        """Whether most curves are seen at most nodes."""
        return bool(self.curves_seen.mean() >= DENSE * len(self.weights))

    @property
    def complete(self) -> bool:
        """Whether all curves are seen at all nodes."""
        return bool((self.curves_seen == len(self.weights)).all())

    @property
    def same_along_t(self) -> bool:
        """Whether all pairs of nodes have the same equations."""
        return self.complete and not any(each.concurrent for each in self.loadings)

    @property
    def widths(self) -> list[int]:
        """The number of whitened covariates of each source."""
        return [each.z.shape[1] for each in self.loadings]


def point_weights(fit: Fitted, batch: Frame) -> Array:
    """Give the n x W weights that the user gave, with zero where there is no point."""
    return np.where(batch.observed, observation_weights(fit.training.weights, batch), 0)


def curve_weights(fit: Fitted, weights: Array) -> Array:
    """Give `Study.weights` from `point_weights`."""
    if not fit.solution.family.linear:
        return np.ones(len(weights))
    return weights.sum(axis=1) / np.count_nonzero(weights, axis=1).clip(1)


def orthonormalising(x: Array) -> Array:
    """Give T such that xT has orthonormal columns with the span of x."""
    sizes = np.linalg.norm(x, axis=0)
    sizes[sizes == 0] = 1
    values, vectors = np.linalg.eigh((x / sizes).T @ (x / sizes))
    kept = values > _COLLINEAR
    return vectors[:, kept] / np.sqrt(values[kept]) / sizes[:, None]


def _along_t(
    fit: Fitted, bins: Bins, placements: tuple[Placement, ...], *, dense: bool
) -> tuple[Array, Array]:
    """Give the whitening and the gram of concurrent covariates. Sparse curves have one whitening for all t."""
    q = sum(each.weights.shape[1] for each in placements)
    counts, sums = np.zeros(len(bins)), np.zeros((2, len(bins), q * q))
    for batch in fit.frame.batches(max(cells_per_curve(fit.design, fit.frame), width(fit.frame) * q * q)):
        z, own = covariates_of(placements, training_rows(fit.design, batch), batch), point_weights(fit, batch)
        products = bins.sums(batch.t, row_tensor(z, z) * (own > 0)[..., None])
        sums += [np.tensordot(curve_weights(fit, own), products, 1), products.sum(axis=0)]
        counts += bins.sums(batch.t, (own > 0).astype(float)).sum(axis=0)
    weighted, plain = (sums / counts.clip(1)[:, None]).reshape(2, -1, q, q)
    whitening = _in_turn(weighted if dense else np.average(weighted, 0, counts)[None])
    gram = whitening.swapaxes(1, 2) @ plain @ whitening
    return whitening, gram if dense else positive_part(np.apply_along_axis(smoothed_curve, 0, gram, counts))


def _in_turn(grams: Array) -> Array:
    """Whiten by Gram and Schmidt, so that where a covariate is the same for all curves, the intercept keeps it."""
    whitening = np.zeros(grams.shape)
    for j, unit in enumerate(np.eye(grams.shape[1])):
        left = unit - np.einsum("kab,kcb,kc->ka", whitening, whitening, grams[..., j])
        squares = np.einsum("ka,kab,kb->k", left, grams, left)
        kept = squares > _COLLINEAR * grams[:, j, j].max()
        whitening[kept, :, j] = left[kept] / np.sqrt(squares[kept, None])
    return whitening


def _learnable(fit: Fitted, placement: Placement) -> Array:
    """Mark a random smooth's smoothest columns, so few that half of a level's curves are left for the noise."""
    if placement.weights.shape[1] == 1:
        return np.ones(1, bool)
    roughness = placement.weights[0].min(axis=1)
    most = max(len(fit.frame) // (2 * fit.design.parts[placement.part].levels), 1)
    return roughness <= np.sort(roughness)[:most][-1]


def _fixed_columns(fit: Fitted) -> Array:
    """List the fixed covariates, less those that change along t and those that are smoothed away."""
    design, factorisation = fit.design, fit.solution.factorisation
    columns: list[int] = []
    if design.parts[0].width:
        variances = np.diag(fixed_inverse(factorisation))
        for placement, span in zip(design.placements, design.penalty_spans(), strict=True):
            if not (placement.random or placement.per_point):
                penalty = np.tensordot(factorisation.smoothing[span], placement.weights, 1)
                edf = 1 - penalty * variances[placement.coefficients].reshape(penalty.shape)
                columns += list(placement.x_start + np.flatnonzero(edf.max(axis=1) > _LEAST_EDF))
    return np.array(columns, np.intp)
