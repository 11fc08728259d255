"""Residual curves averaged over stretches of t, which gives curves of any kind common points."""

from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array, sum_by
from famm_core.data.frame import Frame
from famm_core.design.rows import Rows
from famm_core.fitting.working_model import WorkingModel


@attrs.frozen(eq=False)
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
        """Add up n x W x k `values` at the points `t` within each bin, giving n x bins x k."""
        (n, width, depth), count = values.shape, len(self.centres)
        places = np.searchsorted(self.edges, t)
        if len(t) == 1 and np.array_equal(places[0], np.arange(count)):
            return values
        cells = (np.arange(n)[:, None] * count + places).ravel()
        return sum_by(cells, values.reshape(n * width, depth), n * count).reshape(n, count, depth)


def binned_residuals(bins: Bins, model: WorkingModel, batch: Frame, rows: Rows, along: Array) -> Array:
    """Give the sums of w, w·r and w times each column of `along`, n x W x k, as n x bins x (2 + k)."""
    working = model(batch, rows)
    seen = ~np.isnan(working.response)
    weights = np.where(seen, working.curve_weights[:, None] * working.point_weights, 0)
    products = np.dstack([weights, np.where(seen, working.response, 0) * weights, along * weights[..., None]])
    return bins.sums(batch.t, products)


def in_pairs(values: Array) -> Array:
    """Add up neighbouring bins, along the second axis."""
    merged = values[:, ::2].copy()
    merged[:, : values.shape[1] // 2] += values[:, 1::2]
    return merged
