"""Gaussian noise whose variance is a smooth function of t, as a family."""

from typing import Any, ClassVar, Self

import attrs

from famm_core.extend import Array
from famm_plugins.families.gaussian import Gaussian
from famm_plugins.noise.smooth_variance import LogVariance, SmoothVariance


@attrs.frozen
class Heteroscedastic(Gaussian):
    """The Gaussian family with the noise `SmoothVariance`: ``"heteroscedastic"``.

    Parameters
    ----------
    k : int, optional
        The number of B-splines for log σ²(t). Their second differences are penalised, by REML.
    """

    links = ("identity",)
    instead_of: ClassVar = {"gaulss": 'For a variance that changes along t, use family="heteroscedastic".'}

    k: int = attrs.field(default=20, kw_only=True)
    _spline: LogVariance | None = attrs.field(default=None, kw_only=True, repr=False)

    @k.validator
    def _check_size(self, _: Any, k: Any) -> None:
        SmoothVariance(k=k)

    @property
    def _noise(self) -> SmoothVariance:
        return SmoothVariance(k=self.k, spline=self._spline)

    @property
    def description(self) -> str:
        """The name, and the variance function's edf."""
        return f"Gaussian with {self._noise.description}"

    @property
    def edf(self) -> float:
        """The effective number of parameters of log σ²(t); 0 before it is estimated."""
        return self._noise.edf

    def variance(self, t: Any) -> Array:
        """Give σ²(t) at unit weight, in the shape of `t`. Beyond the data, it stays at its last value."""
        return self._noise.variance(t)

    def with_variance(self, t: Array, squares: Array, freedom: Array) -> Self:
        """Estimate σ² from sums of squares at increasing `t`, each about σ²(t) times a χ² on `freedom`."""
        return attrs.evolve(self, spline=self._noise.with_variance(t, squares, freedom)._spline)
