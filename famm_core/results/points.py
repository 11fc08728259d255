"""Fitted values and residuals at the training points."""

import numpy as np
import pandas as pd

from famm_core.data.curves import Curves
from famm_core.data.frame import response_values, row_numbers
from famm_core.errors import ModelError, suggest
from famm_core.results.fitted import Fitted
from famm_core.results.predictor import Predictor

_KINDS = ("response",)


def fitted_values(fit: Fitted) -> Curves:
    """Give the means, also in the gaps of curves on a common grid."""
    predictor = Predictor.of_training(fit)
    return predictor.gather(predictor.etas(), fit.solution.family.mean)


def residuals(fit: Fitted, kind: str = "response", seed: int = 0) -> Curves:
    """Give the residuals of one kind."""
    if kind not in _KINDS:
        raise ModelError(f"There are no residuals of the kind {kind!r}. {suggest(kind, _KINDS)}")
    predictor, family = Predictor.of_training(fit), fit.solution.family
    return predictor.gather(
        (batch, response_values(batch) - family.mean(eta)) for batch, eta in predictor.etas()
    )


def point_table(fit: Fitted, se: bool) -> pd.DataFrame:
    """Give a row for each observed point."""
    predictor, pieces = Predictor.of_training(fit), []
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
