"""The stretches of t, bounded in number, within which curves are averaged."""

from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array, sum_by
from famm_core.data.frame import Frame

DENSE = 0.5  # the share of the nodes at which a typical curve is seen
_MOST_NODES = 256
_FEWEST_NODES = 30


@attrs.frozen(eq=False)
class Bins:
    """Stretches of t, each with a node. Where curves share few enough points, each point has its own."""

    nodes: Array
    edges: Array

    @classmethod
    def of(cls, frame: Frame, limit: int = _MOST_NODES) -> Self:
        """Give each stretch as many distinct points, and have about as many stretches as a curve has points."""
        t, points = frame.grid, float(np.mean(frame.counts))
        most = _MOST_NODES if points >= DENSE * len(t) else np.clip(int(points), _FEWEST_NODES, _MOST_NODES)
        groups = np.array_split(t, min(len(t), most, limit))
        first, last = (np.array([each[end] for each in groups]) for end in (0, -1))
        return cls(
            np.array([each.mean() for each in groups]), np.r_[t[0], (last[:-1] + first[1:]) / 2, t[-1]]
        )

    def __len__(self) -> int:
        return len(self.nodes)

    @property
    def widths(self) -> Array:
        """The lengths of the stretches, for integrals over t."""
        return np.diff(self.edges) if len(self) > 1 else np.ones(1)

    def positions(self, t: Array) -> Array:
        """Give the stretch of each point."""
        return np.searchsorted(self.edges[1:-1], t)

    def sums(self, t: Array, values: Array) -> Array:
        """Add up n x W x ... values within each curve's stretches."""
        n, rest = len(values), values.shape[2:]
        if len(t) == 1 and np.array_equal(t[0], self.nodes):
            return values
        codes = (np.arange(n)[:, None] * len(self) + self.positions(t)).ravel()
        return sum_by(codes, values.reshape(len(codes), *rest), n * len(self)).reshape(n, len(self), *rest)

    def at(self, t: Array, values: Array) -> Array:
        """Interpolate values at the nodes."""
        return np.interp(t, self.nodes, values)

    def along(self, t: Array, values: Array) -> Array:
        """Interpolate each curve's values at the nodes to its own points."""
        places = np.nan_to_num(np.broadcast_to(self.at(t, np.arange(len(self))), (len(values), t.shape[1])))
        below, above = (
            np.take_along_axis(values, side(places).astype(int), 1) for side in (np.floor, np.ceil)
        )
        return below + (above - below) * (places % 1)
