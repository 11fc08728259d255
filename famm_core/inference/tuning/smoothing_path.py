"""What more smoothing does to one block of the fixed effects: its estimated error, its edf and its bias."""

from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.design.design import Placement
from famm_core.design.rows import t_margin_rows
from famm_core.errors import collect_warnings
from famm_core.inference.population.influence import LinearisedFit
from famm_core.results.t_process import two_sided_quantile

STEPS = np.r_[0, np.geomspace(1, 1e20, 140)]  # multiples of a penalty
_FALSE_ALARMS = 0.05
_HARMLESS = 0.5  # a bias, in standard errors
_MOST_POINTS = 600
_WINDOWS = 12  # The variance along t is averaged over this share of the points.
_LEADING = 0.05  # of the largest eigenvalue of the covariates' cross-products


@attrs.frozen(eq=False)
class RoughBlock:
    """One block of a barely smoothed fit.

    Attributes
    ----------
    theta, covariance : ndarray
        θ₀ and V.
    metric : ndarray
        Of the norm, which weighs covariates as the data do and each t by its precision.
    information : ndarray
        The diagonal of Φ'WΦ.
    t_rows, x_root : ndarray
        The t margin on the grid, and the directions of the covariate margin that the data determine well.
    shrinkage, inverse : ndarray
        R, and the block M of H⁻¹, under the smoothing that has been chosen so far.
    """

    theta: Array
    covariance: Array
    metric: Array
    information: Array
    t_rows: Array
    x_root: Array
    shrinkage: Array
    inverse: Array

    @classmethod
    def of(cls, rough: LinearisedFit, placement: Placement, covariance: Array, gram: Array) -> Self:
        """Take a block of the barely smoothed fit, given V and Φ'WΦ for all fixed effects."""
        fit, own, shape = rough.sweep.fit, placement.coefficients, placement.weights.shape[1:] * 2
        t = fit.frame.grid[:: len(fit.frame.grid) // _MOST_POINTS + 1]
        with collect_warnings(silent=True):
            t_rows = t_margin_rows(fit.design.t_bases[placement.t_basis], t[None])[0]
        covariance, of_x = covariance[own, own], np.einsum("ajbj->ab", gram[own, own].reshape(shape))
        variances = np.sum(
            t_rows @ np.einsum("ajbk,ab->jk", covariance.reshape(shape), of_x) * t_rows, axis=1
        )
        # An estimated variance that is small by chance must not decide the smoothing.
        window = np.ones(len(t) // _WINDOWS | 1)
        variances = np.convolve(variances, window, "same") / np.convolve(np.ones(len(t)), window, "same")
        # Where curves were set to zero, as at a baseline, no precision is to be had.
        variances = variances.clip(1e-3 * np.median(variances) + 1e-6 * variances.mean() + 1e-300)
        metric = np.kron(of_x / (np.trace(of_x) or 1), t_rows.T * (variances.min() / variances) @ t_rows)
        values, vectors = np.linalg.eigh(of_x)
        x_root = vectors[:, values > _LEADING * values.max()].T
        information, inverse = np.diag(gram)[own], rough.inverse[own, own]
        return cls(
            rough.coefficients[own],
            covariance,
            metric,
            information,
            t_rows,
            x_root,
            np.eye(placement.width),
            inverse,
        )

    def on_grid(self, coefficients: Array) -> Array:
        """Evaluate the columns of `coefficients` along t, for each leading direction of the covariate margin."""
        by_x = np.tensordot(
            self.x_root, coefficients.reshape(self.x_root.shape[1], self.t_rows.shape[1], -1), 1
        )
        return (self.t_rows @ by_x).reshape(-1, coefficients.shape[1])


@attrs.frozen(eq=False)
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
        values, vectors = np.linalg.eigh(block.inverse[np.ix_(penalised, penalised)] * np.outer(root, root))
        values = values.clip(1e-15 * values.max() + 1e-300)
        right = np.zeros((len(root), len(penalty)))
        right[:, penalised] = vectors.T * root
        return cls(
            block, penalty, block.inverse @ right.T, right, STEPS[:, None] / (1 + STEPS[:, None] * values)
        )

    def least_risk(self, caution: float = 1.0) -> int:
        """Give the step with the least estimated error; `caution` multiplies the trace."""
        block = self.block
        current = block.shrinkage @ block.theta
        changes = block.theta - current + self.gains * (self.right @ current) @ self.left.T
        saved = np.sum(self.right @ block.shrinkage @ block.covariance * (block.metric @ self.left).T, axis=1)
        return int(
            np.argmin(np.sum(changes @ block.metric * changes, axis=1) - 2 * caution * self.gains @ saved)
        )

    def edf(self) -> Array:
        """Count, at each step, the margin's penalised functions that are kept, where the other margins keep any."""
        shares = self.block.information * np.diag(self.block.shrinkage).clip(0) + 1e-300
        functions = np.unique(self.penalty, return_inverse=True)[1]
        shares = (self.penalty > 0) * shares / np.bincount(functions, shares)[functions]
        return shares.sum() - self.gains @ (shares @ (self.left * self.right.T))

    def without_clear_bias(self, step: int, freedom: float) -> int:
        """Step back until no point moves both by more than noise would and by a fair share of its error.

        A narrow peak adds little to the error of the whole curve, but a band must cover it too.
        """
        block = self.block
        values, vectors = np.linalg.eigh(block.covariance)
        root = vectors[:, values > 1e-12 * values.max()] * np.sqrt(values[values > 1e-12 * values.max()])
        columns = block.shrinkage @ np.column_stack([block.theta, root])
        before, left, right = block.on_grid(columns), block.on_grid(self.left), self.right @ columns
        significant = two_sided_quantile(_FALSE_ALARMS / (len(block.x_root) * block.t_rows.shape[1]), freedom)
        for trial in range(step, 0, -2):
            change = left * self.gains[trial] @ right
            noise, error = (np.linalg.norm(each[:, 1:], axis=1) for each in (change, before - change))
            if (np.abs(change[:, 0]) <= np.maximum(significant * noise, _HARMLESS * error)).all():
                return trial
        return 0

    def block_at(self, step: int) -> RoughBlock:
        """Smooth the block by one of the steps."""
        shrinkage = np.eye(len(self.penalty)) - self.left * self.gains[step] @ self.right
        return attrs.evolve(
            self.block, shrinkage=shrinkage @ self.block.shrinkage, inverse=shrinkage @ self.block.inverse
        )
