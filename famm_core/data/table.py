"""The user's variables by name or expression, each converted and checked once."""

from collections.abc import Collection, Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.checks import as_floats, refuse_infinite
from famm_core.data.curves import Curves, is_out_of_core, storage, with_storage
from famm_core.data.expressions import Variable, evaluate
from famm_core.data.factor import Factor
from famm_core.data.fingerprints import SpotCheck, watched
from famm_core.data.lazy import LazyRows, is_dask
from famm_core.data.parser import parse
from famm_core.data.tree import Name, walk
from famm_core.errors import DataError, FormulaError, suggest

CURVE = "curve"  # Where the data lack this name, it numbers the rows.


@attrs.define(eq=False, repr=False)
class Table:
    """All rows of the data.

    Attributes
    ----------
    entries : mapping
        What the user gave.
    size : int or None
        The number of rows, taken from the first variable that is asked for.
    scales : dict
        The training means and standard deviations behind ``scale()``.
    converted : dict
        The variables asked for so far, by their text.
    gridless : set of str
        The functional variables that came as bare arrays.
    relabelled_grid : ndarray
        The grid that the response carried, if ``grid=`` replaced it.
    settings : set of str
        The entries that terms have asked for as they are, which a saved model needs in order to refit.
    scalar_response : bool
        The response came as one number for each row, and is held as curves of one point.
    """

    entries: Mapping[str, Any]
    scales: dict[str, tuple[Array, Array]] = attrs.Factory(dict)
    size: int | None = None
    converted: dict[str, Variable] = attrs.Factory(dict)
    gridless: set[str] = attrs.Factory(set)
    relabelled_grid: Array = attrs.Factory(lambda: np.empty(0))
    _sized_by: str = "the data"
    _factors: dict[str, Factor] = attrs.Factory(dict)
    _positions: dict[tuple[str, int], tuple[Array, Array]] = attrs.Factory(dict)
    settings: set[str] = attrs.Factory(set)
    scalar_response: bool = False
    _spot_checks: dict[str, SpotCheck] = attrs.Factory(dict)

    def variable(self, text: str) -> Variable:
        """Give a name's or an expression's numbers, factor or curves."""
        if text not in self.converted:
            self.put(text, self._find(text))
        return self.converted[text]

    def put(self, text: str, entry: Any) -> None:
        """Convert `entry` and keep it as the variable `text`."""
        variable = entry if isinstance(entry, Factor | Curves) else self._convert(entry, text)
        size = len(variable.codes if isinstance(variable, Factor) else variable)
        if self.size is None:
            self.size, self._sized_by = size, text
        if size != self.size:
            raise DataError(
                f"{text} has {size} rows but {self._sized_by} has {self.size}. "
                "Give every variable one row for each curve."
            )
        if isinstance(variable, Curves) and is_out_of_core(variable):
            values = storage(variable)
            if not (isinstance(values, LazyRows) or is_dask(values)):  # which are watched where they are read
                variable = with_storage(variable, watched(values, text))
        elif isinstance(variable, Curves) and isinstance(values := storage(variable), np.ndarray):
            self._spot_checks[text] = SpotCheck.of(values)
        self.converted[text] = variable

    def warn_if_changed(self) -> None:
        """Warn of curves in memory that are no longer what they were when first asked for."""
        for name, check in self._spot_checks.items():
            check.warn_if_changed(name)

    def factor(self, text: str) -> Factor:
        """Give a variable as a factor, even if it holds numbers."""
        variable = self.variable(text)
        if isinstance(variable, Curves):
            raise DataError(f"{text} holds curves where a factor belongs. Give one label for each curve.")
        if text not in self._factors and not isinstance(variable, Factor):
            # Long integer ids do not survive the trip through floats.
            column = np.asarray(self.entries[text]) if text in self.entries else variable
            exact = column.dtype.kind in "iu" and column.shape == variable.shape
            self._factors[text] = Factor.of(column if exact else variable)
        return variable if isinstance(variable, Factor) else self._factors[text]

    def positions(self, text: str, levels: Array) -> Array:
        """Give each row's position among `levels`, or -1 where its level is another or is missing."""
        factor = self.factor(text)
        if factor.levels is levels:
            return factor.codes
        # After unpickling, an id in the keys may belong to another array.
        if self._positions.get((text, id(levels)), (None,))[0] is not levels:
            found = np.append(pd.Index(levels).get_indexer(pd.Index(factor.levels)), -1)
            self._positions[text, id(levels)] = levels, found[factor.codes]
        return self._positions[text, id(levels)][1]

    def stretch(self, rows: slice, without: Collection[str]) -> "Table":
        """Copy consecutive rows of the variables asked for so far. Curves named in `without` leave only their grid."""

        def cut(variable: Any) -> Any:
            if isinstance(variable, Factor):
                used, codes = np.unique(variable.codes[rows], return_inverse=True)
                return Factor(np.where(variable.codes[rows] < 0, -1, codes), variable.levels[used])
            part = variable[rows]
            return with_storage(part, part.values) if is_out_of_core(part) else part

        grids = {
            name: with_storage(each, np.empty((0, len(each.grid))))
            for name, each in self.converted.items()
            if name in without and isinstance(each, Curves)
        }
        converted = {name: cut(variable) for name, variable in self.converted.items() if name not in without}
        factors = {name: cut(factor) for name, factor in self._factors.items()}
        return Table(grids, self.scales, rows.stop - rows.start, converted, self.gridless, factors=factors)

    def lacks_grid(self, text: str) -> bool:
        """Tell whether curves came as a bare array, or with a grid that was made up."""
        variable = self.variable(text)
        return text in self.gridless or (isinstance(variable, Curves) and variable.grid_is_made_up)

    def names_in(self, text: str) -> list[str]:
        """List the names that an expression uses."""
        if text in self.entries:
            return [text]
        try:
            return [node.name for node in walk(parse(text)) if isinstance(node, Name)] or [text]
        except FormulaError:
            return [text]

    def _find(self, text: str) -> Any:
        if text in self.entries:
            return self.entries[text]
        if text == CURVE and self.size is not None:
            return Factor.of(np.arange(self.size))
        names = self.names_in(text)
        if names == [text]:
            raise DataError(f"The data have no variable {text!r}. {suggest(text, self.entries)}")
        variable = evaluate(parse(text), self)
        if self.gridless.intersection(names):
            self.gridless.add(text)
        return variable

    def _convert(self, entry: Any, name: str) -> Variable:
        if isinstance(entry, pd.DataFrame):
            from famm_core.data.wide import as_curves

            entry = as_curves(entry, name)
        if isinstance(entry, Curves):
            return entry
        if isinstance(entry, pd.Categorical):
            return Factor.of(entry)
        if not is_out_of_core(entry) or len(entry.shape) == 1:
            entry = _as_array(entry, name)
            entry = entry[:, 0] if entry.ndim == 2 and entry.shape[1] == 1 else entry
        if len(entry.shape) == 2 and 0 not in entry.shape:
            self.gridless.add(name)
            return Curves(entry if is_out_of_core(entry) else as_floats(entry, name))
        if len(entry.shape) != 1 or 0 in entry.shape:
            raise DataError(
                f"{name} has shape {entry.shape}. Give one value, or one row of values, for each curve."
            )
        if _is_categorical(entry, name):
            return Factor.of(entry)
        numbers = as_floats(entry, name)
        refuse_infinite(numbers, name, np.arange(len(numbers)))
        return numbers.copy()  # The user's own may change after the fit.


def _as_array(entry: Any, name: str) -> Array:
    try:
        return np.asanyarray(entry)
    except ValueError:
        return as_floats(entry, name)


def _is_categorical(column: Array, name: str) -> bool:
    if column.dtype.kind != "O":
        return column.dtype.kind in "bUSTM"
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in ("mixed", "mixed-integer"):
        as_floats(column, name)
    return kind in ("string", "bytes", "boolean", "date", "datetime")
