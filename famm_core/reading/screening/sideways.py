"""Tables that were read with a curve in each row, but seem to have time down the rows."""

import re
from typing import Any

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.columns import is_column, is_numeric
from famm_core.data.curves import Curves, grid_origin, storage
from famm_core.data.guesses import guess, trying
from famm_core.data.headers import find_runs
from famm_core.data.numerals import is_even, is_monotone
from famm_core.data.times import UNSTATED, read_times
from famm_core.errors import DataError, DataWarning, collect_warnings, warn
from famm_core.reading.ingest import Dataset
from famm_core.reading.names import names_counter, names_ids, names_subjects, names_time, summary_word
from famm_core.reading.screening.summaries import covariates_in, curves_in
from famm_core.reading.shapes import is_matrix

_MOST_COMPARED, _COLUMNS_COMPARED = 2000, 60
_FEW_ROWS = 12
_STOCK_STEMS = ("", "v", "x", "var", "col", "column")  # as programs name the columns of a bare matrix


def doubt_orientation(data: Dataset, bare_name: str) -> None:
    """Warn if the only covariate is like a column of times, or the values are smooth down the columns alone."""
    curves = curves_in(data)
    if not any(isinstance(entry, Curves) for entry in data.values()):
        _hint_at_times(data, bare_name)
    _doubt_squares(data)
    if not curves or len(next(iter(curves.values()))) < 4:
        return
    name, first = max(curves.items(), key=lambda item: len(item[1].grid))
    _doubt_outer_columns(data, name, first)
    _doubt_curves_of_times(curves)
    covariates = covariates_in(data, len(first))
    covariates = {
        other: column for other, column in covariates.items() if not summary_word(other, perhaps=True)
    }
    points = {other: _in_order(column) for other, column in covariates.items()}
    if len(covariates) == 1 and _names_points(*covariates.values()):
        warn(
            f"{next(iter(covariates))} names its rows like the points of a curve, but each row is read as a curve. "
            "If each column is one, give transpose=True; if not, transpose=False.",
            DataWarning,
        )
    if storage(first) is None or first.unit or any(each is None for each in points.values()):
        return
    counted = grid_origin(first) != "given" or bool((first.grid % 1 == 0).all())
    run = data.runs.get(name)
    stem = "" if run is None else run.stem
    times = [other for other, each in points.items() if _is_like_times(other, each, covariates[other])]
    stock = stem.lower() in _STOCK_STEMS and first.grid[0] in (0, 1) and (np.diff(first.grid) == 1).all()
    unlabelled = first.grid_is_made_up or (run is not None and stock)
    bare = unlabelled and all(map(names_counter, covariates))
    # Ordered numbers beside the rows may be their times under any name, and whole numbers above them ids.
    unnamed = not any(names_ids(other) or not is_numeric(column) for other, column in covariates.items())
    unsettled = unnamed and (unlabelled or (counted and not names_time(stem, perhaps=True)))
    ordered = [other for other in covariates if not names_counter(other)]
    if run is not None and counted and times and not (run.stem and names_time(run.stem)):
        warn(
            f"{times[0]} looks like a column of times, but each row is read as a curve, on {run}. "
            f"If time runs down the rows, give t={times[0]!r}; if not, transpose=False.",
            DataWarning,
        )
    elif counted and (names_subjects(stem, perhaps=not covariates) or _is_smooth_downwards(first.values)):
        _warn_of_columns(
            name, f"t={next(iter(points))!r}" if points and run is not None else "transpose=True"
        )
    elif unsettled and _may_be_sideways(first.values, bare=bare):
        _warn_of_columns(name, f"t={ordered[0]!r}" if ordered else "transpose=True")
    elif bare:
        guess(
            f"Each row of {name} is read as a curve, though no label says so. transpose=True takes columns."
        )


def _warn_of_columns(name: str, option: str = "transpose=True") -> None:
    warn(
        f"The columns of {name} look more like curves than its rows, which are read as the curves. "
        f"If time runs down the rows, give {option}; if not, transpose=False.",
        DataWarning,
    )


def _doubt_squares(data: Dataset) -> None:
    """Warn of square matrices that are smoother down their columns. No vector's length tells their axes."""
    for name, entry in data.items():
        square = type(entry) is np.ndarray and is_matrix(entry) and entry.shape[0] == entry.shape[1]
        if square and _may_be_sideways(entry, bare=True):
            _warn_of_columns(name)


def _doubt_outer_columns(data: Dataset, name: str, curves: Curves) -> None:
    """Warn of a first or last column that is like a counter, as in a file without a header."""
    if name not in data.runs or len(curves) < 6:
        return
    headers, values = data.runs[name].headers, curves.values
    for place, inner in ((0, 1), (-1, -2)):
        if (
            np.isfinite(values[:, [place, inner]]).all()
            and is_even(values[:, place])
            and not is_even(values[:, inner])
        ):
            header = str(headers[place])
            warn(
                f"The column {header!r} runs in equal steps, but is read as a point of {name}. If it holds ids, give "
                f"text={header!r}; if times, t={header!r}; if values, transpose=False.",
                DataWarning,
            )


def doubt_times_in_matrix(data: Dataset) -> None:
    """Warn of a matrix without a grid that has times, ids or codes in a row or a column at its edge."""
    for name, curves in curves_in(data).items():
        if not curves.grid_is_made_up or min(curves.shape) < 2:
            continue
        values = curves.values
        for edge, lines in (
            ("first row", values),
            ("first column", values.T),
            ("last column", values.T[::-1]),
        ):
            if sign := _unlike_the_rest(lines, edge):
                warn(
                    f"The {edge} of {name} {sign}, but is read as values. "
                    "If it is no measurement, save it as a vector of its own.",
                    DataWarning,
                )


def _unlike_the_rest(lines: Array, edge: str) -> str | None:
    """Say what sets the first of some rows or columns apart from measurements, if anything."""
    first = lines[0]
    if len(first) <= 5 or not np.isfinite(first).all():
        return None
    if edge != "last column" and np.isfinite(lines[1]).all() and is_even(first) and not is_even(lines[1]):
        return "runs in equal steps, like times or ids"
    # A constant is a baseline, and one curve may be measured more coarsely than the others.
    varies = (np.diff(first) > 0).all() if edge == "first row" else np.ptp(first) > 0
    middle = lines[len(lines) // 2]
    fractions = 2 * (middle[np.isfinite(middle)] % 1 != 0).sum() > len(middle)
    if varies and fractions and (first % 1 == 0).all():
        return "has only whole numbers, like times, ids or codes of groups"
    return None


def _doubt_curves_of_times(curves: dict[str, Curves]) -> None:
    """Warn of a matrix of times beside curves without a grid, such as fdapace's ``Lt``."""
    for name, each in curves.items():
        named = len(curves) > 1 and each.grid_is_made_up and (name == "Lt" or names_time(name))
        if named and not (np.diff(each.values) <= 0).any():
            warn(
                f"{name} rises along each row, but is read as curves on 1 to {len(each.grid)}. If it holds the "
                f"times of the others, give t={name!r}; if not, transpose=False.",
                DataWarning,
            )


def _hint_at_times(data: Dataset, bare_name: str) -> None:
    """Prepare the answer for a formula that asks a table without curves for its response."""
    name, column = next(iter(data.items()), ("", None))
    measured = [entry for entry in data.values() if is_numeric(entry)]
    unread = [
        header for header, entry in data.items() if re.match(r"\W?\d|X\d+\D+\d", header) and is_numeric(entry)
    ]
    if bare_name not in data and len(unread) > 2:
        reason = (
            f"There are no curves called {bare_name}, as headers such as {unread[0]!r} are not read as points. "
            "Write each as one number, alone or with a usual unit such as ms, min, % or nm."
        )
        if data.unusable.setdefault(bare_name, reason) == reason:
            warn(reason, DataWarning)
    if bare_name not in data and names_time(name) and len(measured) > 2 and _in_order(column) is not None:
        data.unusable.setdefault(
            bare_name,
            f"There are no curves called {bare_name}. If each column beside {name} is one, give t={name!r}.",
        )


def _names_points(column: Any) -> bool:
    """Tell whether most labels are like ``Y_1`` or ``time 5``."""
    runs = find_runs(column[:_MOST_COMPARED]) if column.dtype == object else []
    named = bool(runs) and (
        runs[0].stem in ("Y", "y") or (len(runs[0].stem) > 1 and names_time(runs[0].stem))
    )
    return named and 2 * len(runs[0].headers) > len(column[:_MOST_COMPARED])


def _in_order(column: Any) -> Array | None:
    """Give a column as times, if it spells times that rise or fall throughout."""
    if not is_column(column) or column.dtype.kind in "bc":
        return None
    try:
        with collect_warnings(silent=True), trying():
            points = read_times(column[:_MOST_COMPARED], "", UNSTATED).points
    except (DataError, TypeError):
        return None
    return points if np.isfinite(points).all() and is_monotone(points) else None


def _is_like_times(name: str, points: Any, column: Any) -> bool:
    steps_of_one = bool((np.abs(np.diff(points)) == 1).all())
    if not is_numeric(column) and steps_of_one:  # a curve for each day, or ids such as 001
        return False
    if names_time(name):
        return True
    nameless = names_counter(name) or (names_time(name, perhaps=True) and len(name) > 1)
    return nameless and is_even(points) and not steps_of_one


def _compared(values: Array) -> Array:
    first = max(values.shape[1] - _COLUMNS_COMPARED, 0) // 2
    return values[:_MOST_COMPARED, first : first + _COLUMNS_COMPARED]


def _may_be_sideways(values: Array, *, bare: bool) -> bool:
    """Tell whether the columns are far smoother than the rows. A `bare` matrix is doubted on weaker signs."""
    values = _compared(values).astype(float)
    values[~(np.abs(values) < 1e100)] = np.nan
    if min(values.shape) < 4:
        return False
    down, across = _roughness(values), _roughness(values.T)
    # Curves that are sorted by dose or by size are smooth both ways.
    if not bare:
        return down < min(0.4, 0.6 * across) and across > 0.6
    few = len(values) < min(_FEW_ROWS, values.shape[1] / 2 + 1)
    return (down < min(0.7, 0.6 * across) and across > 0.3) or (few and _share_their_noise(values))


def _share_their_noise(values: Array) -> bool:
    """Tell whether the rows jump up and down together, as they do if each column is a subject."""
    table = pd.DataFrame(values)
    mean = table.mean()
    shared = len(table) * mean.var() > 2 * table.var(axis=1).mean()
    return bool(shared and _roughness(mean.to_numpy()) > 0.6)


def _roughness(values: Array) -> float:
    """Give about 0 for smooth columns and 1 for noise; NaN if they do not vary."""
    table = pd.DataFrame(values)
    spread = table.var().mean()
    return float((table.diff() ** 2).mean().mean() / 2 / spread) if spread > 0 else np.nan


def _is_smooth_downwards(values: Array) -> bool:
    """Tell whether neighbouring rows are alike, while neighbouring columns share nothing but their row."""
    values = _compared(values)
    values = values[:, (np.abs(values) < 1e100).all(axis=0)]
    if values.shape[0] < _FEW_ROWS or values.shape[1] < 4:
        return False
    down = values - values.mean(axis=0)
    across = down - down.mean(axis=1, keepdims=True)
    # Half the mean squared step, over the variance, is one less the correlation of neighbours.
    rough_down = np.mean(np.diff(down, axis=0) ** 2) / 2 >= 0.2 * np.mean(down**2)
    rough_across = (
        np.mean(np.diff(across, axis=1) ** 2) / 2 > 0.6 * np.mean(across**2) > 1e-12 * np.mean(down**2)
    )
    return bool(rough_across and not rough_down)
