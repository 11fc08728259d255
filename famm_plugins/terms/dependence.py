"""From the ways to say how a random effect's levels are correlated, to one precision matrix."""

import re
from typing import Any

import numpy as np
import pandas as pd

from famm_core import Curves, DataError, ModelError
from famm_core.extend import Array, Frame, Matrix, as_floats, level_text, listing, suggest, warn
from famm_plugins import correlation as precisions

_ORDERS = ("ar1", "rw1", "rw2")
_KERNELS = ("matern", "exponential", "gaussian")
_SETTINGS = {
    "precision": (),
    "neighbours": ("rho",),
    "coordinates": ("correlation", "range", "smoothness"),
    "correlation": ("rho",),
}


def levels_and_precision(data: Frame, group: str, options: dict[str, Any]) -> tuple[Array, Matrix]:
    """Give a factor's levels, with or without data, and their precision; None if they are independent."""
    options = {key: value for key, value in options.items() if value is not None}
    factor = data.factor(group)
    if not options:
        return factor.used_levels(), None
    source = next((key for key in _SETTINGS if key in options), None)
    if source is None or set(options) - {source, *_SETTINGS[source]}:
        raise ModelError(
            f"The options {listing(options)} do not go together. Give precision; neighbours, with rho; "
            'coordinates, with correlation, range and smoothness; or correlation="ar1" with rho, "rw1" or "rw2".'
        )
    given = options.pop(source)
    if source == "precision":
        precision = precisions.as_precision(data.setting(given))
    elif source == "neighbours":
        precision = precisions.car(data.setting(given), **options)
    elif source == "coordinates":
        precision = precisions.spatial(
            _by_level(data, group, given), options.pop("correlation", "matern"), **options
        )
    else:
        precision = _ordered(given, factor.levels, options.get("rho"))
    return _match(precision, data, group, source), precision.matrix


def _ordered(kind: Any, levels: Array, rho: Any) -> precisions.Precision:
    if kind not in _ORDERS:
        advice = "Give coordinates= with it." if kind in _KERNELS else suggest(kind, _ORDERS + _KERNELS)
        raise ModelError(f"correlation={kind!r:.40} does not order the levels. {advice}")
    if (kind == "ar1") != (rho is not None):
        raise ModelError('correlation="ar1" needs rho, and a random walk takes none.')
    if (levels[:-1] < levels[1:]).all():  # Text was sorted letter by letter, which puts V10 before V2.
        levels = np.array(sorted(levels, key=_natural_order))
    positions = pd.to_numeric(pd.Series(levels), errors="coerce").to_numpy(float)
    numeric = not np.isnan(positions).any()
    if numeric:
        levels, positions = levels[np.argsort(positions)], np.sort(positions)
    if kind == "ar1":
        return precisions.Precision(
            precisions.ar1(positions if numeric else len(levels), rho).matrix, tuple(levels)
        )
    if numeric and not np.allclose(np.diff(positions, 2), 0):
        warn(
            "Its levels are unevenly spaced, but count as one step apart. Add the absent ones as categories."
        )
    return precisions.Precision(precisions.random_walk(len(levels), int(kind[-1])).matrix, tuple(levels))


def _natural_order(level: str) -> list[Any]:
    return [int(piece) if k % 2 else piece for k, piece in enumerate(re.split(r"([0-9]+)", level))]


def _by_level(data: Frame, group: str, given: Any) -> Any:
    """Reduce coordinates that come with each curve to one labelled row for each level."""
    everything = data.all_rows()
    factor = everything.factor(group)
    if isinstance(given, list | tuple) and given and all(isinstance(name, str) for name in given):
        values = np.column_stack([everything.numbers(name) for name in given])
    else:
        values = data.setting(given)
        labels = getattr(values, "index", None)
        labelled = isinstance(labels, pd.Index) and not isinstance(labels, pd.RangeIndex) and labels.is_unique
        if labelled and set(data.factor(group).used_levels()) <= set(map(level_text, values.index)):
            return values
        values = as_floats(values.values if isinstance(values, Curves) else values, "coordinates")
        if values.ndim == 0 or len(values) != len(everything):
            return values
    by_curve = pd.DataFrame(values.reshape(len(values), -1), index=factor.codes).drop(-1, errors="ignore")
    places = by_curve.groupby(level=0)
    moving = (places.nunique() > 1).any(axis=1)
    if moving.any():
        level = str(factor.levels[moving.idxmax()])
        raise DataError(
            f"The coordinates differ within the level {level!r} of {group}. Give each level one place."
        )
    first = places.first()
    return first.set_axis(factor.levels[first.index])


def _match(precision: precisions.Precision, data: Frame, group: str, source: str) -> Array:
    factor, size = data.factor(group), precision.matrix.shape[0]
    used = factor.used_levels()
    if precision.levels is not None:
        levels = np.array([level_text(label) for label in precision.levels], dtype=str)
        if len(absent := np.setdiff1d(used, levels)):
            raise DataError(f"{group} has levels that {source} lacks: {listing(absent)}. Add them there.")
        return levels
    for levels in (factor.levels, data.all_rows().factor(group).used_levels(), used):
        if len(levels) == size:
            return levels
    raise DataError(
        f"{source} is for {size} levels but {group} has {len(factor.levels)}. "
        f"Label its rows, or make {group} a categorical with all the levels in their order."
    )
