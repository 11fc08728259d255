"""A Fourier basis."""

import attrs
import numpy as np

from famm_core.extend import Array


@attrs.frozen
class Fourier:
    """The first `k` of 1, sin, cos, ..., over one period."""

    k: int = 7
    start: float = 0.0
    period: float = 1.0
    periodic = True

    def bind(self, x: Array) -> "Fourier":
        """Take the range of `x` as the period."""
        return Fourier(self.k, float(x.min()), float(np.ptp(x)))

    @property
    def penalty(self) -> Array:
        """The integrated squared second derivative, up to a factor."""
        return np.diag(((np.arange(self.k) + 1) // 2) ** 4.0)

    def evaluate(self, x: Array) -> Array:
        """Evaluate the functions."""
        j = np.arange(self.k)
        angles = 2 * np.pi * np.outer((x - self.start) / self.period, (j + 1) // 2)
        return np.where(j % 2, np.sin(angles), np.cos(angles))
