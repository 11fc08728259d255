"""What inference needs of a fit, whatever its family: the last least-squares problem, and the likelihood."""

import functools
from collections.abc import Callable

import numpy as np

from famm_core.arrays import Array, row_dots
from famm_core.data.frame import Frame, response_values
from famm_core.data.given_values import GivenValues
from famm_core.design.design import Design
from famm_core.design.rows import cells_per_curve, training_rows
from famm_core.fitting.noise import WHITE, CombinedNoise
from famm_core.fitting.response import checked_average
from famm_core.fitting.reweighting import (
    Observations,
    Reweighted,
    total_deviance,
    total_log_density,
    working_terms,
)
from famm_core.fitting.whitening import Weighting, Whitened, whitened_batch
from famm_core.fitting.working_model import ObservedResponse, Working, WorkingModel
from famm_core.protocols.family import Family
from famm_core.results.fitted import Fitted


def residual_model(fit: Fitted) -> WorkingModel:
    """Give the working residuals z − η with their weights, before the noise is taken into account."""
    family, theta, weights = fit.solution.family, fit.solution.coefficients, fit.training.weights
    if family.linear:
        return ObservedResponse(weights, fit.offset, theta)
    return Reweighted(family, weights, fit.offset, theta, theta)


def whitened_residuals(fit: Fitted) -> Callable[[Frame], Whitened]:
    """Give the picklable function from a batch of training curves to their weighted and whitened problem.

    Its ``rows`` Φ̃ and ``response`` r̃ are such that H = Φ̃'Φ̃ + S, Φ̃'r̃ = Sθ, and r̃ estimates white errors.
    """
    return functools.partial(whitened_batch, fit.design, residual_model(fit), fit.solution.noise)


def log_likelihood(fit: Fitted) -> float:
    """Give the log-likelihood of the response at the fitted means, given the random effects."""
    if not fit.solution.family.linear:
        return fit.remember("log_likelihood", _log_likelihood)
    statistics = fit.solution.factorisation.system.statistics
    variance = deviance(fit) / statistics.count
    return float(statistics.log_weights - statistics.count * (np.log(2 * np.pi * variance) + 1)) / 2


def deviance(fit: Fitted) -> float:
    """Give the deviance; for Gaussian noise, the weighted sum of squared residuals."""
    solution = fit.solution
    if not solution.family.linear:
        return fit.remember("deviance", _deviance)
    statistics = solution.factorisation.system.statistics
    if solution.noise.known_scale is not None:
        squares = statistics.square - solution.factorisation.explained() - solution.derivatives.sizes.sum()
        return float(max(squares, 1e-15 * statistics.square, 1e-300))
    return solution.scale * max(statistics.count - sum(solution.edf.values()), 1e-8)


def null_deviance(fit: Fitted) -> float:
    """Give the deviance about the best constant predictor, beside the offset."""
    return fit.remember("null_deviance", _null_squares if fit.solution.family.linear else _null_deviance)


def explained_share(fit: Fitted) -> float:
    """Give the share of the variance about a constant, or of the deviance, that the fit explains.

    A noise model does not enter: whitening would measure the steps of the curves, and not the curves.
    """
    if fit.solution.noise.models and (fit.data is not None or fit.findings.explained is not None):
        return fit.remember("explained", _explained_without_noise_model)
    return 1 - deviance(fit) / null_deviance(fit) if null_deviance(fit) > 0 else 0.0


def extra_parameters(fit: Fitted) -> float:
    """Count the estimated parameters of the response's distribution and its noise, the scale included."""
    noise = fit.solution.noise
    if not fit.solution.family.linear:
        return float(fit.findings.family_parameters)
    return len(noise.estimated) + (1.0 if noise.smoothed_variance is None else noise.smoothed_variance.edf)


def training_weights(fit: Fitted) -> GivenValues | None:
    """Give the weights or trials of the fit, which a model that is saved without its data keeps."""
    return fit.findings.weights if fit.data is None else fit.data.weights


def _log_likelihood(fit: Fitted) -> float:
    solution = fit.solution
    if not solution.family.has_likelihood:
        return np.nan
    return total_log_density(fit.design, fit.training, solution.family, solution.coefficients, solution.scale)


def _deviance(fit: Fitted) -> float:
    return total_deviance(fit.design, fit.training, fit.solution.family, fit.solution.coefficients)


def _explained_without_noise_model(fit: Fitted) -> float:
    work = functools.partial(
        _residual_squares, fit.design, fit.training.weights, fit.offset, fit.solution.coefficients
    )
    residual = sum(fit.frame.map(work, cells_per_curve(fit.design, fit.frame)))
    total = _null_squares(fit, WHITE)
    return float(1 - residual / total) if total > 0 else 0.0


def _residual_squares(
    design: Design, weights: GivenValues | None, offset: GivenValues | None, theta: Array, batch: Frame
) -> float:
    points = Observations.of(batch, weights, offset)
    return float(np.sum(points.weights * (points.y - points.eta(training_rows(design, batch), theta)) ** 2))


def _null_squares(fit: Fitted, noise: CombinedNoise | None = None) -> float:
    training = fit.training
    work = functools.partial(
        _products_with_constant, noise or fit.solution.noise, training.weights, fit.offset, training.mean
    )
    squares, cross, ones = np.sum(list(fit.frame.map(work)), axis=0)
    return float(squares - cross**2 / ones)


def _products_with_constant(
    noise: CombinedNoise, weights: GivenValues | None, offset: GivenValues | None, level: float, batch: Frame
) -> Array:
    """Give y'Wy, y'W1 and 1'W1, for the response less its offset and `level`."""
    y = response_values(batch) - (level if offset is None else level + offset.at(batch))
    weighting = Weighting.of(Working.of(y, weights, batch), batch.t, noise)
    y = weighting(y if weighting.used.all() else np.nan_to_num(y))
    ones = np.broadcast_to(weighting(np.ones((1, y.shape[1]))), y.shape)
    return np.array([row_dots(y, y), row_dots(y, ones), row_dots(ones, ones)]) @ weighting.curve_weights


def _null_deviance(fit: Fitted) -> float:
    """Minimise over the constant by Fisher scoring with step halving."""
    family = fit.solution.family

    def at(level: float) -> Array:
        work = functools.partial(_about_constant, family, fit.training.weights, fit.offset, level)
        return np.sum(list(fit.frame.map(work)), axis=0)

    average, offset = checked_average(family, fit.training, fit.plan.response)
    level = float(family.predictor(np.array(average))) - offset
    best, score, information = at(level)
    step = score / information
    for _ in range(100):
        if not abs(step * score) > 1e-10 * best:
            break
        trial = at(level + step)
        if trial[0] < best:
            level, (best, score, information) = level + step, trial
            step = score / information
        else:
            step /= 2
    return float(best)


def _about_constant(
    family: Family, weights: GivenValues | None, offset: GivenValues | None, level: float, batch: Frame
) -> tuple[float, float, float]:
    points = Observations.of(batch, weights, offset)
    eta = np.full(len(points.y), level) + points.offset
    with np.errstate(all="ignore"):
        residuals, w = working_terms(family, points.y, eta)
        return (
            points.deviance(family, eta),
            np.sum(points.weights * w * residuals),
            np.sum(points.weights * w),
        )
