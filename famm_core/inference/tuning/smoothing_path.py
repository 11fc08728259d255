"""What more smoothing does to one block of the fixed effects: its estimated error, its edf and its bias."""

import functools
from typing import Self

import attrs
import numpy as np
from scipy.linalg import lapack

from famm_core.arrays import Array, eigh_by_blocks
from famm_core.design.design import Placement
from famm_core.inference.population.along_t import rows_along_t, variance_along_t
from famm_core.inference.population.linearised import LinearisedFit
from famm_core.results.t_process import two_sided_quantile

STEPS = np.r_[0, np.geomspace(1, 1e20, 140)]  # multiples of a penalty
_FALSE_ALARMS = 0.05
_DEVIATIONS = 2.0
_HARMLESS = 0.5  # a bias, in standard errors
_MOST_POINTS, _POINTS_FOR_A_FUNCTION = 600, 8  # the latter for a surface
_WINDOWS = 12  # The variance along t is averaged over this share of the points.
_LEADING = 0.05  # of the largest eigenvalue of the covariates' cross-products


@attrs.frozen(eq=False, repr=False)
class RoughBlock:
    """One block of a barely smoothed fit.

    Attributes
    ----------
    theta : ndarray
        θ₀.
    columns : ndarray
        R times θ₀ and then a root of V, where R is the smoothing that has been chosen so far.
    metric, weighted_root : ndarray
        The matrix of the norm, which weighs covariates as the data do and each t by its precision;
        and that times V's root.
    information : ndarray
        The diagonal of Φ'WΦ.
    t_rows, x_root : ndarray
        The t margin on the grid, and the directions of the covariate margin that the data determine well.
    shrinkage, inverse : ndarray
        R, or None for the identity, and the block M of H⁻¹ under that smoothing.
    """

    theta: Array
    columns: Array
    metric: Array
    weighted_root: Array
    information: Array
    t_rows: Array
    x_root: Array
    shrinkage: Array | None
    inverse: Array

    @classmethod
    def of(cls, rough: LinearisedFit, placement: Placement, covariance: Array, gram: Array) -> Self:
        """Take a block of the barely smoothed fit, given V and Φ'WΦ for all fixed effects."""
        fit, own, shape = rough.sweep.fit, placement.coefficients, placement.weights.shape[1:] * 2
        most = _MOST_POINTS if shape[0] == 1 else min(_MOST_POINTS, _POINTS_FOR_A_FUNCTION * shape[1])
        t_rows = rows_along_t(fit, placement, most)
        covariance, of_x = covariance[own, own], np.einsum("ajbj->ab", gram[own, own].reshape(shape))
        variances = variance_along_t(covariance, of_x, t_rows)
        # An estimated variance that is small by chance must not decide the smoothing.
        window = np.ones(len(t_rows) // _WINDOWS | 1)
        variances = np.convolve(variances, window, "same") / np.convolve(np.ones(len(t_rows)), window, "same")
        # Where curves were set to zero, as at a baseline, no precision is to be had.
        variances = variances.clip(1e-3 * np.median(variances) + 1e-6 * variances.mean() + 1e-300)
        metric = np.kron(of_x / (np.trace(of_x) or 1), t_rows.T * (variances.min() / variances) @ t_rows)
        values, vectors = np.linalg.eigh(of_x)
        x_root = vectors[:, values > _LEADING * values.max()].T
        information, inverse, root = np.diag(gram)[own], rough.inverse[own, own], _root(covariance)
        return cls(
            rough.coefficients[own],
            np.column_stack([rough.coefficients[own], root]),
            metric,
            metric @ root,
            information,
            t_rows,
            x_root,
            None,
            inverse,
        )

    def is_within(self, rest: Array) -> bool:
        """Tell whether all of the estimate that lies beyond a smaller covariate margin may be noise.

        `rest` holds the covariates' cross-products once that margin is projected out.
        """
        size = self.t_rows.shape[1]
        along_t = np.einsum("ajak->jk", self.metric.reshape(len(rest), size, len(rest), size))
        beyond = self.columns.T @ np.kron(rest, along_t) @ self.columns
        noise = beyond[1:, 1:]
        return bool(beyond[0, 0] <= np.trace(noise) + _DEVIATIONS * np.sqrt(2 * np.vdot(noise, noise)))

    def on_grid(self, coefficients: Array) -> Array:
        """Evaluate the columns of `coefficients` along t, for each leading direction of the covariate margin."""
        by_x = np.tensordot(
            self.x_root, coefficients.reshape(self.x_root.shape[1], self.t_rows.shape[1], -1), 1
        )
        return (self.t_rows @ by_x).reshape(-1, coefficients.shape[1])


@attrs.frozen(eq=False, slots=False, repr=False)
class SmoothingPath:
    """All steps μ of one diagonal penalty D at once.

    With D^½MD^½ = U diag(e) U', adding μD multiplies the estimate by I − B diag(g) C, where
    B = MD^½U, C = U'D^½ and g = μ/(1 + μe).
    """

    block: RoughBlock
    penalty: Array
    left: Array
    right: Array
    gains: Array

    @classmethod
    def of(cls, block: RoughBlock, penalty: Array) -> Self:
        """Diagonalise the penalty against the block of H⁻¹."""
        penalised = np.flatnonzero(penalty)
        root = np.sqrt(penalty[penalised])
        values, vectors = eigh_by_blocks(block.inverse[np.ix_(penalised, penalised)] * np.outer(root, root))
        values = values.clip(1e-15 * values.max() + 1e-300)
        right = np.zeros((len(root), len(penalty)))
        right[:, penalised] = vectors.T * root
        return cls(
            block, penalty, block.inverse @ right.T, right, STEPS[:, None] / (1 + STEPS[:, None] * values)
        )

    def least_risk(self, caution: float = 1.0) -> int:
        """Give the step with the least estimated error; `caution` multiplies the trace."""
        changes, saved = self._risks
        return int(np.argmin(changes - 2 * caution * saved))

    @functools.cached_property
    def _risks(self) -> tuple[Array, Array]:
        """At each step, |θ₀ − Rθ₀|² and what the step takes from tr(RV)."""
        block = self.block
        changes = block.theta - block.columns[:, 0] + self.gains * self._reach[:, 0] @ self.left.T
        saved = np.sum(self._reach[:, 1:] * (self.left.T @ block.weighted_root), axis=1)
        return np.sum(changes @ block.metric * changes, axis=1), self.gains @ saved

    @functools.cached_property
    def _reach(self) -> Array:
        return self.right @ self.block.columns

    def edf(self) -> Array:
        """Count, at each step, the margin's penalised functions that are kept, where the other margins keep any."""
        kept = 1.0 if self.block.shrinkage is None else np.diag(self.block.shrinkage).clip(0)
        shares = self.block.information * kept + 1e-300
        functions = np.unique(self.penalty, return_inverse=True)[1]
        shares = (self.penalty > 0) * shares / np.bincount(functions, shares)[functions]
        return shares.sum() - self.gains @ (shares @ (self.left * self.right.T))

    def without_clear_bias(self, step: int, freedom: float) -> int:
        """Step back until no point moves both by more than noise would and by a fair share of its error.

        A narrow peak adds little to the error of the whole curve, but a band must cover it too.
        """
        block = self.block
        before, left, right = block.on_grid(block.columns), block.on_grid(self.left), self._reach
        significant = two_sided_quantile(_FALSE_ALARMS / (len(block.x_root) * block.t_rows.shape[1]), freedom)
        for trial in range(step, 0, -2):
            change = left * self.gains[trial] @ right
            noise, error = (np.linalg.norm(each[:, 1:], axis=1) for each in (change, before - change))
            if (np.abs(change[:, 0]) <= np.maximum(significant * noise, _HARMLESS * error)).all():
                return trial
        return 0

    def block_at(self, step: int) -> RoughBlock:
        """Smooth the block by one of the steps."""
        block, pushed = self.block, self.left * self.gains[step]
        shrinkage = np.eye(len(self.penalty)) - pushed @ self.right
        return attrs.evolve(
            block,
            columns=block.columns - pushed @ self._reach,
            shrinkage=shrinkage if block.shrinkage is None else shrinkage @ block.shrinkage,
            inverse=block.inverse - pushed @ self.left.T,
        )


def _root(covariance: Array) -> Array:
    """Give a matrix whose products with itself make up a covariance, with no more columns than that has rank."""
    scale = np.sqrt(np.diag(covariance).clip(1e-300))
    factor, pivots, rank, _ = lapack.dpstrf(covariance / np.outer(scale, scale), tol=1e-12, lower=True)
    return np.tril(factor)[np.argsort(pivots), :rank] * scale[:, None]
