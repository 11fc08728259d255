"""One number for a window of a curve: its mean, its area, or its peak."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.frame import response_values
from famm_core.inference.answers.estimand import Estimand, mean_weights, standardised, tidy
from famm_core.results.fitted import Fitted
from famm_core.results.linear_predictor import LinearPredictor
from famm_core.results.t_process import TProcess, two_sided_quantile, two_sided_tail, typical_freedom

KINDS = ("mean", "area", "peak", "trough")
_COLUMNS = ("estimate", "se", "lower", "upper", "p_value")
_PEAK_POINTS = 400
_LEAST_COVERED = 0.8  # of a window, by a curve that is to show how window means vary


def window_mean(curve: Estimand) -> tuple[float, float, float]:
    """Give a curve's mean over its points, with the standard error and its degrees of freedom."""
    weights = mean_weights(curve.t)
    row = weights @ curve.rows
    se = np.sqrt(max(row @ curve.covariance @ row, 0))
    return float(weights @ curve.estimate), float(se), typical_freedom(curve.freedom)


def mean_table(curves: Sequence[Estimand], level: float, *, area: bool) -> pd.DataFrame:
    """Give each curve's mean or area, with its interval, its t test and its standardised size."""
    fixed, results = curves[0].effects, []
    length = float(np.ptp(fixed.t)) if area else 1.0
    deviation = np.nan if fixed.order or fixed.axis else _deviation_of_window_means(fixed.fit, fixed.t)
    for curve in curves:
        mean, se, freedom = window_mean(curve)
        half_width = two_sided_quantile(1 - level, freedom) * se
        sizes = length * np.array([mean, se, mean - half_width, mean + half_width])
        p_value = two_sided_tail(mean / se, freedom) if se else 1.0
        results.append(np.r_[sizes, p_value, freedom, mean / deviation][:, None])
    columns = (*_COLUMNS, "df", "effect_size")
    return tidy(curves, [dict(zip(columns, each, strict=True)) for each in results], columns)


def peak_points(t: Array) -> Array:
    """Put points between those of a window, as a peak seldom falls on one."""
    steps = max(_PEAK_POINTS // len(t), 1)
    return np.interp(np.arange((len(t) - 1) * steps + 1) / steps, np.arange(len(t)), t)


def peak_table(curves: Sequence[Estimand], level: float, sign: int) -> pd.DataFrame:
    """Give the height and the time of each curve's highest point; with a `sign` of −1, of its lowest."""
    columns = (*_COLUMNS, "peak_t", "peak_t_lower", "peak_t_upper")
    results = [np.array(_peak(curve, level, sign))[:, None] for curve in curves]
    return tidy(curves, [dict(zip(columns, each, strict=True)) for each in results], columns)


def _peak(curve: Estimand, level: float, sign: int) -> list[float]:
    height = sign * curve.estimate
    top = int(np.argmax(height))
    # The search for the highest point inflates it, so the lower end is that of the simultaneous band. The
    # upper end need only cover the true peak, wherever that is.
    lower = np.max(height - curve.multiple(level, simultaneous=True) * curve.se)
    upper = np.max(height + curve.multiple(level, simultaneous=False) * curve.se)
    pointwise = two_sided_tail((sign * curve.t_values).clip(0), curve.freedom).min()
    p_value = min(float(curve.process.tail(pointwise)[0]), 1.0)
    ends = sorted([sign * lower, sign * upper])
    return [curve.estimate[top], curve.se[top], *ends, p_value, curve.t[top], *_times(curve, height, level)]


def _times(curve: Estimand, height: Array, level: float) -> tuple[float, float]:
    """Give the range of the points that no other point is significantly higher than."""
    t, top = curve.t, int(np.argmax(height))
    freedom = typical_freedom(curve.freedom)
    rises = TProcess.of(
        np.ones((1, 1)), curve.rows - curve.rows[top], curve.covariance, np.arange(len(t)) != top, freedom
    )
    critical = two_sided_quantile(rises.pointwise_tail(level), freedom)
    covariance = curve.rows @ curve.covariance @ curve.rows.T
    variances = np.diag(covariance)
    errors = np.sqrt((variances + variances[:, None] - 2 * covariance).clip(0))
    possible = np.flatnonzero((standardised(height - height[:, None], errors) <= critical).all(axis=1))
    return t[max(possible[0] - 1, 0)], t[min(possible[-1] + 1, len(t) - 1)]


def _deviation_of_window_means(fit: Fitted, t: Array) -> float:
    """Give the standard deviation of single curves' window means about the fixed effects, if the data show it."""
    if fit.data is None or not fit.solution.family.linear:
        return np.nan
    fixed, weights = fit.design.placements_of(0), mean_weights(t)
    means: list[float] = []
    for batch, eta in LinearPredictor(fit, fit.frame, fixed, fit.offset, quiet=True).etas():
        residuals = response_values(batch) - eta
        for own_t, own, seen in zip(
            np.broadcast_to(batch.t, eta.shape), residuals, batch.observed, strict=True
        ):
            points = own_t[seen]
            covered = weights @ ((points[0] <= t) & (t <= points[-1]))
            if covered >= _LEAST_COVERED and ((t[0] <= points) & (points <= t[-1])).any():
                means.append(weights @ np.interp(t, points, own[seen]))
    if 2 * len(means) < len(fit.frame):
        return np.nan
    # A covariate's column costs a curve's worth of freedom if some function of t is left unpenalised.
    used = sum(max(int(np.sum(np.min(each.weights.sum(axis=0), axis=1) == 0)), 1) for each in fixed)
    return float(np.sqrt(np.sum(np.square(means)) / max(len(means) - used, 1))) or np.nan
