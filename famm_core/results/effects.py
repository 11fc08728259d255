"""A term's estimated effect on a grid of its coordinates, with bands."""

import functools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array, row_tensor
from famm_core.data.checks import as_floats
from famm_core.data.factor import level_text
from famm_core.data.frame import Frame
from famm_core.design.design import Design, Placement
from famm_core.design.rows import cells_per_curve, project, t_margin_rows, training_rows
from famm_core.errors import DataError, ModelError, collect_warnings, concerning, suggest
from famm_core.fitting.accumulate import response_sums
from famm_core.results.bands import checked_level, pointwise_quantile, simultaneous_quantile, standard_draws
from famm_core.results.fitted import Fitted
from famm_core.results.fixed_block import FixedBlock, default_axes, default_t, variances_along_t
from famm_core.results.random_effects import column_rows
from famm_core.results.t_process import two_sided_quantile

_MOST_ROWS = 200_000_000
_MOST_SIMULATED_POINTS = 2500
_RESULT_COLUMNS = ("t", "estimate", "se", "lower", "upper")


@attrs.frozen
class BandOptions:
    """How wide a band is to be."""

    level: float = attrs.field(default=0.95, converter=checked_level)
    simultaneous: bool = False
    seed: int = 0
    with_mean: bool = True


@attrs.frozen(eq=False)
class Effect:
    """One block's effect. The arrays have an axis for each of `axes`, then one for `t`.

    Attributes
    ----------
    axes : dict
        The coordinates other than t. Those that hold text are discrete.
    t : ndarray or None
        None for an effect that is constant over t, whose last axis has length 1.
    estimate, se, half_width : ndarray
        NaN where the effect does not enter the model.
    """

    placement: Placement
    axes: dict[str, Array]
    t: Array | None
    estimate: Array
    se: Array
    half_width: Array

    def to_frame(self) -> pd.DataFrame:
        """Give a row for each place where the effect enters the model."""
        names = {
            name: name + "_" * (name in _RESULT_COLUMNS) for name in (*self.placement.block.tags, *self.axes)
        }
        axes = {names[name]: values for name, values in self.axes.items()} | (
            {} if self.t is None else {"t": self.t}
        )
        estimate, half_width = self.estimate.ravel(), self.half_width.ravel()
        places = pd.MultiIndex.from_product(list(axes.values()), names=list(axes)) if axes else None
        columns: dict[str, Any] = {names[name]: level for name, level in self.placement.block.tags.items()}
        columns |= {name: places.get_level_values(name) for name in axes if places is not None}
        columns |= {"estimate": estimate, "se": self.se.ravel()}
        frame = pd.DataFrame(columns | {"lower": estimate - half_width, "upper": estimate + half_width})
        return frame[~np.isnan(estimate)] if np.isnan(estimate).any() else frame


def effects(fit: Fitted, term: Any, at: Mapping[str, Any], options: BandOptions) -> list[Effect]:
    """Evaluate the blocks of a term, at default coordinates or at those in `at`."""
    placements = fit.placements_of(term)
    known = {"t"} | {
        name for placement in placements for name in (*placement.block.tags, *default_axes(placement))
    }
    with concerning(placements[0].term):
        for name in at:
            if name not in known:
                raise ModelError(f"It has no coordinate {name!r}. {suggest(name, sorted(known))}")
        for name in at.keys() & {name for placement in placements for name in placement.block.tags}:
            choices = [level for placement in placements for level in _levels_of(placement, name)]
            wanted = _chosen_levels(at[name], np.array(list(dict.fromkeys(choices))), name)
            placements = [
                placement for placement in placements if np.isin(_levels_of(placement, name), wanted).any()
            ]
        with collect_warnings(silent=not at):
            return [_effect(fit, placement, at, options) for placement in placements]


def coefficient_table(fit: Fitted, term: Any, at: Mapping[str, Any], options: BandOptions) -> pd.DataFrame:
    """Give a term's effect as a tidy table."""
    table = pd.concat([effect.to_frame() for effect in effects(fit, term, at, options)], ignore_index=True)
    return table[sorted(table.columns, key=lambda name: name in _RESULT_COLUMNS)]


def as_points(given: Any, name: str) -> Array:
    """Read the points of a continuous coordinate."""
    points = np.atleast_1d(as_floats(given, name))
    if points.ndim != 1 or not points.size or not np.isfinite(points).all():
        raise DataError(f"{name} must be one or more finite numbers.")
    return points


def column_means(fit: Fitted) -> Array:
    """Give the means of the design's columns over the observed points."""
    design, frame, totals = fit.design, fit.frame, np.zeros(fit.design.size)
    cells = cells_per_curve(design, frame)
    for codes, shares in frame.map(
        functools.partial(_column_sums, design, bool(fit.training.complete.all())), cells
    ):
        for part, own_codes, own in zip(design.parts, codes, shares, strict=True):
            part.by_level(totals)[own_codes] += own
    return totals / frame.counts.sum()


def _column_sums(design: Design, complete: bool, batch: Frame) -> tuple[list[Array], list[Array]]:
    rows = training_rows(design, batch)
    on_psi = rows.psi.sum(axis=1) if complete else project(batch.observed.astype(float), rows.psi)
    sums = response_sums(rows, np.broadcast_to(on_psi, (len(batch), design.t_size)))
    return [each.keys for each in sums], [each.values for each in sums]


def _levels_of(placement: Placement, name: str) -> list[str]:
    return (
        [placement.block.tags[name]]
        if name in placement.block.tags
        else list(default_axes(placement).get(name, ()))
    )


def _chosen_levels(given: Any, levels: Array, name: str) -> Array:
    wanted = np.array(
        [level_text(level) for level in np.atleast_1d(np.asarray(given, dtype=object))], dtype=str
    )
    for level in wanted[~np.isin(wanted, levels)]:
        raise DataError(f"{name} has no curve for the level {str(level)!r}. {suggest(level, levels[:1000])}")
    return wanted


def _effect(fit: Fitted, placement: Placement, at: Mapping[str, Any], options: BandOptions) -> Effect:
    axes = default_axes(placement)
    for name in axes.keys() & at.keys() - {"t"}:
        given = at[name]
        if axes[name].dtype.kind == "U":
            others = [
                level
                for other in fit.placements_of(placement.term)
                for level in [other.block.tags.get(name)]
                if level
            ]
            chosen = _chosen_levels(given, np.r_[axes[name], np.array(others, dtype=str)], name)
            axes[name] = chosen[np.isin(chosen, axes[name])]
        else:
            axes[name] = as_points(given, name)
    shape, varies = (
        [len(values) for values in axes.values()],
        fit.design.t_bases[placement.t_basis] is not None,
    )
    t = as_points(at["t"], "t") if varies and "t" in at else default_t(fit, placement, axes)
    if (places := int(np.prod(shape)) * len(t)) > _MOST_ROWS:
        raise ModelError(f"That grid has {places:,} places. Ask for fewer points or levels.")
    estimate, variance, multiple = (_random_effect if placement.random else _fixed_effect)(
        fit, placement, axes, t, options
    )
    se = np.where(np.isnan(estimate), np.nan, np.sqrt(variance.clip(0)))
    arrays = (each.reshape(*shape, len(t)) for each in (estimate, se, se * multiple))
    return Effect(placement, axes, t if varies else None, *arrays)


def _fixed_effect(
    fit: Fitted, placement: Placement, axes: dict[str, Array], t: Array, options: BandOptions
) -> tuple[Array, Array, Array | float]:
    block = FixedBlock.of(fit, placement, axes, t)
    # The last row and column are for the mean of the predictor, whose uncertainty Marra and Wood (2012) add
    # to a centred effect: its band would otherwise pinch to nothing where the constraint pins it.
    joint = np.pad(block.covariance, (0, 1))
    if placement.block.centred and options.with_mean:
        means = fit.remember("column_means", column_means)
        with_mean = fit.covariance.times(means[:, None])[:, 0]
        joint[-1] = joint[:, -1] = np.append(with_mean[placement.coefficients], means @ with_mean)
    variance = block.variance() + 2 * block.on_grid(joint[-1, :-1]) + joint[-1, -1]
    return np.where(block.supported, block.estimate(), np.nan), variance, _multiple(block, joint, options)


def _multiple(block: FixedBlock, joint: Array, options: BandOptions) -> Array | float:
    """Give the band's half-width in standard errors."""
    covariance = block.fit.covariance
    if covariance.satterthwaite is not None:
        tail = block.process().pointwise_tail(options.level) if options.simultaneous else 1 - options.level
        return two_sided_quantile(tail, block.freedom)
    if not options.simultaneous:
        return pointwise_quantile(options.level, covariance.clusters)
    places = np.argwhere(block.supported)
    if len(places) > _MOST_SIMULATED_POINTS:  # A smooth surface peaks no higher on a finer grid.
        places = np.random.default_rng(0).choice(places, _MOST_SIMULATED_POINTS, replace=False)
    rows = row_tensor(block.x_rows[places[:, 0]], block.t_rows[places[:, 1]])
    draws = standard_draws(len(joint), options.seed, covariance.clusters)
    return simultaneous_quantile(np.column_stack([rows, np.ones(len(rows))]), joint, options.level, draws)


def _random_effect(
    fit: Fitted, placement: Placement, axes: dict[str, Array], t: Array, options: BandOptions
) -> tuple[Array, Array, Array | float]:
    (name, wanted), own = next(iter(axes.items())), placement.coefficients
    t_rows = t_margin_rows(fit.design.t_bases[placement.t_basis], t[None])[0]
    x_rows = column_rows(placement, axes)
    levels = pd.Index(default_axes(placement)[name]).get_indexer(pd.Index(wanted))
    slabs = np.array_split(levels, len(levels) // 500 + 1)
    blocks = np.concatenate(
        [fit.covariance.blocks(placement.part, each, placement.part, each)[:, own, own] for each in slabs]
    )
    multiples = np.full((len(levels), 1), pointwise_quantile(options.level, fit.covariance.clusters))
    if options.simultaneous:
        draws = standard_draws(placement.width, options.seed, fit.covariance.clusters, 2000)
        rows = np.kron(
            x_rows[:: len(x_rows) // 25 + 1], t_rows[:: len(t_rows) // (200 // min(len(x_rows), 8)) + 1]
        )
        multiples[:, 0] = [simultaneous_quantile(rows, block, options.level, draws) for block in blocks]
    theta = fit.design.parts[placement.part].by_level(fit.solution.coefficients)[levels, own]
    sizes = placement.weights.shape[1:]
    blocks = np.einsum("pa,majbk,pb->mpjk", x_rows, blocks.reshape(-1, *sizes, *sizes), x_rows, optimize=True)
    return (
        (x_rows @ theta.reshape(-1, *sizes)).reshape(-1, sizes[1]) @ t_rows.T,
        variances_along_t(blocks.reshape(-1, sizes[1], sizes[1]), t_rows),
        np.repeat(multiples, len(x_rows), axis=0),
    )
