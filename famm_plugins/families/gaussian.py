"""Responses on the whole line: Gaussian, or heavy-tailed."""

from typing import ClassVar

import attrs
import numpy as np
import scipy

from famm_core.extend import Array
from famm_plugins.families._links import Linked, known, parameter


@attrs.frozen
class Gaussian(Linked):
    """White Gaussian noise about the mean: ``"gaussian"``.

    Parameters
    ----------
    link : {"identity", "log", "inverse", "sqrt", "logit"}, optional
    """

    title = "Gaussian"
    links: ClassVar[tuple[str, ...]] = ("identity", "log", "inverse", "sqrt", "logit")

    link: str = "identity"

    @property
    def linear(self) -> bool:
        """Whether least squares fit it."""
        return self.link == "identity"

    def unit_variance(self, mean: Array) -> Array:
        """Give 1."""
        return np.ones_like(mean)

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        """Give the squared residuals."""
        return (y - mean) ** 2

    def log_density(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Give the log density, with the variance scale/weight."""
        return -(weights * (y - mean) ** 2 / scale + np.log(2 * np.pi * scale / weights)) / 2

    def cdf(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Give P(Y ≤ y)."""
        return scipy.special.ndtr((y - mean) * np.sqrt(weights / scale))


@attrs.frozen
class ScaledT(Linked):
    """Noise σ times Student's t, which outliers barely move: ``"scaled_t"``.

    Parameters
    ----------
    link : {"identity", "log", "inverse"}, optional
    df : float, optional
        The degrees of freedom, above 2; by default estimated, from 2.05 to 1000.
    scale : float, optional
        σ²; estimated by default. The variance is ``scale * df / (df - 2)``.
    """

    title = "scaled t"
    links = ("identity", "log", "inverse")
    parameters = ("df", "scale")

    link: str = "identity"
    df: float | None = parameter(2)
    scale: float | None = parameter()

    def unknown_parameters(self) -> dict[str, tuple[float, float, float]]:
        """Give the bounds of the parameters that were not given."""
        return self._unset(df=(2.05, 5.0, 1000.0), scale=(1e-100, 1.0, 1e100))

    def unit_variance(self, mean: Array) -> Array:
        """Give the variance of Student's t."""
        df = known(self.df, "df")
        return np.full_like(mean, df / (df - 2))

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        """Give the deviance times the scale, which tends to the squared residual as df grows."""
        df, scale = known(self.df, "df"), known(self.scale, "scale")
        return scale * (df + 1) * np.log1p((y - mean) ** 2 / (df * scale))

    def score(self, y: Array, mean: Array) -> Array:
        """Give the residuals, shrunk the more the larger they are."""
        df = known(self.df, "df")
        return (df + 1) * (y - mean) / (df + (y - mean) ** 2 / known(self.scale, "scale"))

    def information(self, mean: Array) -> Array:
        """Give the expected information."""
        df = known(self.df, "df")
        return np.full_like(mean, (df + 1) / (df + 3))

    def log_density(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Give the log density times the weight."""
        df = known(self.df, "df")
        constant = scipy.special.betaln(df / 2, 0.5) + np.log(df * scale) / 2
        return -weights * (constant + (df + 1) / 2 * np.log1p((y - mean) ** 2 / (df * scale)))

    def cdf(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Give P(Y ≤ y)."""
        return scipy.special.stdtr(known(self.df, "df"), (y - mean) / np.sqrt(scale))
