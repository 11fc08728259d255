"""Passes over a fit's last least-squares problem, in the few dimensions of ψ."""

import functools
from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import on_common_grid, width
from famm_core.design.rows import Rows, cells_per_curve, training_rows
from famm_core.fitting.accumulate import split_by_sharing
from famm_core.fitting.whitening import Whitened
from famm_core.results.fitted import Fitted
from famm_core.results.working import residual_model

_KEPT_CELLS = 1 << 26  # Up to here the batches are kept between passes.
_CELLS_AT_ONCE = 1 << 21


@attrs.frozen(eq=False)
class Batch:
    """Some curves, each with ``ψ'Wψ = psi' diag(weights) psi``.

    Attributes
    ----------
    curves : ndarray of int
        Their positions among the training curves.
    rows : Rows
        For complete curves, its `psi` is a triangular root that they share.
    weights : ndarray, shape (n, 1) or (n, W)
    scores : ndarray, shape (n, L)
        ψ'Wr for the residuals r, given the random effects.
    """

    curves: Array
    rows: Rows
    weights: Array
    scores: Array

    @classmethod
    def of(cls, positions: Array, curves: Whitened, *, shared: bool) -> Self:
        """Reduce curves that share their ψ'Wψ, or that do not."""
        weighting, rows = curves.weighting, curves.plain_rows
        weights = weighting.curve_weights[:, None]
        if shared:
            rows = attrs.evolve(rows, psi=np.asarray(np.linalg.qr(curves.psi, mode="r")))
        elif weighting.correlation is None:
            weights = weights * weighting.point_weights
        else:
            rows = attrs.evolve(rows, psi=curves.psi)
        return cls(positions, rows, weights, curves.on_psi())

    def products(self, multiples: Array) -> Array:
        """Multiply each curve's multiples of ψ, n x L or n x m x L, by its ψ'Wψ."""
        psi, stacked = self.rows.psi, multiples.reshape(len(multiples), -1, multiples.shape[-1])
        if len(psi) > 1:
            return ((stacked @ psi.transpose(0, 2, 1) * self.weights[:, None]) @ psi).reshape(multiples.shape)
        values = np.tensordot(stacked, psi[0].T, 1) * self.weights[:, None]
        return np.tensordot(values, psi[0], 1).reshape(multiples.shape)

    def kernel(self) -> Array:
        """Give Σ ψ'Wψ over the curves."""
        psi = self.rows.psi
        weights = self.weights if len(psi) > 1 else self.weights.sum(axis=0, keepdims=True)
        return np.tensordot(psi * weights[..., None], psi, ((0, 1), (0, 1)))

    def curve_weights(self) -> Array:
        """Give each curve's tr(ψ'Wψ)."""
        return np.sum(self.weights * np.sum(self.rows.psi**2, axis=2), axis=1)

    def multiples(self, coefficients: Array) -> Array:
        """Turn m vectors of coefficients, p x m, into each curve's multiples of ψ, n x m x L."""
        rows, design, count = self.rows, self.rows.design, coefficients.shape[1]
        multiples = np.zeros((len(self.curves), count, design.t_size))
        for placement in design.placements:
            theta = design.parts[placement.part].by_level(coefficients)[:, placement.coefficients]
            x = rows.x[placement.part][:, placement.x_columns]
            if placement.random:
                by_x = theta.reshape(len(theta), x.shape[1], -1, count)[rows.codes[placement.part]]
                own = np.einsum("ia,iajm->imj", x, by_x)
            else:
                own = np.tensordot(x, theta.reshape(x.shape[1], -1, count).transpose(0, 2, 1), 1)
            multiples[..., placement.t_columns] += own
        return multiples

    def own_multiples(self, fixed: Array) -> Array:
        """Turn fixed effects that are each curve's own, n x p, into its multiples of ψ."""
        design = self.rows.design
        multiples = np.zeros((len(self.curves), design.t_size))
        for placement in design.placements_of(0):
            x = self.rows.x[0][:, placement.x_columns]
            theta = fixed[:, placement.coefficients].reshape(len(x), x.shape[1], -1)
            multiples[:, placement.t_columns] += np.einsum("ia,iaj->ij", x, theta)
        return multiples

    def split(self, columns: int) -> Iterator[Self]:
        """Cut the batch, so that each piece can hold `columns` values at every point."""
        step = max(_CELLS_AT_ONCE // (columns * max(self.rows.psi.shape[1:])), 1)
        for some in np.split(np.arange(len(self.curves)), range(step, len(self.curves), step)):
            yield attrs.evolve(
                self,
                curves=self.curves[some],
                rows=self.rows.take(some),
                weights=self.weights[some],
                scores=self.scores[some],
            )


@attrs.frozen(eq=False, slots=False)
class Sweep:
    """The batches of a fit, which are kept if they are small and read again if not."""

    fit: Fitted

    def __iter__(self) -> Iterator[Batch]:
        return iter(self._kept) if self._is_small else self._read()

    @functools.cached_property
    def _is_small(self) -> bool:
        design, frame = self.fit.design, self.fit.frame
        own_psi = not on_common_grid(frame) or any(placement.per_point for placement in design.placements)
        cells = len(frame) * 2 * design.t_size
        unshared = len(frame) if own_psi or not self.fit.solution.family.linear else self._gappy_curves
        whitened = self.fit.solution.noise.correlation is not None
        return cells + unshared * width(frame) * (design.t_size if own_psi or whitened else 1) <= _KEPT_CELLS

    @property
    def _gappy_curves(self) -> int:
        return int(np.count_nonzero(~self.fit.training.complete))

    @functools.cached_property
    def _kept(self) -> list[Batch]:
        return list(self._read())

    def _read(self) -> Iterator[Batch]:
        fit, start = self.fit, 0
        own_psi = fit.solution.noise.correlation is not None and bool(self._gappy_curves)
        for frame in fit.frame.batches(cells_per_curve(fit.design, fit.frame, own_psi=own_psi)):
            rows = training_rows(fit.design, frame)
            for some, curves, shared in split_by_sharing(
                rows, residual_model(fit)(frame, rows), frame, fit.solution.noise
            ):
                yield Batch.of(start + some, curves, shared=shared)
            start += len(frame)
