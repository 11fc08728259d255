"""Precisions with a parameter that the fit estimates."""

from collections.abc import Mapping
from typing import Self

import attrs
import numpy as np
from scipy import sparse

from famm_core.extend import Array, Matrix
from famm_plugins.correlation._markov import ar1
from famm_plugins.correlation._spatial import correlation_at, distances_between, inverse_with_nugget

_Ranges = Mapping[str, tuple[float, float, float]]
_TYPICAL, _HIGHEST = 0.5, 0.9999  # correlations of neighbours
_LOWEST_POSITIVE = 1e-3


@attrs.frozen(eq=False)
class EstimatedAr1:
    """``ρ^|p_i - p_j|``, searched by the correlation of levels that are a usual step apart."""

    positions: Array

    @property
    def _step(self) -> float:
        return float(np.median(np.diff(self.positions)))

    @property
    def _may_be_negative(self) -> bool:
        return self._step % 2 == 1 and not (np.diff(self.positions) % 1).any()

    def search_ranges(self) -> _Ranges:
        """Give Fisher's z of that correlation, or its logit where it must be positive."""
        if self._may_be_negative:
            return {"rho": tuple(np.arctanh([-_HIGHEST, _TYPICAL, _HIGHEST]))}
        shares = np.array([_LOWEST_POSITIVE, _TYPICAL, _HIGHEST])
        return {"rho": tuple(np.log(shares / (1 - shares)))}

    def from_search_scale(self, name: str, position: float) -> float:
        """Give ρ, the correlation at the distance 1."""
        at_step = np.tanh(position) if self._may_be_negative else 1 / (1 + np.exp(-position))
        return float(np.sign(at_step) * abs(at_step) ** (1 / self._step))

    def matrix(self, values: Mapping[str, float]) -> Matrix:
        """Give the precision."""
        return ar1(self.positions, values["rho"]).matrix


@attrs.frozen(eq=False)
class EstimatedCar:
    """``D - ρW``, from the `intrinsic` precision ``D - W``."""

    intrinsic: Matrix

    def search_ranges(self) -> _Ranges:
        """Give Fisher's z of ρ."""
        return {"rho": tuple(np.arctanh([-_HIGHEST, _TYPICAL, _HIGHEST]))}

    def from_search_scale(self, name: str, position: float) -> float:
        """Give ρ."""
        return float(np.tanh(position))

    def matrix(self, values: Mapping[str, float]) -> Matrix:
        """Give the precision."""
        return (1 - values["rho"]) * sparse.diags_array(self.intrinsic.diagonal()) + values[
            "rho"
        ] * self.intrinsic


@attrs.frozen(eq=False)
class EstimatedRange:
    """The inverse of a kernel of the `distances` between the levels."""

    distances: Array
    kernel: str
    smoothness: float

    @classmethod
    def of(cls, coordinates: Array, kernel: str, smoothness: float) -> Self:
        """Measure the distances."""
        return cls(distances_between(coordinates)[0], kernel, smoothness)

    def search_ranges(self) -> _Ranges:
        """Give the log range, from where neighbours are independent to where all levels are nearly alike."""
        nearest = np.median(np.where(self.distances > 0, self.distances, np.inf).min(axis=1))
        return {"range": tuple(np.log([nearest / 10, nearest, 10 * self.distances.max()]))}

    def from_search_scale(self, name: str, position: float) -> float:
        """Give the range."""
        return float(np.exp(position))

    def matrix(self, values: Mapping[str, float]) -> Matrix:
        """Give the precision."""
        return inverse_with_nugget(
            correlation_at(self.distances / values["range"], self.kernel, self.smoothness)
        )[0]
