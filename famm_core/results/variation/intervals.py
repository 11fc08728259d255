"""Prediction intervals from the variation that was learned along t."""

import contextlib
from collections.abc import Collection

import attrs
import numpy as np
import scipy

from famm_core.arrays import Array
from famm_core.data.frame import Frame
from famm_core.design.design import Placement
from famm_core.design.rows import Rows, cells_for_variances
from famm_core.errors import ModelError, collect_warnings
from famm_core.results.bands import pointwise_quantile
from famm_core.results.fitted import Fitted
from famm_core.results.linear_predictor import LinearPredictor
from famm_core.results.quantiles import quantiles
from famm_core.results.satterthwaite import fixed_covariates
from famm_core.results.t_process import two_sided_quantile
from famm_core.results.variation.covariances import covariances, remembered
from famm_core.results.variation.link_scale import sampling_variance
from famm_core.results.variation.new_curves import NewCurves
from famm_core.results.variation.sources import covariates_of

_MOST_SCORE = 7.5  # Beyond it a probability rounds to 1.


def learns_new_curves(fit: Fitted) -> bool:
    """Tell whether a fit's prediction intervals are these, as under ``cov="cr2"``."""
    asked = fit.problem is not None and fit.problem.options.cov == "cr2"
    return not fit.scalar and (
        asked or fit.covariance.satterthwaite is not None or fit.findings.new_curves is not None
    )


def remember_variation(fit: Fitted) -> None:
    """Learn now what a model without its data could not."""
    with contextlib.suppress(ModelError):
        covariances(fit)
    if learns_new_curves(fit):
        with contextlib.suppress(ModelError):
            remembered(fit, "new_curves", NewCurves.of)


def learned_ends(
    predictor: LinearPredictor, left_out: Collection[Placement], level: float, eta: Array, weights: Array
) -> list[Array]:
    """Give the lower and the upper ends for new points of these `weights`, about the predictor `eta`.

    The residual brings its own quantile, and every other variance that of Student's t on its degrees of
    freedom. Their distances add in squares, which is exact for normal errors of known variance.
    """
    fit, frame = predictor.fit, predictor.frame
    family, scale, new = fit.solution.family, fit.solution.scale, remembered(fit, "new_curves", NewCurves.of)
    batches = list(frame.batches(cells_for_variances(fit.design, frame)))
    pieces = [_spreads(predictor, new, batch, left_out, level) for batch in batches]
    variance, factor, others, *scores = (
        predictor.gather(zip(batches, each, strict=True)).padded()[1] for each in zip(*pieces, strict=True)
    )
    if family.linear:
        return [eta + each for each in _distances(variance * factor / weights, others, *scores)]
    # The distances on the link scale choose which quantiles to take of the family, widened by all else.
    own, beside = (
        variance + sampling_variance(family, scale, eta, weights),
        others / pointwise_quantile(level) ** 2,
    )
    return [
        quantiles(family, _probability(each / np.sqrt(own + beside)), eta, variance + beside, weights, scale)
        for each in _distances(own * factor, others, *scores)
    ]


def _probability(score: Array) -> Array:
    return scipy.special.ndtr(np.nan_to_num(score).clip(-_MOST_SCORE, _MOST_SCORE))


def _distances(variance: Array, others: Array, lower: Array, median: Array, upper: Array) -> list[Array]:
    # Skewness moves the median, less so the more symmetric errors there are beside it.
    share = variance * (upper - lower) ** 2 / 4
    centre = share / (share + others).clip(1e-300) * median * np.sqrt(variance)
    return [
        centre + sign * np.sqrt(variance * (quantile - median) ** 2 + others)
        for sign, quantile in ((-1, lower), (1, upper))
    ]


def _spreads(
    predictor: LinearPredictor, new: NewCurves, batch: Frame, left_out: Collection[Placement], level: float
) -> list[Array]:
    """Give the residual variance at weight 1, a factor on it, the others' squared half-width, and its quantiles."""
    fit, t = predictor.fit, batch.t
    learned = covariances(fit)
    bins = learned.bins
    with collect_warnings(silent=True):
        rows = Rows.of(fit.design, batch, predictor.placements)
        if left_out:
            rows = attrs.evolve(
                rows, codes=[rows.codes[0], *(np.full(len(batch), -1) for _ in rows.codes[1:])]
            )
        whole = Rows.of(fit.design, batch, levels=False) if left_out else rows
    known = np.array([codes >= 0 for codes in rows.codes[1:]], bool).reshape(-1, len(batch), 1)
    all_known, some_known = known.all(axis=0), known.any(axis=0)

    def multiple(freedom: Array | float) -> Array:
        return two_sided_quantile(1 - level, freedom)

    others = np.zeros((len(batch), t.shape[1]))
    if (of_known := all_known & some_known).any():
        leverage = rows.variances(fit.solution.factorisation.inverse_blocks).clip(0)
        others += of_known * leverage * bins.at(t, new.inflation) * multiple(learned.freedom) ** 2
    if not of_known.all():
        freedom: Array | float = max((fit.covariance.clusters or learned.freedom) - 1, 1)
        if fit.covariance.satterthwaite is not None:
            freedom = fit.covariance.satterthwaite.of_curves(
                fixed_covariates(rows, batch, predictor.placements), t
            )
        others += ~of_known * rows.variances(fit.covariance.blocks).clip(0) * multiple(freedom) ** 2
    for group in learned.groups:
        z = covariates_of(group.source.placements(fit.design), whole, batch)
        others += (
            ~known[group.source.part - 1] * group.variances_at(bins, t, z) * multiple(group.freedom) ** 2
        )
    if fit.solution.family.linear:
        # What the bases of known groups cannot follow stays in the error.
        residual = np.where(some_known, np.maximum(learned.residual, new.variance), learned.residual)
    else:
        residual = new.variance + learned.of_single_curves
    residual = np.where(all_known, new.variance, residual)
    factor, score = new.relative_scales(whole.x[0]) ** 2 * new.profile, float(multiple(learned.freedom))
    scores = (bins.at(t, new.quantile(each)) + np.zeros_like(others) for each in (-score, 0, score))
    return [bins.along(t, residual), bins.along(t, factor), others, *scores]
