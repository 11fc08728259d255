"""Sums over curves, gathered on a working grid one slice of rows at a time."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from famm_core import Curves, DataError
from famm_core.extend import Array, as_grid

CELLS_AT_ONCE = 2**21
_MOST_COMMON_POINTS = 2000
_LONG_GRID = 1001
_IRREGULAR_GRID = 201
_LEAST_DENSE_FILL = 0.03
_REACH = 0.03


@attrs.frozen(eq=False)
class Products:
    """Sums of products of a curve's deviations from the mean, and the numbers of terms in them.

    Off the diagonal they pair different observations; on it they are squares, which include the noise.
    """

    sums: Array
    counts: Array
    curves: int


def as_curves(curves: Any, grid: Any) -> Curves:
    """Take `Curves` as they are, and put an array on `grid`."""
    return curves if isinstance(curves, Curves) else Curves(curves, grid)


def working_grid(curves: Curves, grid: Any) -> Array:
    """Choose where to estimate: as asked, or at the curves' own points unless there are too many."""
    if grid is not None:
        grid = as_grid(grid, "grid")
        require_within(curves.grid, grid)
        if len(grid) > _MOST_COMMON_POINTS:
            raise DataError(
                f"grid has {len(grid)} points. Give at most {_MOST_COMMON_POINTS}, or leave it out."
            )
        return grid
    most, size = (_IRREGULAR_GRID,) * 2 if _is_irregular(curves) else (_MOST_COMMON_POINTS, _LONG_GRID)
    return curves.grid if len(curves.grid) <= most else np.linspace(curves.grid[0], curves.grid[-1], size)


def require_within(t: Array, grid: Array) -> None:
    """Refuse points that lie outside the grid by more than rounding."""
    slack = 1e-6 * (grid[-1] - grid[0])
    outside = ~((t >= grid[0] - slack) & (t <= grid[-1] + slack))
    if outside.any():
        raise DataError(
            f"The point {t[outside][0]:g} lies outside the components' grid, from {grid[0]:g} to "
            f"{grid[-1]:g}. Estimate them on a grid that covers it, or leave it out."
        )


def slices(curves: Curves) -> Iterator[tuple[Array, Array]]:
    """Yield ``curves[a:b].padded()`` for slices that fit in a few megabytes."""
    width = _LONG_GRID if _is_irregular(curves) else len(curves.grid)
    step = max(1, CELLS_AT_ONCE // width)
    for first in range(0, len(curves), step):
        t, values = curves[first : first + step].padded()
        if np.isinf(values).any():
            row = first + np.isinf(values).any(axis=1).argmax()
            raise DataError(f"Curve {row} (counted from 0) has an infinite value. Mark it missing with NaN.")
        yield t, values


def sum_values(curves: Curves, grid: Array) -> tuple[Array, Array]:
    """Sum and count the observations nearest to each point of `grid`."""
    sums, counts = np.zeros(len(grid)), np.zeros(len(grid))
    for t, values in slices(curves):
        seen = ~np.isnan(values)
        sums += _by_point(t, values if seen.all() else np.where(seen, values, 0), grid)
        counts += _by_point(t, seen, grid)
    return sums, counts


def sum_products(curves: Curves, grid: Array, mean: Array) -> Products:
    """Sum and count the products of deviations for each pair of points of `grid`."""
    size, observed = len(grid), 0
    sums, counts = np.zeros((size, size)), np.zeros((size, size))
    squares, singles = np.zeros(size), np.zeros(size)
    for t, values in slices(curves):
        seen = ~np.isnan(values)
        deviations = values - np.interp(t, grid, mean)
        deviations[~seen] = 0
        observed += int(seen.any(axis=1).sum())
        squares += _by_point(t, deviations**2, grid)
        singles += _by_point(t, seen, grid)
        if np.array_equal(t, grid[None]):
            sums += deviations.T @ deviations
            gappy = seen[~seen.all(axis=1)].astype(np.float32)  # exact: a slice has under 2^24 rows
            counts += len(seen) - len(gappy)
            counts += gappy.T @ gappy
        else:
            cells = np.nonzero(seen)[0], np.broadcast_to(_nearest(t, grid), seen.shape)[seen]
            sums += _gram(deviations[seen], cells, (len(seen), size))
            counts += _gram(np.ones(len(cells[0])), cells, (len(seen), size))
    np.fill_diagonal(sums, squares)
    np.fill_diagonal(counts, singles)
    return Products(sums, counts, observed)


def noise_between_neighbours(curves: Curves, grid: Array, mean: Array, covariance: Array) -> float:
    """Average what half the squared step between a curve's successive points has beyond `covariance`.

    Short steps count most: the smooth part of a curve nearly cancels in them.
    """
    reach = _REACH * (grid[-1] - grid[0])
    variogram = np.diag(covariance)[:, None] + np.diag(covariance) - 2 * covariance
    excess = total = 0.0
    for t, values in slices(curves):
        seen = ~np.isnan(values)
        rows, points, cells, deviations = (
            np.broadcast_to(array, seen.shape)[seen]
            for array in (
                np.arange(len(seen))[:, None],
                t,
                _nearest(t, grid),
                values - np.interp(t, grid, mean),
            )
        )
        weights = (rows[1:] == rows[:-1]) / (1 + (np.diff(points) / reach) ** 2) ** 2
        smooth = variogram[cells[:-1], cells[1:]]
        excess += weights @ (np.diff(deviations) ** 2 - smooth) / 2
        total += weights.sum()
    return float(excess / total)


def _is_irregular(curves: Curves) -> bool:
    return len(curves[:2].padded()[0]) == 2


def _nearest(t: Array, grid: Array) -> Array:
    # The borders lie just off the midpoints, so that rounding, and hence the units, never decide a tie.
    return np.searchsorted(grid[:-1] + 0.500001 * np.diff(grid), t)


def _by_point(t: Array, values: Array, grid: Array) -> Array:
    totals = values.sum(axis=0) if len(t) == 1 else values.ravel()
    return np.bincount(_nearest(t, grid).ravel(), totals, len(grid))


def _gram(entries: Array, cells: tuple[Array, Array], shape: tuple[int, int]) -> Array:
    binned = sparse.coo_array((entries, cells), shape=shape)
    if len(entries) < _LEAST_DENSE_FILL * shape[0] * shape[1]:
        return (binned.T @ binned).toarray()
    dense = binned.toarray()
    return dense.T @ dense
