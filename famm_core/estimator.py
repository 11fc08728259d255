"""A scikit-learn style estimator. It does not need scikit-learn."""

from typing import Any, Self

import attrs
import numpy as np

from famm_core.api import fit
from famm_core.arrays import Array
from famm_core.errors import DataError, ModelError, UnseenLevelWarning, collect_warnings, suggest, warn
from famm_core.reading.ingest import as_variables
from famm_core.registry import default_registry


@attrs.define(eq=False, slots=False)
class FunctionalRegressor:
    """Regress an n x T array `y`, with NaN for gaps, on the covariates `X`.

    Parameters
    ----------
    formula : str
        Such as ``"Y ~ u + re(g)"``. Its left side is the name that `y` takes.
    grid, t_basis, family : optional
        As for `fit`.
    options : dict, optional
        Any other options of `fit`.
    """

    formula: str
    grid: Any = None
    t_basis: Any = None
    family: Any = "gaussian"
    options: dict[str, Any] | None = None
    _estimator_type = "regressor"

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Give the parameters by name."""
        return attrs.asdict(self, recurse=False)

    def set_params(self, **params: Any) -> Self:
        """Change some parameters."""
        for name, value in params.items():
            if name not in self.get_params():
                raise ModelError(
                    f"The estimator has no parameter {name!r}. {suggest(name, self.get_params())}"
                )
            setattr(self, name, value)
        return self

    def fit(self, X: Any, y: Any) -> Self:
        """Fit, and keep the `Model` as ``model_``."""
        options = {"grid": self.grid, "t_basis": self.t_basis, "family": self.family} | (self.options or {})
        data = dict(as_variables(X, options.get("registry") or default_registry()))
        data[self.formula.partition("~")[0].strip().strip("`")] = np.asarray(y)
        self.model_ = fit(self.formula, data, **options)
        width = np.shape(y)[1]
        given = options["grid"]
        self.grid_ = (
            np.arange(1, width + 1) if given is None else data[given] if isinstance(given, str) else given
        )
        return self

    def predict(self, X: Any) -> Array:
        """Predict n x T means. An unseen group gets the population's curve, without a warning."""
        if not hasattr(self, "model_"):
            raise ModelError("The estimator is not fitted. Call fit(X, y) first.")
        with collect_warnings(silent=True) as warnings:
            mean = np.asarray(self.model_.predict(X, self.grid_).mean)
        for warning in warnings:
            if not isinstance(warning, UnseenLevelWarning):
                warn(str(warning), type(warning))
        return mean

    def score(self, X: Any, y: Any) -> float:
        """Give R² over the observed points, against the mean curve of `y`."""
        observed, predicted = np.ma.masked_invalid(np.asarray(y, float)), self.predict(X)
        if observed.shape != predicted.shape or np.isnan(predicted[~np.ma.getmaskarray(observed)]).any():
            raise DataError(
                "Not every point of y has a prediction. Give complete covariates and the training t."
            )
        total = ((observed - observed.mean(axis=0)) ** 2).sum()
        if not total > 0:
            raise DataError("R² needs curves that differ. Score on two or more.")
        return float(1 - ((observed - predicted) ** 2).sum() / total)

    def __sklearn_tags__(self) -> Any:
        from sklearn.utils import RegressorTags, Tags, TargetTags

        return Tags("regressor", TargetTags(required=True, multi_output=True), regressor_tags=RegressorTags())
