"""What inference needs of a fit, whatever its family: the last least-squares problem, and the likelihood."""

import numpy as np

from famm_core.fitting.accumulate import ObservedResponse, WorkingModel
from famm_core.results.fitted import Fitted


def residual_model(fit: Fitted) -> WorkingModel:
    """Give the working residuals z − η with the weights W of the fit's H = Φ'WΦ + S."""
    return ObservedResponse(fit.training.weights, fit.offset, fit.solution.coefficients)


def log_likelihood(fit: Fitted) -> float:
    """Give the log-likelihood of the response at the fitted means, given the random effects."""
    statistics = fit.solution.factorisation.system.statistics
    variance = deviance(fit) / statistics.count
    return float(statistics.log_weights - statistics.count * (np.log(2 * np.pi * variance) + 1)) / 2


def deviance(fit: Fitted) -> float:
    """Give the deviance; for Gaussian noise, the weighted sum of squared residuals."""
    solution = fit.solution
    return solution.scale * (solution.factorisation.system.statistics.count - sum(solution.edf.values()))


def null_deviance(fit: Fitted) -> float:
    """Give the deviance about a constant predictor, beside the offset."""
    training, total, weight, squares = fit.training, 0.0, 0.0, 0.0
    from famm_core.data.frame import response_values
    from famm_core.data.pointwise import observation_weights

    for batch in training.frame.batches():
        y = response_values(batch) - training.mean - (0 if fit.offset is None else fit.offset.at(batch))
        w = observation_weights(training.weights, batch) * batch.observed
        total, weight, squares = total + np.nansum(w * y), weight + w.sum(), squares + np.nansum(w * y * y)
    return float(squares - total**2 / weight)


def extra_parameters(fit: Fitted) -> float:
    """Count the estimated parameters of the response's distribution, the scale included."""
    return 1.0
