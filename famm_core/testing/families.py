"""Checks for families, against finite differences and the numerical integral of their density."""

import numpy as np

from famm_core.arrays import Array
from famm_core.fitting.parameters import with_typical_parameters
from famm_core.protocols.family import Family
from famm_core.testing.common import Check, named, reloaded, require, require_close
from famm_core.testing.distribution import Distribution

_MEAN, _STEP = np.linspace(0.2, 0.8, 7), 1e-6
_SCALE = 0.3  # for a family whose scale is estimated
_QUADRATURE = 1e-3  # the error allowed to an integral


def family_checks(family: Family) -> list[Check]:
    """List the checks of a family, with typical values of unknown parameters, at means between 0.2 and 0.8."""
    of_distribution = (
        [_density, _deviance, _information, _cdf] if family.has_likelihood else [_quasi_distribution]
    )
    return named([_link, *of_distribution, _saving], with_typical_parameters(family))


def _distributions(family: Family) -> list[tuple[float, float, Distribution]]:
    scale = family.scale or _SCALE
    return [(mean, scale, Distribution.of(family, mean, scale)) for mean in _MEAN[::3]]


def _link(family: Family) -> None:
    eta = family.predictor(_MEAN)
    require_close(family.mean(eta), _MEAN, "mean must invert predictor.")
    slope = (family.mean(eta + _STEP) - family.mean(eta - _STEP)) / (2 * _STEP)
    require_close(family.mean_slope(eta), slope, "mean_slope must be the derivative of mean.", 1e-5)
    if family.has_canonical_link:
        message = (
            "has_canonical_link must be false, unless mean_slope is unit_variance and one over information."
        )
        require_close(family.mean_slope(eta), family.unit_variance(_MEAN), message)
        require_close(family.mean_slope(eta), 1 / family.information(_MEAN), message)
    if family.linear:
        message = "linear must be false, unless the family is Gaussian with the identity link."
        require_close(eta, _MEAN, message)
        require_close(family.unit_deviance(_MEAN[::-1], _MEAN), (_MEAN[::-1] - _MEAN) ** 2, message)


def _density(family: Family) -> None:
    for mean, scale, found in _distributions(family):
        require_close(found.total, 1, "exp(log_density) must sum or integrate to 1.", _QUADRATURE)
        require_close(found.expected(found.y), mean, "log_density must have the given mean.", _QUADRATURE)
        variance = scale * family.unit_variance(np.array([mean]))[0]
        message = "scale * unit_variance must be the variance of log_density."
        require_close(found.expected((found.y - mean) ** 2), variance, message, _QUADRATURE)


def _deviance(family: Family) -> None:
    _, scale, found = _distributions(family)[1]
    # Responses that the family can have, spread over its distribution.
    y = found.y[np.searchsorted(np.cumsum(found.masses), np.linspace(0.05, 0.95, len(_MEAN)) * found.total)]
    _require_score(family, y)
    for weights in (np.ones(len(y)), np.full(len(y), 3.0)):
        first, second = (
            weights * family.unit_deviance(y, mean) + 2 * scale * family.log_density(y, mean, weights, scale)
            for mean in (_MEAN, _MEAN[::-1])
        )
        require(
            np.allclose(first, second, rtol=1e-6, atol=1e-6),
            "weights * unit_deviance must change with the mean as -2 * scale * log_density does.",
        )
    with np.errstate(all="ignore"):  # A response on an edge of the support may be no valid mean.
        at_best = family.unit_deviance(y, y)[family.score(y, y) == 0]
    require(
        (family.unit_deviance(y, _MEAN) > -1e-6).all() and not (np.abs(at_best) > 1e-6).any(),
        "unit_deviance must be zero at the best mean for y, and positive elsewhere.",
    )


def _require_score(family: Family, y: Array) -> None:
    slope = (family.unit_deviance(y, _MEAN + _STEP) - family.unit_deviance(y, _MEAN - _STEP)) / (2 * _STEP)
    require_close(family.score(y, _MEAN), -slope / 2, "score must be minus half the deviance's slope.", 1e-5)


def _information(family: Family) -> None:
    for mean, _, found in _distributions(family):
        with np.errstate(all="ignore"):
            up, down = (family.score(found.y, np.full(len(found.y), mean + step)) for step in (_STEP, -_STEP))
        expected = -found.expected((up - down) / (2 * _STEP))
        message = "information must be minus the expected derivative of score, which is positive."
        require(expected > 0, message)
        require_close(family.information(np.array([mean]))[0], expected, message, _QUADRATURE)


def _cdf(family: Family) -> None:
    for mean, scale, found in _distributions(family):
        shares = found.below_cuts / found.total
        chosen = np.unique(np.searchsorted(shares, np.linspace(0.001, 0.999, 30)))
        y, ones = found.cuts[chosen], np.ones(len(chosen))
        message = "cdf must be the sum or the integral of exp(log_density) up to y."
        require_close(family.cdf(y, mean * ones, ones, scale), shares[chosen], message, _QUADRATURE)


def _quasi_distribution(family: Family) -> None:
    """Check what can be checked of a family that has no density to integrate."""
    _require_score(family, _MEAN[::-1])
    require((family.unit_variance(_MEAN) > 0).all(), "unit_variance must be positive.")
    slope = (family.score(_MEAN, _MEAN + _STEP) - family.score(_MEAN, _MEAN - _STEP)) / (2 * _STEP)
    require_close(
        family.information(_MEAN), -slope, "information must be minus the slope of score at y = mean.", 1e-5
    )
    ones = np.ones(len(_MEAN))
    shares = family.cdf(_MEAN, ones / 2, ones, family.scale or _SCALE)
    require((np.diff(np.r_[0, shares, 1]) >= 0).all(), "cdf must rise, between 0 and 1.")


def _saving(family: Family) -> None:
    found, expected = (each.unit_variance(each.mean(_MEAN)) for each in (reloaded(family, family), family))
    require_close(found, expected, "Loading changes the family.")
