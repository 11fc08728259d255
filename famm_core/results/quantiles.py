"""Quantiles of any family, from its distribution function alone."""

from collections.abc import Callable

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
    probability, eta, variance, weights = np.broadcast_arrays(probability, eta, variance, weights)
    found, (low, high) = np.full(eta.shape, np.nan), family.support
    with np.errstate(all="ignore"):
        mean = family.mean(eta)
        places = np.flatnonzero((mean > low) & (mean < high) & (weights > 0) & np.isfinite(variance))
        for start in range(0, len(places), _POINTS_AT_ONCE):
            some = places[start : start + _POINTS_AT_ONCE]
            p, centre, spread, w = (each.flat[some] for each in (probability, eta, variance, weights))
            found.flat[some] = _of_mixture(family, p, centre, np.sqrt(spread), w, scale)
    return found


def _of_mixture(family: Family, p: Array, eta: Array, error: Array, weights: Array, scale: float) -> Array:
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
    target, width = normal_scores(p), np.hypot(noise, shift)

    def excess(y: Array, which: Array) -> Array:
        cdf = family.cdf(y.clip(low, high)[:, None], means[which], weights[which, None], scale)
        return normal_scores(np.where(y < low, 0, np.sum(masses[which] * cdf, axis=1))) - target[which]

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
