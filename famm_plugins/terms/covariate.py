"""Functional covariates at the points where a term needs them, with their gaps filled."""

import functools
from typing import TYPE_CHECKING, Any, Self

import attrs
import numpy as np

from famm_core import Curves, DataError, DataWarning
from famm_core.extend import Array, Frame, FunctionalVariable, warn

if TYPE_CHECKING:
    from famm_plugins.fpca import FPCA

_MOST_DISTINCT = 100_000


@attrs.frozen(eq=False)
class Covariate:
    """A functional covariate, and the components that impute it if it had gaps in training."""

    variable: FunctionalVariable
    components: "FPCA | None"

    @classmethod
    def for_integral(cls, data: Frame, name: str, grid: Any, *, along_t: bool) -> Self:
        """Bind a covariate that is needed on the whole of its grid."""
        variable = FunctionalVariable.bind(data, name, grid, along_t=along_t)
        return cls._imputing(data, variable, count_gaps(variable, data))

    @classmethod
    def concurrent(cls, data: Frame, name: str, grid: Any = None) -> Self:
        """Bind a covariate that is needed wherever the response is observed."""
        variable = FunctionalVariable.bind(data, name, grid, along_t=True)
        _require_cover(variable, variable.grid, data.grid)
        return cls._imputing(data, variable, sum(data.map(functools.partial(_count_needed_gaps, variable))))

    @classmethod
    def _imputing(cls, data: Frame, variable: FunctionalVariable, gaps: Array | int) -> Self:
        if not np.asarray(gaps).any():
            return cls(variable, None)
        from famm_plugins.fpca import fpca

        components = fpca(variable.read(data))
        announce_gaps(variable, components, np.asarray(gaps))
        return cls(variable, components)

    @property
    def name(self) -> str:
        """The covariate's name."""
        return self.variable.name

    @property
    def grid(self) -> Array:
        """The points over which it is integrated."""
        return self.variable.grid if self.components is None else self.components.grid

    def on_grid(self, data: Frame, *, aloud: bool = False) -> Array:
        """Give a batch's n x H values on `grid`. Margins ask `aloud`, as they may be given new gaps."""
        return self._at(data, self.grid[None], np.ones((), bool), aloud)

    def along_t(self, data: Frame, *, aloud: bool = False) -> Array:
        """Give a batch's n x W values at the response's points."""
        return self._at(data, data.t, data.observed, aloud)

    def _at(self, data: Frame, t: Array, needed: Array, aloud: bool) -> Array:
        curves = self.variable.read(data)
        values = _known_values(curves, t)
        missing = np.isnan(values)
        if not missing.any():
            return values
        rows, t = np.flatnonzero(missing.any(axis=1)), np.broadcast_to(t, values.shape)
        if self.components is None:
            _require_cover(self.variable, curves.grid, t[missing & needed])
            own_t, own = np.broadcast_arrays(*curves[rows].padded())
        else:
            _require_cover(self.variable, self.grid, t[missing & needed])
            own_t, own = np.broadcast_arrays(self.grid, self.components.reconstruct(curves[rows]))
        if aloud and (missing & needed).any():
            method = "by FPCA" if self.components else "linearly, as it had none in training"
            warn(f"Gaps in {self.name} are imputed {method}.", DataWarning)
        values = values.copy()
        for row, points, curve in zip(rows, own_t, own, strict=True):
            seen = ~np.isnan(curve)
            values[row, missing[row]] = np.interp(t[row, missing[row]], points[seen], curve[seen])
        return values


def count_gaps(variable: FunctionalVariable, data: Frame) -> Array:
    """Count the values that a covariate lacks on its grid, and the curves that lack any."""
    return np.asarray(sum(data.map(functools.partial(_count_gaps, variable), len(variable.grid))))


def announce_gaps(variable: FunctionalVariable, components: "FPCA", gaps: Array) -> None:
    """Warn of the values and the curves that `components` fill in."""
    values, curves = gaps
    what = f"{values} missing values in {curves} curves of {variable.name} are imputed"
    if not np.array_equal(components.grid, variable.grid):
        what = f"{curves} irregular curves of {variable.name} are imputed on {len(components.grid)} points"
    warn(f"{what} by FPCA, with {len(components.eigenvalues)} components.", DataWarning)


def distinct_values(batches: Any) -> Array:
    """Pool batches of a covariate's values; where they are very many, even points over their range."""
    pooled, thinned = np.empty(0), False
    for values in batches:
        pooled = (
            np.r_[pooled[[0, -1]], values.min(axis=0), values.max(axis=0)]
            if thinned
            else np.r_[pooled, values]
        )
        pooled = np.unique(pooled)
        thinned = thinned or len(pooled) > _MOST_DISTINCT
    return np.linspace(pooled[0], pooled[-1], 2000) if thinned else pooled


def _known_values(curves: Curves, t: Array) -> Array:
    """Give curves at `t`: as observed, or between neighbours on a common grid, and NaN elsewhere."""
    (own_t, values), grid = curves.padded(), curves.grid
    if np.array_equal(own_t, t):
        return values
    slack = 1e-9 * (grid[-1] - grid[0])
    right = np.searchsorted(grid, t - slack).clip(max=len(grid) - 1)
    exact = np.abs(grid[right] - t) <= slack
    if own_t.shape != (1, len(grid)):
        rows, columns = np.nonzero(~np.isnan(values))
        keys = rows * len(grid) + np.searchsorted(grid, own_t[rows, columns])
        wanted = np.arange(len(values))[:, None] * len(grid) + right
        found = np.searchsorted(keys, wanted).clip(max=len(keys) - 1)
        return np.where(exact & (keys[found] == wanted), values[rows, columns][found], np.nan)
    left = np.where(exact, right, (right - 1).clip(0))
    share = (t - grid[left]) / np.where(right > left, grid[right] - grid[left], 1)
    share = np.where(exact, 0, np.where((t < grid[0]) | (t > grid[-1]), np.nan, share))
    return (1 - share) * np.take_along_axis(values, left, 1) + share * np.take_along_axis(values, right, 1)


def _count_gaps(variable: FunctionalVariable, batch: Frame) -> Array:
    gaps = len(variable.grid) - np.count_nonzero(~np.isnan(variable.read(batch).padded()[1]), axis=1)
    return np.array([gaps.sum(), np.count_nonzero(gaps)])


def _count_needed_gaps(variable: FunctionalVariable, batch: Frame) -> Array:
    gaps = np.isnan(_known_values(variable.read(batch), batch.t)) & batch.observed
    return np.array([gaps.sum(), gaps.any(axis=1).sum()])


def _require_cover(variable: FunctionalVariable, grid: Array, t: Array) -> None:
    slack = 1e-9 * (grid[-1] - grid[0])
    if t.size and (t.min() < grid[0] - slack or t.max() > grid[-1] + slack):
        raise DataError(
            f"{variable.name} is given from {grid[0]:g} to {grid[-1]:g} but is needed from {t.min():g} to "
            f"{t.max():g}. Give it on a grid that covers those points."
        )
