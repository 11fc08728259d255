"""The protocol for families: the distribution of the response about its mean."""

from typing import Protocol, runtime_checkable

from famm_core.arrays import Array


@runtime_checkable
class Family(Protocol):
    """A response distribution with its link, as a frozen attrs object."""

    @property
    def linear(self) -> bool:
        """Whether the fit is one weighted least-squares problem, with weights that no estimate affects."""

    def mean(self, eta: Array) -> Array:
        """Apply the inverse of the link."""

    def mean_slope(self, eta: Array) -> Array:
        """Give the derivative of `mean`."""
