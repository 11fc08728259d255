"""Rows that are no curves: means, errors and totals of the others, and a row of their times."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.columns import holds_labels, is_column, labels_as_numbers
from famm_core.data.curves import Curves, grid_origin, is_out_of_core, storage, with_grid
from famm_core.errors import DataWarning, listing, warn
from famm_core.reading.ingest import Dataset
from famm_core.reading.names import names_time, summary_word
from famm_core.reading.request import Request
from famm_core.reading.screening.strangers import doubt_strangers
from famm_core.reading.shapes import is_grid, is_matrix

_MOST_LEVELS = 50_000
_LAST_ROWS = 6
_ROWS_COMPARED = 24
_POINTS_COMPARED = 12
_STATISTICS: dict[str, Callable[[Array], Any]] = {
    "mean": np.mean,
    "sum": np.sum,
    "standard deviation": lambda values: values.std(ddof=1),
    "standard deviation, with divisor n,": np.std,
    "standard error": lambda values: values.std(ddof=1) / np.sqrt(len(values)),
    # Among few distinct values, any row may be the median.
    "median": lambda values: (
        np.median(values) if 2 * len(np.unique(values[:100])) > len(values[:100]) else np.nan
    ),
}


def curves_in(data: Dataset) -> dict[str, Curves]:
    """Give the functional variables, if all are in memory and have the same number of rows."""
    curves = {name: entry for name, entry in data.items() if isinstance(entry, Curves)}
    usable = len(set(map(len, curves.values()))) == 1 and not any(map(is_out_of_core, curves.values()))
    return curves if usable else {}


def covariates_in(data: Dataset, count: int) -> dict[str, Any]:
    """Give the columns with `count` rows that are not points of curves."""
    points = {str(header) for run in data.runs.values() for header in run.headers}
    return {
        name: entry
        for name, entry in data.items()
        if is_column(entry)
        and len(entry) == count
        and name not in points
        and (entry.dtype.kind != "O" or holds_labels(entry))
    }


def leave_out_summaries(data: Dataset, request: Request) -> Dataset:
    """Remove, with a warning, the rows that their labels or their values show to be no curves."""
    curves = curves_in(data)
    count = len(next(iter(curves.values()), ()))
    if count < 3:
        return data
    covariates = covariates_in(data, count)
    labels = {name: column for name, column in covariates.items() if column.dtype.kind == "O"}
    filled = sum((~pd.isna(column) for column in covariates.values()), np.zeros(count, int))
    unwanted = np.zeros(count, bool)
    for name, column in labels.items():
        if name not in request.text:
            unwanted |= _labelled_summaries(column, name, filled)
    unwanted |= _unlabelled_summaries(curves, unwanted, filled if covariates else None)
    _note_group_summaries(curves, covariates, unwanted, filled)
    if _holds_times(curves, labels, filled):
        unwanted[0] = True
        _take_grids(data, curves)
    _note_later_times(curves, unwanted, filled)
    if not unwanted.all():
        unconfirmed = {name: column[~unwanted] for name, column in labels.items() if name not in request.text}
        doubt_strangers(unconfirmed, (filled + _has_values(curves, covariates))[~unwanted])
    if unwanted.any() and not unwanted.all():
        _keep_rows(data, ~unwanted, request.text)
    return data


def _has_values(curves: dict[str, Curves], covariates: dict[str, Any]) -> Any:
    """Mark the rows with any value, where ids are all that could tell a title amid the curves from them."""
    first = next(iter(curves.values()))
    return ~np.isnan(first.values).all(axis=1) if len(covariates) == 1 and storage(first) is not None else 0


def _labelled_summaries(column: Any, name: str, filled: Array) -> Array:
    """Mark the rows whose label is a word such as "Mean", unless it is one level among a few."""
    codes, levels = pd.factorize(column)
    nothing = np.zeros(len(codes), bool)
    if len(levels) > _MOST_LEVELS:
        return nothing
    words = np.array([*(summary_word(level, perhaps=True) for level in levels), None], dtype=object)
    marked = pd.notna(words)[codes]
    others = codes[~marked & (codes >= 0)]
    if not marked.any() or len(others) < 2:
        return nothing
    bare = filled < np.median(filled[~marked])
    certain = np.array([*(summary_word(level) is not None for level in levels), False])[codes]
    several = len(set(words[codes[marked]])) > 1
    at_the_end = marked[np.argmax(marked) :].all()
    like_ids = (
        len(np.unique(others)) > max(len(others) / 2, 2) or labels_as_numbers(column[~marked]).dtype != object
    )
    like_ids = like_ids and 2 * len(others) > (~marked).sum()
    if certain.any() and (like_ids or (at_the_end and (several or marked.sum() == 1))):
        # Beside a "Mean", a row called "SD" or "Max" is no subject.
        places = np.flatnonzero(certain)
        near = np.abs(np.arange(len(codes))[marked, None] - places).min(axis=1) <= marked.sum()
        found = nothing.copy()
        found[marked] = near | bare[marked]
    else:
        found = marked & bare & (like_ids or at_the_end)
    if found.any():
        warn(
            f"Left out as summaries of the other curves: {found.sum()} whose {name} is "
            f"{listing(map(repr, pd.unique(column[found])))}. If they are curves, keep them with text={name!r}.",
            DataWarning,
        )
    elif (like_ids and at_the_end) or (certain.any() and len(np.unique(others)) > 5):
        warn(
            f"The curves whose {name} is {listing(map(repr, pd.unique(column[marked])))} may be summaries of the "
            f"others, but are read as curves. Remove them, or confirm them with text={name!r}.",
            DataWarning,
        )
    return found


def _unlabelled_summaries(curves: dict[str, Curves], known: Array, filled: Array | None) -> Array:
    """Find last rows that are a statistic of those above. They go if they have no covariate at all."""
    name, first = max(curves.items(), key=lambda item: len(item[1].grid))
    rows, found = np.flatnonzero(~known), np.zeros(len(known), bool)
    blank = np.zeros(len(known), bool) if filled is None or not filled.any() else filled == 0
    if storage(first) is not None and len(first.grid) >= 4:
        values = first.values[:, :: max(len(first.grid) // _POINTS_COMPARED, 1)][rows]
        for above in range(max(len(rows) - _LAST_ROWS, 3), len(rows)):
            if (statistic := _statistic_of(values[above], values[:above])) is not None:
                tail = rows[above:]
                found[tail] = blank[tail].all()
                done = (
                    "It and any below it are left out" if found.any() else "It is read as a curve; remove it"
                )
                warn(
                    f"Row {tail[0]} of {name} (counted from 0) is the {statistic} of those above. {done}.",
                    DataWarning,
                )
                return found
        if (statistic := _statistic_of(values[0], values[1:])) is not None:
            warn(
                f"Row {rows[0]} of {name} (counted from 0) is the {statistic} of those below. "
                "It is read as a curve; remove it.",
                DataWarning,
            )
        blank[rows] &= ~np.isnan(values).all(axis=1)
    if blank[rows[-1]] and blank[rows].sum() <= _LAST_ROWS and blank[rows[np.argmax(blank[rows]) :]].all():
        warn(
            f"The last rows of {name} ({listing(rows[blank[rows]])}, counted from 0) have no id or covariate, "
            "but are read as curves. If they are summaries or notes, remove them.",
            DataWarning,
        )
    return found


def _note_group_summaries(
    curves: dict[str, Curves], covariates: dict[str, Any], known: Array, filled: Array
) -> None:
    """Warn of rows that lack an id or a covariate, and are a statistic of the full rows of their group."""
    name, first = max(curves.items(), key=lambda item: len(item[1].grid))
    full = ~known & (filled == filled.max())
    suspects = np.flatnonzero(~known & ~full & (filled > 0))[-_ROWS_COMPARED:]
    if storage(first) is None or not len(suspects):
        return
    values = first.values[:, :: max(len(first.grid) // _POINTS_COMPARED, 1)]
    for covariate, column in covariates.items():
        codes = pd.factorize(column)[0]
        peers = {row: full & (codes == codes[row]) for row in suspects}
        if rows := [row for row in suspects if _statistic_of(values[row], values[peers[row]])]:
            warn(
                f"Rows {listing(rows)} of {name} (counted from 0) are summaries of the others with the same "
                f"{covariate}. They are read as curves; remove them.",
                DataWarning,
            )
            return


def _statistic_of(row: Array, above: Array) -> str | None:
    """Name the statistic of the columns of `above` that `row` gives, to its own number of decimals."""
    finite = row[np.abs(row) < 1e100]
    digits = next((d for d in range(7) if np.allclose(finite, finite.round(d), rtol=1e-12, atol=0)), None)
    fitting, telling = list(_STATISTICS), 0
    for value, column in zip(row, above.T, strict=True):
        column = column[~np.isnan(column)]
        if not (abs(value) < 1e100 and len(column) > 2 and np.abs(column).max() < 1e100):
            continue
        slack = 1e-5 * abs(value) if digits is None else 1.01 * 10.0**-digits / 2
        if not (fitting := [name for name in fitting if abs(value - _STATISTICS[name](column)) <= slack]):
            return None
        telling += slack <= 0.1 * column.std(ddof=1)  # A coarser value could match by chance.
    return fitting[0] if telling >= 4 else None


def _holds_times(curves: dict[str, Curves], labels: dict[str, Any], filled: Array) -> bool:
    """Tell whether the first row has rising numbers, and no covariate but perhaps a word such as "time"."""
    words = sum(isinstance(cell := column[0], str) and _names_axis(cell) for column in labels.values())
    named = words > 0 and not any(_names_axis(column[1]) for column in labels.values())
    if filled[0] != words or not (named or np.median(filled[1:]) > 0) or (words and not named):
        return False
    return all(storage(each) is not None and is_grid(each[0].values[0]) for each in curves.values())


def _note_later_times(curves: dict[str, Curves], known: Array, filled: Array) -> None:
    """Warn of a row amid the curves that has rising numbers and no covariate, as a second table's header has."""
    name, first = next(iter(curves.items()))
    if storage(first) is None or not np.median(filled):
        return
    for row in np.flatnonzero(~known[:-1] & (filled[:-1] == 0))[:_ROWS_COMPARED]:
        points = first[int(row)].values[0]
        if is_grid(points := points[~np.isnan(points)]):
            warn(
                f"Row {row} of {name} (counted from 0) has no id and rises from {points[0]:g} to {points[-1]:g}, "
                "like a second header, but is read as a curve. Remove it, or give it an id. If the rows below "
                "have other points, give them a file of their own.",
                DataWarning,
            )
            return


def _names_axis(cell: Any) -> bool:
    return (
        isinstance(cell, str) and names_time(cell, perhaps=len(cell) > 2) and not any(map(str.isdigit, cell))
    )


def _take_grids(data: Dataset, curves: dict[str, Curves]) -> None:
    for name, each in curves.items():
        points = each[0].values[0]
        counted = grid_origin(each) != "given" or (np.diff(each.grid) == 1).all()
        if counted:
            data[name] = with_grid(each, points)
        warn(
            f"The first row of {name} has no id and rises from {points[0]:g} to {points[-1]:g}, so it is taken "
            f"as times and not as a curve{', and gives the grid' * bool(counted)}. If it is a curve, give it an id.",
            DataWarning,
        )


def _keep_rows(data: Dataset, kept: Array, text: list[str]) -> None:
    for entries in (data, data.unlisted):
        for name, entry in entries.items():
            if (is_column(entry) or is_matrix(entry) or isinstance(entry, Curves)) and len(entry) == len(
                kept
            ):
                entry = entry[kept]
                if isinstance(entry, pd.Categorical):
                    gone = set(entries[name][~kept].dropna()) - set(entry)
                    entry = entry.remove_categories(list(gone))
                elif holds_labels(entry) and name not in (*text, "curve"):
                    entry = labels_as_numbers(entry)
                entries[name] = entry
