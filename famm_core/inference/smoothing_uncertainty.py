"""The first-order effect of the smoothing parameters' uncertainty (Wood, Pya and Säfken 2016)."""

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.fitting.solution import Solution
from famm_core.results.fitted import BayesianCovariance

# A precision of 0.1 on log λ, so that a direction in which REML is flat does not count without bound.
_LEAST_PRECISION = 0.1


def rho_covariance(solution: Solution) -> Array:
    """Give V_ρ, the posterior covariance of the estimated log λ, from the criterion's Hessian."""
    precisions, directions = np.linalg.eigh(solution.hessian[np.ix_(solution.free, solution.free)] / 2)
    return directions / precisions.clip(_LEAST_PRECISION) @ directions.T


def spread_of_coefficients(solution: Solution) -> Array:
    """Give R with RR' = J V_ρ J', where J = dθ/dρ = −H⁻¹S_kθ."""
    factorisation, free = solution.factorisation, np.flatnonzero(solution.free)
    theta, weights = factorisation.coefficients[:, None], np.diag(factorisation.smoothing)
    if not len(free):
        return theta[:, :0]
    pulls = np.hstack([factorisation.system.penalty_times(weights[k], theta) for k in free])
    return factorisation.solve(pulls) @ np.linalg.cholesky(rho_covariance(solution))


@attrs.frozen(eq=False)
class CorrectedCovariance:
    """V = σ²H⁻¹ + RR'."""

    bayesian: BayesianCovariance
    spread: Array
    description = "Bayesian, corrected for the uncertainty of the smoothing parameters"

    def blocks(self, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        """Give blocks of V."""
        parts = self.bayesian.factorisation.system.parts
        left, right = parts[a].by_level(self.spread)[levels_a], parts[b].by_level(self.spread)[levels_b]
        return self.bayesian.blocks(a, levels_a, b, levels_b) + left @ right.transpose(0, 2, 1)

    def times(self, right: Array) -> Array:
        """Multiply by V."""
        return self.bayesian.times(right) + self.spread @ (self.spread.T @ right)
