"""Whether a basis in t can follow a fixed effect.

The residuals are regressed on the covariates in each stretch of t alone, which no basis restricts. What a
basis cannot fit of those coefficients is its misfit, and is set against their standard errors. Stretches
of every width are tried, as a narrow peak shows best in narrow ones and a slight ripple in wide ones.
"""

import functools
from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array, row_tensor
from famm_core.data.frame import Frame, subset
from famm_core.design.design import Design, Placement
from famm_core.design.rows import Rows, cells_per_curve, training_rows
from famm_core.errors import collect_warnings
from famm_core.fitting.working_model import WorkingModel
from famm_core.inference.tuning.bins import BinnedResiduals, Bins, in_runs
from famm_core.protocols.basis import BoundBasis
from famm_core.results.fitted import Fitted
from famm_core.results.satterthwaite import covariate_values
from famm_core.results.t_process import two_sided_quantile
from famm_core.results.working import residual_model

_MOST_BINS, _FEWEST_BINS = 1024, 6
_MOST_CELLS = 1 << 24  # of the normal equations of all bins
_SMOOTHEST_COLUMNS = 4  # of a covariate margin
_FEWEST_SPARE_CURVES = 3
_RESOLVED_BY_SPARSE_CURVES = 67
_FALSE_ALARMS = 0.01
_LEAST_NOISE_SHARE, _LEAST_SHARE_FOR_RATES = 1 / 8, 1 / 16


@attrs.frozen(eq=False, repr=False)
class _Scale:
    """For stretches of one width: each column's coefficient and variance, and the residuals' lag-one correlation."""

    centres: Array
    coefficients: Array
    variances: Array
    freedom: Array
    correlation: float


@attrs.frozen(eq=False, repr=False)
class Misfit:
    """The regressions at all widths, and the columns of each fixed block."""

    scales: tuple[_Scale, ...]
    columns: dict[Placement, slice]

    @classmethod
    def of(cls, fit: Fitted) -> Self:
        """Make one pass over the data."""
        design, frame = fit.design, fit.frame
        placements = sorted(design.placements_of(0), key=lambda each: each.per_point)
        stops = np.cumsum([len(_smoothest(each)) for each in placements]).tolist()
        columns = {each: slice(a, b) for each, a, b in zip(placements, [0, *stops], stops, strict=False)}
        if not placements:
            return cls((), columns)
        affordable = int(np.clip(_MOST_CELLS // stops[-1] ** 2, 64, _MOST_BINS))
        bins = Bins.of(frame.grid, min(affordable, 2 * resolution(frame)))
        work = functools.partial(_normal_equations, design, residual_model(fit), bins, _shift(design, frame))
        along = 1 + stops[-1] * any(each.per_point for each in placements)
        cells = max(cells_per_curve(design, frame), along * len(bins.centres), stops[-1] ** 2)
        totals = functools.reduce(
            lambda one, other: [a + b for a, b in zip(one, other, strict=True)], frame.map(work, cells)
        )
        known = fit.solution.family.scale if not fit.solution.family.linear else None
        scales = (_solved(each, list(columns.values()), known or 0.0) for each in totals)
        return cls(tuple(each for each in scales if each is not None), columns)

    def is_beyond(
        self, placement: Placement, basis: BoundBasis, *, keen: bool, for_rates: bool = False
    ) -> bool:
        """Tell whether a block has a shape that `basis` cannot follow.

        Smooth noise leaves little that a spline cannot fit, so a `keen` check finds misfit below one error.
        A rate of change has only the noise of neighbours' differences, so `for_rates` sets a peak against that.
        """
        own = self.columns[placement]
        for scale in self.scales:
            if (spare := len(scale.centres) - len(basis.penalty)) <= 0:
                continue
            with collect_warnings(silent=True):
                rows = basis.evaluate(scale.centres)
            share = max(1 - max(scale.correlation, 0) ** 2, _LEAST_NOISE_SHARE) if keen else 1.0
            tests = len(self.scales) * (own.stop - own.start) * len(rows)
            peak = two_sided_quantile(_FALSE_ALARMS / tests, scale.freedom)
            if for_rates:
                peak *= np.sqrt(max(1 - max(scale.correlation, 0), _LEAST_SHARE_FOR_RATES) / share)
            # Four deviations of a mean square, with room for its skewness and for noise that is not normal.
            most_spread = 1.25 + 4 * np.sqrt(2 / spare) + 12 / spare
            for coefficients, variances in zip(
                scale.coefficients.T[own], scale.variances.T[own], strict=True
            ):
                errors = np.sqrt(variances * share)
                scores = _remainder(coefficients / errors, rows / errors[:, None])
                spread = np.sum(scores**2 * (1 - 2 / scale.freedom)) / spare
                if (np.abs(scores) > peak).any() or spread > most_spread:
                    return True
        return False


def resolution(frame: Frame) -> int:
    """Bound the functions of t that the curves can resolve.

    Where each curve has points of its own, detail much finer than their spacing only shows which curves
    happen to lie where.
    """
    return min(len(frame.grid), max(_RESOLVED_BY_SPARSE_CURVES, 2 * int(np.quantile(frame.counts, 0.75))))


def _remainder(values: Array, rows: Array) -> Array:
    gram = rows.T @ rows
    return values - rows @ np.linalg.solve(gram + np.diag(1e-12 * np.diag(gram) + 1e-300), rows.T @ values)


def _smoothest(placement: Placement) -> Array:
    return np.argsort(placement.weights.sum(axis=(0, 2)), kind="stable")[:_SMOOTHEST_COLUMNS]


def _covariates(design: Design, batch: Frame, rows: Rows) -> tuple[Array, Array]:
    """Give the columns that are constant along t, n x q, and the others, n x W x q'."""
    constant, varying = [np.zeros((len(batch), 0))], [np.zeros((len(batch), batch.t.shape[1], 0))]
    for each in design.placements_of(0):
        x = covariate_values(rows, batch, each)[..., _smoothest(each)]
        if each.per_point:
            varying.append(x)
        else:
            constant.append(x[:, 0])
    return np.hstack(constant), np.dstack(varying)


def _shift(design: Design, frame: Frame) -> Array | float:
    """Centre the covariates roughly where there is an intercept, whose misfit matters at typical values."""
    placements = [each for each in design.placements_of(0) if not each.per_point]
    if all(design.variables[each.term] for each in placements):
        return 0.0
    with collect_warnings(silent=True):
        some = subset(frame, slice(None, None, len(frame) // 2000 + 1))
        batches = some.batches(cells_per_curve(design, frame))
        x = np.vstack([_covariates(design, batch, training_rows(design, batch))[0] for batch in batches])
    return np.where(np.ptp(x, axis=0) > 0, x.mean(axis=0), 0)


def _normal_equations(
    design: Design, model: WorkingModel, bins: Bins, shift: Array | float, batch: Frame
) -> list[Array]:
    """Give, for each width, a row for each bin: sums of t, 1, r² and r times the next r, then x'Wr and x'Wx."""
    with collect_warnings(silent=True):
        rows = training_rows(design, batch)
        constant, varying = _covariates(design, batch, rows)
    binned = BinnedResiduals.of(bins, model, batch, rows)
    weights, weighted, of_curves = binned.weights, binned.weighted, binned.curve_weights
    constant, along = constant - shift, varying[:, : len(bins.centres)]
    if varying.size:
        along = bins.sums(batch.t, varying * binned.point_weights[..., None])
    centres, found, moments = np.array([bins.centres, np.ones(len(bins.centres))]), [], None
    while weights.shape[1] >= _FEWEST_BINS:
        divisors = np.where(weights > 0, weights, 1)
        if varying.size:
            x = np.dstack([np.repeat(constant[:, None], weights.shape[1], 1), along / divisors[..., None]])
            gram = (x * (weights * of_curves[:, None])[..., None]).transpose(1, 2, 0) @ x.transpose(1, 0, 2)
            moments = np.hstack(
                [np.einsum("i,ib,ibq->bq", of_curves, weighted, x), gram.reshape(len(gram), -1)]
            ).T
        elif moments is None:
            scaled = constant * of_curves[:, None]
            products = row_tensor(scaled, constant)
            products = products.sum(axis=0, keepdims=True) if len(weights) == 1 else products
            moments = np.vstack([scaled.T @ weighted, products.T @ weights])
        else:  # With covariates that are constant along t, these sums just add.
            moments = in_runs(moments, 2)
        counts = np.count_nonzero(weights, axis=0) * (len(weighted) // len(weights))
        squares, successive = _pearson_products(weighted, divisors, of_curves)
        found.append(np.vstack([counts * centres[0] / centres[1], counts, squares, successive, moments]).T)
        weights, weighted, along, centres = (in_runs(each, 2) for each in (weights, weighted, along, centres))
    return found


def _pearson_products(weighted: Array, weights: Array, curve_weights: Array) -> tuple[Array, Array]:
    """Give each bin's sum over the curves of r², and of r times the next r, for Pearson residuals r."""
    if len(weights) > 1 or (curve_weights != 1).any():
        weighted, weights = (
            weighted * np.sqrt(curve_weights[:, None] / weights),
            np.ones((1, weights.shape[1])),
        )
    successive = np.einsum("ib,ib->b", weighted[:, :-1], weighted[:, 1:]) / np.sqrt(
        weights[0, :-1] * weights[0, 1:]
    )
    return np.einsum("ib,ib->b", weighted, weighted) / weights[0], np.append(successive, 0)


def _solved(totals: Array, blocks: list[slice], least_variance: float) -> _Scale | None:
    size = blocks[-1].stop
    totals = totals[totals[:, 1] >= size + _FEWEST_SPARE_CURVES]
    if len(totals) < _FEWEST_BINS:
        return None
    centres, counts, squares, successive = totals[:, :4].T
    products, gram = totals[:, 4 : 4 + size], totals[:, 4 + size :].reshape(-1, size, size)
    units = np.sqrt(np.einsum("bqq->q", gram) / len(gram) + 1e-300)
    # A slight ridge gives what a bin cannot identify an error so large that it has no say.
    inverse = np.linalg.inv(gram / np.outer(units, units) + 1e-9 * np.eye(size))
    coefficients = (inverse @ (products / units)[..., None])[..., 0]
    noise = (squares - np.sum(coefficients * products / units, axis=1)) / (counts - size)
    noise = noise.clip(
        max(least_variance, 1e-6 * np.median(noise), 1e-10 * np.mean(squares / counts), 1e-300)
    )
    typical, whitening = (
        np.linalg.inv(gram.mean(axis=0) / np.outer(units, units) + 1e-9 * np.eye(size)),
        np.eye(size),
    )
    for own in blocks:  # A block's columns may be so alike that none shows what their sum does.
        values, vectors = np.linalg.eigh(typical[own, own])
        whitening[own, own] = vectors / np.sqrt(values.clip(1e-300))
    variances = np.sum(inverse @ whitening * whitening, axis=1).clip(1e-300) * noise[:, None]
    # A curve that is in one stretch and not the next lowers this, as it should: it makes the coefficients jump.
    correlation = successive.sum() / (np.sqrt(squares[1:] * squares[:-1]).sum() or 1)
    return _Scale(centres / counts, coefficients @ whitening, variances, counts - size, float(correlation))
