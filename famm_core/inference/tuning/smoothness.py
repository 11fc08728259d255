"""Smoothing parameters of the fixed effects that hold under any dependence: ``method="robust"``.

A barely smoothed estimate θ₀ has the cluster-robust covariance V. More smoothing turns it into Rθ₀, and

    |θ₀ − Rθ₀|² + 2 tr(RV)

estimates the squared error of that, up to a constant, however the noise is correlated (Stein). Norm and
trace weigh each t by its precision. A band needs less bias than the best estimate has, so each margin
then gets more degrees of freedom than minimise this.
"""

from typing import Any

import attrs
import numpy as np

from famm_core.arrays import Array, eigh_by_blocks
from famm_core.design.design import Placement
from famm_core.fitting.fixed_inverse import fixed_inverse
from famm_core.inference.population.groupings import Groupings
from famm_core.inference.population.linearised import LinearisedFit
from famm_core.inference.population.sources import sampling_sources
from famm_core.inference.population.sweep import Sweep
from famm_core.inference.tuning.smoothing_path import STEPS, RoughBlock, SmoothingPath
from famm_core.protocols.solver import factorise_like
from famm_core.results.fitted import Fitted

# Shares of the λ that halves the roughest functions, or of REML's if that is less.
_BARELY, _BARELY_IF_DENSE = 1e-2, 1e-4
_MOST_LOOSENINGS, _LONGEST_LOOSENING = 4, 1e3
# Of a coefficient's variance. Only their penalties tell aliased terms apart, and beyond this rounding would.
_MOST_INFLATION = 1e9
_TOLERANCE = 0.02  # of the CR2 correction
_MORE_EDF_IN_T, _MORE_EDF_IN_COVARIATE = 1.8, 1.5
# Beyond what the penalty leaves free. With fewer, a weak effect is flattened and its band misses it.
_LEAST_EDF_IN_T, _LEAST_EDF_IN_COVARIATE = 8.0, 3.0
_CAUTION = 1.5  # A margin is not enlarged for wiggles that may well be chance.
_MOST_FREEDOM = 30  # Real curves have heavy tails, however many there are.


@attrs.frozen(eq=False, repr=False)
class Smoothness:
    """The λ, each term's largest share of a covariate margin that the data want, and the barely smoothed blocks."""

    smoothing: Array
    covariate_shares: dict[str, float]
    blocks: dict[Placement, RoughBlock]


def robust_smoothness(sweep: Sweep, cluster: Any) -> Smoothness:
    """Choose anew each λ of a fixed effect that REML estimated in the fit of `sweep`."""
    fit = sweep.fit
    gram = fit.solution.factorisation.system.cross(0, 0).dense()
    # An empty cell of an interaction has no data to choose by.
    chosen = {each: own for each, own in _free_penalties(fit).items() if gram[each.coefficients].any()}
    if not chosen:
        return Smoothness(fit.solution.factorisation.smoothing, {}, {})
    rough = _barely_smoothed(sweep, chosen, gram)
    sources = sampling_sources(rough, Groupings.of(fit, cluster), _TOLERANCE)
    covariance = np.sum([each.covariance for each in sources], axis=0)
    freedom = float(np.clip(min(each.freedom for each in sources), 2, _MOST_FREEDOM))
    smoothing, shares = rough.factorisation.smoothing.copy(), dict[str, float]()
    finest, blocks = 0.0, {}
    # Detail that is smoothed out of the intercept passes into any rougher effect, so the intercept comes last.
    for placement, penalties in sorted(
        chosen.items(), key=lambda pair: not fit.design.variables[pair[0].term]
    ):
        is_intercept = not fit.design.variables[placement.term]
        block = blocks[placement] = RoughBlock.of(rough, placement, covariance, gram)
        in_turn = sorted(penalties.items(), key=lambda pair: not _is_along_t(pair[1]))
        for k, weights in in_turn:
            path = SmoothingPath.of(block, weights.ravel() * smoothing[k])
            best, edf = path.least_risk(), path.edf()
            if _is_along_t(weights):
                wanted = max(_MORE_EDF_IN_T * edf[best], _LEAST_EDF_IN_T, finest * is_intercept)
            else:
                wanted = max(_MORE_EDF_IN_COVARIATE * edf[best], _LEAST_EDF_IN_COVARIATE)
                used = float(edf[path.least_risk(_CAUTION)] / edf[0])
                shares[placement.term] = max(shares.get(placement.term, 0), used)
            step = max(int(np.sum(edf >= wanted)) - 1, 0)
            step = path.without_clear_bias(step, freedom)
            if _is_along_t(weights):
                finest = max(finest, edf[step])
            smoothing[k] *= 1 + STEPS[step]
            if k != in_turn[-1][0]:
                block = path.block_at(step)
    return Smoothness(smoothing, shares, blocks)


def _free_penalties(fit: Fitted) -> dict[Placement, dict[int, Array]]:
    """Give the fixed blocks' penalties whose λ was estimated, each as its weights under its position."""
    found = {
        placement: {k: own for k, own in enumerate(placement.weights, span.start) if fit.solution.free[k]}
        for placement, span in zip(fit.design.placements, fit.design.penalty_spans(), strict=True)
        if not placement.random
    }
    return {placement: penalties for placement, penalties in found.items() if penalties}


def _barely_smoothed(sweep: Sweep, chosen: dict[Placement, dict[int, Array]], gram: Array) -> LinearisedFit:
    fit, solution, fitted = sweep.fit, sweep.fit.solution, sweep.fit.solution.factorisation
    # Sparse curves and a family's weights leave points that little more than the penalty determines.
    dense = solution.family.linear and fit.frame.counts.mean() > len(fit.frame.grid) / 2
    barely, smoothing = _BARELY_IF_DENSE if dense else _BARELY, fitted.smoothing.copy()
    penalties = {k: (each.coefficients, own.ravel()) for each in chosen for k, own in chosen[each].items()}
    for k, (own, weights) in penalties.items():
        information = np.diag(gram)[own]
        # Functions that live between the points have no information, and say nothing of the scale.
        seen = (weights > 0) & (information > 1e-10 * information.max())
        halving = information[seen] / weights[seen] if seen.any() else np.array([smoothing[k]])
        smoothing[k] = barely * min(smoothing[k], np.quantile(halving, 0.1))
    # Random effects take a share of that information, and the intercept takes nearly all of a covariate
    # with a large mean. So the penalties are loosened further, until they leave the smooth functions alone.
    rough, allowed = fitted, barely / 30  # Their roughness is a small share of the roughest's.
    for _ in range(_MOST_LOOSENINGS):
        try:
            rough = factorise_like(fitted, fitted.system, smoothing.copy())
        except np.linalg.LinAlgError:
            if rough is not fitted:
                break
            smoothing = np.sqrt(smoothing * fitted.smoothing)
            continue
        inverse = fixed_inverse(rough)
        for k, (own, weights) in penalties.items():
            if (excess := _smooth_shrinkage(inverse[own, own], smoothing[k] * weights) / allowed) > 1:
                inflation = float(np.max(np.diag(inverse)[own] * np.diag(gram)[own]))
                smoothing[k] /= max(min(10 * excess, _LONGEST_LOOSENING, _MOST_INFLATION / inflation), 1)
        if np.array_equal(smoothing, rough.smoothing):
            break
    return LinearisedFit(sweep, rough, rough.coefficients + solution.coefficients - fitted.coefficients)


def _smooth_shrinkage(inverse: Array, penalty: Array) -> float:
    """Give the lower quartile of the shares that a diagonal penalty takes from the functions of a block."""
    penalised, root = np.ix_(penalty > 0, penalty > 0), np.sqrt(penalty[penalty > 0])
    return float(np.quantile(eigh_by_blocks(inverse[penalised] * np.outer(root, root))[0], 0.25))


def _is_along_t(weights: Array) -> bool:
    return weights.shape[1] > 1 and bool((weights == weights[:1]).all()) and bool(np.ptp(weights[0]))
