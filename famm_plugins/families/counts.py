"""Counts: Poisson, or overdispersed."""

import attrs
import numpy as np
import scipy

from famm_core.extend import Array
from famm_plugins.families._links import Linked, known, log_ratio_times, parameter


class _Counts(Linked):
    links = ("log", "identity", "sqrt")
    support = (0.0, np.inf)
    scale = 1.0

    @property
    def requirement(self) -> str:
        """What a response must be."""
        return 'whole numbers from 0 up. Model rates as counts with an offset, or use family="tweedie"'

    def allows(self, y: Array, weights: Array) -> Array:
        """Tell which responses are counts."""
        return (y >= 0) & (np.abs(y - np.round(y)) < 1e-6)

    def spacing(self, weights: Array) -> float:
        """Give 1."""
        return 1.0


@attrs.frozen
class Poisson(_Counts):
    """Counts whose variance is their mean: ``"poisson"``.

    Parameters
    ----------
    link : {"log", "identity", "sqrt"}, optional
    """

    title = "Poisson"
    canonical_link = "log"

    link: str = "log"

    def unit_variance(self, mean: Array) -> Array:
        """Give μ."""
        return mean

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        """Give the deviance."""
        return 2 * (log_ratio_times(y, mean) - (y - mean))

    def log_density(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Give the log probability times the weight."""
        return weights * (y * np.log(mean) - mean - scipy.special.gammaln(y + 1))

    def cdf(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Give P(Y ≤ y)."""
        return scipy.special.gammaincc(np.floor(y + 1e-6) + 1, mean)


@attrs.frozen
class NegativeBinomial(_Counts):
    """Counts with the variance μ + μ²/θ: ``"negative_binomial"``.

    Parameters
    ----------
    link : {"log", "identity", "sqrt"}, optional
    theta : float, optional
        θ; by default estimated, from 10⁻⁴ to 10⁶.
    """

    title = "negative binomial"
    parameters = ("theta",)

    link: str = "log"
    theta: float | None = parameter()

    def unknown_parameters(self) -> dict[str, tuple[float, float, float]]:
        """Give the bounds of θ, unless it was given."""
        return self._unset(theta=(1e-4, 3.0, 1e6))

    def unit_variance(self, mean: Array) -> Array:
        """Give μ + μ²/θ."""
        return mean + mean**2 / known(self.theta, "theta")

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        """Give the deviance."""
        theta = known(self.theta, "theta")
        return 2 * (log_ratio_times(y, mean) - (y + theta) * (np.log1p(y / theta) - np.log1p(mean / theta)))

    def log_density(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Give the log probability times the weight."""
        theta, gammaln = known(self.theta, "theta"), scipy.special.gammaln
        ways = gammaln(y + theta) - gammaln(theta) - gammaln(y + 1)
        return weights * (ways + y * np.log(mean / theta) - (y + theta) * np.log1p(mean / theta))

    def cdf(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Give P(Y ≤ y)."""
        theta = known(self.theta, "theta")
        return scipy.special.betainc(theta, np.floor(y + 1e-6) + 1, theta / (theta + mean))
