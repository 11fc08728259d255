"""A curve that is linear in the fixed effects, such as an effect, a contrast or a marginal mean."""

import functools
from collections.abc import Mapping, Sequence
from typing import Any, Self

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from famm_core.arrays import Array, Matrix, row_tensor
from famm_core.data.checks import as_points
from famm_core.design.design import Placement
from famm_core.design.rows import t_margin_rows
from famm_core.errors import DataError, ModelError
from famm_core.inference.answers.rates import checked_order, differentiated
from famm_core.results.fitted import Fitted
from famm_core.results.level_variation import with_level_variation
from famm_core.results.satterthwaite import MOST_FREEDOM, covariate_columns
from famm_core.results.t_process import TProcess, two_sided_quantile, typical_freedom

_MOST_POINTS = 2000
_LEAST_ERROR = 1e-7  # of a curve's largest; below it the estimate is pinned, and its t is rounding


@attrs.frozen(eq=False, slots=False)
class FixedEffects:
    """A fit's fixed effects, or their derivatives if `order` is 1, at the points `t`.

    A scalar response has no t. With an `axis`, such as the s of ``ff(X)``, the points lie along that.
    """

    fit: Fitted
    t: Array
    order: int = attrs.field(default=0, converter=checked_order)
    axis: str = ""
    _widened: dict[tuple[Placement, ...], "FixedEffects"] = attrs.field(factory=dict, init=False)

    @property
    def name(self) -> str:
        """What the points are values of."""
        return self.axis or self.fit.t_name

    def suited_to(self, x: Array) -> "FixedEffects":
        """Give them with the variation between levels that the covariates' multiples `x` call for."""
        used = tuple(each for each, own in covariate_columns(self.fit.design).items() if x[:, own].any())
        if used not in self._widened:
            fit = with_level_variation(self.fit, used)
            self._widened[used] = self if fit is self.fit else attrs.evolve(self, fit=fit)
        return self._widened[used]

    @functools.cached_property
    def covariance(self) -> Array:
        """The fit's own covariance of the fixed coefficients."""
        first = np.zeros(1, int)
        return self.fit.covariance.blocks(0, first, 0, first)[0]

    @functools.cached_property
    def t_rows(self) -> dict[int, Array]:
        """Each t margin that a fixed effect uses, at `t`."""
        design = differentiated(self.fit, self.order).design
        used = {placement.t_basis for placement in design.placements_of(0)}
        return {k: t_margin_rows(design.t_bases[k], self.t[None])[0] for k in used}

    @property
    def columns(self) -> int:
        """The number q of the covariates' columns."""
        return sum(placement.weights.shape[1] for placement in self.fit.design.placements_of(0))


@attrs.frozen(eq=False, slots=False)
class Estimand:
    """The curve ``x(t)'β(t) + shift(t)``, which is ``rows @ combination @ θ + shift``.

    Attributes
    ----------
    tags : mapping
        What tells it from the other curves of an answer, as columns of a table.
    x : ndarray, shape (1, q) or (len(t), q)
        The multiples of the covariates' columns.
    """

    effects: FixedEffects
    tags: Mapping[str, Any]
    x: Array
    shift: Array | float = 0.0

    @property
    def t(self) -> Array:
        """The points."""
        return self.effects.t

    @property
    def rows(self) -> Array:
        """The len(t) x L functions of t."""
        return self._factors[0]

    @property
    def combination(self) -> Matrix:
        """The sparse L x p matrix that turns the fixed coefficients into multiples of `rows`."""
        return self._factors[1]

    @functools.cached_property
    def covariance(self) -> Array:
        """The covariance of those multiples."""
        return self.combination @ (self.combination @ self.effects.suited_to(self.x).covariance).T

    @functools.cached_property
    def estimate(self) -> Array:
        """The curve."""
        theta = self.effects.fit.solution.coefficients[: self.combination.shape[1]]
        return self.rows @ (self.combination @ theta) + self.shift

    @functools.cached_property
    def se(self) -> Array:
        """Its standard error."""
        return np.sqrt(np.sum(self.rows @ self.covariance * self.rows, axis=1).clip(0))

    @functools.cached_property
    def t_values(self) -> Array:
        """The estimate in standard errors."""
        return standardised(self.estimate, self.se)

    @functools.cached_property
    def freedom(self) -> Array:
        """The degrees of freedom of the standard error at each point."""
        covariance = self.effects.suited_to(self.x).fit.covariance
        if covariance.satterthwaite is not None:
            return covariance.satterthwaite.of_curves(self.x[None], self.t[None])[0]
        return np.full(len(self.t), MOST_FREEDOM if covariance.clusters is None else covariance.clusters - 1)

    @functools.cached_property
    def process(self) -> TProcess:
        """The standardised errors along t."""
        everywhere = np.ones(len(self.t), bool)
        return TProcess.of(
            np.ones((1, 1)), self.rows, self.covariance, everywhere, typical_freedom(self.freedom)
        )

    def multiple(self, level: float, *, simultaneous: bool, among: int = 1) -> Array:
        """Give a band's half-width in standard errors, where the bands of `among` curves are to hold at once."""
        tail = (1 - level) / among
        return two_sided_quantile(
            self.process.pointwise_tail(1 - tail) if simultaneous else tail, self.freedom
        )

    def less(self, other: Self, tags: Mapping[str, Any]) -> "Estimand":
        """Subtract another curve."""
        return Estimand(self.effects, tags, self.x - other.x, self.shift - other.shift)

    @functools.cached_property
    def _factors(self) -> tuple[Array, Matrix]:
        design, t_rows = self.effects.fit.design, self.effects.t_rows
        size = design.parts[0].width
        # Effects that share a t margin, and whose x is the same at every t, share their rows.
        groups: dict[Any, tuple[Array, Matrix]] = {}
        for placement, own in covariate_columns(design).items():
            x, rows = self.x[:, own], t_rows[placement.t_basis]
            if not x.any():
                continue
            picked = sparse.csr_array(sparse.eye(placement.width, size, placement.start))
            if (x == x[0]).all():
                mixed = sparse.kron(x[:1], sparse.eye(rows.shape[1]), "csr") @ picked
                earlier = groups.get(placement.t_basis)
                groups[placement.t_basis] = rows, mixed + earlier[1] if earlier else mixed
            elif self.effects.order:
                raise ModelError(
                    f"The covariate of {placement.term} changes along t, and its own rate of change is unknown. "
                    "Leave out derivative=, or ask for that of the term."
                )
            else:
                groups[placement] = row_tensor(x, rows), picked
        if not groups:
            return np.zeros((len(self.t), 1)), sparse.csr_array((1, size))
        functions, combinations = zip(*groups.values(), strict=True)
        return np.hstack(functions), sparse.csr_array(sparse.vstack(combinations))


def standardised(estimate: Array, se: Array) -> Array:
    """Divide by standard errors along the last axis, with zero where there is no error to speak of."""
    varies = se > _LEAST_ERROR * se.max(axis=-1, keepdims=True)
    return np.where(varies, estimate / np.where(varies, se, 1), 0)


def points_between(fit: Fitted, between: Any) -> Array:
    """Read the option ``between=``, and give its ends with the points of the fit's grid that lie inside."""
    if fit.scalar and between is not None:
        raise DataError(
            f"{fit.plan.response} has one value in each row and is no curve, so it has no window. If each row is a "
            "point of a curve, read the data with curve= and t= (--curve and --t)."
        )
    return points_within(fit.grid, fit.t_name, between)


def points_within(grid: Array, name: str, between: Any) -> Array:
    """Do so for any grid, of the coordinate `name`."""
    if len(grid) > _MOST_POINTS:
        grid = grid[np.linspace(0, len(grid) - 1, _MOST_POINTS).round().astype(int)]
    if between is None:
        return grid
    ends = np.atleast_1d(as_points(between, "between"))
    if ends.shape != (2,) or not np.isfinite(ends).all() or ends[0] > ends[1]:
        raise DataError(
            f"between={between!r:.60} is invalid. Give the start and then the end of a window of {name}."
        )
    slack = 1e-8 * np.ptp(grid)
    if ends[0] < grid[0] - slack or ends[1] > grid[-1] + slack:
        raise DataError(
            f"The window from {ends[0]:g} to {ends[1]:g} reaches beyond the data, where {name} runs from "
            f"{grid[0]:.10g} to {grid[-1]:.10g}. Give a window within that."
        )
    return np.unique(np.r_[ends, grid[(grid > ends[0] + slack) & (grid < ends[1] - slack)]])


def mean_weights(t: Array) -> Array:
    """Give the weights of a curve's mean by the trapezoidal rule."""
    if len(t) == 1:
        return np.ones(1)
    return np.convolve(np.diff(t), [0.5, 0.5]) / np.ptp(t)


def tidy(
    curves: Sequence[Estimand], results: Sequence[Mapping[str, Any]], columns: Sequence[str]
) -> pd.DataFrame:
    """Stack the curves' results, whose columns are arrays, each behind its curve's tags."""
    counts = [len(result[columns[0]]) for result in results]
    table: dict[str, Any] = {}
    for name in dict.fromkeys(name for curve in curves for name in curve.tags):
        tags = pd.Series([curve.tags.get(name) for curve in curves])
        table[name + "_" * (name in columns)] = tags.repeat(counts).reset_index(drop=True)
    for name in columns:
        table[name] = np.concatenate([np.asarray(result[name], float) for result in results])
    return pd.DataFrame(table)
