"""The covariates of a cell of the design, where some variables are set and the others are averaged over.

Other factors, and numbers that take two values, count each level equally, so that neither the coding nor
the sizes of the groups matter. Any other covariate's effect is averaged over the training curves.
"""

import functools
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.curves import Curves
from famm_core.data.factor import Factor, level_text
from famm_core.data.frame import Frame, on_grid, row_numbers, subset, table_of
from famm_core.data.table import Table
from famm_core.design.rows import Rows, cells_per_curve
from famm_core.errors import DataError, ModelError, collect_warnings, suggest
from famm_core.inference.answers.estimand import FixedEffects
from famm_core.results.fitted import Fitted
from famm_core.results.new_data import as_one_row, open_new_data
from famm_core.results.satterthwaite import covariate_columns, fixed_covariates

_MOST_NUMBERS = 12  # that can serve as the levels of a factor


class EmptyCellError(ModelError):
    """A mean needs a combination of levels that no curve has."""


def names_by_term(fit: Fitted) -> dict[str, list[str]]:
    """List the names of the data that each fixed term uses."""
    table = Table({}) if fit.data is None else table_of(fit.frame)
    return {
        term: list(
            dict.fromkeys(name for text in fit.design.variables[term] for name in table.names_in(text))
        )
        for term in dict.fromkeys(placement.term for placement in fit.design.placements_of(0))
    }


def checked_name(fit: Fitted, given: Any) -> str:
    """Find the variable of a fixed term that `given` names, by itself or as in ``factor(dose)``."""
    known = list(dict.fromkeys(itertools.chain(*names_by_term(fit).values())))
    if isinstance(given, str) and given in known:
        return given
    if isinstance(given, str) and "factor(" in given and (inner := Table({}).names_in(given))[0] in known:
        return inner[0]
    raise DataError(f"No fixed term has the variable {given!r:.60}. {suggest(given, known)}")


def levels_of(fit: Fitted, name: str, most_numbers: int = 2) -> list[Any] | None:
    """List a factor's levels, or a number's values if it has few or is used as a factor; else give None."""
    frame = fit.frame
    if frame.kind(name) != "numbers":
        return frame.factor(name).used_levels().tolist() if frame.kind(name) == "factor" else None
    values, table = np.unique(frame.numbers(name)), table_of(frame)
    as_factor = any(
        table.names_in(text) == [name] and frame.kind(text) == "factor"
        for term in names_by_term(fit)
        for text in fit.design.variables[term]
    )
    return values.tolist() if as_factor or len(values) <= most_numbers else None


def required_levels(fit: Fitted, name: str) -> list[Any]:
    """List the levels of a variable that is to divide the design into cells."""
    if (levels := levels_of(fit, name, _MOST_NUMBERS)) is None:
        raise DataError(f"{name} is not a factor. Choose its values, as in at={{{name!r}: [1, 2]}}.")
    return levels


def has_levels(frame: Frame, setting: Mapping[str, Any]) -> Array:
    """Mark the curves that have these levels."""
    marks = np.ones(len(frame), bool)
    for name, level in setting.items():
        if frame.kind(name) == "factor":
            marks &= frame.positions(name, np.array([level_text(level)])) == 0
        else:
            marks &= frame.numbers(name) == level
    return marks


def empty_cells(fit: Fitted, term: str) -> list[dict[str, Any]]:
    """List the combinations of levels that no curve has, in the interactions that take in a term."""
    names, found = names_by_term(fit), list[dict[str, Any]]()
    for own in (own for own in names.values() if len(own) > 1 and set(names[term]) <= set(own)):
        levels = {name: each for name in own if (each := levels_of(fit, name))}
        for cell in (dict(zip(levels, each, strict=True)) for each in itertools.product(*levels.values())):
            if (
                not any(each.items() <= cell.items() for each in found)
                and not has_levels(fit.frame, cell).any()
            ):
                found.append(cell)
    return found


def described(setting: Mapping[str, Any]) -> str:
    """Write a cell as text."""
    texts = {
        name: f"{v:.6g}" if isinstance(v, float) and v % 1 else level_text(v) for name, v in setting.items()
    }
    return ", ".join(f"{name} = {text}" for name, text in texts.items())


@attrs.frozen(eq=False, slots=False)
class Cells:
    """Gives the x of cells, as 1 x q, or len(t) x q if a covariate changes along t."""

    effects: FixedEffects
    names: dict[str, list[str]] = attrs.field()
    _known: dict[Any, Array] = attrs.Factory(dict)

    @names.default
    def _names(self) -> dict[str, list[str]]:
        return names_by_term(self.effects.fit)

    def x(self, setting: Mapping[str, Any], terms: Iterable[str] | None = None) -> Array:
        """Add up some fixed terms, or all."""
        total = np.zeros((1, self.effects.columns))
        for term in self.names if terms is None else terms:
            own = {name: setting[name] for name in self.names[term] if name in setting}
            key = (term, *((name, value if np.isscalar(value) else id(value)) for name, value in own.items()))
            if key not in self._known:
                self._known[key] = self._of_term(term, own)
            total = total + self._known[key]
        return total

    def is_estimable(self, x: Array) -> bool:
        """Tell whether `x` is free of how an effect is split between covariates that always go together."""
        columns, scale, unseen = self._unseen_directions
        scaled = x[:, columns] / scale
        return bool(np.abs(scaled @ unseen).max(initial=0) <= 1e-6 * max(np.abs(scaled).max(initial=0), 1e-6))

    def estimable(self, x: Array) -> Array:
        """Give `x` back, or refuse it."""
        if not self.is_estimable(x):
            raise EmptyCellError(
                "The data cannot tell some of these variables apart, as when one factor is nested in another. "
                "Make the inner one a random effect, or hold it at a level that occurs, with at=."
            )
        return x

    @functools.cached_property
    def _unseen_directions(self) -> tuple[list[int], Array, Array]:
        """The single columns of x, their sizes, and the combinations of them that are zero for every curve."""
        fit = self.effects.fit
        single = {
            placement: own.start
            for placement, own in covariate_columns(fit.design).items()
            if own.stop - own.start == 1 and not placement.per_point
        }
        if fit.data is None or not single:
            return [], np.ones(0), np.zeros((0, 0))
        columns, root = list(single.values()), np.zeros((len(single), len(single)))
        with collect_warnings(silent=True):
            for batch in on_grid(fit.frame, fit.grid[:1]).batches(self.effects.columns):
                x = fixed_covariates(Rows.of(fit.design, batch, single), batch, single)[:, 0, columns]
                root = np.asarray(np.linalg.qr(np.vstack([root, x]), mode="r"))
        scale = np.where(root.any(axis=0), np.linalg.norm(root, axis=0) / np.sqrt(len(fit.frame)), 1)
        _, sizes, directions = np.linalg.svd(root / scale)
        return columns, scale, directions[sizes <= 1e-10 * sizes[0]].T

    def offset(self) -> Array | float:
        """Give the mean offset of the training curves."""
        fit, total = self.effects.fit, np.zeros(len(self.effects.t))
        if fit.offset is None:
            return 0.0
        for batch in on_grid(fit.frame, self.effects.t).batches():
            total += np.broadcast_to(fit.offset.at(batch), (len(batch), len(total))).sum(axis=0)
        return total / len(fit.frame)

    def _of_term(self, term: str, given: Mapping[str, Any]) -> Array:
        fit = self.effects.fit
        rest = [name for name in self.names[term] if name not in given]
        if fit.data is None:
            if rest:
                raise ModelError(
                    f"This averages {term} over {rest[0]}, but the model was saved without its training data. "
                    f"Give a value of {rest[0]}, or fit the model again."
                )
            return self._at(term, given)
        factors = {name: levels for name in self.names[term] if (levels := levels_of(fit, name)) is not None}
        balanced = [name for name in rest if name in factors]
        found = []
        for chosen in itertools.product(*(factors[name] for name in balanced)):
            setting = {**given, **dict(zip(balanced, chosen, strict=True))}
            found.append(self._at(term, setting) if balanced == rest else self._averaged(term, setting))
            cell = {name: setting[name] for name in factors if _is_among(setting[name], factors[name])}
            if len(cell) > 1 and not has_levels(fit.frame, cell).any():
                raise EmptyCellError(
                    f"No curve has {described(cell)}, so {term} says nothing of that cell. Hold the other "
                    "factors at levels that occur, with at=, or leave the interaction out."
                )
        return np.mean(found, axis=0)

    def _at(self, term: str, setting: Mapping[str, Any]) -> Array:
        fit, t = self.effects.fit, self.effects.t
        if not setting:
            return self._summed(term, Frame(Table({}, size=1), np.arange(1), t, np.ones(1)))
        frame = open_new_data(fit, as_one_row(setting, "A setting"), t, fit.placements_of(term))
        if len(frame) != 1:
            raise DataError("Each setting needs exactly one value of each variable, and none may be missing.")
        return self._summed(term, frame)

    def _averaged(self, term: str, setting: Mapping[str, Any]) -> Array:
        fit, trained = self.effects.fit, table_of(self.effects.fit.frame)
        entries: dict[str, Any] = {name: trained.variable(name) for name in self.names[term]}
        for name, value in setting.items():
            if not np.isscalar(value) or isinstance(entries[name], Curves) or value != value:
                raise DataError(
                    f"{term} needs one value of {name}, or else a value of each of its variables."
                )
            column = np.full(trained.size or 0, value)
            entries[name] = Factor.of(column) if isinstance(entries[name], Factor) else column
        table = Table(entries, dict(fit.scales), trained.size, gridless=set(trained.gridless))
        frame = Frame(table, row_numbers(fit.frame), self.effects.t, fit.frame.counts)
        if setting:  # Only what was set can lie beyond the data, and one curve shows that.
            self._summed(term, subset(frame, slice(0, 1)))
        with collect_warnings(silent=True):
            batches = frame.batches(cells_per_curve(fit.design, frame))
            return np.sum([self._summed(term, batch) for batch in batches], axis=0) / len(frame)

    def _summed(self, term: str, batch: Frame) -> Array:
        placements = self.effects.fit.placements_of(term)
        return fixed_covariates(Rows.of(self.effects.fit.design, batch, placements), batch, placements).sum(
            axis=0
        )


def _is_among(value: Any, levels: list[Any]) -> bool:
    return bool(np.isscalar(value)) and level_text(value) in map(level_text, levels)
