"""When there is an effect, and how large it is."""

from typing import Any

import attrs
import pandas as pd

from famm_core.data.checks import whole_number
from famm_core.errors import ModelError, ModelWarning, warn
from famm_core.questions.asking import Asked, Setting, check_choice, wanted
from famm_core.results.bands import checked_level


class EffectQuestions(Asked):
    """The methods of `Model` that find and measure windows of t."""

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
            A term that is in an interaction holds at one level of the others, which the column ``at`` gives.
        method : {"band", "cluster"}, optional
            Where the simultaneous band excludes zero, which vouches for every point of a window. Or the
            cluster-mass test, which has more power for a broad effect in few subjects, and shows that there is
            an effect, but not exactly where it starts and ends. It flips or permutes whole subjects; for
            sparse curves and for crossed or correlated levels, it simulates from the covariance instead.
        between : pair of float, optional
            The stretch of t to search; all of it by default. For a scalar response, the coordinate of a term
            such as ``ff(X)`` or ``s(z)`` takes the place of t.
        at : mapping, optional
            Values of the term's coordinates, as in `coef`; for a contrast, of variables in both settings.
        derivative : {0, 1}, optional
            With 1, ask of the curve's rate of change along t.
        level : float, optional
            The confidence.
        threshold : float, optional
            The pointwise p-value below which points form a cluster; 0.05 by default.
        seed : int, optional
            For the cluster test, unless it can try all rearrangements.
        plot : bool, Axes or array of Axes, optional
            Draw the answer too, on a new figure or on these axes.

        Returns
        -------
        DataFrame
            A row for each window: the term's coordinates, ``start``, ``end``, ``peak_t`` and ``peak`` (where
            the estimate is furthest from zero), and ``p_value``, which allows for the whole search.
        """
        from famm_core.inference.answers import cluster_mass, windows
        from famm_core.inference.answers.targets import effects_along, target_of

        level, seed = checked_level(level), whole_number(seed, "seed", 0)
        check_choice("method", method, ("band", "cluster"))
        if threshold is not None and (method == "band" or not _is_probability(threshold)):
            raise ModelError('threshold= is a p-value such as 0.01, and goes with method="cluster".')
        with self._answering(own_errors=method == "band"):
            fixed = effects_along(self._fit, term, at, between, derivative)
            if len(fixed.t) < 2:
                raise ModelError("A single point of t has no windows. Use average, or test.")
            target = target_of(fixed, term, second, at)
            curves, among = target.curves, len(target.curves)
            if method == "band":
                found = [windows.band_windows(curve, level, among) for curve in curves]
            else:
                found = cluster_mass.ClusterTest.of(curves).windows(level, threshold or 0.05, seed)
            if wanted(plot):
                from famm_core.plots import answers as plots

                plots.show(plots.target_panels(target, found, level, by_band=method == "band"), plot)
            return self._placed(windows.window_table(curves, found), term)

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
        from famm_core.inference.answers import average, cautions
        from famm_core.inference.answers.targets import effects_along, target_of

        level = checked_level(level)
        check_choice("kind", kind, average.KINDS)
        with self._answering():
            fixed, extreme = (
                effects_along(self._fit, term, at, between, derivative),
                kind in ("peak", "trough"),
            )
            if len(fixed.t) < 2 and kind != "mean":
                raise ModelError(f'A single point of t has no {kind}. Use kind="mean".')
            fixed = attrs.evolve(fixed, t=average.peak_points(fixed.t)) if extreme else fixed
            target = target_of(fixed, term, second, at)
            if extreme:
                table = average.peak_table(target.curves, level, 1 if kind == "peak" else -1)
            else:
                table = average.mean_table(target.curves, level, area=kind == "area")
            if wanted(plot):
                from famm_core.plots import answers as plots

                plots.show(plots.average_panels(target, table, kind, level), plot)
            for note in cautions.filled_in(fixed):
                warn(note, ModelWarning)
            return self._placed(table, term)


def _is_probability(value: Any) -> bool:
    return isinstance(value, float) and 0 < value < 1
