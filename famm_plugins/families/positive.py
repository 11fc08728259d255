"""Skewed intensities: positive, or with exact zeros too."""

from collections.abc import Callable

import attrs
import numpy as np
import scipy

from famm_core.extend import Array
from famm_plugins.families._links import FOR_POSITIVE_MEANS, Linked, known, parameter

_NEGLIGIBLE = 25.0  # A term of a series this far below the central one, in logs, ends it.
_LONGEST_TABLE = 10_000


@attrs.frozen
class Gamma(Linked):
    """Positive responses with a constant coefficient of variation: ``"gamma"``.

    Parameters
    ----------
    link : {"log", "identity", "sqrt", "inverse"}, optional
        The default differs from R's, which is the inverse.
    """

    title = "gamma"
    links = FOR_POSITIVE_MEANS
    support = (0.0, np.inf)

    link: str = "log"

    @property
    def requirement(self) -> str:
        """What a response must be."""
        return 'positive values. For exact zeros use family="tweedie"'

    def allows(self, y: Array, weights: Array) -> Array:
        """Tell which responses are positive."""
        return y > 0

    def unit_variance(self, mean: Array) -> Array:
        """Give μ²."""
        return mean**2

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        """Give the deviance."""
        return 2 * (y / mean - 1 - np.log(y / mean))

    def log_density(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Give the log density, with the shape weight/scale."""
        shape = weights / scale
        return shape * (np.log(shape * y / mean) - y / mean) - np.log(y) - scipy.special.gammaln(shape)

    def cdf(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Give P(Y ≤ y)."""
        return scipy.special.gammainc(weights / scale, weights / scale * y / mean)


@attrs.frozen
class Tweedie(Linked):
    """A Poisson number of gamma amounts, so positive or zero, with the variance φμᵖ: ``"tweedie"``.

    Parameters
    ----------
    link : {"log", "identity", "sqrt", "inverse"}, optional
    power : float, optional
        p, between 1 and 2; by default estimated, from 1.01 to 1.99.
    scale : float, optional
        φ; estimated by default.
    """

    title = "Tweedie"
    links = FOR_POSITIVE_MEANS
    parameters = ("power", "scale")
    support = (0.0, np.inf)

    link: str = "log"
    power: float | None = parameter(1, 2)
    scale: float | None = parameter()

    @property
    def requirement(self) -> str:
        """What a response must be."""
        return 'values from 0 up. For negative ones use family="gaussian" or "scaled_t"'

    def unknown_parameters(self) -> dict[str, tuple[float, float, float]]:
        """Give the bounds of the parameters that were not given."""
        return self._unset(power=(1.01, 1.5, 1.99), scale=(1e-100, 1.0, 1e100))

    def unit_variance(self, mean: Array) -> Array:
        """Give μᵖ."""
        return mean ** known(self.power, "power")

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        """Give the deviance."""
        p = known(self.power, "power")
        return 2 * (y ** (2 - p) / ((1 - p) * (2 - p)) - mean ** (1 - p) * (y / (1 - p) - mean / (2 - p)))

    def log_density(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Give the log density, or at zero the log probability, with the dispersion scale/weight."""
        p, gammaln = known(self.power, "power"), scipy.special.gammaln
        y, rate, size, dispersion = np.broadcast_arrays(
            y, *self._amounts(mean, scale / weights), scale / weights
        )
        density, positive, shape = np.array(-rate - y / size), y > 0, (2 - p) / (p - 1)
        y = y[positive]
        slope = np.log(rate[positive]) + shape * np.log(y / size[positive])
        peak = np.maximum(np.round(y ** (2 - p) / (dispersion[positive] * (2 - p))), 1)
        counts = np.arange(min(2 * peak.max(initial=0) + 100, _LONGEST_TABLE))
        table = gammaln(counts + 1) + gammaln(counts * shape)

        def log_term(j: Array, which: Array) -> Array:
            if j.max(initial=0) < len(table):
                return j * slope[which] - table[j.astype(np.intp)]
            return j * slope[which] - gammaln(j + 1) - gammaln(j * shape)

        density[positive] += _log_series(log_term, peak, p) - np.log(y)
        return density

    def cdf(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Give P(Y ≤ y), by summing over the number of amounts."""
        p = known(self.power, "power")
        y, rate, size = np.broadcast_arrays(y, *self._amounts(mean, scale / weights))
        rates, logs, amounts = rate.ravel(), np.log(rate).ravel(), (y / size).ravel()

        def log_chance(j: Array, which: Array) -> Array:
            return j * logs[which] - rates[which] - scipy.special.gammaln(j + 1)

        def within(j: Array, which: Array) -> Array:
            return scipy.special.gammainc(j * (2 - p) / (p - 1), amounts[which])

        some = np.exp(_log_series(log_chance, np.maximum(np.round(rates), 1), p, within))
        return np.minimum(np.exp(-rate) + some.reshape(y.shape), 1)

    def _amounts(self, mean: Array, dispersion: Array) -> tuple[Array, Array]:
        """Give the expected number of amounts, and the scale of their gamma distribution."""
        p = known(self.power, "power")
        growth = mean ** (p - 1)
        return mean / (growth * dispersion * (2 - p)), dispersion * (p - 1) * growth


def _log_series(
    log_term: Callable[[Array, Array], Array],
    peak: Array,
    power: float,
    factor: Callable[[Array, Array], Array] | None = None,
) -> Array:
    """Give log Σ_{j ≥ 1} factor(j) exp(log_term(j)) for each point, outwards from the terms' `peak`.

    The terms vary smoothly over √(peak (power − 1)) values of j, so a long series is sampled at a stride.
    """
    everywhere = np.arange(len(peak))
    stride = np.where(peak > 40, np.maximum(np.floor(0.8 * np.sqrt(peak * (power - 1))), 1), 1)
    central = log_term(peak, everywhere)
    total = np.ones(len(peak)) if factor is None else factor(peak, everywhere)
    for direction in (1, -1):
        which, j = everywhere, peak
        for _ in range(1000):
            j = j + direction * stride[which]
            if direction < 0:
                which, j = which[j >= 1], j[j >= 1]
            if not which.size:
                break
            relative = log_term(j, which) - central[which]
            total[which] += np.exp(relative) * (1 if factor is None else factor(j, which))
            matters = relative > -_NEGLIGIBLE
            if not matters.all():
                which, j = which[matters], j[matters]
    return central + np.log(total * stride + 1e-300)
