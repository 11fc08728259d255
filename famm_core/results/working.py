"""What inference needs of a fit, whatever its family: the last least-squares problem, and the likelihood."""

import functools

import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame
from famm_core.data.given_values import GivenValues
from famm_core.fitting.accumulate import ObservedResponse, WorkingModel
from famm_core.fitting.autocorrelation import Autocorrelation
from famm_core.fitting.response import checked_average
from famm_core.fitting.reweighting import (
    Observations,
    Reweighted,
    deviance_along_step,
    total_log_density,
    working_terms,
)
from famm_core.fitting.variance import VaryingResponse, relative_precision
from famm_core.protocols.family import Family, VarianceAlongT
from famm_core.results.fitted import Fitted


def residual_model(fit: Fitted) -> WorkingModel:
    """Give the working residuals z − η with the weights W of the fit's H = Φ'WΦ + S."""
    solution, weights = fit.solution, fit.training.weights
    family, theta = solution.family, solution.coefficients
    if not family.linear:
        return Reweighted(family, weights, fit.offset, theta, theta)
    if isinstance(family, VarianceAlongT):
        return VaryingResponse(weights, fit.offset, theta, family, solution.scale)
    return ObservedResponse(weights, fit.offset, theta)


def log_likelihood(fit: Fitted) -> float:
    """Give the log-likelihood of the response at the fitted means, given the random effects."""
    if not fit.solution.family.linear:
        return fit.remember("family log-likelihood", _log_likelihood)
    statistics = fit.solution.factorisation.system.statistics
    variance = deviance(fit) / statistics.count
    return float(statistics.log_weights - statistics.count * (np.log(2 * np.pi * variance) + 1)) / 2


def deviance(fit: Fitted) -> float:
    """Give the deviance; for Gaussian noise, the weighted sum of squared residuals."""
    solution = fit.solution
    if not solution.family.linear:
        return fit.remember("family deviance", _deviance)
    statistics = solution.factorisation.system.statistics
    if isinstance(solution.family, VarianceAlongT):
        squares = statistics.square - solution.factorisation.explained() - solution.derivatives.sizes.sum()
        return float(max(squares, 1e-15 * statistics.square, 1e-300))
    return solution.scale * max(statistics.count - sum(solution.edf.values()), 1e-8)


def null_deviance(fit: Fitted) -> float:
    """Give the deviance about the best constant predictor, beside the offset."""
    return fit.remember(
        "family null deviance", _null_squares if fit.solution.family.linear else _null_deviance
    )


def extra_parameters(fit: Fitted) -> float:
    """Count the estimated parameters of the response's distribution, the scale included."""
    family = fit.solution.family
    if isinstance(family, VarianceAlongT):
        return family.edf
    return 1.0 if family.linear else fit.remember("family parameters", _count_parameters)


def training_weights(fit: Fitted) -> GivenValues | None:
    """Give the weights or trials of the fit, which a model that is saved without its data keeps."""
    return fit.facts.get("weights") if fit.data is None else fit.data.weights


def _count_parameters(fit: Fitted) -> float:
    given = fit.posed().family
    return float(len({*given.unknown_parameters(), *["scale"] * (given.scale is None)}))


def _log_likelihood(fit: Fitted) -> float:
    solution = fit.solution
    return total_log_density(fit.design, fit.training, solution.family, solution.coefficients, solution.scale)


def _deviance(fit: Fitted) -> float:
    return float(
        deviance_along_step(fit.design, fit.training, fit.solution.family, None, fit.solution.coefficients)[0]
    )


def _null_squares(fit: Fitted) -> float:
    training, solution = fit.training, fit.solution
    work = functools.partial(
        _products_with_constant,
        solution.family,
        solution.scale,
        solution.autocorrelation,
        training.weights,
        fit.offset,
        training.mean,
    )
    squares, cross, ones = np.sum(list(fit.frame.map(work)), axis=0)
    return float(squares - cross**2 / ones)


def _products_with_constant(
    family: Family,
    scale: float,
    ar1: Autocorrelation | None,
    weights: GivenValues | None,
    offset: GivenValues | None,
    level: float,
    batch: Frame,
) -> Array:
    points = Observations.of(batch, weights, offset)
    ones = np.sqrt(points.place(points.weights, 0) * relative_precision(family, scale, batch.t))
    y = ones * points.place(points.y - points.offset - level, 0)
    if ar1 is not None:
        whiten = ar1.whitener(batch.t, points.used)
        y, ones = whiten(y), whiten(ones)
    return np.array([np.vdot(y, y), np.vdot(y, ones), np.vdot(ones, ones)])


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
