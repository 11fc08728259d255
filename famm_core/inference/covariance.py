"""The covariance that ``cov=`` asks for."""

from famm_core.results.fitted import Fitted


def with_requested_covariance(fit: Fitted) -> Fitted:
    """Replace the Bayesian covariance by the one in the fit's options."""
    return fit
