"""Gaussian responses."""

import attrs
import numpy as np

from famm_core.extend import Array


@attrs.frozen
class Gaussian:
    """White Gaussian noise about the predictor."""

    linear = True
    description = "Gaussian, identity link"

    def mean(self, eta: Array) -> Array:
        """Apply the inverse of the link."""
        return eta

    def mean_slope(self, eta: Array) -> Array:
        """Give the derivative of `mean`."""
        return np.ones_like(eta)
