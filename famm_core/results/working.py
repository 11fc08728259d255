"""What inference needs of a fit, whatever its family: the last least-squares problem, and the likelihood."""

import numpy as np

from famm_core.fitting.accumulate import ObservedResponse, WorkingModel
from famm_core.results.fitted import Fitted


def residual_model(fit: Fitted) -> WorkingModel:
    """Give the working residuals z − η with the weights W of the fit's H = Φ'WΦ + S."""
    return ObservedResponse(fit.training.weights, fit.offset, fit.solution.coefficients)


def log_likelihood(fit: Fitted) -> float:
    """Give the log-likelihood of the response at the fitted means, given the random effects."""
    solution = fit.solution
    statistics = solution.factorisation.system.statistics
    squares = solution.scale * (statistics.count - sum(solution.edf.values()))
    return (
        float(
            statistics.log_weights - statistics.count * (np.log(2 * np.pi * squares / statistics.count) + 1)
        )
        / 2
    )
