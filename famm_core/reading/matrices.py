"""Files of separate arrays: which matrices hold curves, along which axis, and on what grid."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.columns import as_column, is_column, is_numeric
from famm_core.data.curves import Curves, is_out_of_core
from famm_core.data.times import as_times
from famm_core.data.wide import FEWEST_POINTS, as_curves, whole_run
from famm_core.errors import DataError, DataWarning, warn
from famm_core.reading.ingest import Dataset
from famm_core.reading.labels import is_between_levels
from famm_core.reading.sheet import MOST_LISTED


def is_matrix(entry: Any) -> bool:
    """Tell whether an entry is a rectangle of numbers, other than a labelled matrix between levels."""
    if isinstance(entry, pd.DataFrame):
        return all(dtype.kind in "fiub" for dtype in entry.dtypes) and not is_between_levels(entry)
    if isinstance(entry, Curves) or not (isinstance(entry, np.ndarray) or is_out_of_core(entry)):
        return False
    return len(entry.shape) == 2 and entry.dtype.kind in "fiub"


def curves_in_rows(entries: Mapping[str, Any], t: str | None) -> dict[str, Any]:
    """Transpose the matrices that have a curve in each column, as `t` or their labels show."""
    result = dict(entries)
    names = [labels for entry in entries.values() for labels in _names_in(entry)]
    counts = {len(labels) for labels in names}
    shapes = {getattr(entry, "shape", None) for entry in entries.values() if not _is_grid(entry)}
    for name, entry in entries.items():
        if not is_matrix(entry) or entry.shape[0] == entry.shape[1]:
            continue
        rows, columns = entry.shape
        if t is not None:
            if getattr(entries.get(t), "shape", None) == (rows,):
                result[name] = entry.T
        elif rows not in counts and columns in counts:
            if isinstance(entry, pd.DataFrame) and any(set(entry.columns) == set(labels) for labels in names):
                result[name] = entry.T
            elif (rows,) not in shapes and not any(_has_rows(other, columns) for other in entries.values()):
                # The text may as well name the points, so the choice is the user's.
                warn(
                    f"{name} has {rows} rows, while the factors have {columns} values. If its columns are "
                    "the curves, name the vector of their times with t=.",
                    DataWarning,
                )
    return result


def _names_in(entry: Any) -> list[Any]:
    """Give the text that a vector holds or is labelled by."""
    if isinstance(entry, pd.Series):
        return [part for part in (entry, entry.index) if part.dtype.kind in "OU"]
    return [entry] if is_column(entry) and entry.dtype.kind in "OU" else []


def _has_rows(entry: Any, count: int) -> bool:
    return (is_matrix(entry) or isinstance(entry, Curves)) and entry.shape[0] == count


def name_curves(data: Dataset, t: str | None, date_format: str | None) -> None:
    """Replace with `Curves` each matrix that has a row for every curve."""
    matrices = {name: entry for name, entry in data.items() if is_matrix(entry)}
    if not matrices:
        return
    vectors = {name: entry for name, entry in data.items() if is_column(entry)}
    heights = Counter(entry.shape[0] for entry in matrices.values())
    heights.update({len(entry): len(data) for entry in data.values() if isinstance(entry, Curves)})
    heights.update(len(entry) for entry in vectors.values() if len(entry) in heights and not _is_grid(entry))
    n = heights.most_common(1)[0][0]
    chosen = None if t is None else as_times(data[t], t, date_format)
    if chosen is not None and all(entry.shape[1] != len(chosen) for entry in matrices.values()):
        raise DataError(
            f"{t} has {len(chosen)} values, but no matrix has that many rows or columns. Check t=."
        )
    for name, entry in matrices.items():
        rows, width = entry.shape
        labelled = isinstance(entry, pd.DataFrame)
        if chosen is not None and width == len(chosen):
            data[name] = _on_grid(entry, chosen, name)
        elif rows != n:
            continue
        elif labelled and not isinstance(entry.columns, pd.RangeIndex) and whole_run(list(entry.columns)):
            data[name] = as_curves(entry, name)
        elif labelled and not isinstance(entry.columns, pd.RangeIndex) and width <= MOST_LISTED:
            for header, column in entry.items():
                data.setdefault(
                    f"{name}.{header}" if header in data else str(header), as_column(column, name)
                )
        elif width >= FEWEST_POINTS and width != rows:
            grids = [v for v in vectors.values() if len(v) == width and _is_grid(v)]
            if all(np.array_equal(grid, grids[0]) for grid in grids):
                data[name] = _on_grid(entry, grids[0], name) if grids else Curves(np.asarray(entry))


def _on_grid(matrix: Any, grid: Array, name: str) -> Curves:
    if isinstance(matrix, pd.DataFrame):
        matrix = as_curves(matrix.set_axis(pd.RangeIndex(len(grid)), axis=1), name)
    order = np.argsort(grid)
    return Curves(matrix if (np.diff(order) == 1).all() else matrix[:, order], grid[order])


def _is_grid(vector: Any) -> bool:
    return (
        is_numeric(vector)
        and vector.ndim == 1
        and bool(np.isfinite(vector).all() and (vector[1:] > vector[:-1]).all())
    )
