"""The effect of the smoothing parameters' uncertainty (Wood, Pya and Säfken 2016)."""

import numpy as np

from famm_core.arrays import Array
from famm_core.fitting.fixed_inverse import fixed_inverse, fixed_precision_root
from famm_core.fitting.solution import Solution
from famm_core.inference.adjusted import penalty_sandwiches

# A vague prior on log λ. Where the criterion is flat, a linear expansion would otherwise have no bound.
_LOG_SMOOTHING_VARIANCE = 10.0


def smoothing_root(solution: Solution) -> Array:
    """Give a root of the covariance of log λ, with zero rows for the parameters that ``sp=`` fixed."""
    values, vectors = np.linalg.eigh(solution.hessian[np.ix_(solution.free, solution.free)] / 2)
    root = np.zeros((len(solution.free), len(values)))
    root[solution.free] = vectors / np.sqrt(values.clip(0) + 1 / _LOG_SMOOTHING_VARIANCE)
    return root


def corrected_parts(solution: Solution) -> tuple[Array, Array]:
    """Give the fixed block of V with what log λ does to its root, and the p x k loadings of what log λ does to θ."""
    factorisation = solution.factorisation
    directions = smoothing_root(solution).T * factorisation.smoothing
    fixed, root = fixed_inverse(factorisation), fixed_precision_root(factorisation)
    sandwiches, pulls = (
        penalty_sandwiches(factorisation),
        np.zeros((len(solution.coefficients), len(directions))),
    )
    for k, direction in enumerate(directions):
        pulls[:, [k]] = factorisation.system.penalty_times(direction, factorisation.coefficients[:, None])
        # The root R of V that moves as dR = dV V⁻¹R / 2 depends on no order of the coefficients.
        moved = np.tensordot(direction, sandwiches, 1) @ root / 2
        fixed = fixed + moved @ moved.T
    return solution.scale * fixed, factorisation.solve(pulls) if pulls.size else pulls
