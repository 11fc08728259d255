"""Quasi-likelihoods: the mean and variance of counts or proportions, times an estimated dispersion.

They name no distribution. Residuals and intervals take φ/w times a Poisson or binomial count of the same
mean and variance, with its steps smoothed out, so the response need not be whole.
"""

import attrs
import numpy as np
import scipy

from famm_core.extend import Array
from famm_plugins.families._links import Linked
from famm_plugins.families.counts import Poisson
from famm_plugins.families.proportions import Binomial


class _Quasi(Linked):
    scale = None
    has_likelihood = False

    @property
    def requirement(self) -> str:
        """What a response must be."""
        return f"values from {self.support[0]:g} to {self.support[1]:g}. Correct it, or choose another family"

    def allows(self, y: Array, weights: Array) -> Array:
        """Tell which responses lie within the support."""
        return (y >= self.support[0]) & (y <= self.support[1])

    def spacing(self, weights: Array) -> float:
        """Give 0, as any value may occur."""
        return 0.0

    def log_density(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Give the extended quasi-likelihood, without its term in `y` alone."""
        return -(weights * self.unit_deviance(y, mean) / scale + np.log(2 * np.pi * scale / weights)) / 2


@attrs.frozen
class QuasiPoisson(_Quasi, Poisson):  # type: ignore[misc]
    """Counts or rates with the variance φμ: ``"quasipoisson"``.

    Parameters
    ----------
    link : {"log", "identity", "sqrt"}, optional
    """

    title = "quasi-Poisson"
    canonical_link = "log"

    def cdf(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Approximate P(Y ≤ y)."""
        return scipy.special.gammaincc(y * weights / scale + 0.5, mean * weights / scale)


@attrs.frozen
class QuasiBinomial(_Quasi, Binomial):  # type: ignore[misc]
    """Proportions with the variance φμ(1 − μ)/n: ``"quasibinomial"``.

    Parameters
    ----------
    link : {"logit", "probit", "cloglog", "cauchit", "log"}, optional
    trials : int, array_like or str, optional
        As for `Binomial`. Without it, the response holds proportions, and n is the fit's ``weights``.
    """

    title = "quasi-binomial"
    canonical_link = "logit"

    def cdf(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Approximate P(Y ≤ y)."""
        trials = weights / scale
        below = scipy.special.betainc(trials * (1 - y) + 0.5, trials * y + 0.5, 1 - mean)
        return np.where(y >= 1, 1.0, below)
