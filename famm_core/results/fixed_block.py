"""One block of the fixed effects on a grid: its estimate, its variance and their degrees of freedom."""

import functools
from collections.abc import Mapping
from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.design.design import Placement
from famm_core.design.rows import t_margin_rows
from famm_core.errors import PluginError, collect_warnings
from famm_core.protocols.term import GroupMargin
from famm_core.results.fitted import Fitted
from famm_core.results.level_variation import with_level_variation
from famm_core.results.satterthwaite import MOST_FREEDOM
from famm_core.results.t_process import TProcess, typical_freedom

_MOST_DEFAULT_PLACES = 1_000_000


@attrs.frozen(eq=False, slots=False)
class FixedBlock:
    """The effect ``x_rows θ t_rows'`` at m combinations of coordinates, of the given `shape`, and at each `t`."""

    fit: Fitted
    placement: Placement
    shape: tuple[int, ...]
    t: Array
    x_rows: Array
    t_rows: Array
    supported: Array
    theta: Array
    covariance: Array

    @classmethod
    def of(cls, fit: Fitted, placement: Placement, axes: Mapping[str, Array], t: Array) -> Self:
        """Evaluate the margins on the product of `axes` and `t`."""
        fit = with_level_variation(fit, [placement])
        margin, t_basis = placement.block.margin, fit.design.t_bases[placement.t_basis]
        shape = tuple(len(values) for values in axes.values())
        coordinates = dict(zip(axes, map(np.ravel, np.meshgrid(*axes.values(), indexing="ij")), strict=True))
        expected = int(np.prod(shape)), placement.weights.shape[1]
        x_rows = np.asarray(margin.basis_at(coordinates), dtype=float)
        if x_rows.shape != expected:
            raise PluginError(
                f"{type(margin).__name__}.basis_at gave shape {x_rows.shape}, not {expected}. Mend it and axes."
            )
        supported = margin.supported(coordinates, t) if t_basis else None
        first, own = np.zeros(1, int), placement.coefficients
        return cls(
            fit,
            placement,
            shape,
            t,
            x_rows if placement.rotation is None else x_rows @ placement.rotation,
            t_margin_rows(t_basis, t[None])[0],
            np.ones((len(x_rows), len(t)), bool) if supported is None else supported,
            fit.solution.coefficients[own],
            fit.covariance.blocks(0, first, 0, first)[0, own, own],
        )

    @classmethod
    def on_default_grid(cls, fit: Fitted, placement: Placement) -> Self:
        """Evaluate the margins where `coef` and `plot` show the effect."""
        axes = default_axes(placement)
        with collect_warnings(silent=True):
            return cls.of(fit, placement, axes, default_t(fit, placement, axes))

    def mapped(self, matrix: Array) -> Self:
        """Give the effect whose coefficients are ``matrix @ θ``."""
        return attrs.evolve(self, theta=matrix @ self.theta, covariance=matrix @ self.covariance @ matrix.T)

    def on_grid(self, coefficients: Array) -> Array:
        """Evaluate any coefficients, as m x len(t)."""
        return self.x_rows @ coefficients.reshape(self.x_rows.shape[1], -1) @ self.t_rows.T

    def estimate(self) -> Array:
        """Give the effect, as m x len(t)."""
        return self.on_grid(self.theta)

    def variance(self) -> Array:
        """Give its variance at each place."""
        sizes = self.x_rows.shape[1], self.t_rows.shape[1]
        by_x = np.tensordot(self.x_rows, self.covariance.reshape(*sizes, *sizes), 1)
        return variances_along_t(np.einsum("mjbk,mb->mjk", by_x, self.x_rows), self.t_rows)

    @functools.cached_property
    def freedom(self) -> Array:
        """The degrees of freedom of the variance at each place."""
        covariance = self.fit.covariance
        if covariance.satterthwaite is not None:
            return covariance.satterthwaite.of_placement(self.fit.design, self.placement, self.x_rows, self.t)
        return np.full(
            self.supported.shape, MOST_FREEDOM if covariance.clusters is None else covariance.clusters - 1
        )

    def process(self) -> TProcess:
        """Describe the standardised errors over the whole grid."""
        supported, freedom = (
            self.supported.reshape(*self.shape, -1),
            typical_freedom(self.freedom[self.supported]),
        )
        return TProcess.of(self.x_rows, self.t_rows, self.covariance, supported, freedom)


def default_axes(placement: Placement) -> dict[str, Array]:
    """Give the coordinates, other than t, on which a block is shown by default."""
    margin = placement.block.margin
    axes = margin.axes()
    if isinstance(margin, GroupMargin):
        several = margin.columns is not None and placement.weights.shape[1] > 1
        axes = {margin.group: margin.levels, **(margin.columns.axes() if several else {})}  # type: ignore[union-attr]
    return {name: np.asarray(values) for name, values in axes.items()}


def default_t(fit: Fitted, placement: Placement, axes: Mapping[str, Array]) -> Array:
    """Give the t on which a block is shown by default; a single one if it is constant over t."""
    if fit.design.t_bases[placement.t_basis] is None:
        return fit.grid[:1]
    if np.prod([len(values) for values in axes.values()]) * len(fit.grid) <= _MOST_DEFAULT_PLACES:
        return fit.grid
    return np.linspace(fit.grid[0], fit.grid[-1], min(len(fit.grid), 100))


def variances_along_t(covariances: Array, t_rows: Array) -> Array:
    """Turn m covariances of the t margin's coefficients into m x T variances."""
    if len(covariances) < t_rows.shape[1]:
        return np.sum(t_rows @ covariances * t_rows, axis=2)
    squares = (t_rows[:, :, None] * t_rows[:, None]).reshape(len(t_rows), -1)
    return covariances.reshape(len(covariances), squares.shape[1]) @ squares.T
