"""Linear effects of numbers, factors, concurrent curves and their products."""

import itertools
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core import DataError, ModelError
from famm_core.extend import (
    Array,
    Block,
    Context,
    CurveMargin,
    Frame,
    PointMargin,
    TensorTerm,
    known_positions,
    level_text,
    suggest,
)
from famm_plugins.terms.advice import comparable_terms, warn_of_labels, warn_of_missing_baselines
from famm_plugins.terms.arguments import variable_names
from famm_plugins.terms.covariate import Covariate
from famm_plugins.terms.intercept import Intercept

_MOST_COLUMNS = 500
_CODINGS = ("reference", "effect")


@attrs.frozen(eq=False)
class Contrast:
    """One column of a factor's coding, named after `level`."""

    factor: str
    levels: Array
    level: str
    values: Array


@attrs.frozen(eq=False)
class Product(CurveMargin):
    """The product of some numbers and contrasts."""

    numbers: tuple[str, ...]
    contrasts: tuple[Contrast, ...]

    @property
    def indicated_levels(self) -> dict[str, Array]:
        """The levels of the factors that are coded by 0 and 1."""
        return {each.factor: each.levels for each in self.contrasts if each.values.min() == 0}

    def rows(self, data: Frame) -> Array:
        """Give the one column."""
        column = np.ones(len(data))
        for name in self.numbers:
            column = column * data.numbers(name)
        for contrast in self.contrasts:
            column = column * contrast.values[known_positions(data, contrast.factor, contrast.levels)]
        return column[:, None]


@attrs.frozen(eq=False)
class ConcurrentProduct(PointMargin):
    """A `Product` times curves at the response's own t."""

    scalars: Product
    curves: tuple[Covariate, ...]

    def rows(self, data: Frame) -> Array:
        """Give the one column."""
        column = self.scalars.rows(data)
        for covariate in self.curves:
            column = column * covariate.along_t(data, aloud=True)
        return column[..., None]


@attrs.frozen(eq=False, init=False)
class Linear(TensorTerm):
    """``z δ(t)`` for a number, a factor, a concurrent curve, or the product of several.

    Each contrast of a factor gets a curve δ(t) of its own. A factor keeps all its levels where the
    model lacks the term without it; of several such factors, the first in the alphabet does.

    Parameters
    ----------
    *names : str
        The variables to multiply.
    coding : {"reference", "effect"}, optional
        Differences from the reference level, or from the mean of the levels.
    reference : optional
        The level that has no curve of its own; the first by default.
    by, t_basis, penalty
        As for every `famm_core.extend.TensorTerm`.
    """

    name = "linear"

    names: tuple[str, ...] = attrs.field(converter=variable_names)
    coding: str = "reference"
    reference: Any = None

    def __init__(self, *names: str, coding: str = "reference", reference: Any = None, **shared: Any) -> None:
        if coding not in _CODINGS:
            raise ModelError(f"There is no coding called {coding!r}. {suggest(coding, _CODINGS)}")
        self.__attrs_init__(names, coding, reference, **shared)  # type: ignore[attr-defined]

    @property
    def covariates(self) -> Sequence[str]:
        """The variables that are multiplied."""
        return self.names

    @property
    def label(self) -> str:
        """The variables joined by colons."""
        return ":".join(self.names) if self.by is None else super().label

    def blocks(self, data: Frame, context: Context) -> Sequence[Block]:
        """Give a block for each combination of the factors' contrasts."""
        warn_of_labels(data, self.variables)
        numbers, factors, curves = (
            tuple(name for name in self.names if data.kind(name) == kind)
            for kind in ("numbers", "factor", "curves")
        )
        levels = {name: _checked_levels(data, name) for name in factors}
        if self.reference is not None and not any(
            level_text(self.reference) in each for each in levels.values()
        ):
            choices = [level for each in levels.values() for level in each]
            raise ModelError(
                f"The reference {self.reference!r} is no level of a factor. {suggest(self.reference, choices)}"
            )
        if np.prod([len(each) for each in levels.values()], dtype=float) > _MOST_COLUMNS:
            raise ModelError(f"It has more than {_MOST_COLUMNS} levels. Make it a random effect, with re().")
        present = _linear_terms(context)
        whole = [
            name for name in factors if not _spanned(frozenset(self.names) - {name}, name, present, data)
        ]
        if self.by is not None:
            contrasted = [name for name in factors if name not in whole]
            warn_of_missing_baselines(self.names, contrasted, self.by, data, context)
        combinations = list(
            itertools.product(*(self._contrasts(name, levels[name], name in whole) for name in factors))
        )
        if len(whole) == len(factors) > 1 and frozenset(numbers + curves) in present:
            del combinations[0]
        covariates = tuple(Covariate.concurrent(data, name) for name in curves)
        blocks = []
        for contrasts in combinations:
            product = Product(numbers, contrasts)
            margin = ConcurrentProduct(product, covariates) if curves else product
            blocks.append(self.block(margin, context, tags={each.factor: each.level for each in contrasts}))
        return blocks

    def _contrasts(self, factor: str, levels: Array, whole: bool) -> list[Contrast]:
        if len(levels) == 1 and not whole:
            raise DataError(
                f"{factor} has only the level {str(levels[0])!r}, so nothing to compare. Remove it."
            )
        reference = np.argmax(levels == level_text(self.reference)) if self.reference is not None else 0
        columns = np.eye(len(levels))
        if self.coding == "effect" and not whole:
            columns[:, reference] = -1
        return [
            Contrast(factor, levels, str(level), columns[k])
            for k, level in enumerate(levels)
            if whole or k != reference
        ]


def _linear_terms(context: Context) -> set[frozenset[str]]:
    """List the model's linear terms by their variables."""
    terms = comparable_terms(context)
    return {frozenset(term.variables) for term in terms if isinstance(term, Linear | Intercept)}


def _spanned(rest: frozenset[str], factor: str, present: set[frozenset[str]], data: Frame) -> bool:
    """Tell whether the model holds `rest`: itself, or as the sum over the levels of a factor named earlier."""
    others = [next(iter(term - rest)) for term in present if rest < term and len(term) == len(rest) + 1]
    return rest in present or any(other < factor and data.kind(other) == "factor" for other in others)


def _checked_levels(data: Frame, name: str) -> Array:
    """Give a factor's levels, unless it is a column of dates, or of numbers that some text has spoilt."""
    levels = data.factor(name).used_levels()
    if len(levels) > 10 and "factor(" not in name:
        texts = pd.Series(levels)
        if texts.str.match(r"\d{4}-\d\d-\d\d").all():
            raise DataError(
                f"{name} holds dates. Convert them to numbers, such as days, or write factor({name})."
            )
        numbers = pd.to_numeric(texts, errors="coerce")
        if (numbers % 1 > 0).mean() > 0.5 or 0 < numbers.isna().mean() < 0.2:
            raise DataError(
                f"{name} holds numbers as text, such as {str(levels[np.argmax(numbers.isna())])!r}. "
                f"Convert it, with NaN for missing values, or write factor({name})."
            )
    return levels
