"""The fitted model."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from famm_core.arrays import Array
from famm_core.data.checks import as_grid
from famm_core.data.curves import Curves
from famm_core.errors import ModelError
from famm_core.fitting.noise import FamilyVariance
from famm_core.protocols.family import Family
from famm_core.protocols.noise import Noise
from famm_core.questions.cells import CellQuestions
from famm_core.questions.effects import EffectQuestions
from famm_core.questions.subjects import SubjectQuestions
from famm_core.results.fitted import Fitted
from famm_core.results.plan import Plan

if TYPE_CHECKING:
    from famm_core.inference.cross_validation import CrossValidation
    from famm_core.inference.summary import Summary
    from famm_core.inference.tail_areas import TestResult
    from famm_core.results.prediction import Prediction


class Model(EffectQuestions, CellQuestions, SubjectQuestions):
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
    def grid(self) -> Array:
        """The points of t on which results are given by default."""
        return self._fit.grid.copy()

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
        return getattr(self._fit.solution.noise.correlation, "rho", None)

    @property
    def noise(self) -> tuple[Noise, ...]:
        """The noise models of ``noise=`` and ``rho=``, as estimated; none for white noise."""
        return tuple(each for each in self._fit.solution.noise.models if not isinstance(each, FamilyVariance))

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
        names = [operator.name for operator in self._fit.design.penalties]
        return pd.Series(self._fit.solution.factorisation.smoothing, names, float, name="sp", copy=True)

    @property
    def parameters(self) -> pd.Series:
        """The estimated correlation parameters, by name. The summary gives intervals for those of ``re()``."""
        from famm_core.results.correlations import estimated_parameters

        return estimated_parameters(self._fit)

    @property
    def reml(self) -> float:
        """Minus twice the log restricted likelihood. Of fits with the same fixed effects, the lowest is best."""
        from famm_core.inference.information import restricted_deviance

        return restricted_deviance(self._fit)

    def fitted(self) -> Curves:
        """Give the fitted mean of each curve, also in its gaps. Rows that the fit left out are NaN.

        Returns
        -------
        Curves
            For a scalar response, an array with one value for each row.
        """
        from famm_core.results.points import fitted_values

        return self._fit.as_given(fitted_values(self._fit))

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
            For a scalar response, an array with one value for each row.
        """
        from famm_core.results.points import residuals

        return self._fit.as_given(residuals(self._fit, kind, seed))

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
        from famm_core.results.points import point_table

        return point_table(self._fit, se)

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
    ) -> "Prediction":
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
        from famm_core.results.prediction import predict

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
        derivative: int = 0,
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
        derivative : {0, 1}, optional
            With 1, give the effect's rate of change along t.
        seed : int, optional
            For the simulation behind a simultaneous band.
        **coordinates
            Entries of `at`, such as ``t=[0, 0.5]``.

        Returns
        -------
        DataFrame
            The term's coordinates (``t``, ``s``, its variables), ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        from famm_core.inference.advice import warn_of_learned_levels
        from famm_core.inference.answers.rates import rates_of_term
        from famm_core.results.effects import BandOptions, coefficient_table

        if not (at is None or isinstance(at, Mapping)):
            raise ModelError("at= maps coordinates to their points. For points of t, pass grid=.")
        at = {**(at or {}), **coordinates, **({} if grid is None else {"t": grid})}
        warn_of_learned_levels(self._fit, term)
        fit = rates_of_term(self._fit, term, derivative)
        return coefficient_table(
            fit, term, at, BandOptions(level, simultaneous, seed, with_mean and not derivative)
        )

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
        from famm_core.results.contrast import contrast
        from famm_core.results.effects import BandOptions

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
        from famm_core.results.effects import as_points
        from famm_core.results.random_effects import covariance_surface

        return covariance_surface(
            self._fit, term, self._fit.grid if grid is None else as_points(grid, "grid")
        )

    def summary(self) -> "Summary":
        """Summarise the terms, their tests, the variance components and the fit.

        Returns
        -------
        Summary
            It prints as text, shows as HTML in a notebook, and holds its tables as DataFrames.
        """
        from famm_core.inference.summary import summarise

        return summarise(self._fit)

    def test(self, term: str, null: str = "zero") -> "TestResult":
        """Test a term against a simpler form of it.

        Parameters
        ----------
        term : str
            The term.
        null : {"zero", "constant", "linear"}, optional
            No effect; an effect that is constant over t; or one that is linear in the covariate.
            That a random effect is zero is tested by the restricted likelihood ratio, with a refit.

        Returns
        -------
        TestResult
            With ``statistic``, ``df`` and ``p_value``.
        """
        from famm_core.inference.advice import warn_of_learned_levels
        from famm_core.inference.hypotheses import term_test

        warn_of_learned_levels(self._fit, term)
        return term_test(self._fit, term, null)

    @property
    def aic(self) -> float:
        """Akaike's criterion, given the random effects, with edf corrected for the uncertainty of the λ."""
        from famm_core.inference.information import aic

        return aic(self._fit)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, with the same edf as `aic`."""
        from famm_core.inference.information import bic

        return bic(self._fit)

    def cross_validate(self, folds: int = 5, *, by: Any = None, seed: int = 0) -> "CrossValidation":
        """Refit without each fold of curves in turn, and predict that fold.

        Parameters
        ----------
        folds : int, optional
            How many.
        by : str or array_like, optional
            A grouping whose levels are held out whole; single curves by default.
        seed : int, optional
            For dealing out the folds.

        Returns
        -------
        CrossValidation
        """
        from famm_core.inference.cross_validation import cross_validate

        return cross_validate(self._fit, folds, by, seed)

    def bootstrap(self, draws: int = 200, *, by: Any = None, seed: int = 0, workers: int = 1) -> "Model":
        """Resample curves or groups, with bases and levels frozen, for errors that assume no white noise.

        Parameters
        ----------
        draws : int, optional
            How many samples.
        by : str or array_like, optional
            A grouping whose levels are resampled whole; single curves by default, but after `autofit`
            the clusters of its errors.
        seed : int, optional
            The result depends on it, and not on `workers`.
        workers : int, optional
            How many samples to fit at once.

        Returns
        -------
        Model
            The same estimates, with errors and bands from the bootstrap.
        """
        from famm_core.inference.bootstrap import bootstrap

        return Model(bootstrap(self._fit, draws, by, seed, workers))

    def plot(
        self,
        terms: Any = None,
        *,
        ax: Any = None,
        level: float = 0.95,
        simultaneous: bool = False,
        derivative: int = 0,
    ) -> Any:
        """Draw the terms: curves with bands, surfaces with significance marked, and random-effect curves.

        Parameters
        ----------
        terms : str or list of str, optional
            All by default.
        ax : Axes or array of Axes, optional
            One for each panel; a new figure by default.
        level, simultaneous, derivative
            As in `coef`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from famm_core.inference.answers.rates import checked_order
        from famm_core.plots.terms import plot_terms
        from famm_core.results.effects import BandOptions

        if checked_order(derivative):
            from famm_core.plots.rates import plot_rates

            return plot_rates(
                self._fit, terms, ax, BandOptions(level, simultaneous, with_mean=False), derivative
            )
        return plot_terms(self._fit, terms, ax, BandOptions(level, simultaneous))

    def plot_fitted(self, curves: Any = None, *, ax: Any = None) -> Any:
        """Draw observed against fitted curves.

        Parameters
        ----------
        curves : int or list of int, optional
            Rows of the data; by default a few, from the best fitted to the worst.
        ax : Axes or array of Axes, optional
            One for all curves, or one for each; a new figure by default.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from famm_core.plots.curves import plot_fitted

        return plot_fitted(self._fit, curves, ax)

    def check(self, *, ax: Any = None) -> Any:
        """Draw the diagnostics of the residuals, and show whether each basis is large enough.

        Below them, a new figure names the subject and the curve with the most `influence` on each effect.

        Parameters
        ----------
        ax : array of Axes, optional
            One for each of the six panels; a new figure by default.

        Returns
        -------
        matplotlib.figure.Figure
        """
        from famm_core.plots.diagnostics import plot_diagnostics

        return plot_diagnostics(self._fit, ax)

    def report(self, *, between: Any = None, command: str | None = None) -> str:
        """Write one self-contained page: the data, what they show in plain words, checks, and the methods.

        Parameters
        ----------
        between : pair of float, or list of pairs, optional
            Windows of t over which to give each effect's mean, as `average` does.
        command : str, optional
            The command line that made the fit. The page then shows it, and words its advice as flags.

        Returns
        -------
        str
            HTML.
        """
        from famm_core.plots.report.page import report

        return report(self._fit, between, command)

    def save(self, path: Any, *, data: bool = True) -> None:
        """Write the model to one file of JSON and arrays, which `load` opens. The write is atomic.

        Parameters
        ----------
        path : str or path-like
            An existing file is replaced.
        data : bool, optional
            Keep the training variables too, unless they are outside memory. Without them a loaded model
            has its summary, coefficients and predictions for new data, but no residuals, and cannot refit.
        """
        from famm_core.storage.files import save

        save(self._fit, path, data)

    def __reduce__(self) -> tuple[Any, ...]:
        from famm_core.storage.files import picklable

        return Model, (picklable(self._fit),)

    def __repr__(self) -> str:
        state = "" if self.converged else "; did not converge"
        return f"Model({self.plan.formula}; {self.plan.curves:,} curves, edf {self.edf.sum():.1f}{state})"
