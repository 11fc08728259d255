"""Residual curves averaged over stretches of t, which gives curves of any kind common points."""

from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array, sum_by
from famm_core.data.frame import Frame
from famm_core.design.rows import Rows
from famm_core.fitting.working_model import WorkingModel


@attrs.frozen(eq=False, repr=False)
class Bins:
    """Stretches of t that hold equally many of the distinct points, with their `centres`."""

    edges: Array
    centres: Array

    @classmethod
    def of(cls, grid: Array, most: int) -> Self:
        """Cut a grid into at most so many."""
        starts = np.arange(0, len(grid), -(-len(grid) // most))
        centres = np.add.reduceat(grid, starts) / np.diff(starts, append=len(grid))
        return cls((grid[starts[1:] - 1] + grid[starts[1:]]) / 2, centres)

    def sums(self, t: Array, values: Array) -> Array:
        """Add up n x W `values`, or n x W x k, at the points `t` within each bin."""
        places, count = np.searchsorted(self.edges, t), len(self.centres)
        if len(t) > 1:
            cells = (np.arange(len(t))[:, None] * count + places).ravel()
            flat = np.broadcast_to(values, t.shape + values.shape[2:]).reshape(t.size, *values.shape[2:])
            return sum_by(cells, flat, len(t) * count).reshape(len(t), count, *values.shape[2:])
        step = -(-t.size // count)
        if np.array_equal(places[0], np.arange(t.size) // step) and places[0, -1] == count - 1:
            return in_runs(values, step)
        return sum_by(places[0], values.swapaxes(0, 1), count).swapaxes(0, 1)


@attrs.frozen(eq=False, repr=False)
class BinnedResiduals:
    """Each curve's sums of w·r in the bins, and of w, which is one row if the curves share it.

    Here w are the points' weights. Those of the curves stay apart.
    """

    weighted: Array
    weights: Array
    curve_weights: Array
    point_weights: Array

    @classmethod
    def of(cls, bins: Bins, model: WorkingModel, batch: Frame, rows: Rows) -> Self:
        """Take a batch's working residuals."""
        working = model(batch, rows)
        residuals, weights = working.response, working.point_weights
        if not working.gapless.all():
            seen = ~np.isnan(residuals)
            residuals, weights = np.where(seen, residuals, 0), np.where(seen, weights, 0)
        weighted = residuals if len(weights) == 1 and (weights == 1).all() else residuals * weights
        return cls(bins.sums(batch.t, weighted), bins.sums(batch.t, weights), working.curve_weights, weights)


def in_runs(values: Array, length: int) -> Array:
    """Add up runs of neighbours along the second axis. The last run may be shorter."""
    if length == 1:
        return values
    whole = values.shape[1] % length == 0
    merged = values[:, ::length] + values[:, 1::length] if whole else values[:, ::length].copy()
    for first in range(1 + whole, length):
        merged[:, : values[:, first::length].shape[1]] += values[:, first::length]
    return merged
