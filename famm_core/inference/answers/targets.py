"""What a question is about: the curves of a term, or the contrast of two settings."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

import attrs
import numpy as np

from famm_core.data.table import Table
from famm_core.errors import DataError, ModelError, listing, warn
from famm_core.inference.answers.cells import (
    Cells,
    EmptyCellError,
    checked_name,
    described,
    empty_cells,
    names_by_term,
)
from famm_core.inference.answers.estimand import Estimand, FixedEffects, points_between, points_within
from famm_core.inference.answers.rates import rates_of_term
from famm_core.protocols.term import CurveMargin
from famm_core.results.effects import BandOptions, Effect, effects
from famm_core.results.fitted import Fitted
from famm_core.results.fixed_block import FixedBlock, default_axes
from famm_core.results.satterthwaite import covariate_columns

_MOST_CURVES = 2000


@attrs.frozen(eq=False)
class Target:
    """A name for plots and messages, the curves, and any level that they are differences from."""

    name: str
    curves: list[Estimand]
    reference: str = ""

    @property
    def less_reference(self) -> str:
        """The end of a title."""
        return f" less {self.reference}" * bool(self.reference)

    def title(self, curve: Estimand) -> str:
        """Name one of the curves."""
        tags = [
            level if isinstance(level, str) else described({name: level})
            for name, level in curve.tags.items()
        ]
        return f"{self.name} [{', '.join(tags)}]{self.less_reference}" if tags else self.name


def references(fit: Fitted, term: str) -> dict[str, str]:
    """Give each factor of a term the level that its curves are differences from, if there is one."""
    untagged: dict[str, set[str]] = {}
    for placement in fit.placements_of(term):
        margin = placement.block.margin
        for factor, levels in (margin.indicated_levels if isinstance(margin, CurveMargin) else {}).items():
            untagged.setdefault(factor, set(levels)).discard(placement.block.tags[factor])
    return {factor: str(levels.pop()) for factor, levels in untagged.items() if len(levels) == 1}


def effects_along(fit: Fitted, term: Any, at: Any, between: Any, derivative: Any = 0) -> FixedEffects:
    """Give the effects over a window of t; for a scalar response, of the term's one coordinate if it has one."""
    if fit.scalar and isinstance(term, str):
        held = at if isinstance(at, Mapping) else {}
        axes = {
            name: values
            for placement in fit.placements_of(term)
            for name, values in default_axes(placement).items()
            if name not in held and values.dtype.kind != "U"
        }
        if len(axes) == 1:
            ((name, values),) = axes.items()
            return FixedEffects(fit, points_within(values, name, between), derivative, name)
    return FixedEffects(fit, points_between(fit, between), derivative)


def target_of(fixed: FixedEffects, term: Any, second: Any, at: Any) -> Target:
    """Read a term with the coordinates `at`, or the two settings of a contrast."""
    if not (at is None or isinstance(at, Mapping)) or "t" in (at or ()):
        raise ModelError("at= maps a term's coordinates to their values. For a stretch of t, pass between=.")
    if isinstance(term, Mapping) != isinstance(second, Mapping) or not isinstance(second, Mapping | None):
        raise ModelError(
            'Name a term, or give two settings such as {"sex": "male"} and {"sex": "female"}. '
            "A window of t is given by name, as between=(start, end)."
        )
    if second is None:
        return _of_term(fixed, term, at or {})
    return _of_contrast(fixed, {**(at or {}), **second, **term}, {**(at or {}), **term, **second})


def _of_term(fixed: FixedEffects, term: Any, at: Mapping[str, Any]) -> Target:
    fit = fixed.fit
    label, curves = fit.find_term(term), list[Estimand]()
    if any(placement.random for placement in fit.placements_of(label)):
        raise ModelError(f"{label} is a random effect, and this is for fixed ones. coef gives its curves.")
    rates_of_term(fit, label, fixed.order)
    _refuse_other_variables(fit, label, at)
    for placement in fit.placements_of(label):
        for name, values in default_axes(placement).items():
            if name not in (*at, fixed.axis) and values.dtype.kind != "U":
                raise ModelError(
                    f"{label} has a curve for each value of {name}. Choose some, as in "
                    f"at={{{name!r}: [{values[len(values) // 2]:.3g}]}}, or contrast two settings."
                )
    along = {fixed.axis: fixed.t} if fixed.axis else {"t": fixed.t[:1]}
    for effect in effects(fit, label, {**at, **along}, BandOptions(with_mean=False)):
        curves += _of_block(fixed, effect)
    if len(curves) > _MOST_CURVES:
        raise ModelError(
            f"{label} has {len(curves):,} curves there. Choose at most {_MOST_CURVES:,}, with at=."
        )
    curves, known = _with_data(label, curves), references(fit, label)
    return Target(label, curves, "".join(known.values()) * (len(fit.design.variables[label]) == 1))


def _refuse_other_variables(fit: Fitted, term: str, at: Mapping[str, Any]) -> None:
    names = names_by_term(fit)
    own = {*names[term], *(name for each in fit.placements_of(term) for name in default_axes(each))}
    others = [name for name in itertools.chain(*names.values()) if name in at and name not in own]
    if names[term] and others:
        raise ModelError(
            f"{others[0]} is no part of the term {term}. For its effect at a value of {others[0]}, keep at= and give "
            f"two settings in place of the term, as {{{names[term][0]!r}: ...}}, {{{names[term][0]!r}: ...}}."
        )


def _with_data(term: str, curves: list[Estimand]) -> list[Estimand]:
    """Leave out the curves that need an empty cell, where the fit has zeros or another cell's values."""
    if not curves:
        return curves
    fit = curves[0].effects.fit
    if fit.data is None:  # Only the zeros still show.
        crossed = len(fit.design.variables[term]) > 1 and bool(references(fit, term))
        lost = [curve for curve in curves if crossed and not curve.estimate.any()]
        cause = f"Some levels never occur together, so {term} cannot be estimated"
    else:
        empty, cells = empty_cells(fit, term), Cells(curves[0].effects)
        lost = [curve for curve in curves if empty and not cells.is_estimable(curve.x)]
        cause = f"No curve has {listing([f'({described(cell)})' for cell in empty])}, so {term} cannot be estimated"
    if len(lost) == len(curves):
        raise EmptyCellError(f"{cause}. Contrast two settings that occur, or use pairwise.")
    if lost:
        warn(f"{cause} at {listing([f'({described(each.tags)})' for each in lost])}, which is left out.")
    return [curve for curve in curves if curve not in lost]


def _of_block(fixed: FixedEffects, effect: Effect) -> Iterator[Estimand]:
    """Give a curve for each combination of the coordinates that it does not run along."""
    fit, placement = fixed.fit, effect.placement
    others = {name: values for name, values in effect.axes.items() if name != fixed.axis}
    if fixed.axis:
        block = FixedBlock.of(fit, placement, others | {fixed.axis: fixed.t}, fit.grid)
    else:
        block = FixedBlock.of(fit, placement, others, fixed.t)
    places = list(itertools.product(*(values.tolist() for values in others.values())))
    pieces = (np.split(each, len(places)) if places else [] for each in (block.x_rows, block.supported))
    for place, x_rows, supported in zip(places, *pieces, strict=True):
        tags = {**placement.block.tags, **dict(zip(others, place, strict=True))}
        if not supported.all():
            raise ModelError(
                f"{placement.term} does not act on all of this window at {described(tags)}. Narrow it with between=."
            )
        x = np.zeros((len(x_rows), fixed.columns))
        x[:, covariate_columns(fit.design)[placement]] = x_rows
        yield Estimand(fixed, tags, x)


def _of_contrast(fixed: FixedEffects, *given: Mapping[str, Any]) -> Target:
    fit, cells = fixed.fit, Cells(fixed)
    first, second = ({checked_name(fit, name): value for name, value in each.items()} for each in given)
    differing = [name for name in first if not np.array_equal(first[name], second[name])]
    if not differing:
        raise ModelError("The two settings differ in no term. Give a variable a different value in each.")
    if fit.offset is not None and set(differing) & set(Table({}).names_in(fit.offset.name)):
        raise DataError(
            f"These settings change the offset {fit.offset.name}. Use contrast, which follows it."
        )
    terms = [term for term, names in cells.names.items() if set(names) & set(differing)]
    words = [
        described({name: each[name] if np.isscalar(each[name]) else "a curve" for name in differing})
        for each in (first, second)
    ]
    return Target(
        " less ".join(words),
        [Estimand(fixed, {}, cells.estimable(cells.x(first, terms) - cells.x(second, terms)))],
    )
