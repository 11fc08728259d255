"""The covariance that ``cov=`` asks for."""

import attrs

from famm_core.fitting.threads import blas_threads_for
from famm_core.inference.sandwich import sandwich
from famm_core.inference.smoothing_uncertainty import CorrectedCovariance, spread_of_coefficients
from famm_core.results.fitted import BayesianCovariance, Fitted


def with_requested_covariance(fit: Fitted) -> Fitted:
    """Replace the Bayesian covariance by the one in the fit's options."""
    options, solution = fit.posed().options, fit.solution
    if options.cov == "bayes":
        return fit
    with blas_threads_for(fit.plan.seconds):
        if options.cov == "corrected":
            bayesian = BayesianCovariance(solution.factorisation, solution.scale)
            return attrs.evolve(
                fit, covariance=CorrectedCovariance(bayesian, spread_of_coefficients(solution))
            )
        return attrs.evolve(fit, covariance=sandwich(fit, options.cluster, adjusted=options.cov == "cl2"))
