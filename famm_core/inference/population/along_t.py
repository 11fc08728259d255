"""One block of the fixed effects, seen at each t and summed over its covariates."""

import numpy as np

from famm_core.arrays import Array
from famm_core.design.design import Placement
from famm_core.design.rows import t_margin_rows
from famm_core.errors import collect_warnings
from famm_core.results.fitted import Fitted


def rows_along_t(fit: Fitted, placement: Placement, most: int) -> Array:
    """Evaluate the block's t margin at no more than `most` evenly chosen points of the grid."""
    t = fit.frame.grid[:: len(fit.frame.grid) // most + 1]
    with collect_warnings(silent=True):
        return t_margin_rows(fit.design.t_bases[placement.t_basis], t[None])[0]


def variance_along_t(covariance: Array, of_x: Array, rows: Array) -> Array:
    """Give the variance of the block's effect at each of the `rows`, for covariates with the moments `of_x`."""
    by_margin = covariance.reshape((len(of_x), rows.shape[1]) * 2)
    return np.sum(rows @ np.einsum("ajbk,ab->jk", by_margin, of_x) * rows, axis=1)
