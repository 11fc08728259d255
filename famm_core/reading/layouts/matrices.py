"""Files of separate arrays: which matrices hold curves, and on what grid."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.columns import as_column, is_column
from famm_core.data.curves import Curves, with_axis
from famm_core.data.guesses import guess
from famm_core.data.headers import whole_run
from famm_core.data.respelling import FEWEST_POINTS
from famm_core.data.times import Notation, read_times
from famm_core.data.wide import as_curves
from famm_core.errors import DataError, listing
from famm_core.reading.ingest import Dataset
from famm_core.reading.shapes import is_axis, is_grid, is_matrix
from famm_core.reading.sheet import MOST_LISTED


def name_curves(data: Dataset, t: str | None, notation: Notation) -> None:
    """Replace with `Curves` each matrix that has a row for every curve, or times over its columns."""
    matrices = {name: entry for name, entry in data.items() if is_matrix(entry)}
    if not matrices:
        return
    vectors = {name: entry for name, entry in data.items() if is_column(entry)}
    heights = Counter(entry.shape[0] for entry in matrices.values())
    heights.update({len(entry): len(data) for entry in data.values() if isinstance(entry, Curves)})
    heights.update(len(entry) for entry in vectors.values() if len(entry) in heights and not is_grid(entry))
    n = heights.most_common(1)[0][0]
    chosen = None if t is None else read_times(data[t], t, notation)
    if chosen is not None and all(entry.shape[1] != len(chosen.points) for entry in matrices.values()):
        raise DataError(
            f"{t} has {len(chosen.points)} values, but no matrix has that many rows or columns. Check t=."
        )
    for name, entry in matrices.items():
        rows, width = entry.shape
        named = isinstance(entry, pd.DataFrame) and not entry.columns.equals(pd.RangeIndex(width))
        run = whole_run(list(entry.columns)) if named else None
        if chosen is not None and width == len(chosen.points):
            data[name] = with_axis(_on_grid(entry, chosen.points, name), chosen.unit)
        elif run is not None and (rows == n or not run.stem):
            data[name] = as_curves(entry, name, notation)
            guess(f"The grid of {name} is read from the names of {run}.")
        elif rows != n:
            continue
        elif named and width <= MOST_LISTED:
            for header, column in entry.items():
                data.setdefault(
                    f"{name}.{header}" if header in data else str(header), as_column(column, name)
                )
        elif width >= FEWEST_POINTS and width != rows:
            data[name] = _on_the_grid_that_fits(entry, name, vectors)
        elif width >= FEWEST_POINTS:
            guess(
                f"{name} is square, so it stays an array. As curves it has one in each row; t= gives its grid."
            )


def _on_the_grid_that_fits(matrix: Any, name: str, vectors: dict[str, Any]) -> Any:
    grids = {other: v for other, v in vectors.items() if len(v) == matrix.shape[1] and is_axis(other, v)}
    if not grids:
        return Curves(_unlabelled(matrix, name))
    other, grid = next(iter(grids.items()))
    if not all(np.array_equal(each, grid) for each in grids.values()):
        guess(f"{name} stays an array, as {listing(grids)} all fit it as a grid. t= picks one.")
        return matrix
    guess(f"The grid of {name} is {other}, the ordered vector of its length.")
    return _on_grid(matrix, np.asarray(grid), name)


def _unlabelled(matrix: Any, name: str) -> Any:
    if not isinstance(matrix, pd.DataFrame):
        return matrix
    return as_curves(matrix.set_axis(pd.RangeIndex(matrix.shape[1]), axis=1), name)


def _on_grid(matrix: Any, grid: Array, name: str) -> Curves:
    matrix = _unlabelled(matrix, name)
    order = np.argsort(grid)
    return Curves(matrix if (np.diff(order) == 1).all() else matrix[:, order], grid[order])


def one_row_for_each_point(entries: Dataset, t: str, curve: Sequence[str]) -> Dataset | None:
    """Make a long table of entries in which each curve has its own vector of times; None if `t` is no such."""
    times = entries.get(t)
    if not (isinstance(times, list) or is_matrix(times)) or not all(map(np.ndim, _rows(times))):
        return None
    lengths = [len(row) for row in _rows(times)]
    owners = np.repeat(np.arange(len(lengths)), lengths)
    table = entries.like()
    if not curve and "curve" not in entries:
        table["curve"] = owners
    for name, entry in entries.items():
        nested = (isinstance(entry, list) or is_matrix(entry)) and len(entry) == len(lengths)
        if nested and [np.size(row) for row in _rows(entry)] == lengths:
            table[name] = as_column(np.concatenate([np.ravel(row) for row in _rows(entry)]), name)
        elif is_column(entry) and len(entry) == len(lengths):
            table[name] = entry[owners]
        else:
            table.unusable[name] = f"{name} has neither a value for each curve nor one for each of {t}."
    return table


def _rows(entry: Any) -> Any:
    return entry if isinstance(entry, list) else np.asarray(entry)
