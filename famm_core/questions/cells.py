"""How the cells of a design differ."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from famm_core.data.checks import as_grid
from famm_core.errors import ModelError
from famm_core.questions.asking import Asked, Setting, wanted
from famm_core.results.bands import checked_level

if TYPE_CHECKING:
    from famm_core.inference.answers.estimand import FixedEffects


class CellQuestions(Asked):
    """The methods of `Model` that compare marginal means."""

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
            if wanted(plot):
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
            if wanted(plot):
                from famm_core.plots import answers as plots

                plots.show(
                    plots.pair_panels(curves, compared[0], level, simultaneous=simultaneous, unlink=unlink),
                    plot,
                )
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
            if wanted(plot):
                from famm_core.plots import answers as plots

                plots.show([plots.anova_panel(table)], plot)
            return table

    def _without_dummy_t(self, table: pd.DataFrame) -> pd.DataFrame:
        return table.drop(columns="t") if self._fit.scalar else table

    def _on_grid(self, grid: Any) -> "FixedEffects":
        from famm_core.inference.answers.estimand import FixedEffects

        if self._fit.scalar and grid is not None:
            raise ModelError("A scalar response has no t. Leave out grid=.")
        return FixedEffects(self._fit, self._fit.grid if grid is None else as_grid(grid, "grid"))
