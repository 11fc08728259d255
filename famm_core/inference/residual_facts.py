"""What passes over the training data tell the summary and `compare`, kept so that a saved model has it too."""

import functools
from collections.abc import Callable

import numpy as np

from famm_core.arrays import Array, row_dots
from famm_core.data.frame import Frame, table_of
from famm_core.data.given_values import GivenValues
from famm_core.design.rows import cells_per_curve
from famm_core.fitting.reweighting import Observations
from famm_core.fitting.whitening import Whitened
from famm_core.results.fitted import Fitted
from famm_core.results.working import whitened_residuals


def lag_one_correlation(fit: Fitted) -> float:
    """Give the correlation of Pearson residuals at successive points of a curve, after whitening."""
    return fit.remember("lag_one_correlation", _lag_one_correlation)


def rows_in_data(fit: Fitted) -> int:
    """Count the rows that the fit was given, used or not."""
    return fit.remember("rows", lambda own: int(table_of(own.frame).size or 0))


def fingerprint(fit: Fitted) -> Array:
    """Give the count of zeros, three more sums of the response and its points, and two of the weights."""
    work = functools.partial(_moments, None if fit.data is None else fit.data.weights)
    return fit.remember("fingerprint", lambda own: np.sum(list(own.frame.map(work)), axis=0))


def _moments(weights: GivenValues | None, batch: Frame) -> Array:
    points = Observations.of(batch, weights, None)
    y, t, w = points.y, points.pick(batch.t), points.weights
    # No sum has terms of both signs, so none cancels, and each can be compared with a relative tolerance.
    return np.array([np.sum(y == 0), y.clip(0).sum(), y @ y, np.abs(y * t).sum(), w.sum(), w @ np.abs(y)])


def _lag_one_correlation(fit: Fitted) -> float:
    work = functools.partial(_successive_products, whitened_residuals(fit))
    cells = cells_per_curve(fit.design, fit.frame)
    cross, before, after = np.sum(list(fit.frame.map(work, cells)), axis=0)
    return float(cross / np.sqrt(before * after)) if before * after > 0 else 0.0


def _successive_products(whiten: Callable[[Frame], Whitened], batch: Frame) -> Array:
    curves = whiten(batch)
    if curves.weighting.used.all():
        values = curves.weighting(curves.plain_response)
        before, after, weights = values[:, :-1], values[:, 1:], curves.weighting.curve_weights
        cross, squares = row_dots(before, after), row_dots(values, values)
        return np.array([cross, squares - values[:, -1] ** 2, squares - values[:, 0] ** 2]) @ weights
    used = np.broadcast_to(curves.weighting.used, curves.plain_response.shape)
    values = curves.response[used]
    follows = np.ones(len(values) + 1, bool)
    follows[np.cumsum(used.sum(axis=1))] = False
    before, after = values[:-1] * follows[1:-1], values[1:] * follows[1:-1]
    return np.array([before @ after, before @ before, after @ after])
