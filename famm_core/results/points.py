"""Fitted values and residuals at the training points."""

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.checks import whole_number
from famm_core.data.curves import Curves
from famm_core.data.frame import Frame, response_values, row_numbers
from famm_core.errors import ModelError, suggest
from famm_core.fitting.reweighting import Observations
from famm_core.results.fitted import Fitted
from famm_core.results.linear_predictor import LinearPredictor
from famm_core.results.quantiles import normal_scores

_KINDS = ("response", "pearson", "deviance", "quantile")


def fitted_values(fit: Fitted) -> Curves:
    """Give the means, also in the gaps of curves on a common grid."""
    predictor = LinearPredictor.of_training(fit)
    return predictor.gather(predictor.etas(), fit.solution.family.mean)


def residuals(fit: Fitted, kind: str = "response", seed: int = 0) -> Curves:
    """Give the residuals of one kind."""
    if kind not in _KINDS:
        raise ModelError(f"There are no residuals of the kind {kind!r}. {suggest(kind, _KINDS)}")
    predictor, family = LinearPredictor.of_training(fit), fit.solution.family
    if kind == "response":
        return predictor.gather(
            (batch, response_values(batch) - family.mean(eta)) for batch, eta in predictor.etas()
        )
    # Not default_rng(seed): if the data were simulated with that seed, the draws would be correlated with them.
    rng = np.random.default_rng([whole_number(seed, "seed", 0), 1])
    return predictor.gather(
        (batch, standardised(fit, kind, rng, batch, eta)) for batch, eta in predictor.etas()
    )


def standardised(fit: Fitted, kind: str, rng: np.random.Generator, batch: Frame, eta: Array) -> Array:
    """Give a batch's residuals, with NaN at weight zero. As in R, only quantile residuals use the scale."""
    family, scale = fit.solution.family, fit.solution.scale
    points = Observations.of(batch, fit.training.weights, None)
    y, mean = points.y, family.mean(points.pick(eta))
    weights = points.weights * points.pick(fit.solution.noise.precision(batch.t))
    if kind == "pearson":
        values = (y - mean) * np.sqrt(weights / family.unit_variance(mean))
    elif kind == "deviance":
        values = np.sign(y - mean) * np.sqrt(weights * family.unit_deviance(y, mean).clip(0))
    elif family.linear:
        values = (y - mean) * np.sqrt(weights / scale)
    else:
        # Dunn and Smyth's residuals: uniform between P(Y < y) and P(Y ≤ y), on the normal scale.
        low, spacing = family.support[0], family.spacing(weights)
        upper = family.cdf(y, mean, weights, scale)
        lower = family.cdf(np.maximum(y - spacing, low), mean, weights, scale) if np.any(spacing) else upper
        if not np.any(spacing) and (at_top := y >= family.support[1]).any():  # which may hold a mass
            lower = np.where(at_top, family.cdf(np.nextafter(y, low), mean, weights, scale), lower)
        lower = np.where(y - spacing / 2 <= low, 0, lower)
        values = normal_scores(lower + rng.uniform(size=len(y)) * (upper - lower))
    return points.place(values, np.nan)


def point_table(fit: Fitted, se: bool) -> pd.DataFrame:
    """Give a row for each observed point."""
    predictor, pieces = LinearPredictor.of_training(fit), []
    for batch, eta in predictor.etas():
        seen = batch.observed
        curve = np.repeat(row_numbers(batch), seen.sum(axis=1))
        pieces.append(
            (curve, np.broadcast_to(batch.t, seen.shape)[seen], response_values(batch)[seen], eta[seen])
        )
    curve, t, observed, eta = map(np.concatenate, zip(*pieces, strict=True))
    mean = np.array(fit.solution.family.mean(eta))
    columns = {
        "curve": curve,
        "t": t,
        "observed": observed,
        "fitted": mean,
        "residual": observed - mean,
        "eta": eta,
    }
    if se:
        columns["se"] = np.sqrt(
            np.concatenate([variance[batch.observed] for batch, variance in predictor.variances()])
        )
    return pd.DataFrame(columns, copy=False)
