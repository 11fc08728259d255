"""A family's own parameters, by restricted likelihood at given means.

They minimise −2ℓ + Σ h log(w/φ). The second term is log|H| to first order in the log weights, and it
charges the fit for its edf: for Gaussian noise the minimum would lie at φ = RSS/(N − edf).
"""

import functools
import itertools
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.fitting.newton import minimise
from famm_core.fitting.pieces import summed
from famm_core.protocols.family import Family

if TYPE_CHECKING:
    from famm_core.fitting.laplace import Leveraged

_STEP = 2e-3  # of the finite differences, on the log scale
_MOST_ITERATIONS = 8
_ROUNDING_PER_POINT = 1e-9  # The criterion's error for each point, from rounding and from the differences.
_FAR_GAIN = 10  # Nearer than this to the optimum, one Newton step is enough until the means have moved.
_SETTLED_GAIN = 1e-3  # The parameters have settled once they lower the criterion by less.

Bounds = Mapping[str, tuple[float, float, float]]


def with_parameters(family: Any, values: Mapping[str, float]) -> Family:
    """Set some of a family's fields."""
    return (
        attrs.evolve(family, **{name: float(value) for name, value in values.items()}) if values else family
    )


def with_typical_parameters(family: Family) -> Family:
    """Give the unknown parameters their typical values."""
    return with_parameters(family, {name: values[1] for name, values in family.unknown_parameters().items()})


def count_unknown_parameters(family: Family) -> int:
    """Count the parameters that a fit estimates, the scale included."""
    return len({*family.unknown_parameters(), *["scale"] * (family.scale is None)})


def improve_parameters(
    family: Family, bounds: Bounds, batches: "Callable[[], Iterable[Leveraged]]", scale: float, count: int
) -> tuple[Family, bool]:
    """Re-estimate the parameters, and tell whether they were settled already. `batches` makes a pass."""
    start = np.log([getattr(family, name) for name in bounds])
    lower, _, upper = np.log([*bounds.values()]).T

    def placed(logs: Array) -> Family:
        return with_parameters(family, dict(zip(bounds, np.exp(logs), strict=True)))

    def criteria(trials: list[Array]) -> Array:
        families = [placed(trial) for trial in trials]
        return np.sum([[_criterion(each, batch, scale) for each in families] for batch in batches()], axis=0)

    rounding = _ROUNDING_PER_POINT * count
    first = _Differenced(criteria, start.clip(lower, upper), rounding)

    def at(logs: Array) -> _Differenced:
        return first if np.array_equal(logs, first.logs) else _Differenced(criteria, logs, rounding)

    best = minimise(
        at, start, lower, upper, _MOST_ITERATIONS if first.expected_gain > _FAR_GAIN else 1
    ).iterate
    return placed(best.logs), first.value - best.value < _SETTLED_GAIN + rounding


def _criterion(family: Family, batch: "Leveraged", scale: float) -> float:
    scale = family.scale or scale

    def total(y: Array, weights: Array, eta: Array, leverage: Array) -> float:
        mean = family.mean(eta)
        fit = family.log_density(y, mean, weights, scale).sum()
        return np.sum(leverage * np.log(family.information(mean) / scale)) - 2 * fit

    vectors = batch.points.y, batch.points.weights, batch.eta, batch.leverage
    with np.errstate(all="ignore"):
        value = summed(total, *vectors)
    return float(value) if np.isfinite(value) else np.inf


@attrs.frozen(eq=False, repr=False, slots=False)
class _Differenced:
    """The criterion at some log parameters, with derivatives by differences that share one pass."""

    criteria: Callable[[list[Array]], Array]
    logs: Array
    rounding: float

    @functools.cached_property
    def value(self) -> float:
        return float(self.criteria([self.logs])[0])

    @property
    def expected_gain(self) -> float:
        gradient, hessian = self.slopes()
        return float(np.sum(gradient**2 / (np.abs(np.diag(hessian)) + 1e-8)))

    def slopes(self) -> tuple[Array, Array]:
        return self._slopes

    def far_curvature(self) -> None:
        return None

    @functools.cached_property
    def _slopes(self) -> tuple[Array, Array]:
        size = len(self.logs)
        steps, pairs = _STEP * np.eye(size), list(itertools.combinations(range(size), 2))
        moves = [*steps, *-steps, *(steps[i] + steps[j] for i, j in pairs)]
        changes = self.criteria([self.logs + move for move in moves]) - self.value
        if not np.isfinite(changes).all():
            return np.zeros(size), np.eye(size)
        up, down, both = np.split(changes, [size, 2 * size])
        hessian = np.diag(up + down)
        for (i, j), change in zip(pairs, both, strict=True):
            hessian[i, j] = hessian[j, i] = change - up[i] - up[j]
        return (up - down) / (2 * _STEP), hessian / _STEP**2
