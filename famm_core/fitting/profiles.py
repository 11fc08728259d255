"""REML along one log λ, far from where it was evaluated and with no new factorisation.

Let coefficient j have the penalty s, the variance v = (H⁻¹)_jj and the estimate θ. Adding δ to s changes REML by

    log(1 + δv) − log(1 + δ/s) + δθ² / σ²(1 + δv).

The sum over a penalty's coefficients ignores their correlations, so it is a sketch: it shows where to look.
"""

import numpy as np

from famm_core.arrays import Array
from famm_core.fitting.criteria import Reml

_MOST_LEVELS = 200  # With more, the variances cost as much as a search, and λ is seldom in doubt.


def sketched_profile(iterate: Reml, k: int, steps: Array) -> Array | None:
    """Give the change of REML for each of `steps` in the k-th log λ, if its penalty is diagonal."""
    system, factorisation = iterate.objective.system, iterate.factorisation
    index = system.operators[k].part
    part, own = system.parts[index], system.operators[k].level_diagonal() > 0
    overlapping = {
        i: each
        for i, each in enumerate(system.operators)
        if each.part == index and each.level_diagonal()[own].any()
    }
    if part.levels > _MOST_LEVELS or not all(each.is_diagonal for each in overlapping.values()):
        return None
    penalties = {
        i: np.exp(iterate.log_smoothing[i]) * each.level_diagonal()[own] for i, each in overlapping.items()
    }
    s, delta = np.sum(list(penalties.values()), axis=0), np.expm1(steps)[:, None] * penalties[k]

    # The levels are pooled, and each constraint takes one of them away.
    held = sum(each.within_level[own] ** 2 for each in system.constraints if each.part == index)
    copies, levels = np.maximum(part.levels - held, 1e-6), np.arange(part.levels)
    variances = np.einsum("mjj->j", factorisation.inverse_blocks(index, levels, index, levels))
    v = (variances[own] / copies).clip(0, 1 / s)
    squares = np.sum(part.by_level(factorisation.coefficients)[:, own] ** 2, axis=0)
    determinants = copies * (np.log1p(delta * v) - np.log1p(delta / s))
    return np.sum(determinants + delta * squares / (iterate.scale * (1 + delta * v)), axis=1)
