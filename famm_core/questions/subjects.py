"""How many subjects are needed, who drives the effects, and how subjects vary."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from famm_core.data.checks import whole_number
from famm_core.errors import ModelWarning, collect_warnings, warn
from famm_core.fitting.threads import blas_threads_for
from famm_core.questions.asking import Asked, Setting, wanted
from famm_core.results.bands import checked_level

if TYPE_CHECKING:
    from famm_core.results.variation.components import Components


class SubjectQuestions(Asked):
    """The methods of `Model` that are about its subjects and curves."""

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
            ``groups``, ``power``, and the ``lower`` and ``upper`` ends of an interval for it. That allows for
            how little a small pilot tells of the noise and, without `effect`, of the effect's size.
        """
        from famm_core.inference.answers import cautions, power
        from famm_core.inference.answers.estimand import FixedEffects, points_between
        from famm_core.inference.answers.targets import target_of

        level, seed = checked_level(level), whole_number(seed, "seed", 0)
        with self._answering(own_errors=False):
            pilot = power.as_pilot(self._fit)
            fixed = FixedEffects(pilot, points_between(pilot, between))
            target, of_mean = target_of(fixed, term, second, at), between is not None or len(fixed.t) == 1
            table = power.power_table(target.curves, groups, effect, level, seed, of_mean=of_mean)
            if wanted(plot):
                from famm_core.plots import answers as plots

                plots.show(
                    [plots.power_panel(target.name, table, level, int(pilot.covariance.clusters or 0))], plot
                )
            for note in cautions.filled_in(fixed) if of_mean else ():
                warn(note, ModelWarning)
            return self._placed(table, term)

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
            changes by all such units. Robust errors are taken without the subject that adds most to them, so
            that an outlier cannot hide in the error that it causes.
        """
        from famm_core.inference.answers import influence

        with collect_warnings(), blas_threads_for(0):
            table = influence.influence_table(self._fit, terms, whole_number(most, "most", 1))
            if wanted(plot):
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
            sum, which for a random intercept is the intraclass correlation. For a family they are on the
            scale of the link.
        """
        from famm_core.results.variation.covariances import variance_table

        with collect_warnings(), blas_threads_for(0):
            table = variance_table(self._fit, grid)
            if wanted(plot):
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
            if wanted(plot):
                from famm_core.plots import answers as plots
                from famm_core.plots.variation import component_panels

                plots.show(component_panels(found, self._fit.t_name), plot)
            return found
