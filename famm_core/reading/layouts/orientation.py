"""Whether a matrix has a curve in each row or in each column."""

import contextlib
import re
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.curves import Curves
from famm_core.data.guesses import guess
from famm_core.data.headers import whole_run
from famm_core.data.numerals import is_even, is_monotone
from famm_core.data.respelling import FEWEST_POINTS
from famm_core.data.times import UNSTATED, Times, read_times
from famm_core.errors import DataError, DataWarning, collect_warnings, warn
from famm_core.reading.ingest import Dataset
from famm_core.reading.layouts.row_names import follow_ids
from famm_core.reading.names import names_ids, names_subjects, names_time
from famm_core.reading.shapes import is_axis, is_matrix


@attrs.frozen
class _Verdict:
    """Why a matrix seems to have its curves in columns, whether it is turned, and whether that is certain."""

    reason: str
    turn: bool = True
    sure: bool = True


def curves_in_rows(entries: Dataset, t: str | None, transpose: bool | None, *, named_rows: bool) -> Dataset:
    """Transpose the matrices that have a curve in each column, as the options, labels or other vectors show.

    The labels of the curves become the variable ``curve`` if a matrix is turned, or with `named_rows`.
    """
    result = entries.like()
    result.update(entries)
    vectors = {name: entry for name, entry in entries.items() if len(getattr(entry, "shape", ())) == 1}
    for name, entry in entries.items():
        if transpose and isinstance(entry, Curves) and entry.grid_is_made_up:
            result[name] = Curves(entry.values.T)
        if not is_matrix(entry) or transpose is False:
            continue
        if transpose:
            rows, columns = (_covariates(vectors, size) for size in entry.shape)
            verdict = None if rows and not columns else _Verdict("transpose=True")
        elif t is not None:
            fits = getattr(entries.get(t), "shape", None) == entry.shape[:1]
            unclear = entry.shape[0] == entry.shape[1]
            verdict = (
                _by_labels(entry, vectors) if unclear else _Verdict(f"{t} has a time a row") if fits else None
            )
        else:
            verdict = _by_labels(entry, vectors)
            if verdict is None or not verdict.turn:
                verdict = _by_vectors(entry, entries, vectors) or verdict
        if verdict is not None:
            _report(name, verdict)
            result[name] = entry.T if verdict.turn else entry
            named_rows |= verdict.turn
    if named_rows:
        _name_rows(result, vectors)
    follow_ids(result)
    return result


def _report(name: str, verdict: _Verdict) -> None:
    if verdict.turn and verdict.sure:
        guess(f"Each column of {name} is a curve: {verdict.reason}.")
        return
    done = "is read as a curve" if verdict.turn else "may be a curve, but each row is read as one"
    warn(
        f"Each column of {name} {done}: {verdict.reason}. Settle it with transpose=True or transpose=False, "
        "or name the vector of times with t=.",
        DataWarning,
    )


def _covariates(vectors: dict[str, Any], length: int) -> list[str]:
    return [name for name, vector in vectors.items() if len(vector) == length and not _is_axis(name, vector)]


def _is_axis(name: str, vector: Any) -> bool:
    return is_axis(name, np.asarray(vector))


def _by_labels(matrix: Any, vectors: dict[str, Any]) -> _Verdict | None:
    """Judge by the names of the rows and of the columns."""
    if not isinstance(matrix, pd.DataFrame) or len(matrix) < FEWEST_POINTS:
        return None
    count, width = matrix.shape
    if (count != width and _covariates(vectors, count)) or names_ids(matrix.index.name):
        return None
    if names_ids(matrix.columns.name) and _times_in(matrix.index) is not None:
        return _Verdict(
            f"its columns are headed {matrix.columns.name}, and its rows {matrix.index.name or 'by times'}"
        )
    across = None if isinstance(matrix.columns, pd.RangeIndex) else whole_run(list(matrix.columns))
    subjects = across is not None and names_subjects(across.stem)
    down = _times_in(matrix.index)
    if down is None:
        bare = isinstance(matrix.index, pd.RangeIndex) and not _covariates(vectors, count)
        likely = across is not None and bare and names_subjects(across.stem, perhaps=True)
        reason = f"they are named like {matrix.columns[0]}"
        return _Verdict(reason, turn=subjects, sure=False) if subjects or likely else None
    reason = f"its rows are named by the times {matrix.index[0]} to {matrix.index[-1]}"
    points = down.points
    fractional = down.kind == "number" and (points % 1 != 0).any() and not _count_copies(matrix.index)
    timelike = fractional or bool(down.unit) or names_time(matrix.index.name)
    same = [
        name
        for name, v in vectors.items()
        if _is_axis(name, v) and len(v) == count and np.allclose(v, points)
    ]
    if subjects or any(names_time(name, perhaps=timelike or across is None) for name in same):
        return _Verdict(reason)
    if across is not None and not across.stem:
        across_times = _times_in(matrix.columns)
        counted = (
            across_times is not None and not across_times.unit and (np.diff(across_times.points) == 1).all()
        )
        headed = matrix.columns.name is not None and not names_time(matrix.columns.name, perhaps=True)
        headed = headed and names_time(matrix.index.name, perhaps=True)
        return _Verdict(reason, turn=False) if headed or (timelike and counted) else None
    if across is not None and names_time(across.stem, perhaps=True) and across.stem.lower() not in ("s", "x"):
        return None
    if timelike:
        return _Verdict(reason)
    stepped = is_even(points) and (points[0] <= 0 or points[1] - points[0] > 1) and down.kind == "number"
    named = across is None and not isinstance(matrix.columns, pd.RangeIndex)
    return _Verdict(reason, turn=False) if stepped or (named and down.kind == "date") else None


def _times_in(labels: pd.Index) -> Times | None:
    """Read labels as times in order, unless they are none, or merely pandas' own numbers."""
    if labels.nlevels > 1 or (labels.name is None and labels.equals(pd.RangeIndex(len(labels)))):
        return None
    with contextlib.suppress(DataError), collect_warnings(silent=True):
        if (run := whole_run(list(labels[:FEWEST_POINTS]))) is not None and not run.stem:
            times = read_times(labels.to_numpy(), "The labels", UNSTATED)
            return times if is_monotone(times.points) else None
    return None


def _count_copies(labels: pd.Index) -> bool:
    """Tell R's names for repeated rows, such as 7, 7.1, 7.2 and 8, from times."""
    parts = [re.fullmatch(r"(\d+)(?:\.(\d+))?", str(label)) for label in labels]
    if not all(parts):
        return False
    pairs = {(int(part[1]), int(part[2] or 0)) for part in parts if part}
    in_turn = all(copy < 2 or (whole, copy - 1) in pairs for whole, copy in pairs)
    return in_turn and min(pairs)[0] > 0 and max(copy for _, copy in pairs) < 9


def _by_vectors(matrix: Any, entries: Dataset, vectors: dict[str, Any]) -> _Verdict | None:
    """Judge by the lengths of the covariates and of the times."""
    count, width = matrix.shape
    texts = [labels for vector in vectors.values() for labels in _names_in(vector)]
    if count == width or count < FEWEST_POINTS or any(len(labels) == count for labels in texts):
        return None
    if isinstance(matrix, pd.DataFrame) and any(set(matrix.columns) == set(labels) for labels in texts):
        return _Verdict("they bear the names of the curves")
    others = [e for e in entries.values() if e is not matrix and (is_matrix(e) or isinstance(e, Curves))]
    if _covariates(vectors, count) or any(isinstance(e, Curves) and len(e) == count for e in others):
        return None
    grids = {
        size: [n for n, v in vectors.items() if len(v) == size and _is_axis(n, v)] for size in (count, width)
    }
    if any(map(names_time, grids[width])):
        return None
    covariates = _covariates(vectors, width)
    for name in grids[count]:
        if names_time(name) or (covariates and (names_time(name, perhaps=True) or (vectors[name] % 1).any())):
            sure = bool(covariates) or not grids[width]
            return _Verdict(f"{name} has a time for each row", turn=sure or names_time(name), sure=sure)
    if covariates and not any(len(other) == width for other in others):
        # A vector whose values never repeat may as well describe the points.
        grouping = [
            name for name in covariates if names_ids(name) or 2 * pd.Series(vectors[name]).nunique() <= width
        ]
        turn = bool(grouping) and not grids[width]
        if turn or not grids[width]:
            return _Verdict(f"{(grouping or covariates)[0]} has a value for each column", turn, sure=False)
    return None


def _names_in(vector: Any) -> list[Any]:
    """Give the text that a vector holds or is labelled by."""
    parts = (vector, vector.index) if isinstance(vector, pd.Series) else (vector,)
    return [part for part in parts if part.dtype.kind in "OU"]


def _name_rows(entries: Dataset, vectors: dict[str, Any]) -> None:
    frames = [entry for entry in entries.values() if isinstance(entry, pd.DataFrame) and is_matrix(entry)]
    labels = [frame.index for frame in frames if not isinstance(frame.index, pd.RangeIndex)]
    if "curve" in entries or not labels or any(set(each) != set(labels[0]) for each in labels):
        return
    names: Array = np.asarray(labels[0], dtype=object)
    if labels[0].is_unique and not any(set(vector) == set(names) for vector in vectors.values()):
        entries["curve"] = pd.Series(names, index=labels[0])
