"""Quantiles of any family, from its distribution function alone."""

from collections.abc import Callable
from typing import Self

import attrs
import numpy as np
import scipy

from famm_core.arrays import Array
from famm_core.protocols.family import Family

_POINTS_AT_ONCE = 4096
_MOST_NODES = 100  # on each side of the estimate
_REACH = 4.5  # in standard errors
_MOST_STEPS = 100
_WIDEST = 700.0  # on a log or logit scale


def normal_scores(probabilities: Array) -> Array:
    """Give standard normal quantiles, finite even at 0 and 1."""
    return scipy.special.ndtri(np.clip(probabilities, 1e-16, 1 - 1e-16))


def quantiles(
    family: Family,
    probability: Array | float,
    eta: Array,
    variance: Array | float,
    weights: Array,
    scale: float,
) -> Array:
    """Give the quantiles of responses whose predictors are normal about `eta`; NaN where none is defined."""
    return _by_chunks(_quantiles_of, family, scale, probability, eta, variance, weights)


def probabilities(
    family: Family, y: Array, eta: Array, variance: Array | float, weights: Array, scale: float
) -> Array:
    """Give P(Y ≤ y) for the same responses."""
    return _by_chunks(_Mixture.cdf, family, scale, y, eta, variance, weights)


@attrs.frozen(eq=False)
class _Mixture:
    """Each point's distribution, as a sum over the `means` at nodes of its predictor, with their `masses`.

    `mean` is that at the estimate, and `width` roughly the standard deviation.
    """

    family: Family
    scale: float
    weights: Array
    mean: Array
    width: Array
    means: Array
    masses: Array

    @classmethod
    def of(cls, family: Family, scale: float, eta: Array, error: Array, weights: Array) -> Self:
        (low, high), mean = family.support, family.mean(eta)
        noise = np.sqrt(scale * family.unit_variance(mean) / weights)
        shift = error * np.abs(family.mean_slope(eta))
        # The trapezoidal rule converges fast once its nodes are closer than either distribution is wide.
        around = eta + error * np.array([[-2], [0], [2]])
        ratios = (
            error
            * np.abs(family.mean_slope(around))
            / np.sqrt(scale * family.unit_variance(family.mean(around)) / weights)
        )
        sharpness = np.hypot(1, ratios.max(initial=0, where=np.isfinite(ratios)))
        count = min(int(0.8 * _REACH * sharpness + 1), _MOST_NODES) if error.any() else 0
        nodes = np.linspace(-_REACH, _REACH, 2 * count + 1) * bool(count)
        means = family.mean(eta[:, None] + error[:, None] * nodes)
        possible = (means > low) & (means < high)
        masses, means = np.exp(-(nodes**2) / 2) * possible, np.where(possible, means, mean[:, None])
        masses /= masses.sum(axis=1, keepdims=True)
        return cls(family, scale, weights, mean, np.hypot(noise, shift), means, masses)

    def cdf(self, y: Array, which: Array | slice = slice(None)) -> Array:
        low, high = self.family.support
        each = self.family.cdf(
            y.clip(low, high)[:, None], self.means[which], self.weights[which, None], self.scale
        )
        return np.where(y < low, 0, np.sum(self.masses[which] * each, axis=1))


def _by_chunks(
    work: Callable[[_Mixture, Array], Array], family: Family, scale: float, *arrays: Array | float
) -> Array:
    values, eta, variance, weights = np.broadcast_arrays(*arrays)
    found, (low, high) = np.full(eta.shape, np.nan), family.support
    with np.errstate(all="ignore"):
        mean = family.mean(eta)
        places = np.flatnonzero((mean > low) & (mean < high) & (weights > 0) & np.isfinite(variance))
        for start in range(0, len(places), _POINTS_AT_ONCE):
            some = places[start : start + _POINTS_AT_ONCE]
            own, centre, spread, w = (each.flat[some] for each in (values, eta, variance, weights))
            found.flat[some] = work(_Mixture.of(family, scale, centre, np.sqrt(spread), w), own)
    return found


def _quantiles_of(mixture: _Mixture, p: Array) -> Array:
    family, weights, mean, width = mixture.family, mixture.weights, mixture.mean, mixture.width
    (low, high), target = family.support, normal_scores(p)

    def excess(y: Array, which: Array) -> Array:
        return normal_scores(mixture.cdf(y, which)) - target[which]

    spacing = np.broadcast_to(family.spacing(weights), p.shape)
    if spacing.any():
        start, reach = (
            np.round((mean + target * width).clip(low, high) / spacing),
            np.ceil(width / spacing / 4),
        )
        steps = _first_crossing(lambda k, which: excess(k * spacing[which], which), start, reach, whole=True)
        return (steps * spacing).clip(low, high)
    if np.isinf(low):
        scores = _first_crossing(lambda z, i: excess(mean[i] + z * width[i], i), target, np.full(len(p), 0.3))
        return mean + scores * width

    def response(u: Array) -> Array:
        """Map the whole line into the support, so that quantiles next to an edge keep their precision."""
        u = u.clip(-_WIDEST, _WIDEST)
        return low + (np.exp(u) if np.isinf(high) else (high - low) * scipy.special.expit(u.clip(max=36)))

    room = 1 if np.isinf(high) else high - mean
    reach = (width / (mean - low) + (0 if np.isinf(high) else width / room)).clip(max=1)
    start = np.log((mean - low) / room) + target * reach
    found, inside = np.full(len(p), low), np.flatnonzero(excess(np.full(len(p), low), np.arange(len(p))) < 0)
    roots = _first_crossing(lambda u, i: excess(response(u), inside[i]), start[inside], reach[inside] / 2)
    found[inside] = response(roots)
    return found


def _first_crossing(
    function: Callable[[Array, Array], Array], start: Array, reach: Array, *, whole: bool = False
) -> Array:
    """Find where each of many increasing functions reaches zero, among the `whole` numbers or all.

    `function` takes points, and which functions to evaluate at them. The root is bracketed by doubling
    steps, and then found by regula falsi in its Illinois form.
    """
    ends, values = np.array([start, start], float), np.tile(function(start, np.arange(len(start))), (2, 1))
    for doubling in range(40):
        which = np.flatnonzero((values[0] >= 0) | (values[1] < 0))
        if not which.size:
            break
        side = (values[1, which] < 0).astype(int)
        ends[1 - side, which], values[1 - side, which] = ends[side, which], values[side, which]
        ends[side, which] += (2 * side - 1) * reach[which] * 2.0**doubling
        values[side, which] = function(ends[side, which], which)
    last_side = np.full(len(start), -1)
    for _ in range(_MOST_STEPS):
        wide = ends[1] - ends[0] > (1.5 if whole else 1e-9 * reach)
        which = np.flatnonzero(wide & (values[0] < 0) & (values[1] >= 0))
        if not which.size:
            break
        (left, right), (below, above) = ends[:, which], values[:, which]
        trial = left + (right - left) * below / (below - above)
        trial = np.round(trial).clip(left + 1, right - 1) if whole else trial
        value = function(trial, which)
        side = (value >= 0).astype(int)
        values[1 - side, which] /= np.where(side == last_side[which], 2, 1)
        ends[side, which], values[side, which], last_side[which] = trial, value, side
        if not whole:
            close = np.abs(value) < 1e-7
            ends[:, which[close]] = trial[close]
    return ends[1]
