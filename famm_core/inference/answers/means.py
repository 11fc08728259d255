"""Marginal mean curves for the cells of a design, and their pairwise differences."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.factor import level_text
from famm_core.errors import DataError, ModelError, listing, suggest, warn
from famm_core.inference.answers.cells import Cells, EmptyCellError, checked_name, described, required_levels
from famm_core.inference.answers.estimand import Estimand, FixedEffects, tidy
from famm_core.results.fitted import Fitted
from famm_core.results.t_process import two_sided_tail

_SCALES = ("response", "link")
_COLUMNS = ("t", "estimate", "se", "lower", "upper")
_MOST_CURVES = 2000


def on_response_scale(fit: Fitted, scale: Any) -> bool:
    """Read the option ``scale=``, and tell whether the link has to be undone."""
    if scale not in _SCALES:
        raise ModelError(f"There is no scale called {scale!r:.40}. {suggest(scale, _SCALES)}")
    return scale == "response" and not fit.solution.family.linear


def variable_names(fit: Fitted, given: Any) -> list[str]:
    """Read no variable, one, or several."""
    several = isinstance(given, Iterable) and not isinstance(given, str)
    names = [] if given is None else given if several else [given]
    return list(dict.fromkeys(checked_name(fit, name) for name in names))


def cell_means(fixed: FixedEffects, by: Sequence[str], at: Any) -> list[Estimand]:
    """Give the predictor of each cell of the variables `by`, with the values in `at` for them or for others."""
    fit = fixed.fit
    _ = fit.training
    if not isinstance(at, Mapping | None):
        raise ModelError('at= maps variables to their values, such as {"age": 40}.')
    values = {checked_name(fit, name): value for name, value in (at or {}).items()}
    levels = {
        name: np.atleast_1d(values.pop(name)).tolist() if name in values else required_levels(fit, name)
        for name in by
    }
    for name, value in values.items():
        if np.ndim(value) and fit.frame.kind(name) != "curves":
            raise DataError(f"at= gives several values of {name}. Give one, or name {name} in by too.")
    _refuse_count(math.prod(map(len, levels.values())), "cells")
    cells, curves, empty = Cells(fixed), [], {}
    offset = cells.offset()
    for cell in (dict(zip(levels, each, strict=True)) for each in itertools.product(*levels.values())):
        try:
            curves.append(Estimand(fixed, cell, cells.estimable(cells.x(values | cell)), offset))
        except EmptyCellError as error:
            empty[f"({described(cell)})"] = error
    if empty and not curves:
        raise next(iter(empty.values()))
    if empty:
        warn(f"There is no mean for {listing(empty)}. {next(iter(empty.values()))}")
    return curves


def mean_table(curves: Sequence[Estimand], level: float, *, simultaneous: bool, unlink: bool) -> pd.DataFrame:
    """Give the curves with their bands, which are found on the scale of the predictor."""
    family, results = curves[0].effects.fit.solution.family, []
    for curve in curves:
        result = _band(curve, curve.multiple(level, simultaneous=simultaneous))
        if unlink:
            ends = np.sort([family.mean(result["lower"]), family.mean(result["upper"])], axis=0)
            se = curve.se * np.abs(family.mean_slope(curve.estimate))
            result |= {"estimate": family.mean(curve.estimate), "se": se, "lower": ends[0], "upper": ends[1]}
        results.append(result)
    return tidy(curves, results, _COLUMNS)


def differences(curves: Sequence[Estimand], factor: str, *, unlink: bool) -> list[Estimand]:
    """Subtract each level of a factor from each later one, within the cells of the other variables."""
    within: dict[tuple[Any, ...], list[Estimand]] = {}
    for curve in curves:
        others = tuple((name, level) for name, level in curve.tags.items() if name != factor)
        within.setdefault(others, []).append(_linearised(curve) if unlink else curve)
    _refuse_count(sum(math.comb(len(own), 2) for own in within.values()), "pairs")
    found = []
    for others, own in within.items():
        cell = {name + "_" * (name in ("first", "second")): level for name, level in others}
        for second, first in itertools.combinations(own, 2):
            found.append(
                first.less(second, cell | {"first": first.tags[factor], "second": second.tags[factor]})
            )
    return found


def pair_name(curve: Estimand, factor: str) -> str:
    """Name a difference."""
    cell = {name: level for name, level in curve.tags.items() if name not in ("first", "second")}
    pair = f"{factor}: {level_text(curve.tags['first'])} less {level_text(curve.tags['second'])}"
    return f"{pair} [{described(cell)}]" if cell else pair


def pair_table(curves: Sequence[Estimand], level: float, *, simultaneous: bool) -> pd.DataFrame:
    """Give the differences, with bands and p-values that allow for their number."""
    results = []
    for curve in curves:
        pointwise = two_sided_tail(curve.t_values, curve.freedom)
        p_values = len(curves) * (curve.process.tail(pointwise) if simultaneous else pointwise)
        multiple = curve.multiple(level, simultaneous=simultaneous, among=len(curves))
        results.append(_band(curve, multiple) | {"p_value": p_values.clip(max=1)})
    return tidy(curves, results, (*_COLUMNS, "p_value"))


def _band(curve: Estimand, multiple: Array) -> dict[str, Array]:
    estimate, half_width = curve.estimate, multiple * curve.se
    values = curve.t, estimate, curve.se, estimate - half_width, estimate + half_width
    return dict(zip(_COLUMNS, values, strict=True))


def _linearised(curve: Estimand) -> Estimand:
    """Give the mean on the response's scale, to first order in the coefficients."""
    family = curve.effects.fit.solution.family
    slope = family.mean_slope(curve.estimate)
    shift = family.mean(curve.estimate) - slope * (curve.estimate - curve.shift)
    return attrs.evolve(curve, x=slope[:, None] * curve.x, shift=shift)


def _refuse_count(count: int, what: str) -> None:
    if not 0 < count <= _MOST_CURVES:
        raise ModelError(
            f"That makes {count:,} {what}. Choose levels that make 1 to {_MOST_CURVES:,}, with at=."
        )
