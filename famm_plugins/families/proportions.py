"""Proportions: successes out of trials, or continuous shares."""

from typing import Any

import attrs
import numpy as np
import scipy

from famm_core.extend import Array
from famm_plugins.families._links import FOR_PROPORTIONS, Linked, known, log_ratio_times, parameter

_ROUNDING = 0.0051  # Proportions may have been written with two decimals.


@attrs.frozen
class Binomial(Linked):
    """Indicators, or successes out of trials: ``"binomial"``.

    Parameters
    ----------
    link : {"logit", "probit", "cloglog", "cauchit", "log"}, optional
    trials : int, array_like or str, optional
        One number, or one for each curve, each t or each point, or a variable's name. The response then
        counts successes, and all results are proportions. Without it, the response holds 0 and 1, or
        proportions whose trials are the fit's ``weights``.
    """

    title = "binomial"
    canonical_link = "logit"
    links = (*FOR_PROPORTIONS, "log")
    support = (0.0, 1.0)
    scale = 1.0

    link: str = "logit"
    trials: Any = attrs.field(default=None, kw_only=True, eq=attrs.cmp_using(np.array_equal), hash=False)

    @property
    def requirement(self) -> str:
        """What a response must be."""
        return (
            "0 or 1, or proportions whose trials are the weights. For counts of successes use "
            'Binomial(trials=), and for continuous shares family="beta"'
        )

    def allows(self, y: Array, weights: Array) -> Array:
        """Tell which responses are a whole number of successes."""
        whole = np.abs(y * weights - np.round(y * weights)) < _ROUNDING * weights
        return (y >= 0) & (y <= 1) & (whole | (y == 1))

    def spacing(self, weights: Array) -> Array:
        """Give one over the trials."""
        return 1 / _whole(weights)

    def unit_variance(self, mean: Array) -> Array:
        """Give μ(1 − μ)."""
        return mean * (1 - mean)

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        """Give the deviance of one trial."""
        return 2 * (log_ratio_times(y, mean) + log_ratio_times(1 - y, 1 - mean))

    def log_density(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Give the log probability of the successes, with the weights as trials."""
        density = weights * (y * np.log(mean) + (1 - y) * np.log1p(-mean))
        if ((y == 0) | (y == 1)).all():
            return density
        return density - np.log1p(weights) - scipy.special.betaln(weights * y + 1, weights * (1 - y) + 1)

    def cdf(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Give P(Y ≤ y), for the nearest possible proportion."""
        trials = _whole(weights)
        successes = np.round(y * trials)
        below = scipy.special.betainc(np.maximum(trials - successes, 1), successes + 1, 1 - mean)
        return np.where(successes >= trials, 1.0, below)


def _whole(weights: Array) -> Array:
    return np.maximum(np.round(weights), 1)


@attrs.frozen
class Beta(Linked):
    """Shares strictly between 0 and 1, with the variance μ(1 − μ)/(1 + φ): ``"beta"``.

    Parameters
    ----------
    link : {"logit", "probit", "cloglog", "cauchit"}, optional
    precision : float, optional
        φ; by default estimated, from 0.001 to 10⁷.
    """

    title = "beta"
    links = FOR_PROPORTIONS
    parameters = ("precision",)
    support = (0.0, 1.0)
    scale = 1.0

    link: str = "logit"
    precision: float | None = parameter()

    @property
    def requirement(self) -> str:
        """What a response must be."""
        return 'values strictly between 0 and 1. Move those on the edges inside, or use family="binomial"'

    def allows(self, y: Array, weights: Array) -> Array:
        """Tell which responses lie inside the unit interval."""
        return (y > 0) & (y < 1)

    def unknown_parameters(self) -> dict[str, tuple[float, float, float]]:
        """Give the bounds of φ, unless it was given."""
        return self._unset(precision=(1e-3, 20.0, 1e7))

    def unit_variance(self, mean: Array) -> Array:
        """Give μ(1 − μ)/(1 + φ)."""
        return mean * (1 - mean) / (1 + known(self.precision, "precision"))

    def unit_deviance(self, y: Array, mean: Array) -> Array:
        """Give the deviance against the likeliest mean, which is not `y` itself."""
        unit = np.ones(1)
        return 2 * (self.log_density(y, self._likeliest(y), unit, 1) - self.log_density(y, mean, unit, 1))

    def score(self, y: Array, mean: Array) -> Array:
        """Give φ times logit y less its expectation."""
        phi, digamma = known(self.precision, "precision"), scipy.special.digamma
        return phi * (np.log(y / (1 - y)) - digamma(phi * mean) + digamma(phi * (1 - mean)))

    def information(self, mean: Array) -> Array:
        """Give φ² times the variance of logit y."""
        phi = known(self.precision, "precision")
        return phi**2 * (_trigamma(phi * mean) + _trigamma(phi * (1 - mean)))

    def log_density(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Give the log density times the weight."""
        phi, gammaln = known(self.precision, "precision"), scipy.special.gammaln
        a, b = phi * mean, phi * (1 - mean)
        return weights * (
            (a - 1) * np.log(y) + (b - 1) * np.log1p(-y) + gammaln(phi) - gammaln(a) - gammaln(b)
        )

    def cdf(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Give P(Y ≤ y)."""
        phi = known(self.precision, "precision")
        return scipy.special.betainc(phi * mean, phi * (1 - mean), y)

    def _likeliest(self, y: Array) -> Array:
        """Solve score = 0 by Newton's method on the logit scale, starting from ψ(x) ≈ log(x − ½)."""
        phi = known(self.precision, "precision")
        flat = np.ravel(y)
        mean, moving = (phi * flat + 0.5) / (phi + 1), np.arange(flat.size)
        for _ in range(50):
            old = mean[moving]
            step = (self.score(flat[moving], old) / (self.information(old) * old * (1 - old))).clip(-1, 1)
            mean[moving] = old / (old + (1 - old) * np.exp(-step))
            moving = moving[np.abs(step) > 1e-3]
            if not moving.size:
                break
        return mean.reshape(np.shape(y))


def _trigamma(x: Array) -> Array:
    """Give ψ'(x) to nine digits, by its recurrence and its asymptotic series; SciPy's is far slower."""
    inverse = 1 / (x + 6)
    square = inverse**2
    series = 1 / 6 + square * (-1 / 30 + square * (1 / 42 - square / 30))
    return inverse + square * (0.5 + inverse * series) + sum(1 / (x + shift) ** 2 for shift in range(6))
