"""Information criteria, given the random effects, with corrected degrees of freedom."""

import numpy as np

from famm_core.errors import ModelError
from famm_core.fitting.fixed_inverse import fixed_inverse, fixed_precision_root
from famm_core.inference.smoothing_uncertainty import corrected_parts, smoothing_root
from famm_core.results.fitted import Fitted
from famm_core.results.working import extra_parameters, log_likelihood


def corrected_edf(fit: Fitted) -> float:
    """Give tr(V_c Φ'WΦ)/σ² of Wood, Pya and Säfken (2016), at most tr(2F − F²).

    Each direction of the uncertainty of log λ adds ‖Φ dθ‖²/σ² for its change of θ, and tr(Φ'WΦ dV V⁻¹ dV)/4σ² for
    its change of a root of V. The latter needs third-order traces, so it is taken over the fixed effects.
    """
    solution, factorisation = fit.solution, fit.solution.factorisation
    if not solution.free.any():
        return sum(solution.edf.values())
    (fixed, loadings), root, parts = corrected_parts(solution), smoothing_root(solution), solution.derivatives
    penalised = np.sum(loadings * factorisation.system.penalty_times(factorisation.smoothing, loadings))
    of_theta = np.sum(root * (parts.size_products @ root)) - penalised
    # The fixed effects' information, with the random effects integrated out.
    precision = fixed_precision_root(factorisation)
    penalties = zip(factorisation.smoothing, factorisation.system.operators, strict=True)
    information = precision @ precision.T
    for weight, operator in penalties:
        if operator.part == 0:
            information -= weight * operator.times(np.eye(len(fixed)))
    of_root = np.sum((fixed - solution.scale * fixed_inverse(factorisation)) * information)
    most = max(parts.traces.sum() - parts.trace_products.sum(), 0)
    return sum(solution.edf.values()) + float(np.clip((of_theta + of_root) / solution.scale, 0, most))


def parameter_count(fit: Fitted) -> float:
    """Count the corrected edf, and the estimated parameters of the family and the noise."""
    return fit.remember("corrected_edf", corrected_edf) + extra_parameters(fit)


def aic(fit: Fitted) -> float:
    """Give Akaike's criterion."""
    return -2 * log_likelihood(fit) + 2 * parameter_count(fit)


def bic(fit: Fitted) -> float:
    """Give the Bayesian information criterion, counting points as observations."""
    return -2 * log_likelihood(fit) + float(np.log(fit.plan.points)) * parameter_count(fit)


def restricted_deviance(fit: Fitted) -> float:
    """Give the criterion of a fit by REML; under robust smoothing, that of the REML fit which it starts from."""
    if fit.plan.method not in ("REML", "robust"):
        raise ModelError(f'This model was fitted by {fit.plan.method}. Refit it with method="REML".')
    return fit.solution.criterion
