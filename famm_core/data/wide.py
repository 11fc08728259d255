"""Wide tables: columns that are numbered (``Y_1``, ``Y.1``, ``MIN1``) or headed by the times themselves."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.checks import as_floats
from famm_core.data.columns import as_column, as_numbers
from famm_core.data.curves import Curves, with_axis
from famm_core.data.times import as_times, kind_of_time, to_number
from famm_core.errors import DataError, concerning

MISALIGNED = (
    "famm_misaligned"  # Under this key a DataFrame's attrs hold the reason why its rows fit no others.
)

# Two numbered columns are two covariates far more often than they are a curve.
FEWEST_POINTS = 3
_LONGEST_HEADER = 200
_NUMBERED = re.compile(
    r"(?P<stem>.*?[^-−_.\s\[])(?P<mark>[_.\s\[]*)"
    r"(?P<point>\d\d?:\d\d(?::\d\d)?|\d{4}-\d\d-\d\d|[-−]?\d+(?:[.,]\d+)?(?:e[-+]\d+)?)\]?"
)


@attrs.frozen
class Run:
    """Columns that together hold one functional variable. The stem is empty where headers are bare times."""

    stem: str
    headers: tuple[Any, ...]
    points: tuple[Any, ...]

    def grid(self, date_format: str | None = None) -> Array:
        """Give each column's point, in the order of the columns."""
        grid = as_times(np.array(self.points, dtype=object), f"The header of {self}", date_format)
        order = np.argsort(grid, kind="stable")
        repeats = np.flatnonzero(np.diff(grid[order]) == 0)
        if repeats.size:
            first, second = (self.headers[i] for i in order[repeats[0] : repeats[0] + 2])
            raise DataError(
                f"The columns {str(first)!r} and {str(second)!r} are the same point. Rename or remove one."
            )
        return grid

    def curves(self, columns: Sequence[Any], date_format: str | None = None) -> Curves:
        """Put the run's converted `columns` side by side, in numeric order."""
        grid = self.grid(date_format)
        order = np.argsort(grid)
        values = np.empty((len(columns[0]), len(grid)))
        for place, index in enumerate(order):
            values[:, place] = as_numbers(columns[index], f"The column {str(self.headers[index])!r}")
        counts = bool(self.stem) and grid.min() in (0, 1) and bool((np.diff(grid[order]) == 1).all())
        return with_axis(Curves(values, grid[order]), "", "numbered" if counts else "given")

    def __str__(self) -> str:
        return f"the columns {self.headers[0]} to {self.headers[-1]}"


def find_runs(headers: Iterable[Any]) -> list[Run]:
    """Find the runs among `headers`, the longest first."""
    groups: dict[tuple[str, str], list[tuple[Any, Any]]] = defaultdict(list)
    for header in headers:
        if kind := kind_of_time(header):
            groups["", kind].append((header, header))
        elif len(str(header)) <= _LONGEST_HEADER and (match := _NUMBERED.fullmatch(str(header).strip())):
            groups[match["stem"], match["mark"]].append((header, match["point"]))
    runs = []
    for (stem, mark), members in groups.items():
        for name, found in (_split(stem, mark, members) if stem else {"": members}).items():
            if len(found) >= FEWEST_POINTS:
                runs.append(Run(name, *map(tuple, zip(*found, strict=True))))
    return sorted(runs, key=lambda run: -len(run.headers))


def whole_run(headers: Sequence[Any]) -> Run | None:
    """Give the run that all of `headers` form, if they do."""
    runs = find_runs(headers)
    return runs[0] if runs and len(runs[0].headers) == len(headers) else None


def _split(stem: str, mark: str, members: list[tuple[Any, str]]) -> dict[str, list[tuple[Any, str]]]:
    """Settle whether a dash is a sign (``Y-1``), and whether a dot is a decimal point (``X1.2``)."""
    points = [point for _, point in members]
    if any(kind_of_time(point) != "number" for point in points):
        return {stem: members}
    if not mark and all(point.startswith("-") for point in points):
        return {stem: [(header, point[1:]) for header, point in members]}
    parts: dict[str, list[tuple[Any, str]]] = defaultdict(list)
    for header, point in members:
        whole, dot, fraction = point.partition(".")
        parts[stem + mark + whole if dot else stem].append((header, fraction if dot else point))
    dotted = {point for point in points if "." in point}
    clash = len({to_number(point) for point in dotted}) < len(dotted)  # X1.1 beside X1.10
    counted = not {stem, f"{stem}{mark}0"} & parts.keys() and all(
        {point for _, point in part} == {str(i + 1) for i in range(len(part))} and len(part) >= FEWEST_POINTS
        for part in parts.values()
    )
    return parts if clash or counted else {stem: members}


def flat_headers(frame: pd.DataFrame) -> list[Any]:
    """Join the levels of a pivoted table's headers: ``("Y", 0.5)`` is ``Y_0.5``."""
    if frame.columns.nlevels == 1:
        return list(frame.columns)
    return ["_".join(str(part) for part in header if part != "") for header in frame.columns]


def as_curves(frame: pd.DataFrame, name: str) -> Curves | Array:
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
            return run.curves([as_column(column, name) for _, column in frame.items()])
        grid, values = run.grid(), frame.to_numpy(dtype=float)
    order = np.argsort(grid)
    return Curves(values if (np.diff(order) == 1).all() else values[:, order], grid[order])
