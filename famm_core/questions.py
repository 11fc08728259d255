"""The questions that a fitted model answers: when, how large, between which groups, and how many subjects."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import pandas as pd

from famm_core.data.checks import as_grid, whole_number
from famm_core.errors import ModelError, ModelWarning, collect_warnings, suggest, warn
from famm_core.fitting.threads import blas_threads_for
from famm_core.results.bands import checked_level
from famm_core.results.fitted import Fitted

if TYPE_CHECKING:
    from famm_core.inference.answers.estimand import FixedEffects
    from famm_core.results.variation.components import Components

Setting = Mapping[str, Any]


class Questions:
    """The methods of `Model` that give a tidy table, and draw it if asked to."""

    _fit: Fitted

    def windows(
        self,
        term: str | Setting,
        second: Setting | None = None,
        *,
        method: str = "band",
        between: Any = None,
        at: Setting | None = None,
        derivative: int = 0,
        level: float = 0.95,
        threshold: float | None = None,
        seed: int = 0,
        plot: Any = False,
    ) -> pd.DataFrame:
        """Find where a term or a contrast differs from zero, on the scale of the predictor.

        If it is zero throughout, the chance of any window in any of its curves is at most 1 − `level`.

        Parameters
        ----------
        term, second : str or mapping
            A fixed term; or two settings, as in `contrast`, with other variables averaged as in `means`.
        method : {"band", "cluster"}, optional
            Where the simultaneous band excludes zero, which vouches for every point of a window. Or the
            cluster-mass test, by sign flips or permutations of whole subjects. It has more power for a broad
            effect in few subjects, and shows that there is an effect, but not exactly where it starts and ends.
        between : pair of float, optional
            The stretch of t to search; all of it by default.
        at : mapping, optional
            Values of the term's coordinates, as in `coef`; for a contrast, of variables in both settings.
        derivative : {0, 1}, optional
            With 1, ask of the curve's rate of change along t.
        level : float, optional
            The confidence.
        threshold : float, optional
            The pointwise p-value below which points form a cluster; 0.05 by default.
        seed : int, optional
            For the cluster test, where there are too many rearrangements to try all.
        plot : bool, Axes or array of Axes, optional
            Draw the answer too, on a new figure or on these axes.

        Returns
        -------
        DataFrame
            A row for each window: the term's coordinates, ``start``, ``end``, ``peak_t`` and ``peak`` (where
            the estimate is furthest from zero), and ``p_value``, which allows for the whole search.
        """
        from famm_core.inference.answers import cluster_mass, windows
        from famm_core.inference.answers.estimand import FixedEffects, points_between
        from famm_core.inference.answers.subjects import Subjects
        from famm_core.inference.answers.targets import target_of

        level, seed = checked_level(level), whole_number(seed, "seed", 0)
        _check_choice("method", method, ("band", "cluster"))
        if threshold is not None and (method == "band" or not _is_probability(threshold)):
            raise ModelError('threshold= is a p-value such as 0.01, and goes with method="cluster".')
        with self._answering(own_errors=method == "band"):
            fixed = FixedEffects(self._fit, points_between(self._fit, between), derivative)
            if len(fixed.t) < 2:
                raise ModelError("A single point of t has no windows. Use average, or test.")
            target = target_of(fixed, term, second, at)
            curves, among = target.curves, len(target.curves)
            if method == "band":
                found = [windows.band_windows(curve, level, among) for curve in curves]
            else:
                test = Subjects.of(self._fit), level, among, threshold or 0.05, seed
                found = [cluster_mass.cluster_windows(curve, *test) for curve in curves]
            if _wanted(plot):
                from famm_core.plots import answers as plots

                plots.show(plots.target_panels(target, found, level, by_band=method == "band"), plot)
            return windows.window_table(curves, found)

    def average(
        self,
        term: str | Setting,
        second: Setting | None = None,
        *,
        between: Any = None,
        kind: str = "mean",
        at: Setting | None = None,
        derivative: int = 0,
        level: float = 0.95,
        plot: Any = False,
    ) -> pd.DataFrame:
        """Sum up each curve of a term or a contrast over a window, on the scale of the predictor.

        Choose the window before you look at the estimate. One that `windows` found overstates the effect.

        Parameters
        ----------
        term, second, at, derivative, level, plot
            As in `windows`.
        between : pair of float, optional
            The window; all of t by default.
        kind : {"mean", "area", "peak", "trough"}, optional
            The curve's mean, its integral, its highest point, or its lowest.

        Returns
        -------
        DataFrame
            A row for each curve: its coordinates, ``estimate``, ``se``, ``lower``, ``upper`` and ``p_value``.
            A mean or an area also has ``df``, and ``effect_size``: the mean over the standard deviation of
            single Gaussian curves' window means. A peak or a trough also has its time ``peak_t``, with the
            interval from ``peak_t_lower`` to ``peak_t_upper``; its intervals allow for the search.
        """
        from famm_core.inference.answers import average
        from famm_core.inference.answers.estimand import FixedEffects, points_between
        from famm_core.inference.answers.targets import target_of

        level = checked_level(level)
        _check_choice("kind", kind, average.KINDS)
        with self._answering():
            t, extreme = points_between(self._fit, between), kind in ("peak", "trough")
            if len(t) < 2 and kind != "mean":
                raise ModelError(f'A single point of t has no {kind}. Use kind="mean".')
            fixed = FixedEffects(self._fit, average.peak_points(t) if extreme else t, derivative)
            target = target_of(fixed, term, second, at)
            if extreme:
                table = average.peak_table(target.curves, level, 1 if kind == "peak" else -1)
            else:
                table = average.mean_table(target.curves, level, area=kind == "area")
            if _wanted(plot):
                from famm_core.plots import answers as plots

                plots.show(plots.average_panels(target, table, kind, level), plot)
            return table

    def means(
        self,
        by: Any = None,
        *,
        at: Setting | None = None,
        grid: Any = None,
        scale: str = "response",
        level: float = 0.95,
        simultaneous: bool = False,
        plot: Any = False,
    ) -> pd.DataFrame:
        """Give the marginal mean curve of each cell of the design, with the random effects at zero.

        The levels of other factors count equally, as do the values of a number that has two. The effects of
        other covariates, and the offset, are averaged over the curves, on the scale of the predictor.

        Parameters
        ----------
        by : str or list of str, optional
            The factors that make the cells; none for the overall mean.
        at : mapping, optional
            One value of any other variable, or some values of one in `by`.
        grid, scale
            As in `predict`.
        level, simultaneous
            As in `coef`.
        plot
            As in `windows`.

        Returns
        -------
        DataFrame
            The variables of `by`, ``t``, ``estimate``, ``se``, ``lower`` and ``upper``.
        """
        from famm_core.inference.answers import means

        fit, level = self._fit, checked_level(level)
        with self._answering():
            fixed, unlink = self._on_grid(grid), means.on_response_scale(fit, scale)
            curves = means.cell_means(fixed, means.variable_names(fit, by), at)
            table = means.mean_table(curves, level, simultaneous=simultaneous, unlink=unlink)
            if _wanted(plot):
                from famm_core.plots import answers as plots

                label = plots.effect_label(fixed, "", on_link=not unlink)
                plots.show(
                    plots.mean_panels(curves, table, label, plots.band_note(level, simultaneous)), plot
                )
            return self._without_dummy_t(table)

    def pairwise(
        self,
        factor: str,
        *,
        by: Any = None,
        at: Setting | None = None,
        grid: Any = None,
        scale: str = "response",
        level: float = 0.95,
        simultaneous: bool = False,
        plot: Any = False,
    ) -> pd.DataFrame:
        """Give all differences between the marginal means of a factor's levels.

        Bands and p-values allow for the number of differences, by Bonferroni's rule.

        Parameters
        ----------
        factor : str
            The factor.
        by : str or list of str, optional
            Other factors, within each of whose cells the levels are compared.
        simultaneous : bool, optional
            Allow for all of t too, so that a difference is shown wherever its band excludes zero.
        at, grid, scale, level, plot
            As in `means`.

        Returns
        -------
        DataFrame
            The variables of `by`, the levels ``first`` and ``second``, ``t``, ``estimate`` (first less second),
            ``se``, ``lower``, ``upper`` and ``p_value``.
        """
        from famm_core.inference.answers import means

        fit, level = self._fit, checked_level(level)
        compared, within = means.variable_names(fit, factor), means.variable_names(fit, by)
        if len(compared) != 1 or compared[0] in within:
            raise ModelError("Name one factor to compare. Give others, to compare it within them, as by=.")
        with self._answering():
            fixed, unlink = self._on_grid(grid), means.on_response_scale(fit, scale)
            cells = means.cell_means(fixed, within + compared, at)
            curves = means.differences(cells, compared[0], unlink=unlink)
            if _wanted(plot):
                from famm_core.plots import answers as plots

                plots.show(plots.pair_panels(curves, level, simultaneous=simultaneous, unlink=unlink), plot)
            return self._without_dummy_t(means.pair_table(curves, level, simultaneous=simultaneous))

    def anova(self, *, between: Any = None, plot: Any = False) -> pd.DataFrame:
        """Test each main effect and interaction of the factors, however they are coded.

        A main effect is a difference between the marginal `means`, anywhere along t. Beside an interaction,
        `test` and `summary` ask something else: whether there is one at the other factor's reference level.

        Parameters
        ----------
        between, plot
            As in `windows`.

        Returns
        -------
        DataFrame
            ``term``, and its test's ``statistic``, ``df`` and ``p_value``.
        """
        from famm_core.inference.answers import anova

        with self._answering():
            table = anova.factorial_table(self._fit, between)
            if _wanted(plot):
                from famm_core.plots import answers as plots

                plots.show([plots.anova_panel(table)], plot)
            return table

    def power(
        self,
        term: str | Setting,
        second: Setting | None = None,
        *,
        groups: Any = None,
        effect: Any = None,
        between: Any = None,
        at: Setting | None = None,
        level: float = 0.95,
        seed: int = 0,
        plot: Any = False,
    ) -> pd.DataFrame:
        """Give the power of a new study, whose subjects are measured and divided as in this pilot.

        It is that of a test on the subjects' own variation, as `autofit` makes it, whatever this fit's errors.

        Parameters
        ----------
        term, second, at, level, plot
            As in `windows`.
        groups : int or list of int, optional
            Numbers of subjects in all; by default from the pilot's to six times as many.
        effect : float, array_like or callable, optional
            The true curve: a constant, its values on `grid`, or a function of t. By default the pilot's
            estimate; for the whole curve, shrunk by what its own noise adds to its size.
        between : pair of float, optional
            Plan for the test of `average` over this window, and not for `test` of the whole curve.
        seed : int, optional
            For the 2,000 simulated studies.

        Returns
        -------
        DataFrame
            ``groups`` and ``power``.
        """
        from famm_core.inference.answers import power
        from famm_core.inference.answers.estimand import FixedEffects, points_between
        from famm_core.inference.answers.targets import target_of

        level, seed = checked_level(level), whole_number(seed, "seed", 0)
        with self._answering(own_errors=False):
            pilot = power.as_pilot(self._fit)
            fixed = FixedEffects(pilot, points_between(pilot, between))
            target, of_mean = target_of(fixed, term, second, at), between is not None or len(fixed.t) == 1
            table = power.power_table(target.curves, groups, effect, level, seed, of_mean=of_mean)
            if _wanted(plot):
                from famm_core.plots import answers as plots

                plots.show(
                    [plots.power_panel(target.name, table, level, int(pilot.covariance.clusters or 0))], plot
                )
            return table

    def influence(self, terms: Any = None, *, most: int = 5, plot: Any = False) -> pd.DataFrame:
        """Name the subjects and the curves whose absence would move each fixed effect most.

        Parameters
        ----------
        terms : str or list of str, optional
            All fixed terms by default.
        most : int, optional
            How many subjects, and how many curves, for each term.
        plot
            As in `windows`.

        Returns
        -------
        DataFrame
            ``term``; ``unit``, a grouping or "curve"; the unit's ``name``; ``shift``, the largest change of the
            effect without it, in standard errors; the ``t`` of that; and ``share``, its part of the squared
            changes by all such units.
        """
        from famm_core.inference.answers import influence

        with collect_warnings(), blas_threads_for(0):
            table = influence.influence_table(self._fit, terms, whole_number(most, "most", 1))
            if _wanted(plot):
                from famm_core.plots import answers as plots

                plots.show(plots.influence_panels(table), plot)
            return table

    def variance(self, grid: Any = None, *, plot: Any = False) -> pd.DataFrame:
        """Split the variance about the fixed effects among the random effects and the residual, at each t.

        Parameters
        ----------
        grid : array_like, optional
            The points of t, within those of the data.
        plot
            As in `windows`.

        Returns
        -------
        DataFrame
            ``t``; ``source``, a random effect or "residual"; its ``variance``; and its ``share`` of their
            sum, which for a random intercept is the intraclass correlation.
        """
        from famm_core.results.variation.covariances import variance_table

        with collect_warnings(), blas_threads_for(0):
            table = variance_table(self._fit, grid)
            if _wanted(plot):
                from famm_core.plots import answers as plots
                from famm_core.plots.variation import variance_panels

                plots.show(variance_panels(table, self._fit.t_name, self._fit.plan.response), plot)
            return table

    def components(self, term: str = "residual", *, grid: Any = None, plot: Any = False) -> "Components":
        """Find the principal components of a random effect, or of the residual curves.

        Parameters
        ----------
        term : str, optional
            A random effect, or any ``source`` of `variance`.
        grid, plot
            As in `variance`.

        Returns
        -------
        Components
            With ``eigenfunctions``, ``eigenvalues``, ``explained`` and ``scores``.
        """
        from famm_core.results.variation.components import components

        with collect_warnings(), blas_threads_for(0):
            found = components(self._fit, term, grid)
            if _wanted(plot):
                from famm_core.plots import answers as plots
                from famm_core.plots.variation import component_panels

                plots.show(component_panels(found, self._fit.t_name), plot)
            return found

    def _without_dummy_t(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.drop(columns="t") if self._fit.scalar else table

    def _on_grid(self, grid: Any) -> "FixedEffects":
        from famm_core.inference.answers.estimand import FixedEffects

        if self._fit.scalar and grid is not None:
            raise ModelError("A scalar response has no t. Leave out grid=.")
        return FixedEffects(self._fit, self._fit.grid if grid is None else as_grid(grid, "grid"))

    @contextlib.contextmanager
    def _answering(self, *, own_errors: bool = True) -> Iterator[None]:
        """Give each warning once, and add one if the answer rests on errors that the residuals belie."""
        from famm_core.inference.advice import first_note

        fit = self._fit
        with collect_warnings(), blas_threads_for(0):
            yield
            for note in first_note(fit) if own_errors and not fit.has_robust_errors else ():
                warn(note, ModelWarning)


def _wanted(plot: Any) -> bool:
    return plot is not False and plot is not None


def _is_probability(value: Any) -> bool:
    return isinstance(value, float) and 0 < value < 1


def _check_choice(option: str, given: Any, choices: tuple[str, ...]) -> None:
    if not isinstance(given, str) or given not in choices:
        raise ModelError(f"{option}={given!r:.60} is unknown. {suggest(given, choices)}")
