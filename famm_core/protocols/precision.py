"""The protocol for a precision of a random effect's levels whose parameters the fit estimates."""

from collections.abc import Mapping
from typing import Protocol, runtime_checkable

from famm_core.arrays import Matrix


@runtime_checkable
class PrecisionModel(Protocol):
    """A family of precision matrices, as a frozen attrs object. A `GroupMargin` holds it as `precision_model`."""

    def search_ranges(self) -> Mapping[str, tuple[float, float, float]]:
        """Give each parameter's least, typical and greatest position on its search scale.

        That scale should have no ends, as a logarithm has none: the fit steps a little beyond the range.
        """

    def from_search_scale(self, name: str, position: float) -> float:
        """Give the value of a parameter at a position. It must rise with the position."""

    def matrix(self, values: Mapping[str, float]) -> Matrix:
        """Give the levels' precision at these values. It must be smooth in them, and keep its null space."""
