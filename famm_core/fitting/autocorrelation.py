"""AR(1) residuals along t, handled by whitening each curve."""

from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame, on_common_grid, response_curves


@attrs.frozen
class Autocorrelation:
    """Residuals that lie `step` apart along t have correlation `rho`; others, its power."""

    rho: float
    step: float

    @classmethod
    def of(cls, rho: float, frame: Frame) -> Self:
        """Take as the step the median distance between neighbouring points of a curve."""
        response = response_curves(frame)
        assert response is not None
        gaps = np.diff(response.grid) if on_common_grid(frame) else np.concatenate(list(frame.map(_gaps)))
        return cls(rho, float(np.median(gaps)) if gaps.size else 1.0)

    def whitener(self, t: Array, used: Array) -> "Whitener":
        """Prepare to whiten the `used` points of curves at `t`."""
        t = np.broadcast_to(t, used.shape)
        last = np.maximum.accumulate(np.where(used, np.arange(used.shape[1]), -1), axis=1)
        previous = np.pad(last[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
        follows = used & (previous >= 0)
        lags = np.where(follows, t - np.take_along_axis(t, previous, axis=1), 0) / self.step
        sign = np.where(np.round(lags) % 2 == 1, np.sign(self.rho), 1)
        return Whitener(previous, np.where(follows, sign * abs(self.rho) ** lags, 0))


@attrs.frozen(eq=False)
class Whitener:
    """For each point, the point before it and their correlation."""

    previous: Array
    correlation: Array

    def __call__(self, values: Array) -> Array:
        """Whiten an n x W or n x W x L array that is zero at unused points."""
        previous, phi = (
            each if values.ndim == 2 else each[..., None] for each in (self.previous, self.correlation)
        )
        return (values - phi * np.take_along_axis(values, previous, axis=1)) / np.sqrt(1 - phi**2)

    def log_precision(self) -> Array:
        """Give, for each curve, minus the log-determinant of its correlation matrix."""
        return -np.log1p(-(self.correlation**2)).sum(axis=1)


def _gaps(batch: Frame) -> Array:
    curves, points = np.nonzero(batch.observed)
    t = np.broadcast_to(batch.t, batch.observed.shape)[curves, points]
    return np.diff(t)[np.diff(curves) == 0]
