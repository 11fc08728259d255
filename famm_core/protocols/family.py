"""The protocol for families: the distribution of the response about its mean."""

from abc import ABC, abstractmethod
from typing import Any, Protocol, Self, runtime_checkable

import numpy as np

from famm_core.arrays import Array


class Family(ABC):
    """A response distribution with its link. Subclass it as a frozen attrs class.

    A subclass gives the link (`predictor`, `mean`, `mean_slope`) and the distribution (`unit_variance`,
    `unit_deviance`, `log_density`, `cdf`). The other members have defaults. All methods work elementwise
    on arrays that broadcast, and the variance of a point is ``scale * unit_variance(mean) / weight``.

    Attributes
    ----------
    support : tuple of float
        The least and the greatest response; the whole line by default.
    scale : float or None
        The dispersion, if it is known. By default it is estimated from the Pearson statistic.
    trials : number, array_like, str or None
        If given, the response counts successes. The fit divides it by them, and takes them as weights.
    has_likelihood : bool
        False if `log_density` is a quasi-likelihood. The model's AIC and BIC are then NaN.
    """

    support: tuple[float, float] = (-np.inf, np.inf)
    scale: float | None = None
    trials: Any = None
    has_likelihood: bool = True

    @abstractmethod
    def predictor(self, mean: Array) -> Array:
        """Apply the link."""

    @abstractmethod
    def mean(self, eta: Array) -> Array:
        """Apply the inverse of the link."""

    @abstractmethod
    def mean_slope(self, eta: Array) -> Array:
        """Give the derivative of `mean`, which must not vanish."""

    @abstractmethod
    def unit_variance(self, mean: Array) -> Array:
        """Give the variance at unit weight and scale."""

    @abstractmethod
    def unit_deviance(self, y: Array, mean: Array) -> Array:
        """Give the scale times twice the log-likelihood that `mean` loses against the best one for `y`."""

    @abstractmethod
    def log_density(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Give each point's log-likelihood, with all constants."""

    @abstractmethod
    def cdf(self, y: Array, mean: Array, weights: Array, scale: float) -> Array:
        """Give P(Y ≤ y), for `y` within the support."""

    @property
    def description(self) -> str:
        """The name, the link and the parameters in words, for the summary."""
        return type(self).__name__

    @property
    def linear(self) -> bool:
        """Whether the response is Gaussian about the predictor, so that least squares fit it."""
        return False

    @property
    def has_canonical_link(self) -> bool:
        """Whether `mean_slope` equals `unit_variance` in an exponential family, which spares half of the work."""
        return False

    @property
    def requirement(self) -> str:
        """What `allows` asks of a response, and the remedy, to end the sentence "The family needs ..."."""
        return f"values from {self.support[0]:g} to {self.support[1]:g}. Correct it, or choose another family"

    def allows(self, y: Array, weights: Array) -> Array:
        """Tell which responses are possible."""
        return (y >= self.support[0]) & (y <= self.support[1])

    def spacing(self, weights: Array) -> Array | float:
        """Give the distance between the possible values of a discrete response; 0 for a continuous one."""
        return 0.0

    def unknown_parameters(self) -> dict[str, tuple[float, float, float]]:
        """Name the fields to estimate by restricted likelihood, each with its least, typical and greatest value.

        All are positive. A field called ``scale`` may be among them.
        """
        return {}

    def score(self, y: Array, mean: Array) -> Array:
        """Give minus half the derivative of `unit_deviance` in the mean; by default an exponential family's."""
        return (y - mean) / self.unit_variance(mean)

    def information(self, mean: Array) -> Array:
        """Give minus the expected derivative of `score` in the mean; by default an exponential family's."""
        return 1 / self.unit_variance(mean)


@runtime_checkable
class VarianceAlongT(Protocol):
    """What a linear family adds if its variance is a function of t that the fit is to estimate."""

    @property
    def edf(self) -> float:
        """The effective number of parameters of the variance function."""

    def variance(self, t: Any) -> Array:
        """Give σ²(t) at unit weight, in the shape of `t`."""

    def with_variance(self, t: Array, squares: Array, freedom: Array) -> Self:
        """Estimate σ² from sums of squares at increasing `t`, each about σ²(t) times a χ² on `freedom`."""
