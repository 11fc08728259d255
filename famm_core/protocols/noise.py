"""The protocol for noise models: how the errors of one curve vary and correlate along t."""

from typing import Self

import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame


class Noise:
    """The covariance of a Gaussian curve's errors, up to σ². Subclass it as a frozen attrs class.

    The errors at a curve's points have the covariance ``σ² D R D``. The diagonal matrix D² holds
    ``variance(t) / weight``, and R is a correlation matrix. Different curves are independent.

    As it stands, this class is white noise. A subclass overrides `variance`, or `whiten` together with
    `log_determinant`, or all three. A model may combine one that varies with one that correlates.
    One that also follows `VarianceAlongT` has its variance estimated from the residuals.
    """

    @property
    def description(self) -> str:
        """The name and the parameters in words, for the summary."""
        return type(self).__name__

    def bind(self, data: Frame) -> Self:
        """Learn what is needed from the training curves, such as the spacing of their points."""
        return self

    def variance(self, t: Array) -> Array:
        """Give the positive factor on σ² at any points, in the shape of `t`."""
        return np.ones(np.shape(t))

    def whiten(self, t: Array, used: Array, values: Array) -> Array:
        """Multiply each curve's values by a matrix C with ``C'C = R⁻¹``, where R is that of its used points.

        Parameters
        ----------
        t : ndarray, shape (n, W)
            The points of n curves. The used ones increase along each row; the others mean nothing.
        used : ndarray of bool, shape (n, W)
            False in gaps, at points of weight zero, and where a short curve is padded.
        values : ndarray, shape (n, W, K)
            K columns for each curve, which are zero at unused points. They must not be changed.

        Returns
        -------
        ndarray, shape (n, W, K)
            Its entries at unused points are ignored.
        """
        return values

    def log_determinant(self, t: Array, used: Array) -> Array:
        """Give log|R| for each of n curves, whose `t` and `used` are as in `whiten`."""
        return np.zeros(len(used))

    def unknown_parameters(self) -> dict[str, tuple[float, float, float]]:
        """Name the fields to estimate by restricted likelihood, each with its least, typical and greatest value.

        It is asked after `bind`. The fit then sets those fields with ``attrs.evolve``.
        """
        return {}

    def to_search_scale(self, value: float) -> float:
        """Map a parameter to the scale on which it is found to within 0.001; by default its logarithm."""
        return float(np.log(value))

    def from_search_scale(self, position: float) -> float:
        """Invert `to_search_scale`."""
        return float(np.exp(position))
