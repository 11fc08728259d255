"""Checks for families, against finite differences."""

import attrs
import numpy as np

from famm_core.protocols.family import Family
from famm_core.testing.common import Check, named, reloaded, require, require_close

_MEAN, _STEP = np.linspace(0.2, 0.8, 7), 1e-6


def family_checks(family: Family) -> list[Check]:
    """List the checks of a family, with typical values of unknown parameters, at means between 0.2 and 0.8."""
    typical = {name: each[1] for name, each in family.unknown_parameters().items()}
    family = attrs.evolve(family, **typical)  # type: ignore[misc]
    return named([_link, _deviance, _saving], family)


def _link(family: Family) -> None:
    eta = family.predictor(_MEAN)
    require_close(family.mean(eta), _MEAN, "mean must invert predictor.")
    slope = (family.mean(eta + _STEP) - family.mean(eta - _STEP)) / (2 * _STEP)
    require_close(family.mean_slope(eta), slope, "mean_slope must be the derivative of mean.", 1e-5)


def _deviance(family: Family) -> None:
    y = _MEAN[::-1]
    require((family.unit_variance(_MEAN) > 0).all(), "unit_variance must be positive.")
    slope = (family.unit_deviance(y, _MEAN + _STEP) - family.unit_deviance(y, _MEAN - _STEP)) / (2 * _STEP)
    require_close(family.score(y, _MEAN), -slope / 2, "score must be minus half the deviance's slope.", 1e-5)


def _saving(family: Family) -> None:
    found, expected = (each.unit_variance(each.mean(_MEAN)) for each in (reloaded(family, family), family))
    require_close(found, expected, "Loading changes the family.")
