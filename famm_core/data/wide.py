"""Wide tables: columns that are numbered (``Y_1``, ``Y.1``, ``MIN1``) or headed by the times themselves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.checks import as_floats
from famm_core.data.columns import as_column, as_numbers
from famm_core.data.curves import Curves, with_axis
from famm_core.data.guesses import guess
from famm_core.data.headers import Run, find_runs, whole_run
from famm_core.data.numerals import is_even, is_monotone
from famm_core.data.times import UNSTATED, Notation, read_times
from famm_core.errors import DataError, DataWarning, concerning, warn

# Under this key a DataFrame's attrs hold the reason why its rows fit no others.
MISALIGNED = "famm_misaligned"


def run_curves(run: Run, columns: Sequence[Any], notation: Notation) -> Curves:
    """Put a run's converted `columns` side by side, in the order of their points."""
    values = np.empty((len(columns[0]), len(columns)))
    for place, (header, column) in enumerate(zip(run.headers, columns, strict=True)):
        values[:, place] = as_numbers(column, f"The column {str(header)!r}")
    return _on_points(run, values, notation)


def _on_points(run: Run, values: Array, notation: Notation) -> Curves:
    times = read_times(np.array(run.points, dtype=object), f"The header of {run}", notation)
    grid, order = times.points, np.argsort(times.points, kind="stable")
    repeats = np.flatnonzero(np.diff(grid[order]) == 0)
    if repeats.size:
        first, second = (run.headers[i] for i in order[repeats[0] : repeats[0] + 2])
        raise DataError(
            f"The columns {str(first)!r} and {str(second)!r} are the same point. Rename or remove one."
        )
    if run.remark and run.sure:
        guess(f"{run.remark}.")
    elif run.remark:
        warn(f"{run.remark}, and those like it alike. To be sure, write the points out in them.", DataWarning)
    _doubt_points(run, grid)
    counts = bool(run.stem) and not times.unit and grid.min() in (0, 1) and (np.diff(grid[order]) == 1).all()
    curves = Curves(values if (np.diff(order) == 1).all() else np.take(values, order, axis=1), grid[order])
    return with_axis(curves, times.unit, "numbered" if counts else "given")


def _doubt_points(run: Run, grid: Array) -> None:
    """Warn where the columns' order, or a stray fraction, suggests that the headers mean something else."""
    names = [str(header) for header in run.headers]
    whole = {name for name in names if not name.endswith(".1")}
    copies = [name for name in names if name not in whole and name.removesuffix(".1") in whole]
    if copies and (grid % 1 != 0).sum() == len(copies) and len(whole) > 2 + (0 in grid):
        warn(
            f"The column {copies[0]!r} is read as a point of its own, but R and pandas give that name to a "
            f"second {copies[0].removesuffix('.1')!r}. If it is one, rename or remove it.",
            DataWarning,
        )
    if is_monotone(grid):
        return
    falls = np.flatnonzero(np.diff(grid) < 0)
    if names == sorted(names) or is_even(np.sort(grid)) or 5 * len(falls) > len(grid):
        guess(f"The points of {run} are put in numeric order.")
    else:
        warn(
            f"The column {names[falls[0] + 1]!r} follows {names[falls[0]]!r}, but is read as an earlier point, "
            "and moved. If the columns are in the right order, write their points out in the headers.",
            DataWarning,
        )


def flat_headers(frame: pd.DataFrame) -> list[Any]:
    """Join the levels of a pivoted table's headers: ``("Y", 0.5)`` is ``Y_0.5``."""
    if frame.columns.nlevels == 1:
        return list(frame.columns)
    return ["_".join(str(part) for part in header if part != "") for header in frame.columns]


def as_curves(frame: pd.DataFrame, name: str, notation: Notation = UNSTATED) -> Curves | Array:
    """Read a DataFrame as one functional variable: `Curves` if its headers give a grid, else a bare array."""
    if MISALIGNED in frame.attrs:
        raise DataError(frame.attrs[MISALIGNED])
    headers = flat_headers(frame)
    # pandas numbers the columns of a bare array from 0, which says nothing of the grid.
    unnamed = isinstance(frame.columns, pd.RangeIndex) and frame.columns.equals(pd.RangeIndex(len(headers)))
    run = None if unnamed else whole_run(headers)
    if run is None:
        runs = [] if unnamed else find_runs(headers)
        if runs and 2 * len(runs[0].headers) > len(headers):
            stranger = next(header for header in headers if header not in runs[0].headers)
            raise DataError(
                f"{name} has the column {stranger!r} beside {runs[0]}. Pass the curves' columns alone."
            )
        return as_floats(frame.to_numpy(), name)
    with concerning(name):
        if not all(isinstance(dtype, np.dtype) and dtype.kind in "fiub" for dtype in frame.dtypes):
            return run_curves(run, [as_column(column, name) for _, column in frame.items()], notation)
        return _on_points(run, frame.to_numpy(dtype=float), notation)
