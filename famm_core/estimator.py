"""A scikit-learn estimator. Without scikit-learn it still fits, predicts and scores."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from famm_core.api import autofit, fit
from famm_core.arrays import Array
from famm_core.data.curves import Curves, storage, with_values
from famm_core.data.fingerprints import refuse_by_position
from famm_core.data.frame import Frame
from famm_core.data.given_values import GivenValues, observation_weights
from famm_core.data.table import Table
from famm_core.data.training import settle_response
from famm_core.errors import (
    DataError,
    DataWarning,
    ModelError,
    UnseenLevelWarning,
    collect_warnings,
    listing,
    suggest,
    warn,
)
from famm_core.formula.resolve import response_names
from famm_core.reading.ingest import Variables, as_variables
from famm_core.registry import Registry, default_registry

__all__ = ["FunctionalRegressor"]

_Regressor: Any = object
_Unfitted: Any = AttributeError
if not TYPE_CHECKING:
    with contextlib.suppress(ImportError):
        from sklearn.base import BaseEstimator, RegressorMixin
        from sklearn.exceptions import NotFittedError as _Unfitted

        class _Regressor(RegressorMixin, BaseEstimator):
            pass


class NotFittedError(ModelError, _Unfitted):
    """The estimator was used before `fit`. It is scikit-learn's error of this name too."""


@attrs.define(eq=False, slots=False)
class FunctionalRegressor(_Regressor):
    """Regress curves or numbers `y` on the covariates `X`, whose rows are paired by position.

    Parameters
    ----------
    formula : str or list of Term
        Such as ``"Y ~ u + re(g)"``. `y` is the variable on its left side.
    grid, t_basis, family : optional
        As for `fit`.
    options : dict, optional
        Any other options of `fit`.
    autofit : bool, optional
        Fit with `autofit`, which chooses from the data what is left open.

    Attributes
    ----------
    model_ : Model
        The fit.
    grid_ : ndarray or None
        The response's points, at which `predict` answers; None for a scalar response.
    """

    formula: Any
    grid: Any = None
    t_basis: Any = None
    family: Any = "gaussian"
    options: dict[str, Any] | None = None
    autofit: bool = False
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

    def fit(self, X: Any, y: Any = None, sample_weight: Any = None) -> Self:
        """Fit, and keep the `Model` as ``model_``.

        Parameters
        ----------
        X : mapping, DataFrame or array
            The data of `fit`. The columns of an array are called ``x0``, ``x1``, ...
        y : array, DataFrame or Curves, optional
            The response, in any form that `fit` takes; by default the one in `X`.
        sample_weight : array_like, optional
            The ``weights`` of `fit`.

        Returns
        -------
        FunctionalRegressor
        """
        options = self._options()
        if sample_weight is not None:
            if options.get("weights") is not None:
                raise ModelError("The weights are given both as sample_weight and in options. Keep one.")
            options["weights"] = sample_weight
        self._warn_of_overridden()
        _warn_of_labels_in_another_order(X, y)
        data = self._joined(_as_table(X, None), y)
        self.model_ = (autofit if self.autofit else fit)(self.formula, data, **options)
        table, response = Table(data), self.model_.plan.response
        self._given_grid = settle_response(table, response, None).grid
        self.grid_ = None if table.scalar_response else settle_response(table, response, options["grid"]).grid
        self._note_features(X)
        return self

    def predict(self, X: Any) -> Array:
        """Predict n x T means on ``grid_``, or n numbers. An unseen group gets the population's, without a warning."""
        return np.asarray(self._means(self._new_table(X), self.grid_))

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Give R² over the observed points of `y`, against its mean curve.

        Parameters
        ----------
        X, y, sample_weight
            As for `fit`. A `y` with points of its own is predicted at those.

        Returns
        -------
        float
        """
        # Opened once, as a source may give its rows in another order each time.
        covariates = as_variables(self._new_table(X), self._registry())
        table = Table(self._joined(covariates, y), dict(self.model_._fit.scales))
        _warn_of_labels_in_another_order(X, y)
        name = self.model_.plan.response
        response = self._on_training_scale(table, name)
        if self.grid_ is None:
            predicted = Curves(np.asarray(self._means(covariates, None))[:, None], response.grid)
        elif storage(response) is not None:
            predicted = self._means(covariates, response.grid)
        else:  # Only its points may be seen: the training response would stand for the training curves.
            points = with_values(response, 0 * response.padded()[1])
            predicted = self._means(_Joined({name: points}, table.entries, self._registry()), None)
        frame = Frame(table, np.arange(len(response)), response.grid, np.ones(len(response)), name)
        (t, values), means = response.padded(), predicted.padded()[1]
        weights = observation_weights(GivenValues.bind(sample_weight, "weights", table, response.grid), frame)
        trials = observation_weights(GivenValues.bind(self._trials(), "trials", table, response.grid), frame)
        used = ~np.isnan(values) & (weights > 0) & (trials > 0)
        if values.shape != means.shape or np.isnan(means[used]).any():
            raise DataError("Not every point of y has a prediction. Give complete covariates for each curve.")
        t, values, means, weights, trials = (
            np.broadcast_to(each, used.shape)[used] for each in (t, values, means, weights, trials)
        )
        return _r_squared(
            _places(t, len(response) if storage(response) is None else 1), values / trials, means, weights
        )

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        tags.input_tags.allow_nan = tags.input_tags.categorical = tags.input_tags.string = True
        return tags

    def _options(self) -> dict[str, Any]:
        return {"grid": self.grid, "t_basis": self.t_basis, "family": self.family} | (self.options or {})

    def _warn_of_overridden(self) -> None:
        for name in ("grid", "t_basis", "family"):
            own, default = getattr(self, name), attrs.fields_dict(FunctionalRegressor)[name].default
            if name in (self.options or {}) and not (isinstance(own, str | None) and own == default):
                warn(f"options holds {name} too, so the parameter {name} has no effect. Keep one.")

    def _registry(self) -> Registry:
        return self._options().get("registry") or default_registry()

    def _trials(self) -> Any:
        family = self._options()["family"]
        return family.get("trials") if isinstance(family, Mapping) else getattr(family, "trials", None)

    def _joined(self, X: Any, y: Any) -> Any:
        """Give the variables of `X`, with `y` as the one that the response is made from."""
        covariates = as_variables(X, self._registry())
        names = response_names(self.formula, self._options().get("response"))
        if y is None:
            if not all(name in covariates for name in names):
                raise DataError(
                    f"The estimator requires y to be passed, but the target y is None and X lacks {listing(names)}."
                )
            return covariates
        refuse_by_position("y", covariates)
        absent = names if len(names) == 1 else [name for name in names if name not in covariates]
        if len(absent) != 1:
            raise ModelError("y must be the one variable of the response that X lacks. Put the others in X.")
        return _Joined({absent[0]: y}, covariates, self._registry())

    def _note_features(self, X: Any) -> None:
        for name in ("n_features_in_", "feature_names_in_"):
            self.__dict__.pop(name, None)
        if headers := list(getattr(_as_table(X, None), "columns", ())):
            self.n_features_in_ = len(headers)
        if hasattr(X, "columns") and headers and all(isinstance(each, str) for each in headers):
            self.feature_names_in_ = np.array(headers, dtype=object)

    def _new_table(self, X: Any) -> Any:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError("The estimator is not fitted. Call fit(X, y) first.")
        table = _as_table(X, getattr(self, "feature_names_in_", None))
        if table is not X and table.shape[1] != getattr(self, "n_features_in_", table.shape[1]):
            raise DataError(
                f"X has {table.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input. Give the columns of the fit, or name them."
            )
        return table

    def _on_training_scale(self, table: Table, name: str) -> Curves:
        """Give the response on the fit's grid, unless it has points of its own that differ from the training's."""
        response = settle_response(table, name, None)
        if table.scalar_response != (self.grid_ is None):
            learned = "one number" if self.grid_ is None else "a curve"
            raise DataError(f"{name} had {learned} for each row in the fit. Give y in that form.")
        if self.grid_ is None:
            return response
        if table.lacks_grid(name) or np.array_equal(response.grid, self._given_grid):
            return settle_response(table, name, self.grid_)
        if not np.array_equal(self._given_grid, self.grid_) and not np.isin(response.grid, self.grid_).all():
            raise DataError(
                "grid= relabelled the points of y in the fit, and these are others. Give the same."
            )
        return response

    def _means(self, data: Any, grid: Array | None) -> Curves:
        with collect_warnings(silent=True) as warnings:
            means = self.model_.predict(data, grid).mean
        for warning in warnings:
            if not isinstance(warning, UnseenLevelWarning):
                warn(str(warning), type(warning))
        return means


class _Joined(Variables):
    """Some entries in front of other variables. Each side is read alone, so no labels reorder their rows."""

    def __init__(self, entries: Mapping[str, Any], others: Mapping[str, Any], registry: Registry) -> None:
        super().__init__(entries, registry)
        self._others = others

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*super().__iter__(), *self._others]))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __contains__(self, name: object) -> bool:
        return super().__contains__(name) or name in self._others

    def __getitem__(self, name: str) -> Any:
        return super().__getitem__(name) if super().__contains__(name) else self._others[name]


def _as_table(X: Any, headers: Array | None) -> Any:
    """Name the columns of a bare matrix, and leave any other data as they are."""
    if sparse.issparse(X):
        raise DataError("X is a sparse matrix, which is not supported. Give a DataFrame or a dense array.")
    if isinstance(X, pd.DataFrame) and X.columns.equals(pd.RangeIndex(X.shape[1])):
        X = X.to_numpy(object)  # pandas' default headers name nothing
    is_rows = isinstance(X, list | tuple) and all(isinstance(row, list | tuple | np.ndarray) for row in X)
    has_names = (
        isinstance(X, Mapping) or hasattr(X, "columns") or getattr(getattr(X, "dtype", None), "names", None)
    )
    if has_names or not (is_rows or hasattr(X, "__array__")):
        return X
    X = X if is_rows else np.asanyarray(X)
    if np.asarray(X, object if is_rows else None).ndim != 2:
        raise DataError(
            "X must have a row for each curve and a column for each covariate. Reshape your data."
        )
    table = pd.DataFrame(X).infer_objects().add_prefix("x")
    return (
        table.set_axis(headers, axis=1) if headers is not None and len(headers) == table.shape[1] else table
    )


def _warn_of_labels_in_another_order(X: Any, y: Any) -> None:
    if isinstance(X, pd.DataFrame) and isinstance(y, pd.DataFrame | pd.Series):
        same_labels = len(X) == len(y) and X.index.is_unique and X.index.isin(y.index).all()
        if same_labels and not X.index.equals(y.index):
            warn(
                "X and y have the same row labels in different orders, and are paired by position, as always in "
                "scikit-learn. To pair them by label, pass y.loc[X.index].",
                DataWarning,
            )


def _places(t: Array, pooled: int) -> Array:
    """Number the distinct t. Irregular curves share few, so their points are `pooled` in runs along t."""
    _, places, counts = np.unique(t, return_inverse=True, return_counts=True)
    return np.unique((np.cumsum(counts) - counts) // pooled, return_inverse=True)[1][places]


def _r_squared(places: Array, values: Array, means: Array, weights: Array) -> float:
    baseline = np.bincount(places, weights * values) / np.bincount(places, weights)
    total = weights @ (values - baseline[places]) ** 2
    if not total > 1e-20 * (weights @ values**2):
        raise DataError("R² needs responses that differ. Score on two or more.")
    return float(1 - weights @ (values - means) ** 2 / total)
