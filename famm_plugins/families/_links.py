"""The links, and the base of the families that offer a choice of them."""

from collections.abc import Callable
from numbers import Real
from typing import Any, ClassVar, NamedTuple

import attrs
import numpy as np
import scipy

from famm_core import Family, ModelError
from famm_core.extend import Array, suggest

# Probabilities stay this far from 0 and 1, and positive means within e^±150, so that weights stay finite.
_EDGE, _LARGEST_LOG = 1e-12, 150.0
_LARGEST_LOGIT = -np.log(_EDGE)


class Link(NamedTuple):
    """A link, its inverse, and the derivative of that."""

    predictor: Callable[[Array], Array]
    mean: Callable[[Array], Array]
    mean_slope: Callable[[Array], Array]


def _exp(eta: Array) -> Array:
    return np.exp(np.clip(eta, -_LARGEST_LOG, _LARGEST_LOG))


def _expit(eta: Array) -> Array:
    return 1 / (1 + np.exp(-np.clip(eta, -_LARGEST_LOGIT, _LARGEST_LOGIT)))


def _expit_slope(eta: Array) -> Array:
    mean = _expit(eta)
    return mean * (1 - mean)


def _hazard(eta: Array) -> Array:
    return np.exp(np.clip(eta, -_LARGEST_LOGIT, np.log(_LARGEST_LOGIT)))


_LINKS = {
    "identity": Link(np.asarray, np.asarray, np.ones_like),
    "log": Link(np.log, _exp, _exp),
    "inverse": Link(lambda mean: 1 / mean, lambda eta: 1 / eta, lambda eta: -1 / eta**2),
    "sqrt": Link(np.sqrt, lambda eta: np.maximum(eta, 0) ** 2, lambda eta: 2 * np.maximum(eta, 0)),
    "logit": Link(lambda mean: np.log(mean / (1 - mean)), _expit, _expit_slope),
    "probit": Link(
        lambda mean: scipy.special.ndtri(mean),
        lambda eta: scipy.special.ndtr(np.clip(eta, -7, 7)),
        lambda eta: np.exp(-(np.clip(eta, -7, 7) ** 2) / 2) / np.sqrt(2 * np.pi),
    ),
    "cloglog": Link(
        lambda mean: np.log(-np.log1p(-mean)),
        lambda eta: -np.expm1(-_hazard(eta)),
        lambda eta: _hazard(eta) * np.exp(-_hazard(eta)),
    ),
    "cauchit": Link(
        lambda mean: np.tan(np.pi * (mean - 0.5)),
        lambda eta: 0.5 + np.arctan(np.clip(eta, -1 / _EDGE, 1 / _EDGE)) / np.pi,
        lambda eta: 1 / (np.pi * (1 + eta**2)),
    ),
}
FOR_PROPORTIONS = ("logit", "probit", "cloglog", "cauchit")
FOR_POSITIVE_MEANS = ("log", "identity", "sqrt", "inverse")


class Linked(Family):
    """A family whose field ``link`` names one of `links`."""

    title: ClassVar[str]
    links: ClassVar[tuple[str, ...]]
    parameters: ClassVar[tuple[str, ...]] = ()
    canonical_link: ClassVar[str | None] = None
    link: str

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.link, str) or self.link not in self.links:
            raise ModelError(
                f"The {self.title} family has no link {self.link!r:.40}. {suggest(self.link, self.links)}"
            )

    @property
    def description(self) -> str:
        """The name, the link, and the parameters that are known."""
        values = {name: getattr(self, name) for name in self.parameters}
        known = [f"{name} = {value:.4g}" for name, value in values.items() if value is not None]
        return ", ".join([self.title, f"{self.link} link", *known])

    @property
    def has_canonical_link(self) -> bool:
        """Whether the link is canonical. A subclass may change any formula, so it must say so itself."""
        return self.link == vars(type(self)).get("canonical_link")

    def predictor(self, mean: Array) -> Array:
        """Apply the link."""
        return _LINKS[self.link].predictor(mean)

    def mean(self, eta: Array) -> Array:
        """Apply the inverse of the link."""
        return _LINKS[self.link].mean(eta)

    def mean_slope(self, eta: Array) -> Array:
        """Give the derivative of `mean`."""
        return _LINKS[self.link].mean_slope(eta)

    def _unset(self, **ranges: tuple[float, float, float]) -> dict[str, tuple[float, float, float]]:
        return {name: values for name, values in ranges.items() if getattr(self, name) is None}


def parameter(low: float = 0.0, high: float = np.inf) -> Any:
    """Declare a field that holds a number between `low` and `high`, or None to have it estimated."""

    def check(_: Any, field: attrs.Attribute, value: Any) -> None:
        valid = isinstance(value, Real) and not isinstance(value, bool) and low < float(value) < high
        if value is not None and not valid:
            wanted = f"above {low:g}" + (f" and below {high:g}" if high < np.inf else "")
            raise ModelError(
                f"{field.name}={value!r:.40} is invalid. Give a number {wanted}, or None to estimate it."
            )

    return attrs.field(default=None, validator=check, kw_only=True)


def known(value: float | None, name: str) -> float:
    """Give a parameter, or an error if it has yet to be estimated."""
    if value is None:
        raise ModelError(f"The family's {name} is not known. Give it, or use the family of a fitted model.")
    return value


def log_ratio_times(y: Array, mean: Array) -> Array:
    """Give y log(y/mean), which is 0 at y = 0."""
    return y * np.log((y + 1e-200) / mean)
