"""The sizes that were chosen from the data for a term's bases, and the t margins built for them."""

import functools
from typing import Self

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.design.orthogonal import orthogonal_factor, smoothest_functions
from famm_core.design.spectra import TransformedBasis, orthonormal_factor
from famm_core.protocols.basis import Basis, BoundBasis

_FEWEST_FOR_THIRD_DIFFERENCES = 8
_UNEVEN = 4.0  # the ratio of the widest to the closest spacing
_WIDEST_GAP = 3.0  # in steps of its neighbourhood
_HOLE = 1.5  # steps
_MOST_NODES = 1024
_MOST_CELLS = 1 << 24


@attrs.frozen
class ChosenSizes:
    """What replaces a term's default sizes. Whatever the user gave stays.

    Attributes
    ----------
    t : int or None
        The number of functions of t.
    growth : float
        What multiplies the size of each covariate margin.
    random : bool
        The term is a random effect.
    among : int or None
        The size of the basis whose smoothest functions it takes, as the other terms do.
    resolved : bool
        Half as many functions of t were seen to follow it.
    """

    t: int | None = None
    growth: float = 1.0
    random: bool = False
    among: int | None = None
    resolved: bool = False

    def orders(self, size: int) -> tuple[int, int]:
        """Give a P-spline's ``m``. Third differences flatten a peak less, for the noise that they remove."""
        return min(size - 2, 2), 1 if self.random or size < _FEWEST_FOR_THIRD_DIFFERENCES else 3


@attrs.frozen(eq=False, repr=False)
class WarpedBasis:
    """A basis in a scale on which the points of t are about evenly spaced."""

    basis: BoundBasis
    nodes: Array
    positions: Array

    @property
    def penalty(self) -> Array:
        """The roughness on that scale."""
        return self.basis.penalty

    def evaluate(self, x: Array) -> Array:
        """Evaluate the functions at n points, giving an n x K array."""
        slopes = np.diff(self.positions) / np.diff(self.nodes)
        beyond = x - np.clip(x, self.nodes[0], self.nodes[-1])
        inside = np.interp(x, self.nodes, self.positions)
        return self.basis.evaluate(inside + beyond * np.where(beyond < 0, slopes[0], slopes[-1]))


@attrs.frozen(eq=False, slots=False, repr=False)
class ChosenMargin:
    """A basis whose size was chosen, with its resolution where the points are, and `places` evenly over that scale."""

    bound: BoundBasis
    grid: Array
    places: Array
    has_holes: bool

    @classmethod
    def of(cls, basis: Basis, grid: Array, *, may_grow: bool) -> Self:
        """Bind a basis to the grid."""
        bound, even = basis.bind(grid), None
        places = np.linspace(grid[0], grid[-1], 4 * len(bound.penalty))
        # Other bases place their knots by the points themselves, or have a period that warping would change.
        if getattr(bound, "by_values", False):
            if may_grow and len(bound.penalty) == len(grid) > 3 and hasattr(basis, "k"):
                # Cubic splines need two more functions for a knot at each point. Without that they ring beside a step.
                bound = attrs.evolve(basis, k=len(grid) + 2).bind(places)  # type: ignore[misc]
            if (even := _even_positions(grid)) is not None:
                kept = np.unique(np.linspace(0, len(grid) - 1, _MOST_NODES).round().astype(int))
                bound, places = WarpedBasis(bound, grid[kept], even[kept]), np.interp(places, even, grid)
        gaps = np.diff(grid if even is None else even)
        return cls(
            bound, grid, places, gaps.max() > max(np.ptp(grid) / len(bound.penalty), _HOLE * np.median(gaps))
        )

    def alone(self, *, random: bool) -> BoundBasis:
        """Give it as the t margin of a term."""
        if random and len(self.grid) * len(self.places) <= _MOST_CELLS:
            return self._orthogonal
        return orthonormal_factor(self.bound, self.places, (self.grid[0], self.grid[-1]))

    def smoothest(self, size: int, *, random: bool) -> BoundBasis | None:
        """Give its smoothest functions as a t margin; None if those would be blind to a stretch without points."""
        if self.has_holes or len(self.grid) * len(self.places) > _MOST_CELLS:
            return None
        whole = self._orthogonal
        if not (isinstance(whole, TransformedBasis) and whole.orthogonal):
            return None
        size = size if size < len(self.grid) else len(whole.eigenvalues)
        return smoothest_functions(whole, size, self.places if random else None)

    @functools.cached_property
    def _orthogonal(self) -> BoundBasis:
        return orthogonal_factor(self.bound, self.grid, self.places, (self.grid[0], self.grid[-1]))


def _even_positions(grid: Array) -> Array | None:
    """Spread the points evenly over their own range; None if they nearly are."""
    gaps, window = np.diff(grid), len(grid) // 8 + 1
    spacings = (grid[window:] - grid[:-window]) / window
    if len(grid) < 4 or spacings.max() < _UNEVEN * spacings.min():
        return None
    usual = pd.Series(gaps).rolling(window, center=True, min_periods=1).median().to_numpy()
    positions = np.r_[0, np.cumsum(np.minimum(gaps / usual, _WIDEST_GAP))]
    return grid[0] + positions * np.ptp(grid) / positions[-1]
