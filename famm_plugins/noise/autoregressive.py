"""AR(1) errors along t."""

from numbers import Real
from typing import Any, Self

import attrs
import numpy as np

from famm_core import ModelError, Noise
from famm_core.extend import Array, Frame, median_spacing

_STRONGEST_CORRELATION = 0.999


@attrs.frozen
class AR1(Noise):
    """Errors one step apart have the correlation `rho`, and those d steps apart its power d: ``"ar1"``.

    Parameters
    ----------
    rho : float, optional
        Between -1 and 1; estimated by default.
    step : float, optional
        In units of t; by default the median distance between neighbouring points of a curve.
    """

    rho: float | None = attrs.field(default=None)
    step: float | None = attrs.field(default=None, kw_only=True)
    _whole_steps: bool = attrs.field(default=True, kw_only=True, eq=False, repr=False)

    @rho.validator
    def _check_rho(self, _: Any, rho: Any) -> None:
        if not (rho is None or (isinstance(rho, Real) and -1 < float(rho) < 1)):
            raise ModelError(f"rho={rho!r:.40} is invalid. Give a number between -1 and 1, or leave it out.")

    @step.validator
    def _check_step(self, _: Any, step: Any) -> None:
        if not (step is None or (isinstance(step, Real) and 0 < float(step) < np.inf)):
            raise ModelError(f"step={step!r:.40} is invalid. Give a positive distance in units of t.")

    @property
    def description(self) -> str:
        """The name and the correlation."""
        return "AR(1) residuals" + ("" if self.rho is None else f" with rho {self.rho:.3f}")

    def bind(self, data: Frame) -> Self:
        """Learn the step, and whether all points lie whole steps apart."""
        step = self.step or median_spacing(data)
        steps = np.diff(data.grid) / step
        return attrs.evolve(
            self, step=step, whole_steps=bool(np.allclose(steps, steps.round().clip(1), atol=1e-2))
        )

    def whiten(self, t: Array, used: Array, values: Array) -> Array:
        """Take from each value what the one before it predicts, and scale the rest to unit variance."""
        previous, correlation = self._links(t, used)
        correlation = correlation[..., None]
        return (values - correlation * values[np.arange(len(used))[:, None], previous]) / np.sqrt(
            1 - correlation**2
        )

    def log_determinant(self, t: Array, used: Array) -> Array:
        """Give the sum of the log variances of what the point before does not predict."""
        return np.log1p(-(self._links(t, used)[1] ** 2)).sum(axis=1)

    def unknown_parameters(self) -> dict[str, tuple[float, float, float]]:
        """Give the bounds of `rho`, unless it was given."""
        # A negative number has no fractional powers, so uneven points need a positive correlation.
        least = -_STRONGEST_CORRELATION if self._whole_steps else 0.0
        return {"rho": (least, 0.0, _STRONGEST_CORRELATION)} if self.rho is None else {}

    def to_search_scale(self, value: float) -> float:
        """Give Fisher's z."""
        return float(np.arctanh(value))

    def from_search_scale(self, position: float) -> float:
        """Invert Fisher's z."""
        return float(np.tanh(position))

    def _links(self, t: Array, used: Array) -> tuple[Array, Array]:
        """Give, for each point, the column of the used point before it and their correlation, or 0."""
        if self.rho is None or self.step is None:
            raise ModelError("rho and step are not known yet. Give them, or use the noise of a fitted model.")
        last = np.maximum.accumulate(np.where(used, np.arange(used.shape[1]), -1), axis=1)
        previous = np.pad(last[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
        follows = used & (previous >= 0)
        lags = np.where(follows, t - np.take_along_axis(t, previous, axis=1), 0) / self.step
        sign = np.where(np.round(lags) % 2 == 1, np.sign(self.rho), 1)
        return previous, np.where(follows, sign * abs(self.rho) ** lags, 0)
