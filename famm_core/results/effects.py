"""A term's estimated effect on a grid of its coordinates, with bands."""

import functools
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.checks import as_floats
from famm_core.data.factor import level_text
from famm_core.data.frame import Frame
from famm_core.design.design import Design, Placement
from famm_core.design.rows import Rows, cells_per_curve, t_margin_rows
from famm_core.errors import DataError, ModelError, PluginError, collect_warnings, concerning, suggest
from famm_core.protocols.term import GroupMargin
from famm_core.results.bands import pointwise_quantile, simultaneous_quantile, standard_draws
from famm_core.results.fitted import Fitted

_MOST_DEFAULT_ROWS = 1_000_000
_MOST_ROWS = 200_000_000
_MOST_SIMULATED_POINTS = 2500
_RESULT_COLUMNS = ("t", "estimate", "se", "lower", "upper")


@attrs.frozen
class BandOptions:
    """How wide a band is to be."""

    level: float = 0.95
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


def default_axes(placement: Placement) -> dict[str, Array]:
    """Give the coordinates, other than t, on which a block is shown by default."""
    margin = placement.block.margin
    axes = {margin.group: margin.levels} if isinstance(margin, GroupMargin) else margin.axes()
    return {name: np.asarray(values) for name, values in axes.items()}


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
    for codes, shares in frame.map(functools.partial(_column_sums, design), cells):
        for part, own_codes, own in zip(design.parts, codes, shares, strict=True):
            np.add.at(part.by_level(totals), own_codes, own)
    return totals / frame.counts.sum()


def _column_sums(design: Design, batch: Frame) -> tuple[list[Array], list[Array]]:
    with collect_warnings(silent=True):
        rows = Rows.of(design, batch)
    fixed, *random = rows.transposed_times(batch.observed.astype(float))
    return [rows.codes[0][:1], *rows.codes[1:]], [fixed.sum(axis=0, keepdims=True), *random]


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
    quantile, axes = pointwise_quantile(options.level, fit.covariance.clusters), default_axes(placement)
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
    shape = [len(values) for values in axes.values()]
    t_basis, count = fit.design.t_bases[placement.t_basis], int(np.prod(shape))
    t = (
        fit.grid
        if count * len(fit.grid) <= _MOST_DEFAULT_ROWS
        else np.linspace(fit.grid[0], fit.grid[-1], min(len(fit.grid), 100))
    )
    t = fit.grid[:1] if t_basis is None else as_points(at["t"], "t") if "t" in at else t
    if count * len(t) > _MOST_ROWS:
        raise ModelError(f"That grid has {count * len(t):,} places. Ask for fewer points or levels.")
    coordinates = dict(
        zip(axes, (each.ravel() for each in np.meshgrid(*axes.values(), indexing="ij")), strict=True)
    )
    evaluate = _random_effect if placement.random else _fixed_effect
    supported = placement.block.margin.supported(coordinates, t) if t_basis else None
    supported = np.ones((count, len(t)), bool) if supported is None else supported
    estimate, variance, multiple = evaluate(
        fit, placement, coordinates, t_margin_rows(t_basis, t[None])[0], supported, options
    )
    estimate, se = (np.where(supported, each, np.nan) for each in (estimate, np.sqrt(variance.clip(0))))
    arrays = (
        each.reshape(*shape, len(t))
        for each in (estimate, se, se * (multiple if options.simultaneous else quantile))
    )
    return Effect(placement, axes, t if t_basis else None, *arrays)


def _fixed_effect(
    fit: Fitted,
    placement: Placement,
    coordinates: dict[str, Array],
    t_rows: Array,
    supported: Array,
    options: BandOptions,
) -> tuple[Array, Array, float]:
    x_size, t_size = placement.weights.shape[1:]
    x_rows = np.asarray(placement.block.margin.basis_at(coordinates), dtype=float)
    if x_rows.shape != (len(supported), x_size):
        kind = type(placement.block.margin).__name__
        raise PluginError(
            f"{kind}.basis_at gave shape {x_rows.shape}, not {(len(supported), x_size)}. Mend it and axes."
        )
    x_rows = x_rows if placement.rotation is None else x_rows @ placement.rotation
    first, own = np.zeros(1, int), placement.coefficients
    # The last row and column are for the mean of the predictor, whose uncertainty Marra and Wood (2012) add
    # to a centred effect: its band would otherwise pinch to nothing where the constraint pins it.
    joint = np.pad(fit.covariance.blocks(0, first, 0, first)[0, own, own], (0, 1))
    if placement.block.centred and options.with_mean:
        means = fit.remember("column_means", column_means)
        with_mean = fit.covariance.times(means[:, None])[:, 0]
        joint[-1] = joint[:, -1] = np.append(with_mean[own], means @ with_mean)
    by_x = np.tensordot(x_rows, joint[:-1, :-1].reshape(x_size, t_size, x_size, t_size), 1)
    variance = _along_t(np.einsum("mjbk,mb->mjk", by_x, x_rows), t_rows)
    variance += 2 * x_rows @ joint[-1, :-1].reshape(x_size, t_size) @ t_rows.T + joint[-1, -1]
    multiple = np.nan
    if options.simultaneous:
        places = np.argwhere(supported)
        if len(places) > _MOST_SIMULATED_POINTS:  # A smooth surface peaks no higher on a finer grid.
            places = np.random.default_rng(0).choice(places, _MOST_SIMULATED_POINTS, replace=False)
        rows = (x_rows[places[:, 0], :, None] * t_rows[places[:, 1], None]).reshape(
            len(places), placement.width
        )
        rows = np.column_stack([rows, np.ones(len(rows))])
        multiple = simultaneous_quantile(
            rows, joint, options.level, standard_draws(len(joint), options.seed, fit.covariance.clusters)
        )
    return x_rows @ fit.solution.coefficients[own].reshape(x_size, t_size) @ t_rows.T, variance, multiple


def _random_effect(
    fit: Fitted,
    placement: Placement,
    coordinates: dict[str, Array],
    t_rows: Array,
    supported: Array,
    options: BandOptions,
) -> tuple[Array, Array, Array]:
    ((name, wanted),), own = coordinates.items(), placement.coefficients
    levels = pd.Index(default_axes(placement)[name]).get_indexer(pd.Index(wanted))
    slabs = np.array_split(levels, len(levels) // 500 + 1)
    blocks = np.concatenate(
        [fit.covariance.blocks(placement.part, each, placement.part, each)[:, own, own] for each in slabs]
    )
    multiples = np.full((len(levels), 1), np.nan)
    if options.simultaneous:
        draws, rows = (
            standard_draws(placement.width, options.seed, fit.covariance.clusters, 2000),
            t_rows[:: len(t_rows) // 200 + 1],
        )
        multiples[:, 0] = [simultaneous_quantile(rows, block, options.level, draws) for block in blocks]
    theta = fit.design.parts[placement.part].by_level(fit.solution.coefficients)[levels, own]
    return theta @ t_rows.T, _along_t(blocks, t_rows), multiples


def _along_t(covariances: Array, t_rows: Array) -> Array:
    """Turn m covariances of the t margin's coefficients into m x T variances."""
    squares = (t_rows[:, :, None] * t_rows[:, None]).reshape(len(t_rows), -1)
    return covariances.reshape(len(covariances), squares.shape[1]) @ squares.T
