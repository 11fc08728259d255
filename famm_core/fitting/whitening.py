"""The one place where a batch is weighted and whitened."""

import functools
from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame
from famm_core.design.design import Design
from famm_core.design.rows import Rows, project, training_rows
from famm_core.errors import PluginError
from famm_core.fitting.kernels import ProductTables
from famm_core.fitting.noise import CombinedNoise
from famm_core.fitting.pieces import summed
from famm_core.fitting.working_model import Working, WorkingModel
from famm_core.protocols.noise import Noise


@attrs.frozen(eq=False, repr=False, slots=False)
class Weighting:
    """Each curve's matrix C_i, with which its errors have the precision ``curve_weights[i] * C_i'C_i / σ²``.

    C_i multiplies by the roots of the `point_weights`, which are zero in gaps, and then whitens.
    The curves' weights stay apart, so that curves with the same points share one C.
    With `only_gaps`, every point's weight is 1 but in the gaps, which spares some passes over the points.
    """

    curve_weights: Array
    point_weights: Array
    t: Array
    correlation: Noise | None
    only_gaps: bool = False

    @classmethod
    def of(cls, working: Working, t: Array, noise: CombinedNoise) -> Self:
        """Combine the working weights with the noise's variance function and correlation."""
        weights, precision = working.point_weights, noise.precision(t)
        if (precision != 1).any():
            weights = weights * precision
        only_gaps = not working.gapless.all() and len(weights) == 1 and bool((weights == 1).all())
        if only_gaps:
            weights = (~np.isnan(working.response)).astype(float)
        elif not working.gapless.all():
            weights = np.where(np.isnan(working.response), 0, weights)
        if noise.correlation is not None:
            t, weights = np.broadcast_arrays(t, weights)
        return cls(working.curve_weights, weights, t, noise.correlation, only_gaps)

    @functools.cached_property
    def used(self) -> Array:
        """Which points count, with shape (1, W) or (n, W)."""
        return self.point_weights > 0

    @functools.cached_property
    def counts(self) -> Array:
        """How many points of each curve count."""
        counts = self.used.shape[1] if self.used.all() else self.used.sum(axis=1)
        return np.broadcast_to(counts, len(self.curve_weights))

    @property
    def diagonal(self) -> Array:
        """The n x W weights of the points, with their curves' own."""
        if (self.curve_weights == 1).all() and len(self.point_weights) == len(self.curve_weights):
            return self.point_weights
        return self.curve_weights[:, None] * self.point_weights

    def __call__(self, values: Array) -> Array:
        """Multiply finite values by C. They have the shape (1 or n) x W, or (1 or n) x W x K."""
        if values.ndim == 2:
            return self(values[..., None])[..., 0]
        if (self.point_weights != 1).any():
            values = values * np.sqrt(self.point_weights)[..., None]
        if self.correlation is None:
            return values
        if len(values) == len(self.used):
            return self._whitened(self.correlation, values)
        if len(values) == 1:
            return self._whitened(
                self.correlation, np.broadcast_to(values, (*self.used.shape, values.shape[2]))
            )
        # Curves that share their points are whitened at once, as the columns of one curve.
        n, width, size = values.shape
        columns = self._whitened(self.correlation, values.transpose(1, 0, 2).reshape(1, width, n * size))
        return columns.reshape(width, n, size).transpose(1, 0, 2)

    def log_determinant(self) -> float:
        """Give log|W|: the sum over the curves of the log-determinants of their precisions."""
        weights, of_rows = self.point_weights, 0.0
        if not self.only_gaps:
            positive = weights.ravel() if self.used.all() else weights[self.used]
            of_rows = float(summed(lambda each: np.log(each).sum(), positive))
        if self.correlation is not None:
            of_correlation = self.correlation.log_determinant(self.t, self.used).sum()
            _require_finite(of_correlation, self.correlation, "log_determinant")
            of_rows -= of_correlation
        curves_per_row = len(self.curve_weights) // len(weights)
        return float(curves_per_row * of_rows + self.counts @ np.log(self.curve_weights))

    def _whitened(self, correlation: Noise, values: Array) -> Array:
        whitened = correlation.whiten(self.t, self.used, values)
        if np.shape(whitened) != values.shape:
            raise PluginError(
                f"{type(correlation).__name__}.whiten gave shape {np.shape(whitened)}, not {values.shape}."
            )
        whitened = whitened if self.used.all() else np.where(self.used[..., None], whitened, 0)
        if not np.isfinite(whitened.sum()) and np.isfinite(values).all():
            _require_finite(whitened, correlation, "whiten")
        return whitened


def _require_finite(result: Array, correlation: Noise, method: str) -> None:
    if not np.isfinite(result).all():
        raise PluginError(
            f"The {method} of {correlation!r:.80} is not finite for some curve. Check the range of its "
            "parameters, and that it allows for gaps and for a curve of one point."
        )


@attrs.frozen(eq=False, repr=False, slots=False)
class Whitened:
    """A batch's least-squares problem, transformed so that its errors are white with the variance σ².

    `rows` and `response` are the transformed Φ and y, with zeros at unused points. The other members
    give their products, and avoid a ψ for each curve where they can.

    Attributes
    ----------
    plain_rows : Rows
    plain_response : ndarray, shape (n, W)
        Φ and y before the transformation, with zeros in the gaps of y.
    """

    plain_rows: Rows
    plain_response: Array
    weighting: Weighting

    @classmethod
    def of(cls, rows: Rows, working: Working, t: Array, noise: CombinedNoise) -> Self:
        """Prepare the transformation, which is carried out as its results are asked for."""
        y = working.response
        return cls(
            rows, y if working.gapless.all() else np.where(np.isnan(y), 0, y), Weighting.of(working, t, noise)
        )

    @property
    def rows(self) -> Rows:
        """The transformed Φ."""
        roots = np.sqrt(self.weighting.curve_weights)[:, None]
        return attrs.evolve(self.plain_rows, x=[x * roots for x in self.plain_rows.x], psi=self.psi)

    @property
    def response(self) -> Array:
        """The transformed y, n x W."""
        return self._y * np.sqrt(self.weighting.curve_weights)[:, None]

    @functools.cached_property
    def psi(self) -> Array:
        """C_iψ_i, without the curves' weights; one row if the curves share it."""
        return self.weighting(self.plain_rows.psi)

    def on_psi(self) -> Array:
        """Give each curve's ψ'Wy, n x L."""
        if self._weights_stay_apart:
            return project(self._weighted_y, self.plain_rows.psi) * self.weighting.curve_weights[:, None]
        return project(self._y, self.psi) * self.weighting.curve_weights[:, None]

    def square(self) -> float:
        """Give y'Wy."""
        left, right = (
            (self._weighted_y, self.plain_response) if self._weights_stay_apart else (self._y, self._y)
        )
        return float(self.weighting.curve_weights @ np.einsum("il,il->i", left, right))

    def kernels(self, tables: ProductTables) -> Array:
        """Give each curve's G = ψ'Wψ, n x L x L."""
        curve_weights, psi = self.weighting.curve_weights[:, None], self.plain_rows.psi
        if self.weighting.correlation is not None:
            return self.psi.transpose(0, 2, 1) @ self.psi * curve_weights[..., None]
        if len(psi) > 1:
            return (psi * self.weighting.diagonal[..., None]).transpose(0, 2, 1) @ psi
        table = tables.of(psi[0])
        kernels = table.over_stretches(self.weighting.used) if self.weighting.only_gaps else None
        if kernels is None:
            return table.weighted(self.weighting.diagonal)
        return kernels if (curve_weights == 1).all() else kernels * curve_weights[..., None]

    @property
    def _weights_stay_apart(self) -> bool:
        """Whether W is diagonal and differs between curves, so that weighting y alone spares a ψ for each."""
        return self.weighting.correlation is None and len(self.weighting.point_weights) > 1

    @functools.cached_property
    def _y(self) -> Array:
        return self.weighting(self.plain_response)

    @functools.cached_property
    def _weighted_y(self) -> Array:
        return (
            self.plain_response
            if self.weighting.only_gaps
            else self.weighting.point_weights * self.plain_response
        )


def whitened_batch(design: Design, model: WorkingModel, noise: CombinedNoise, batch: Frame) -> Whitened:
    """Give the weighted and whitened rows and working response of a batch of training curves."""
    rows = training_rows(design, batch)
    return Whitened.of(rows, model(batch, rows), batch.t, noise)
