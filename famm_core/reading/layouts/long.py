"""Long tables, with a row for each observed point."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.columns import as_numbers, is_column, mostly_numbers, take, unpacked
from famm_core.data.curves import Curves, from_points, with_axis
from famm_core.data.distinct import changes, factorize, identities
from famm_core.data.guesses import guess
from famm_core.errors import DataError, DataWarning, listing, suggest, warn
from famm_core.reading.ingest import Dataset
from famm_core.reading.layouts.grid import common_grid
from famm_core.reading.layouts.since import Placed, place_times
from famm_core.reading.request import Request

_CURVES_GLANCED_AT = 12
_PIECE = 1 << 16


def require_column(table: Dataset, name: str, option: str) -> Any:
    """Give the column that an option names."""
    if name not in table and name not in table.unlisted and name not in table.unusable:
        raise DataError(f"{option}= names {name!r}, but there is no such column. {suggest(name, table)}")
    if not is_column(table[name]):
        raise DataError(f"{option}= names {name!r}, which is not a single column.")
    return table[name]


def from_long(table: Dataset, request: Request) -> Dataset:
    """Give one row for each curve, in the sorted order of the `curve` columns.

    Columns that are constant within curves become covariates. The `values`, or by default all numbers
    that vary within curves, become `Curves`.
    """
    curve, t, values = request.curve, request.t or "", request.values
    if len({*curve, t, *values}) < len(curve) + 1 + len(values):
        raise DataError("curve=, t= and values= name the same column twice. Give each column one role.")
    keys = {name: require_column(table, name, "curve") for name in curve}
    raw_times = require_column(table, t, "t")
    for name in values:
        require_column(table, name, "values")
    rows = number_rows(keys, len(raw_times))
    placed = place_times(raw_times, rows, request)
    days = {name + "_" * (name in table): column for name, column in placed.days.items()}
    if days:
        rows = number_rows({"": rows, "day": placed.days["day"]}, len(rows))
    keys |= days

    def describe(row: int) -> str:
        return ", ".join(f"{name} {column[row]}" for name, column in keys.items())

    points = _Points.of(rows, placed, table, t, describe)
    result = table.like()
    result.update({name: take(column, points.first, name) for name, column in keys.items()})
    result.update({name: unpacked(result[name]) for name in days})
    result.update({name: result[name].astype(np.int64) for name in days if result[name].dtype.kind == "i"})
    result.unlisted = {}
    result.unusable[t] = (
        f"{t} was read as the curves' grid, so it is not a variable. Effects already vary over it."
    )
    faults = []
    for name, column in table.items():
        if name in keys or name == t:
            continue
        if not is_column(column) or len(column) != len(rows):
            result[name] = column
            continue
        source, conflict = points.first_values(column)
        if conflict is not None and name not in values and points.is_constant_in_most(column):
            fate = "is read as curves" if not values and mostly_numbers(column) else "cannot be used"
            warn(
                f"{name} is constant in most curves, but is both {column[source[rows[conflict]]]} and "
                f"{column[conflict]} in the one with {describe(conflict)}, so it {fate}. If it is a covariate, "
                "correct it; if it is measured along the curves, name it in values=.",
                DataWarning,
            )
        if conflict is None and name not in values:
            result[name] = take(column, source, name)
        elif name in values or (not values and name not in request.text and mostly_numbers(column)):
            try:
                result[name] = points.curves(as_numbers(column, name), name, t)
            except DataError as error:
                if values:
                    raise
                result.unusable[name] = str(error)
                faults.append(str(error))
        elif conflict is not None:
            remedy = "values=" if mostly_numbers(column) else "curve= if it tells curves apart"
            result.unusable[name] = (
                f"{name} is both {column[source[rows[conflict]]]} and {column[conflict]} in the curve with "
                f"{describe(conflict)}, so it is not a covariate. Correct it, or add it to {remedy}."
            )
    measured = [name for name, entry in result.items() if isinstance(entry, Curves)]
    if not measured:
        raise DataError(
            faults[0]
            if faults
            else f"No column of numbers varies within the curves that {', '.join(curve)} tells apart. "
            "Check curve=, or name the measurements with values=."
        )
    if not values:
        guess(f"Taken as curves, as they vary with {t}: {listing(measured, 20)}.")
    for fault in faults:
        warn(f"{fault} Until then, that variable cannot be used.", DataWarning)
    return result


def number_rows(keys: dict[str, Any], length: int) -> Array:
    """Give each row its curve's place in the sorted order of the `keys`."""
    for name, column in keys.items():
        if len(column) != length:
            raise DataError(f"{name} has {len(column)} values but t has {length}. Give one for each point.")
    # A curve's rows usually stand together, so only the first of each stretch is looked up.
    changed = changes(*keys.values())
    starts = np.flatnonzero(changed) if 4 * np.count_nonzero(changed) < length else slice(None)
    rows = None
    for name, column in keys.items():
        codes, count = _ranks(column[starts])
        if (codes < 0).any():
            raise DataError(
                f"{name} is missing in row {np.argmax(pd.isna(column))} (counted from 0). Fill it in on every row."
            )
        rows = codes if rows is None else _ranks(rows.astype(np.int64) * count + codes)[0]
    assert rows is not None
    return rows if isinstance(starts, slice) else np.repeat(rows, np.diff(starts, append=length))


def _ranks(column: Any) -> tuple[Array, int]:
    """Give each value's place among the sorted distinct ones, or -1 if it is missing, and their number."""
    if isinstance(column, pd.Categorical) and column.codes.min(initial=0) == 0:
        used = np.zeros(len(column.categories), bool)
        used[column.codes] = True
        if used.all():
            return column.codes.astype(np.int32), len(used)
    codes, levels = factorize(column, sort=True)
    return codes.astype(np.int32), len(levels)


@attrs.frozen(eq=False)
class _Points:
    """Where the rows of a long table lie in the n x T array of its curves."""

    rows: Array  # each row's curve
    first: Array  # each curve's first row
    glance: Array  # the rows of the first few curves
    grid: Array
    unit: str
    cells: Array  # each row's place in the flattened array, or -1 if it has no time
    shared: bool  # whether some cells have several rows, which are averaged

    @classmethod
    def of(
        cls, rows: Array, placed: Placed, table: Dataset, t: str, describe: Callable[[int], str]
    ) -> "_Points":
        cells, grid = common_grid(placed.times.points)
        if not len(grid) or np.isinf(grid[[0, -1]]).any():
            raise DataError(f"{t} is infinite, or missing throughout. Give a finite time for each point.")
        untimed = cells < 0
        for start in range(0, len(rows), _PIECE):  # to spare a copy of the column
            cells[start : start + _PIECE] += rows[start : start + _PIECE] * np.int64(len(grid))
        cells[untimed] = -1
        first = np.full(rows.max() + 1, len(rows))
        starts = np.flatnonzero(changes(rows))
        np.minimum.at(first, rows[starts], starts)
        rising = cells[1:] > cells[:-1]
        # If each curve's rows stand together, the curves may come in any order.
        if len(starts) == len(first):
            rising[starts[1:] - 1] = True
        del starts
        earlier, later = (cells[:0], cells[:0]) if rising.all() else _repeats(cells, len(first) * len(grid))
        if later.size:
            _explain_repeats(earlier, later, placed, table, t, describe)
        glance = np.flatnonzero(rows < _CURVES_GLANCED_AT)
        return cls(rows, first, glance, grid, placed.times.unit, cells, bool(later.size))

    def first_values(self, column: Any) -> tuple[Array, int | None]:
        """Find each curve's first row with a value, and any row that disagrees with it."""
        source, conflicts = self._compare(column, self.glance)
        if not conflicts.size:  # Measurements disagree at a glance.
            cells = identities(column)
            if np.array_equal(cells[self.first][self.rows], cells):
                return self.first, None
            source, conflicts = self._compare(column, np.flatnonzero(changes(self.rows, column)))
        return source, int(conflicts[0]) if conflicts.size else None

    def is_constant_in_most(self, column: Any) -> bool:
        """Tell a covariate with a slip: it differs between curves, and varies within few."""
        varying = np.unique(self.rows[self._compare(column, self.glance)[1]])
        if len(self.first) < 4 or 2 * len(varying) > _CURVES_GLANCED_AT:
            return False
        source, conflicts = self._compare(column, np.arange(len(column)))
        varying = np.unique(self.rows[conflicts])
        return 4 * len(varying) <= len(source) and len(factorize(column[np.delete(source, varying)])[1]) > 1

    def _compare(self, column: Any, places: Array) -> tuple[Array, Array]:
        """Among the rows at some `places`, find each curve's first with a value, and those with another."""
        codes = factorize(column if len(places) == len(column) else column[places])[0]
        if (codes < 0).any():
            places, codes = places[codes >= 0], codes[codes >= 0]
        curves, source = self.rows[places], np.full(len(self.first), len(column))
        np.minimum.at(source, curves, places)
        expected = np.append(codes, -1)[np.searchsorted(places, source)]
        return np.where(source < len(column), source, self.first), places[codes != expected[curves]]

    def curves(self, values: Array, name: str, t: str) -> Curves:
        """Put a column's values on their points. A curve with no point at all keeps its row."""
        cells = self.cells
        if (untimed := cells < 0).any():
            if (lost := np.flatnonzero(untimed & ~np.isnan(values))).size:
                raise DataError(
                    f"{t} is missing in row {lost[0]} (counted from 0), where {name} has a value. "
                    "Fill it in, or remove the row."
                )
            cells, values = cells[~untimed], values[~untimed]
        if self.shared:
            means = pd.Series(values).groupby(cells).mean()
            cells, values = means.index.to_numpy(), means.to_numpy()
        return with_axis(from_points(self.grid, len(self.first), cells, values), self.unit)


def _repeats(cells: Array, size: int) -> tuple[Array, Array]:
    """Pair the rows that share a cell."""
    if size <= 8 * len(cells):
        filled = np.zeros(size + 1, bool)
        filled[cells] = True
        if np.count_nonzero(filled[:-1]) == np.count_nonzero(cells >= 0):
            return cells[:0], cells[:0]
    order = np.argsort(cells, kind="stable")
    ordered = cells[order]
    same = np.flatnonzero((ordered[1:] == ordered[:-1]) & (ordered[1:] >= 0))
    return order[same], order[same + 1]


def _explain_repeats(
    earlier: Array, later: Array, placed: Placed, table: Dataset, t: str, describe: Callable[[int], str]
) -> None:
    """Let copies of rows and a clock's repeated hour pass with a warning, and refuse other repeats."""
    columns = [entry for entry in table.values() if is_column(entry) and len(entry) == len(table[t])]
    copied = np.ones(len(later), bool)
    for column in columns:
        codes = factorize(column[np.r_[earlier, later]])[0].reshape(2, -1)
        copied &= codes[0] == codes[1]
    set_back = ~copied & placed.in_repeated_hour(later)
    if (faulty := later[~copied & ~set_back]).size:
        raise DataError(
            f"{t} repeats the value {unpacked(table[t][faulty[:1]])[0]} in the curve with {describe(faulty[0])}. "
            "Add to curve= the column that tells such rows apart, or average them."
        )
    if copied.any():
        warn(
            f"{copied.sum()} rows repeat an earlier row in every column, and count once (rows "
            f"{listing(np.sort(later[copied]))}, counted from 0). Remove the copies.",
            DataWarning,
        )
    if set_back.any():
        warn(
            f"The clock was set back in the curve with {describe(later[set_back][0])}, so {set_back.sum()} "
            "times of day come twice. Their values are averaged.",
            DataWarning,
        )
