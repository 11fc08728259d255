"""Cross-validation by curve or by group."""

from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core.data.checks import whole_number
from famm_core.data.frame import row_numbers, subset
from famm_core.errors import ConvergenceWarning, ModelError, collect_warnings, concerning, warn
from famm_core.fitting.reweighting import Observations
from famm_core.inference.as_asked import smoothed_as_asked
from famm_core.inference.clusters import Clusters
from famm_core.results.fitted import Fitted
from famm_core.results.linear_predictor import LinearPredictor
from famm_core.results.lost_terms import with_recovered_terms
from famm_core.results.solving import refit


@attrs.frozen(eq=False)
class CrossValidation:
    """Errors on held-out curves. A group that a fold's fit has not seen is predicted as the population.

    Attributes
    ----------
    rmse : float
        The root of the weighted mean squared error over all held-out points.
    deviance : float
        Their weighted mean deviance.
    folds : DataFrame
        For each fold: ``curves``, ``points``, ``rmse`` and ``deviance``.
    """

    rmse: float
    deviance: float
    folds: pd.DataFrame = attrs.field(repr=False)


def cross_validate(fit: Fitted, folds: Any, by: Any, seed: Any) -> CrossValidation:
    """Refit without each fold, bases and smoothing parameters included, and score its predictions."""
    fit = with_recovered_terms(fit)
    folds = whole_number(folds, "folds", 2)
    units = Clusters.read(fit.frame, by, "by").codes
    if folds > units.max() + 1:
        raise ModelError(f"folds={folds} exceeds the {units.max() + 1} curves or groups. Use fewer folds.")
    dealt = (np.random.default_rng(whole_number(seed, "seed", 0)).permutation(units.max() + 1) % folds)[units]
    sums = np.zeros((folds, 4))
    for fold in range(folds):
        with (
            concerning(
                f"Fold {fold + 1} (a rare level can vanish from its fit; if so, merge it with another)"
            ),
            collect_warnings(silent=True),
        ):
            trained = smoothed_as_asked(refit(fit, rows=row_numbers(fit.frame)[dealt != fold]))
            family, held_out = trained.solution.family, subset(fit.frame, dealt == fold)
            for batch, eta in LinearPredictor(
                trained, held_out, trained.design.placements, trained.offset, quiet=True
            ).etas():
                points = Observations.of(batch, fit.training.weights, None)
                w, mean = points.weights, family.mean(points.pick(eta))
                sums[fold] += (
                    len(w),
                    w.sum(),
                    w @ (points.y - mean) ** 2,
                    w @ family.unit_deviance(points.y, mean),
                )
        if not trained.solution.converged:
            warn(f"The fit without fold {fold + 1} did not converge.", ConvergenceWarning)
    count, weight, squares, deviance = sums.T
    table = {
        "curves": np.bincount(dealt),
        "points": count.astype(int),
        "rmse": np.sqrt(squares / weight),
        "deviance": deviance / weight,
    }
    frame = pd.DataFrame(table, pd.RangeIndex(1, folds + 1, name="fold"))
    return CrossValidation(
        float(np.sqrt(squares.sum() / weight.sum())), float(deviance.sum() / weight.sum()), frame
    )
