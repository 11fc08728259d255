"""Passes over a fit's last least-squares problem."""

import functools
from collections.abc import Iterator

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import on_common_grid, width
from famm_core.design.rows import cells_per_curve, training_rows
from famm_core.fitting.accumulate import split_by_sharing
from famm_core.fitting.working_model import ObservedResponse
from famm_core.inference.clusters import Clusters
from famm_core.inference.population.batch import Batch
from famm_core.inference.population.covariate_leverage import covariate_leverages
from famm_core.results.fitted import Fitted
from famm_core.results.working import residual_model

_KEPT_CELLS = 1 << 26  # Up to here the batches are kept between passes.


@attrs.frozen(eq=False, slots=False, repr=False)
class Sweep:
    """The batches of a fit, which are kept if they are small and read again if not.

    Those of a linear fit do not depend on its smoothing, so it can take them from an `earlier` sweep.
    """

    fit: Fitted
    _earlier: "Sweep | None" = None
    _leverages: dict[Clusters, Array] = attrs.field(factory=dict, init=False)

    def __iter__(self) -> Iterator[Batch]:
        return iter(self._kept) if self.is_kept else self._read()

    @functools.cached_property
    def is_kept(self) -> bool:
        """Whether the batches are small enough to stay in memory."""
        design, frame = self.fit.design, self.fit.frame
        own_psi = not on_common_grid(frame) or any(placement.per_point for placement in design.placements)
        cells = len(frame) * design.t_size
        unshared = len(frame) if own_psi or not self.fit.solution.family.linear else self._gappy_curves
        whitened = self.fit.solution.noise.correlation is not None
        return cells + unshared * width(frame) * (design.t_size if own_psi or whitened else 1) <= _KEPT_CELLS

    @property
    def subtracted(self) -> Array:
        """The coefficients whose fit the scores lack; none in a linear fit, where that is quicker to take off later."""
        solution = self.fit.solution
        return 0 * solution.coefficients if solution.family.linear else solution.coefficients

    @property
    def _gappy_curves(self) -> int:
        return int(np.count_nonzero(~self.fit.training.complete))

    @functools.cached_property
    def _kept(self) -> list[Batch]:
        if self._earlier is not None and self.fit.solution.family.linear:
            return self._earlier._kept
        batches = list(self._read())
        shared = [batch for batch in batches if batch.shared is not None]
        if len(shared) < 2:
            return batches
        return [Batch.joined(shared), *(batch for batch in batches if batch.shared is None)]

    def of_curves(self, curves: Array) -> list[Batch]:
        """Give batches that hold just these curves, if the batches are kept."""
        owners, places = self._places[:, curves]
        return [self._kept[k].take(places[owners == k]) for k in np.unique(owners)]

    def leverages(self, clusters: Clusters) -> Array:
        """Give each cluster's leverage as its covariates alone suggest it."""
        if clusters not in self._leverages:
            pieces = [
                (batch.rows.x[0], batch.curve_weights(), clusters.codes[batch.curves]) for batch in self
            ]
            x, weights, codes = map(np.concatenate, zip(*pieces, strict=True))
            self._leverages[clusters] = covariate_leverages(x, weights, codes, clusters.count)
        return self._leverages[clusters]

    @functools.cached_property
    def _places(self) -> Array:
        """Each curve's batch, and its position there."""
        places = np.empty((2, len(self.fit.frame)), np.intp)
        for k, batch in enumerate(self._kept):
            places[0, batch.curves], places[1, batch.curves] = k, np.arange(len(batch.curves))
        return places

    def _read(self) -> Iterator[Batch]:
        fit, start = self.fit, 0
        own_psi = fit.solution.noise.correlation is not None and bool(self._gappy_curves)
        linear = fit.solution.family.linear
        model = (
            ObservedResponse(fit.training.weights, fit.offset, self.subtracted)
            if linear
            else residual_model(fit)
        )
        for frame in fit.frame.batches(cells_per_curve(fit.design, fit.frame, own_psi=own_psi)):
            rows = training_rows(fit.design, frame)
            for some, curves, shared in split_by_sharing(rows, model(frame, rows), frame, fit.solution.noise):
                yield Batch.of(start + some, curves, shared=shared)
            start += len(frame)
