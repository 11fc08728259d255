"""Smoothing parameters of the fixed effects that hold under any dependence: ``method="robust"``.

A barely smoothed estimate θ₀ has the cluster-robust covariance V. More smoothing turns it into Rθ₀, and

    |θ₀ − Rθ₀|² + 2 tr(RV)

estimates the squared error of that, up to a constant, however the noise is correlated (Stein). Norm and
trace weigh each t by its precision. A band needs less bias than the best estimate has, so each margin
then gets more degrees of freedom than minimise this.
"""

from typing import Any, Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.design.design import Placement
from famm_core.design.rows import t_margin_rows
from famm_core.errors import collect_warnings
from famm_core.inference.population.groupings import Groupings
from famm_core.inference.population.influence import Estimator
from famm_core.inference.population.sources import sampling_sources
from famm_core.inference.population.sweep import Sweep
from famm_core.protocols.solver import factorise_like
from famm_core.results.fitted import Fitted
from famm_core.results.t_process import two_sided_quantile

_BARELY = 0.01  # of the λ that halves the roughest function, or of REML's if that is less
_TOLERANCE = 0.02
# Plain Stein follows chance wiggles too often, and the edf are raised afterwards in any case.
_CAUTION = 1.5
_MORE_EDF = 1.5
_LEAST_EDF_IN_T, _LEAST_EDF_IN_COVARIATE = (
    7.0,
    3.0,
)  # beyond what the penalty leaves free
_FALSE_ALARMS, _HARMLESS = 0.05, 0.5
_MOST_FREEDOM = 30  # Real curves have heavy tails, however many there are.
_MOST_POINTS, _WINDOWS = 600, 12
_STEPS = np.r_[0, np.geomspace(1, 1e20, 140)]


@attrs.frozen(eq=False)
class Smoothness:
    """The λ of all penalties, and for each term the largest share of a covariate margin that the data want."""

    smoothing: Array
    covariate_shares: dict[str, float]


def robust_smoothness(fit: Fitted, cluster: Any) -> Smoothness:
    """Choose anew each λ of a fixed effect that REML estimated in `fit`."""
    design, solution = fit.design, fit.solution
    smoothing, gram = (
        solution.factorisation.smoothing.copy(),
        solution.factorisation.system.cross(0, 0).dense(),
    )
    chosen = {
        placement: free
        for placement, span in zip(design.placements, design.penalty_spans(), strict=True)
        if not placement.random and (free := [k for k in range(span.start, span.stop) if solution.free[k]])
    }
    if not chosen:
        return Smoothness(smoothing, {})
    spans = dict(zip(design.placements, design.penalty_spans(), strict=True))
    inverse = Estimator(Sweep(fit), solution.factorisation, solution.coefficients).inverse
    for placement, free in chosen.items():
        information = _information(
            solution.factorisation.smoothing[spans[placement]], placement, inverse, gram
        )
        for k in free:
            weights = placement.weights[k - spans[placement].start].ravel()
            halving = information[weights > 0] / weights[weights > 0]
            smoothing[k] = _BARELY * min(smoothing[k], np.quantile(halving, 0.1))
    factorisation = factorise_like(solution.factorisation, solution.factorisation.system, smoothing.copy())
    taken_out = solution.coefficients - solution.factorisation.coefficients
    rough = Estimator(Sweep(fit), factorisation, factorisation.coefficients + taken_out)
    sources = sampling_sources(rough, Groupings.of(fit, cluster), _TOLERANCE)
    freedom = float(np.clip(min(each.freedom for each in sources), 2, _MOST_FREEDOM))
    covariance, covariate_shares = np.sum([each.covariance for each in sources], axis=0), dict[str, float]()
    for placement, free in chosen.items():
        block = _Block.of(rough, placement, covariance, gram)
        penalties = {k: placement.weights[k - spans[placement].start] for k in free}
        for k in sorted(free, key=lambda each: not _is_along_t(penalties[each])):
            path = _Path.of(block, penalties[k].ravel() * smoothing[k])
            best, edf = path.least_risk(), path.edf()
            least = _LEAST_EDF_IN_T if _is_along_t(penalties[k]) else _LEAST_EDF_IN_COVARIATE
            step = max(int(np.sum(edf >= max(_MORE_EDF * edf[best], least))) - 1, 0)
            step = path.without_clear_bias(step, freedom)
            smoothing[k] *= 1 + _STEPS[step]
            block = path.block_at(step)
            if not _is_along_t(penalties[k]):
                covariate_shares[placement.term] = max(
                    covariate_shares.get(placement.term, 0), float(edf[best] / edf[0])
                )
    return Smoothness(smoothing, covariate_shares)


def _is_along_t(weights: Array) -> bool:
    return weights.shape[1] > 1 and bool((weights == weights[:1]).all()) and bool(np.ptp(weights[0]))


def _information(smoothing: Array, placement: Placement, inverse: Array, gram: Array) -> Array:
    """Give what the data say of each coefficient once the other terms have taken their share."""
    own = placement.coefficients
    raw, penalty = np.diag(gram)[own], np.tensordot(smoothing, placement.weights, 1).ravel()
    left = 1 / np.diag(inverse)[own].clip(1e-300) - penalty
    # Under a heavy penalty that difference is lost in rounding.
    return np.clip(left, 1e-3 * raw, raw).clip(1e-10 * raw.max() + 1e-300)


@attrs.frozen(eq=False)
class _Block:
    """One block: θ₀, V, the metric, and the R and the block of H⁻¹ under the smoothing chosen so far."""

    theta: Array
    covariance: Array
    metric: Array
    information: Array
    t_rows: Array
    x_root: Array
    smoother: Array
    inverse: Array

    @classmethod
    def of(cls, rough: Estimator, placement: Placement, covariance: Array, gram: Array) -> Self:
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
        x_root = vectors[:, values > 0.05 * values.max()].T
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
class _Path:
    """All steps μ of one diagonal penalty D at once.

    With D^½MD^½ = U diag(e) U', adding μD multiplies the estimate by I − B diag(g) C, where
    B = MD^½U, C = U'D^½ and g = μ/(1 + μe).
    """

    block: _Block
    penalty: Array
    left: Array
    right: Array
    gains: Array

    @classmethod
    def of(cls, block: _Block, penalty: Array) -> Self:
        penalised = np.flatnonzero(penalty)
        root = np.sqrt(penalty[penalised])
        values, vectors = np.linalg.eigh(block.inverse[np.ix_(penalised, penalised)] * np.outer(root, root))
        values = values.clip(1e-15 * values.max() + 1e-300)
        right = np.zeros((len(root), len(penalty)))
        right[:, penalised] = vectors.T * root
        return cls(
            block, penalty, block.inverse @ right.T, right, _STEPS[:, None] / (1 + _STEPS[:, None] * values)
        )

    def least_risk(self) -> int:
        """Give the step with the least estimated error."""
        block = self.block
        current = block.smoother @ block.theta
        changes = block.theta - current + self.gains * (self.right @ current) @ self.left.T
        saved = np.sum(self.right @ block.smoother @ block.covariance * (block.metric @ self.left).T, axis=1)
        return int(
            np.argmin(np.sum(changes @ block.metric * changes, axis=1) - 2 * _CAUTION * self.gains @ saved)
        )

    def edf(self) -> Array:
        """Count, at each step, the margin's penalised functions that are kept, where the other margins keep any."""
        shares = self.block.information * np.diag(self.block.smoother).clip(0) + 1e-300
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
        columns = block.smoother @ np.column_stack([block.theta, root])
        before, left, right = block.on_grid(columns), block.on_grid(self.left), self.right @ columns
        significant = two_sided_quantile(_FALSE_ALARMS / (len(block.x_root) * block.t_rows.shape[1]), freedom)
        for trial in range(step, 0, -2):
            change = left * self.gains[trial] @ right
            noise, error = (np.linalg.norm(each[:, 1:], axis=1) for each in (change, before - change))
            if (np.abs(change[:, 0]) <= np.maximum(significant * noise, _HARMLESS * error)).all():
                return trial
        return 0

    def block_at(self, step: int) -> _Block:
        """Smooth the block by one of the steps."""
        smoother = np.eye(len(self.penalty)) - self.left * self.gains[step] @ self.right
        return attrs.evolve(
            self.block, smoother=smoother @ self.block.smoother, inverse=smoother @ self.block.inverse
        )
