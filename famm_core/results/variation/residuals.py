"""The residuals of the training curves on the scale of the link, at the nodes of t."""

import functools
from collections.abc import Iterator

import attrs
import numpy as np

from famm_core.arrays import Array, row_tensor
from famm_core.data.frame import Frame
from famm_core.design.rows import Rows, cells_per_curve, training_rows
from famm_core.results.fitted import Fitted
from famm_core.results.variation.bins import Bins
from famm_core.results.variation.link_scale import linked_response
from famm_core.results.variation.sources import covariates_of
from famm_core.results.variation.study import Study, point_weights

_KEPT_CELLS = 1 << 22  # Up to here the batches are kept between passes.


@attrs.frozen(eq=False)
class Binned:
    """Some curves' means in each stretch, which are zero where `counts` is.

    Attributes
    ----------
    curves : slice
        Their positions among the training curves.
    marginal, conditional : ndarray, shape (n, K)
        The residuals about the fixed effects; and about the fitted curves of the groups too.
    scatter : ndarray, shape (n, K)
        The mean square of the conditional residuals about their mean in the stretch.
    z : list of ndarray, shape (n, 1 or K, q)
        The whitened covariates of each source.
    concurrent : ndarray, shape (n, K, c)
        The fixed concurrent covariates.
    """

    curves: slice
    counts: Array
    marginal: Array
    conditional: Array
    scatter: Array
    z: list[Array]
    concurrent: Array

    @property
    def seen(self) -> Array:
        """1 where a curve has a point, and else 0."""
        return (self.counts > 0).astype(float)


def predictor_given(fit: Fitted, batch: Frame, rows: Rows, parts: set[int] | None = None) -> Array:
    """Give the n x W sum of the offset, the fixed effects and the fitted curves of some random parts, or of all."""
    if parts is not None:
        x = [own if part == 0 or part in parts else np.zeros_like(own) for part, own in enumerate(rows.x)]
        rows = attrs.evolve(rows, x=x)
    return rows.times(fit.solution.coefficients) + (0 if fit.offset is None else fit.offset.at(batch))


@attrs.frozen(eq=False, slots=False)
class Residuals:
    """Passes over the binned residuals.

    Where curves are dense, the fixed covariates are regressed out again at each node. That leaves nothing
    of an effect which its basis could not follow, and takes a known number of degrees of freedom.
    """

    fit: Fitted
    study: Study
    bins: Bins

    def __iter__(self) -> Iterator[Binned]:
        for batch in self._as_fitted():
            if self.study.dense:
                left = self.study.fixed[batch.curves] @ self._effects * batch.seen
                yield attrs.evolve(
                    batch, marginal=batch.marginal - left[0], conditional=batch.conditional - left[1]
                )
            else:
                yield batch

    @functools.cached_property
    def _effects(self) -> Array:
        size = self.study.fixed.shape[1]
        grams, sums = np.zeros((len(self.bins), size * size)), np.zeros((2, size, len(self.bins)))
        for batch in self._as_fitted():
            x = self.study.fixed[batch.curves]
            sums += x.T @ np.array([batch.marginal, batch.conditional])
            if not self.study.complete:
                grams += batch.seen.T @ row_tensor(x, x)
        if self.study.complete or not size:
            return sums
        inverses = np.linalg.pinv(grams.reshape(-1, size, size), 1e-10, hermitian=True)
        return np.einsum("kab,vbk->vak", inverses, sums)

    def _as_fitted(self) -> Iterator[Binned]:
        return iter(self._kept) if len(self.fit.frame) * len(self.bins) <= _KEPT_CELLS else self._read()

    @functools.cached_property
    def _kept(self) -> list[Binned]:
        return list(self._read())

    def _read(self) -> Iterator[Binned]:
        fit, study, start = self.fit, self.study, 0
        cells = max(
            cells_per_curve(fit.design, fit.frame),
            len(self.bins) * max(study.widths) ** 2,
            study.fixed.shape[1] ** 2,
        )
        for batch in fit.frame.batches(cells):
            yield self._binned(batch, slice(start, start + len(batch)))
            start += len(batch)

    def _binned(self, batch: Frame, curves: slice) -> Binned:
        fit, study, bins = self.fit, self.study, self.bins
        rows, used = training_rows(fit.design, batch), point_weights(fit, batch)[..., None] > 0
        counts, root = bins.sums(batch.t, used.astype(float)), np.sqrt(study.weights[curves])[:, None, None]

        def means(values: Array) -> Array:
            return bins.sums(batch.t, np.where(used, root * values, 0)) / counts.clip(1)

        response = linked_response(fit.solution.family, batch, predictor_given(fit, batch, rows))
        for source in study.sources:  # What a source's columns leave out stays in the residual.
            if source.whitening.shape[1] == len(source.columns):
                rows.x[source.part][:, source.columns] *= source.whitening.any(axis=(0, 2))
        marginal, conditional = (
            (response - predictor_given(fit, batch, rows, parts))[..., None]
            for parts in (set(), {each.part for each in study.sources})
        )
        z = [each.z[curves, None] for each in study.loadings]
        for a, source in enumerate(study.sources):
            if study.loadings[a].concurrent:
                own = means(covariates_of(source.placements(fit.design), rows, batch))
                z[a] = (own[:, :, None] @ source.whitening)[:, :, 0]
        linear = [
            each for each in fit.design.placements_of(0) if each.per_point and each.weights.shape[1] == 1
        ]
        concurrent = means(covariates_of(linear, rows, batch)) if linear else counts[..., :0]
        marginal, conditional, squares = (
            means(each)[..., 0] for each in (marginal, conditional, root * conditional**2)
        )
        return Binned(
            curves, counts[..., 0], marginal, conditional, (squares - conditional**2).clip(0), z, concurrent
        )
