"""Information criteria, given the random effects, with corrected degrees of freedom."""

import numpy as np

from famm_core.inference.smoothing_uncertainty import rho_covariance, spread_of_coefficients
from famm_core.results.fitted import Fitted
from famm_core.results.working import extra_parameters, log_likelihood


def corrected_edf(fit: Fitted) -> float:
    """Give tr(V_c Φ'WΦ)/σ² of Wood, Pya and Säfken (2016), to first order, and at most tr(2F − F²)."""
    solution, factorisation = fit.solution, fit.solution.factorisation
    spread, system = spread_of_coefficients(solution), factorisation.system
    gain = 0.0
    if spread.size:
        # R'Φ'WΦR = R'HR − R'SR, and HR is a known multiple of the pulls S_kθ.
        penalised = np.sum(spread * system.penalty_times(factorisation.smoothing, spread))
        free = np.ix_(*[np.flatnonzero(solution.free)] * 2)
        gain = (
            np.sum(solution.derivatives.size_products[free] * rho_covariance(solution)) - penalised
        ) / solution.scale
    most = solution.derivatives.traces.sum() - solution.derivatives.trace_products.sum()
    return sum(solution.edf.values()) + float(np.clip(gain, 0, max(most, 0)))


def parameter_count(fit: Fitted) -> float:
    """Count the corrected edf, the family's parameters and an estimated AR(1) correlation."""
    estimated_rho = fit.remember("rho estimated", lambda own: own.posed().options.rho == "estimate")
    return corrected_edf(fit) + extra_parameters(fit) + estimated_rho


def aic(fit: Fitted) -> float:
    """Give Akaike's criterion."""
    return -2 * log_likelihood(fit) + 2 * parameter_count(fit)


def bic(fit: Fitted) -> float:
    """Give the Bayesian information criterion, counting points as observations."""
    return -2 * log_likelihood(fit) + float(np.log(fit.plan.points)) * parameter_count(fit)
