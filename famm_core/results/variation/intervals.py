"""Prediction intervals from the variation that was learned along t."""

import contextlib
from collections.abc import Collection

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame
from famm_core.design.design import Placement
from famm_core.design.rows import Rows, cells_for_variances
from famm_core.errors import ModelError, collect_warnings
from famm_core.results.fitted import Fitted
from famm_core.results.linear_predictor import LinearPredictor
from famm_core.results.satterthwaite import fixed_covariates
from famm_core.results.t_process import two_sided_quantile
from famm_core.results.variation.bins import Bins
from famm_core.results.variation.covariances import covariances, remembered
from famm_core.results.variation.new_curves import NewCurves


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


def distances(
    predictor: LinearPredictor, left_out: Collection[Placement], level: float, weights: Array
) -> tuple[Array, Array]:
    """Give how far the ends lie from the prediction, for new points of these `weights`.

    The residual brings its own quantile, and every other variance that of Student's t on its degrees of
    freedom. Their distances add in squares, which is exact for normal errors of known variance.
    """
    fit, frame = predictor.fit, predictor.frame
    if not fit.solution.family.linear:
        raise ModelError(
            "The spread of new curves along t is learned only for Gaussian curves with the identity link. "
            "Transform the response; or use fit, whose intervals take the family's distribution as it stands."
        )
    new = remembered(fit, "new_curves", NewCurves.of)
    batches = list(frame.batches(cells_for_variances(fit.design, frame)))
    pieces = [_spreads(predictor, new, batch, left_out, level) for batch in batches]
    variance, others, lower, median, upper = (
        predictor.gather(zip(batches, each, strict=True)).padded()[1] for each in zip(*pieces, strict=True)
    )
    variance = variance / weights
    ends = []
    for sign, quantile in ((-1, lower), (1, upper)):
        own = variance * (quantile - median) ** 2
        # Skewness moves the median, less so the more symmetric errors there are beside it.
        share = variance * (upper - lower) ** 2 / 4
        share = share / (share + others).clip(1e-300)
        ends.append(share * median * np.sqrt(variance) + sign * np.sqrt(own + others))
    return ends[0], ends[1]


def _spreads(
    predictor: LinearPredictor, new: NewCurves, batch: Frame, left_out: Collection[Placement], level: float
) -> list[Array]:
    """Give the residual variance at weight 1, the others' squared half-width, and the residual's quantiles."""
    fit, t = predictor.fit, batch.t
    learned = covariances(fit)
    bins = learned.bins
    with collect_warnings(silent=True):
        rows = Rows.of(fit.design, batch, predictor.placements)
        if left_out:
            rows = attrs.evolve(
                rows, codes=[rows.codes[0], *(np.full(len(batch), -1) for _ in rows.codes[1:])]
            )
        x = Rows.of(fit.design, batch, levels=False).x if left_out else rows.x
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
        z = group.source.covariates(x) * ~known[group.source.part - 1]
        variance = np.einsum("ia,kab,ib->ik", z, group.pointwise(), z, optimize=True)
        others += _along(bins, t, variance) * multiple(group.freedom) ** 2
    # What the bases of known groups cannot follow stays in the error.
    residual = np.where(some_known, np.maximum(learned.residual, new.variance), learned.residual)
    residual = np.where(all_known, new.variance, residual) * new.relative_scales(x[0]) ** 2 * new.profile
    score = float(multiple(learned.freedom))
    quantiles = (bins.at(t, new.quantile(each)) + np.zeros_like(others) for each in (-score, 0, score))
    return [_along(bins, t, residual), others, *quantiles]


def _along(bins: Bins, t: Array, values: Array) -> Array:
    """Interpolate each curve's values at the nodes to its own points."""
    places = np.broadcast_to(bins.at(t, np.arange(len(bins))), (len(values), t.shape[1]))
    places = np.nan_to_num(places)
    below, above = (np.take_along_axis(values, side(places).astype(int), 1) for side in (np.floor, np.ceil))
    return below + (above - below) * (places % 1)
