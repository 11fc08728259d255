"""Rates of change along t. A fit whose functions of t are differentiated gives them as it gives effects."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.design.chosen_sizes import WarpedBasis
from famm_core.design.design import Placement
from famm_core.errors import ModelError
from famm_core.protocols.basis import BoundBasis
from famm_core.results.fitted import Fitted

_STEP = 1e-4  # of the range of t


@attrs.frozen(eq=False)
class Differentiated:
    """The derivatives of a basis, from the parabola through three points near each t. None is a constant."""

    basis: BoundBasis | None
    low: float
    high: float

    @property
    def penalty(self) -> Array:
        """That of the coefficients, which stay as they are."""
        return np.zeros((1, 1)) if self.basis is None else self.basis.penalty

    def evaluate(self, x: Array) -> Array:
        """Evaluate the derivatives at n points, giving an n x K array."""
        if self.basis is None:
            return np.zeros((len(x), 1))
        nodes = self._nodes(x)
        first, middle, last = (self.basis.evaluate(each) for each in nodes)
        a, b, c = nodes[:, :, None]
        slope = (middle - first) / (b - a)
        half_curvature = ((last - middle) / (c - b) - slope) / (c - a)
        return slope + half_curvature * (2 * x[:, None] - a - b)

    def _nodes(self, x: Array) -> Array:
        """Give 3 x n points, which lie in the range of the data wherever x does."""
        warp, offsets = getattr(self.basis, "basis", None), np.array([[-1], [0], [1]])
        step = _STEP * (self.high - self.low)
        inside = (self.low <= x) & (x <= self.high)
        nodes = np.where(inside, x.clip(self.low + step, self.high - step), x) + step * offsets
        if not isinstance(warp, WarpedBasis):
            return nodes
        # The warp has a kink at each point of the data, so step as far as the basis resolves.
        step = np.ptp(warp.positions) / (2 * len(warp.penalty))
        centres = np.interp(x, warp.nodes, warp.positions)
        centres = centres.clip(warp.positions[0] + step, warp.positions[-1] - step)
        return np.where(inside, np.interp(centres + step * offsets, warp.positions, warp.nodes), nodes)


def checked_order(derivative: Any) -> int:
    """Read the option ``derivative=``."""
    if not isinstance(derivative, Integral) or derivative not in (0, 1):
        raise ModelError(
            f"derivative={derivative!r:.40} is invalid. Give 1 for the rate of change along t, or 0."
        )
    return int(derivative)


def differentiated(fit: Fitted, derivative: Any) -> Fitted:
    """Give a fit whose effects are the derivatives of this one's. It has no data, which it would not explain."""
    if not checked_order(derivative):
        return fit
    if len(fit.grid) < 2:
        raise ModelError(
            "The response has a single point, so nothing changes along t. Leave out derivative=."
        )
    bases = tuple(Differentiated(basis, fit.grid[0], fit.grid[-1]) for basis in fit.design.t_bases)
    return attrs.evolve(fit, design=attrs.evolve(fit.design, t_bases=bases), data=None)


def changes_along_t(fit: Fitted, placements: Iterable[Placement]) -> bool:
    """Tell whether any of these effects has a t margin."""
    return any(fit.design.t_bases[placement.t_basis] is not None for placement in placements)


def rates_of_term(fit: Fitted, term: Any, derivative: Any) -> Fitted:
    """Differentiate a fit for the sake of one term, which must change along t."""
    if checked_order(derivative) and not changes_along_t(fit, fit.placements_of(term)):
        raise ModelError(f"{fit.find_term(term)} is constant over t. Leave out derivative=.")
    return differentiated(fit, derivative)


def rate_label(fit: Fitted, order: int) -> str:
    """Name the response, or its rate of change."""
    return fit.plan.response + f" per {fit.t_name}" * order
