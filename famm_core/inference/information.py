"""AIC and BIC, with edf corrected for the uncertainty of the λ (Wood, Pya and Säfken 2016)."""

import numpy as np

from famm_core.inference.adjusted import total_penalty
from famm_core.inference.covariance import _smoothing_root
from famm_core.results.fitted import Fitted
from famm_core.results.working import extra_parameters, log_likelihood


def aic(fit: Fitted) -> float:
    """Give Akaike's criterion, given the random effects."""
    return -2 * log_likelihood(fit) + 2 * parameter_count(fit)


def bic(fit: Fitted) -> float:
    """Give the Bayesian information criterion, counting points."""
    count = fit.solution.factorisation.system.statistics.count
    return -2 * log_likelihood(fit) + float(np.log(count)) * parameter_count(fit)


def parameter_count(fit: Fitted) -> float:
    """Give the corrected edf with the parameters of the response's distribution."""
    return (
        sum(fit.solution.edf.values()) + fit.remember("edf correction", _correction) + extra_parameters(fit)
    )


def _correction(fit: Fitted) -> float:
    """Give the first-order term tr(J V_ρ J' Φ'WΦ) / σ², where J = dθ/dρ and Φ'WΦ = H − S."""
    solution, factorisation = fit.solution, fit.solution.factorisation
    if fit.plan.method != "REML" or not fit.design.smoothers:
        return 0.0
    pulls = np.column_stack([penalty @ solution.coefficients for penalty in factorisation.system.penalties])
    pulls = (pulls * factorisation.smoothing) @ _smoothing_root(fit)
    if not pulls.size:
        return 0.0
    moves = factorisation.solve(pulls)
    return max(float(np.vdot(moves, pulls - total_penalty(factorisation) @ moves)) / solution.scale, 0.0)
