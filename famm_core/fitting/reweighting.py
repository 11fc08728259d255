"""The working model of a family, and the passes over the data that evaluate it."""

import functools
from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame, response_values
from famm_core.data.given_values import GivenValues, observation_weights
from famm_core.data.training import Training
from famm_core.design.design import Design
from famm_core.design.rows import BlockLookup, Rows, cells_per_curve, training_rows
from famm_core.fitting.by_point import is_quicker_by_point, variances_by_point
from famm_core.fitting.pieces import mapped, summed
from famm_core.fitting.working_model import Working
from famm_core.protocols.family import Family


@attrs.frozen(eq=False)
class Observations:
    """A batch's observed points of positive weight, as vectors; `used` marks them among the n x W."""

    used: Array
    y: Array
    weights: Array
    offset: Array | float

    @classmethod
    def of(cls, batch: Frame, weights: GivenValues | None, offset: GivenValues | None) -> Self:
        """Collect the points."""
        prior = observation_weights(weights, batch)
        used = batch.observed if weights is None else batch.observed & (prior > 0)
        return cls(
            used,
            _pick(response_values(batch), used),
            _pick(prior, used),
            0.0 if offset is None else _pick(offset.at(batch), used),
        )

    def pick(self, values: Array) -> Array:
        """Take the points' entries of an array that broadcasts to n x W."""
        return _pick(values, self.used)

    def place(self, values: Array, elsewhere: float) -> Array:
        """Lay a value for each point out as n x W."""
        if len(values) == self.used.size:
            return values.reshape(self.used.shape)
        placed = np.full(self.used.shape, elsewhere, values.dtype)
        placed[self.used] = values
        return placed

    def eta(self, rows: Rows, coefficients: Array) -> Array:
        """Give the predictor, with the offset."""
        eta = self.pick(rows.times(coefficients))
        return eta + self.offset if isinstance(self.offset, np.ndarray) else eta

    def deviance(self, family: Family, eta: Array) -> float:
        """Give `deviance_at` these points."""
        return float(summed(functools.partial(deviance_at, family), self.y, self.weights, eta))


def deviance_at(family: Family, y: Array, weights: Array, eta: Array) -> float:
    """Give the deviance of some points; infinity if a mean lies outside the family's range."""
    with np.errstate(all="ignore"):
        mean, (low, high) = family.mean(eta), family.support
        if not (mean.min(initial=high) > low and mean.max(initial=low) < high):
            return np.inf
        total = float(np.sum(weights * family.unit_deviance(y, mean)))
    return total if np.isfinite(total) else np.inf


def _pick(values: Array, used: Array) -> Array:
    if values.size == 1:
        return np.broadcast_to(values.ravel(), int(np.count_nonzero(used)))
    values = np.broadcast_to(values, used.shape)
    return values.ravel() if used.all() else values[used]


def unit_weights(family: Family, eta: Array) -> Array:
    """Give the expected information on η of points with unit weight and scale."""
    if family.has_canonical_link:
        return family.unit_variance(family.mean(eta))
    return family.mean_slope(eta) ** 2 * family.information(family.mean(eta))


def working_terms(family: Family, y: Array, eta: Array) -> tuple[Array, Array]:
    """Give the working residuals z − η of Fisher scoring, and `unit_weights`."""
    mean = family.mean(eta)
    if family.has_canonical_link:
        variance = family.unit_variance(mean)
        return (y - mean) / variance, variance
    slope = family.mean_slope(eta)
    information = slope * family.information(mean)
    return family.score(y, mean) / information, slope * information


@attrs.frozen(eq=False)
class Reweighted:
    """The working model of Fisher scoring: z less the offset and ``Φ baseline``.

    Attributes
    ----------
    coefficients : ndarray or None
        Where the likelihood is expanded. None expands it near the responses, whose mean is `average`.
    robust : bool
        Weight each point by its score over its residual. That changes nothing in an exponential family,
        but with heavy tails it sheds the pull of gross outliers at once, where Fisher scoring would creep.
    """

    family: Family
    weights: GivenValues | None
    offset: GivenValues | None
    coefficients: Array | None
    baseline: Array
    average: float = np.nan
    robust: bool = False

    def __call__(self, batch: Frame, rows: Rows) -> Working:
        """Give a batch's problem."""
        points = Observations.of(batch, self.weights, self.offset)
        eta = self.eta(points, rows)
        base = points.offset
        if self.baseline is self.coefficients:
            base = eta
        elif self.baseline.any():
            base = points.eta(rows, self.baseline)
        z, w = mapped(self._expanded, points.y, points.weights, eta, base)
        return Working(points.place(z, np.nan), np.ones(len(batch)), points.place(w, 0), shared=False)

    def eta(self, points: Observations, rows: Rows) -> Array:
        """Give the predictor at which the likelihood is expanded."""
        if self.coefficients is not None:
            return points.eta(rows, self.coefficients)
        return mapped(self._near, points.y)[0]

    def _expanded(self, y: Array, weights: Array, eta: Array, base: Array | float) -> tuple[Array, Array]:
        """Give z less `base`, and its weights."""
        family = self.family
        if self.coefficients is None:
            mean, slope = family.mean(eta), family.mean_slope(eta)
            residuals, w = (y - mean) / slope, slope**2 * family.information(mean)
        elif self.robust:
            mean, slope = family.mean(eta), family.mean_slope(eta)
            errors, score = y - mean, family.score(y, mean)
            secant = np.divide(
                score, errors, out=np.array(family.information(mean)), where=score * errors > 0
            )
            residuals, w = score / (secant * slope), secant * slope**2
        else:
            residuals, w = working_terms(family, y, eta)
        return residuals + (eta - base), w * weights

    def _near(self, y: Array) -> tuple[Array]:
        # The link is infinite on an edge of the range, so each response is drawn towards the average.
        # Proportions, which are often 0 or 1, are drawn furthest.
        pull = 0.5 if np.isfinite(self.family.support).all() else 0.15
        with np.errstate(all="ignore"):
            eta = self.family.predictor(y + pull * (self.average - y))
        # The link may still be undefined, as the log link of a Gaussian is at a negative response.
        return (np.where(np.isfinite(eta), eta, self.family.predictor(np.array(pull * self.average))),)


def unscaled_variances(rows: Rows, inverse_blocks: BlockLookup) -> Array:
    """Give the diagonal of ΦH⁻¹Φ', asking the solver once for each distinct pair of levels."""

    def blocks(a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        count = rows.design.parts[b].levels
        pairs, positions = np.unique(levels_a * count + levels_b, return_inverse=True)
        return inverse_blocks(a, pairs // count, b, pairs % count)[positions]

    if is_quicker_by_point(rows):
        only_level = np.zeros(1, np.intp)
        return variances_by_point(rows, inverse_blocks(0, only_level, 0, only_level)[0])
    return rows.variances(blocks)


def total_deviance(design: Design, training: Training, family: Family, coefficients: Array) -> float:
    """Give the deviance; infinity if a mean lies outside the family's range."""
    return float(sum_over_batches(design, training, functools.partial(_deviance, family, coefficients)))


@attrs.frozen
class StepMeasures:
    """The deviance `after` a step, its `slope` along it, and the step's squared `length` in Φ'WΦ."""

    after: float
    slope: float
    length: float


def measure_step(design: Design, training: Training, family: Family, old: Array, new: Array) -> StepMeasures:
    """Measure the step from the coefficients `old` to `new`, in one pass."""
    return StepMeasures(
        *sum_over_batches(design, training, functools.partial(_step_measures, family, old, new))
    )


def total_log_density(
    design: Design, training: Training, family: Family, coefficients: Array, scale: float
) -> float:
    """Give the log-likelihood of the response."""
    return float(
        sum_over_batches(design, training, functools.partial(_log_density, family, coefficients, scale))
    )


def sum_over_batches(
    design: Design, training: Training, measure: Callable[[Observations, Rows], Any]
) -> Array:
    """Add up a `measure` of each batch's points and rows, in one pass."""
    work = functools.partial(_measured, design, training.weights, training.offset, measure)
    return np.sum(list(training.frame.map(work, cells_per_curve(design, training.frame))), axis=0)


def _measured(
    design: Design,
    weights: GivenValues | None,
    offset: GivenValues | None,
    measure: Callable[[Observations, Rows], Any],
    batch: Frame,
) -> Any:
    return measure(Observations.of(batch, weights, offset), training_rows(design, batch))


def _deviance(family: Family, coefficients: Array, points: Observations, rows: Rows) -> float:
    return points.deviance(family, points.eta(rows, coefficients))


def _step_measures(family: Family, old: Array, new: Array, points: Observations, rows: Rows) -> Array:
    def measures(y: Array, weights: Array, before: Array, after: Array) -> tuple[float, ...]:
        (residuals, w), change = working_terms(family, y, before), after - before
        weighted = weights * w * change
        return deviance_at(family, y, weights, after), -2 * (weighted @ residuals), weighted @ change

    return summed(measures, points.y, points.weights, points.eta(rows, old), points.eta(rows, new))


def _log_density(
    family: Family, coefficients: Array, scale: float, points: Observations, rows: Rows
) -> Array:
    def total(y: Array, weights: Array, eta: Array) -> float:
        return family.log_density(y, family.mean(eta), weights, scale).sum()

    return summed(total, points.y, points.weights, points.eta(rows, coefficients))
