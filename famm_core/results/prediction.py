"""Predictions, with their standard errors and intervals."""

import functools
from typing import Any, NamedTuple

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.checks import as_grid
from famm_core.data.curves import Curves, with_values
from famm_core.data.frame import Frame, on_grid, table_of
from famm_core.data.given_values import GivenValues, observation_weights
from famm_core.design.design import Placement
from famm_core.errors import DataError, DataWarning, ModelError, collect_warnings, suggest, warn
from famm_core.results.bands import checked_level, pointwise_quantile
from famm_core.results.fitted import Fitted
from famm_core.results.level_variation import with_level_variation
from famm_core.results.linear_predictor import LinearPredictor
from famm_core.results.new_data import open_new_data, warn_of_unseen_levels
from famm_core.results.quantiles import quantiles
from famm_core.results.t_process import two_sided_quantile
from famm_core.results.variation.intervals import learned_ends, learns_new_curves
from famm_core.results.working import training_weights

_SCALES = ("response", "link")
_INTERVALS = ("confidence", "prediction")


class Interval(NamedTuple):
    """The lower and the upper end of pointwise intervals."""

    lower: Curves
    upper: Curves


@attrs.frozen(eq=False, repr=False, slots=False)
class Prediction:
    """Predicted curves, one for each row of the data. `Model.predict` makes it."""

    _predictor: LinearPredictor
    _eta: Curves
    _on_link_scale: bool
    _left_out: list[Placement] | None  # the random placements that random=False omits; None for chosen terms

    @functools.cached_property
    def mean(self) -> Curves:
        """The predictions; ``np.asarray`` of them is n x T. For a scalar response they are an n-vector."""
        return self._shaped(self._scaled(self._eta.padded()[1]))

    @functools.cached_property
    def se(self) -> Curves:
        """Their standard errors; on the response's scale, by the delta method."""
        slope = (
            1
            if self._on_link_scale
            else np.abs(self._predictor.fit.solution.family.mean_slope(self._eta.padded()[1]))
        )
        return self._shaped(np.sqrt(self._variance) * slope)

    def interval(self, level: float = 0.95, kind: str = "confidence", *, weights: Any = None) -> Interval:
        """Give pointwise intervals.

        Parameters
        ----------
        level : float, optional
            The probability that each covers.
        kind : {"confidence", "prediction"}, optional
            For the mean curve, or for a new curve with its noise. After ``random=False``, the new
            curve is of a new group, and the random effects' variance is added too. A new curve
            follows the family's distribution, so the ends for counts are counts. After `autofit`
            it follows the variation that was learned along t.
        weights : array_like or str, optional
            The weights of the new curves, or their binomial trials; by default those of the fit.

        Returns
        -------
        lower, upper : Curves
        """
        if kind not in _INTERVALS:
            raise ModelError(f"There is no interval of the kind {kind!r}. {suggest(kind, _INTERVALS)}")
        level = checked_level(level)
        if kind == "prediction":
            return self._for_new_curve(level, weights)
        if weights is not None:
            raise ModelError('weights= concerns the noise of new curves. Pass kind="prediction" with it.')
        half_width = self._quantile(level) * np.sqrt(self._variance)
        ends = [self._scaled(self._eta.padded()[1] + sign * half_width) for sign in (-1, 1)]
        # A link may be decreasing.
        return Interval(self._shaped(np.minimum(*ends)), self._shaped(np.maximum(*ends)))

    def _quantile(self, level: float) -> Array | float:
        """Give the multiple of the predictor's error that covers `level`."""
        predictor = self._predictor
        if predictor.fit.covariance.satterthwaite is None:
            return pointwise_quantile(level, predictor.fit.covariance.clusters)
        return two_sided_quantile(1 - level, predictor.gather(predictor.freedoms()).padded()[1])

    def _for_new_curve(self, level: float, given_weights: Any) -> Interval:
        if self._left_out is None:
            raise ModelError("A new curve needs all the terms. Predict without terms=.")
        predictor, eta = self._predictor, self._eta.padded()[1]
        family, scale = predictor.fit.solution.family, predictor.fit.solution.scale
        if self._on_link_scale and not family.linear:
            raise ModelError('A new curve lies on the scale of the response. Predict without scale="link".')
        if learns_new_curves(predictor.fit):
            weights = self._weights(given_weights, noise=False)
            return Interval(*map(self._shaped, learned_ends(predictor, self._left_out, level, eta, weights)))
        variance = self._variance
        if self._left_out:
            variance = variance + predictor.gather(predictor.new_level_variances(self._left_out)).padded()[1]
        weights, normal = self._weights(given_weights), pointwise_quantile(level)
        of_noise = normal
        if predictor.fit.scalar:
            # Few rows or levels stand behind these variances, so Student's half-widths are added in squares.
            variance = variance * (self._quantile(level) / normal) ** 2
            freedom = predictor.fit.plan.points - sum(predictor.fit.solution.edf.values())
            of_noise = float(two_sided_quantile(1 - level, max(freedom, 1)))
        if family.linear:
            half_width = np.sqrt(normal**2 * variance + of_noise**2 * scale / weights)
            ends = [eta - half_width, eta + half_width]
        else:
            ends = [
                quantiles(family, (1 + sign * level) / 2, eta, variance, weights, scale) for sign in (-1, 1)
            ]
        return Interval(self._shaped(ends[0]), self._shaped(ends[1]))

    def _weights(self, given: Any, *, noise: bool = True) -> Array:
        """Give the weight of each new point, with NaN for zero, and if `noise` with the noise model's."""
        fit, frame = self._predictor.fit, self._predictor.frame

        def at_points(weights: GivenValues | None) -> Array:
            pieces = (
                (
                    batch,
                    observation_weights(weights, batch)
                    * (fit.solution.noise.precision(batch.t) if noise else 1)
                    * np.ones(batch.t.shape),
                )
                for batch in frame.batches()
            )
            values = self._predictor.gather(pieces).padded()[1]
            return np.where(values > 0, values, np.nan)

        table, trained = table_of(frame), training_weights(fit)
        if given is not None:
            return at_points(GivenValues.bind(given, "new weights", table, frame.grid))
        if trained is None or trained.along_t is not None:
            return at_points(trained)
        try:
            return at_points(GivenValues.bind(trained.name, "weights", table, fit.grid))
        except DataError:
            warn(
                f"The model has the weights or trials {trained.name}, which are not known for these points. "
                "The intervals are for a weight of 1; pass weights= for others.",
                DataWarning,
            )
            return at_points(None)

    @functools.cached_property
    def _variance(self) -> Array:
        return self._predictor.gather(self._predictor.variances()).padded()[1]

    def _scaled(self, eta: Array) -> Array:
        return eta if self._on_link_scale else self._predictor.fit.solution.family.mean(eta)

    def _shaped(self, values: Array) -> Curves:
        return self._predictor.fit.as_given(with_values(self._eta, values))

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.mean, dtype) if copy else np.asarray(self.mean, dtype)

    def __repr__(self) -> str:
        return f"Prediction({self.mean!r})"


def predict(
    fit: Fitted, data: Any, grid: Any, terms: Any, random: bool, scale: str | None, offset: Any
) -> Prediction:
    """Predict, as `Model.predict` describes."""
    if scale is not None and scale not in _SCALES:
        raise ModelError(f"There is no scale called {scale!r}. {suggest(scale, _SCALES)}")
    if fit.scalar and grid is not None:
        raise ModelError(f"{fit.plan.response} is one number for each row, so it has no t. Leave out grid=.")
    chosen = fit.design.placements if terms is None else fit.placements_of(terms)
    placements = [placement for placement in chosen if random or not placement.random]
    points = None if grid is None else as_grid(grid, "grid")
    with collect_warnings():
        if data is None:
            frame = fit.frame if points is None else on_grid(fit.frame, points)
        else:
            frame = open_new_data(fit, data, points, placements)
            warn_of_unseen_levels(frame, placements)
        own_offset = (
            _offset(fit, frame, offset, new=data is not None) if terms is None or offset is not None else None
        )
        widened, quiet = with_level_variation(fit, placements), data is None and grid is None
        predictor = LinearPredictor(widened, frame, placements, own_offset, quiet)
        eta = predictor.gather(predictor.etas())
    left_out = [placement for placement in chosen if placement not in placements] if terms is None else None
    return Prediction(predictor, eta, scale == "link" or (scale is None and terms is not None), left_out)


def _offset(fit: Fitted, frame: Frame, given: Any, *, new: bool) -> GivenValues | None:
    table, trained = table_of(frame), fit.offset
    if given is not None:
        return GivenValues.bind(given, "new offset", table, frame.grid if new else fit.grid, trained)
    if trained is None or not new:
        return trained
    if not all(name in table.entries for name in table.names_in(trained.name)):
        if trained.along_t is not None:
            return trained
        raise DataError(
            f"The model has the offset {trained.name}, which the new data lack. Pass offset=, 0 for none."
        )
    if trained.along_t is None and getattr(table.entries.get(trained.name), "shape", ()) == fit.grid.shape:
        table.variable(trained.name)  # It had a value for each curve, and must not now pass for one along t.
    return GivenValues.bind(trained.name, "offset", table, fit.grid, trained)
