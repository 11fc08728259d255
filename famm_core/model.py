"""The fitted model."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from famm_core.data.checks import as_grid
from famm_core.data.curves import Curves
from famm_core.protocols.family import Family
from famm_core.results import points
from famm_core.results.contrast import contrast
from famm_core.results.effects import BandOptions, as_points, coefficient_table
from famm_core.results.fitted import Fitted
from famm_core.results.plan import Plan
from famm_core.results.prediction import Prediction, predict
from famm_core.results.random_effects import covariance_surface


class Model:
    """A fitted functional additive mixed model. `fit` and `load` make it.

    Wherever a method takes a term, it may be the term's label or a variable that only it uses.
    """

    def __init__(self, fit: Fitted) -> None:
        self._fit = fit

    @property
    def plan(self) -> Plan:
        """The terms, their sizes, and the solver."""
        return self._fit.plan

    @property
    def converged(self) -> bool:
        """Whether the optimiser converged."""
        return self._fit.solution.converged

    @property
    def sigma2(self) -> float:
        """The residual variance; for another family than the Gaussian, the dispersion."""
        return self._fit.solution.scale

    @property
    def rho(self) -> float | None:
        """The AR(1) correlation of neighbouring residuals, if the model has one."""
        autocorrelation = self._fit.solution.autocorrelation
        return None if autocorrelation is None else autocorrelation.rho

    @property
    def family(self) -> Family:
        """The response's distribution, with its parameters as estimated."""
        return self._fit.solution.family

    @property
    def edf(self) -> pd.Series:
        """The effective degrees of freedom of each term; their sum is the model's."""
        return pd.Series(self._fit.solution.edf, name="edf").rename_axis("term")

    @property
    def sp(self) -> pd.Series:
        """The smoothing parameters λ, by name, as ``sp=`` takes them."""
        names = [smoother.name for smoother in self._fit.design.smoothers]
        return pd.Series(self._fit.solution.factorisation.smoothing, names, float, name="sp", copy=True)

    def fitted(self) -> Curves:
        """Give the fitted mean of each curve, also in its gaps. Rows that the fit left out are NaN.

        Returns
        -------
        Curves
        """
        return points.fitted_values(self._fit)

    def residuals(self, kind: str = "response", *, seed: int = 0) -> Curves:
        """Give the residual curves, with NaN where the response is missing.

        Parameters
        ----------
        kind : {"response", "pearson", "deviance", "quantile"}, optional
            Observed less fitted, or one of the usual standardisations.
        seed : int, optional
            For the randomised quantile residuals of discrete responses.

        Returns
        -------
        Curves
        """
        return points.residuals(self._fit, kind, seed)

    def to_frame(self, se: bool = False) -> pd.DataFrame:
        """List the observed points.

        Parameters
        ----------
        se : bool, optional
            Add the standard error of the predictor.

        Returns
        -------
        DataFrame
            ``curve`` (the row of the data, from 0), ``t``, ``observed``, ``fitted``, ``residual``,
            ``eta`` (the predictor, offset included) and, if asked for, ``se``.
        """
        return points.point_table(self._fit, se)

    def predict(
        self,
        newdata: Any = None,
        grid: Any = None,
        terms: Any = None,
        random: bool = True,
        se: bool = False,
        *,
        scale: str | None = None,
        offset: Any = None,
    ) -> Prediction:
        """Predict curves. Extrapolation warns; so does an unseen level, whose random effect is zero.

        Parameters
        ----------
        newdata : mapping or DataFrame, optional
            The covariates; the training data by default.
        grid : array_like, optional
            The t to predict at; by default the training grid, or the points of an irregular response.
        terms : str or list of str, optional
            Add up only these terms, without the offset.
        random : bool, optional
            If false, leave the random effects out. No group is then needed.
        se : bool, optional
            Compute the standard errors now, and not when they are first asked for.
        scale : {"response", "link"}, optional
            The response's by default; with `terms`, the link's.
        offset : array_like or str, optional
            The offset of these curves, if `newdata` do not hold it under its name in training.

        Returns
        -------
        Prediction
            With ``mean``, ``se`` and ``interval(level)``.
        """
        prediction = predict(self._fit, newdata, grid, terms, random, scale, offset)
        if se:
            _ = prediction.se
        return prediction

    def coef(
        self,
        term: str,
        at: Mapping[str, Any] | None = None,
        *,
        grid: Any = None,
        level: float = 0.95,
        simultaneous: bool = False,
        with_mean: bool = True,
        seed: int = 0,
        **coordinates: Any,
    ) -> pd.DataFrame:
        """Give a term's estimated effect with its band, on the scale of the predictor.

        Parameters
        ----------
        term : str
            The term.
        at : mapping, optional
            The points or levels of any of its coordinates; the others keep their default grids.
        grid : array_like, optional
            The points of t, as in `predict`.
        level : float, optional
            The band's coverage.
        simultaneous : bool, optional
            Cover each curve or surface as a whole, not each point.
        with_mean : bool, optional
            Add the uncertainty of the overall mean to a centred effect (Marra and Wood 2012).
        seed : int, optional
            For the simulation behind a simultaneous band.
        **coordinates
            Entries of `at`, such as ``t=[0, 0.5]``.

        Returns
        -------
        DataFrame
            The term's coordinates (``t``, ``s``, its variables), ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        at = {**(at or {}), **coordinates, **({} if grid is None else {"t": grid})}
        return coefficient_table(self._fit, term, at, BandOptions(level, simultaneous, seed, with_mean))

    def contrast(
        self,
        first: Mapping[str, Any],
        second: Mapping[str, Any],
        *,
        grid: Any = None,
        random: bool = True,
        level: float = 0.95,
        simultaneous: bool = False,
        seed: int = 0,
    ) -> pd.DataFrame:
        """Give the difference between two mean curves, on the scale of the predictor.

        Parameters
        ----------
        first, second : mapping
            One value of each variable in the terms that differ, such as ``{"sex": "male"}``.
            A variable that only one of them gives has that value in both.
        grid, random
            As in `predict`.
        level, simultaneous, seed
            As in `coef`.

        Returns
        -------
        DataFrame
            ``t``, ``estimate`` (first less second), ``se``, ``lower`` and ``upper``.
        """
        t = self._fit.grid if grid is None else as_grid(grid, "grid")
        return contrast(self._fit, first, second, t, random, BandOptions(level, simultaneous, seed))

    def random_covariance(self, term: str, grid: Any = None) -> pd.DataFrame:
        """Estimate Cov(b(t), b(t')) of a random effect, as the levels' mean posterior second moment.

        Parameters
        ----------
        term : str
            The random effect.
        grid : array_like, optional
            The points of t.

        Returns
        -------
        DataFrame
            Square, with t along both sides; for a term of several blocks, one square below another.
        """
        return covariance_surface(
            self._fit, term, self._fit.grid if grid is None else as_points(grid, "grid")
        )

    def __repr__(self) -> str:
        state = "" if self.converged else "; did not converge"
        return f"Model({self.plan.formula}; {self.plan.curves:,} curves, edf {self.edf.sum():.1f}{state})"
