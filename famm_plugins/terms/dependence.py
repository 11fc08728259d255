"""From the ways to say how a random effect's levels are correlated, to one precision matrix."""

import contextlib
import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from famm_core import Curves, DataError, ModelError
from famm_core.extend import (
    Array,
    Frame,
    GroupMargin,
    PrecisionModel,
    as_floats,
    level_text,
    listing,
    suggest,
    warn,
)

if TYPE_CHECKING:
    from famm_plugins.correlation import Precision

_ESTIMATE = "estimate"
_FEWEST_TO_ESTIMATE = 4
_ORDERS = ("ar1", "rw1", "rw2")
_KERNELS = ("matern", "exponential", "gaussian")
_SETTINGS = {
    "precision": (),
    "neighbours": ("rho",),
    "coordinates": ("correlation", "range", "smoothness"),
    "correlation": ("rho",),
}


def group_margin(data: Frame, group: str, options: dict[str, Any], *, estimate_open: bool) -> GroupMargin:
    """Give a factor's levels, with or without data, and what ties them together."""
    options = {key: value for key, value in options.items() if value is not None}
    factor = data.factor(group)
    if not options:
        return GroupMargin(group, factor.used_levels())
    from famm_plugins import correlation as precisions
    from famm_plugins.correlation._estimated import EstimatedAr1, EstimatedCar, EstimatedRange

    source = next((key for key in _SETTINGS if key in options), None)
    if source is None or set(options) - {source, *_SETTINGS[source]}:
        raise ModelError(
            f"The options {listing(options)} do not go together. Give precision; neighbours, with rho; "
            'coordinates, with correlation, range and smoothness; or correlation="ar1" with rho, "rw1" or "rw2".'
        )
    given = options.pop(source)
    if estimate_open and (source == "coordinates" or (source == "correlation" and str(given) == "ar1")):
        options.setdefault("range" if source == "coordinates" else "rho", _ESTIMATE)
    estimated = any(
        isinstance(options.get(key), str) and options[key] == _ESTIMATE for key in ("rho", "range")
    )
    model: PrecisionModel | None = None
    if source == "precision":
        precision = precisions.as_precision(data.setting(given))
    elif source == "neighbours":
        precision = precisions.car(data.setting(given), **({} if estimated else options))
        model = EstimatedCar(precision.matrix) if estimated else None
    elif source == "coordinates":
        places, kernel = _by_level(data, group, given), options.pop("correlation", "matern")
        if estimated:
            model = EstimatedRange.of(places, kernel, options.get("smoothness", 1.5))
            # The shortest range checks the options and labels the levels, and needs no nugget unless two coincide.
            options["range"] = model.from_search_scale("range", model.search_ranges()["range"][0])
        precision = precisions.spatial(places, kernel, **options)
    else:
        precision, positions = _ordered(given, factor.levels, 0.0 if estimated else options.get("rho"))
        model = EstimatedAr1(positions) if estimated else None
    levels = _match(precision, data, group, source)
    if model is None:
        return GroupMargin(group, levels, precision=precision.matrix)
    if len(factor.used_levels()) < _FEWEST_TO_ESTIMATE:
        raise ModelError(
            f"{group} has fewer than {_FEWEST_TO_ESTIMATE} levels with data, too few to tell how they are correlated. "
            f"Give {'range' if source == 'coordinates' else 'rho'} a value."
        )
    return GroupMargin(group, levels, precision_model=model)


def _ordered(kind: Any, levels: Array, rho: Any) -> tuple["Precision", Array]:
    from famm_plugins import correlation as precisions

    """Give the precision of levels in their order, and their positions."""
    if kind not in _ORDERS:
        advice = "Give coordinates= with it." if kind in _KERNELS else suggest(kind, _ORDERS + _KERNELS)
        raise ModelError(f"correlation={kind!r:.40} does not order the levels. {advice}")
    if (kind == "ar1") != (rho is not None):
        raise ModelError('correlation="ar1" needs rho, a number or "estimate", and a random walk takes none.')
    if (levels[:-1] < levels[1:]).all():  # Text was sorted letter by letter, which puts V10 before V2.
        levels = np.array(sorted(levels, key=_natural_order))
    positions = pd.to_numeric(pd.Series(levels), errors="coerce").to_numpy(float)
    numeric = not np.isnan(positions).any()
    if numeric:
        levels, positions = levels[np.argsort(positions)], np.sort(positions)
    if kind == "ar1":
        positions = positions if numeric else np.arange(float(len(levels)))
        return precisions.Precision(precisions.ar1(positions, rho).matrix, tuple(levels)), positions
    if numeric and not np.allclose(np.diff(positions, 2), 0):
        warn(
            "Its levels are unevenly spaced, but count as one step apart. Add the absent ones as categories."
        )
    return precisions.Precision(
        precisions.random_walk(len(levels), int(kind[-1])).matrix, tuple(levels)
    ), positions


def _natural_order(level: str) -> list[Any]:
    return [int(piece) if k % 2 else piece for k, piece in enumerate(re.split(r"([0-9]+)", level))]


def _by_level(data: Frame, group: str, given: Any) -> Any:
    """Reduce coordinates that come with each curve to one labelled row for each level."""
    everything = data.all_rows()
    factor = everything.factor(group)
    if isinstance(given, list | tuple) and given and all(isinstance(name, str) for name in given):
        values = np.column_stack([everything.numbers(name) for name in given])
        for name in given:  # A saved model keeps its settings, and needs these to refit.
            with contextlib.suppress(DataError):  # The name may be an expression.
                data.setting(name)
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


def _match(precision: "Precision", data: Frame, group: str, source: str) -> Array:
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
