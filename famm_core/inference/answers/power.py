"""Power against the number of subjects, from a pilot's covariance.

New subjects are like the pilot's, each with as many curves and in the same proportions between groups. So
with N of them in place of G the covariance is V·G/N, and a new study estimates it as a Wishart matrix on the
degrees of freedom that N subjects leave.

The pilot's own standard error is σ·√(χ²_ν/ν), which is more often too small than too large. Taken for σ, it
makes a pilot of seven promise over ten points too much. So effects are multiplied by the geometric mean of
that root, and by its quantiles for the interval. A whole curve's test also finds the point where that root
happens to be least, and the effect is lessened by what this gains in a simulated pilot.
"""

from collections.abc import Sequence
from numbers import Integral
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.checks import as_floats
from famm_core.errors import DataError, ModelError
from famm_core.inference.answers.average import window_mean
from famm_core.inference.answers.estimand import Estimand, mean_weights, standardised
from famm_core.inference.answers.simulation import error_roots, wishart_roots
from famm_core.inference.answers.subjects import with_population_errors
from famm_core.inference.curve_test import joined, size_test
from famm_core.inference.population.groupings import FEWEST_CLUSTERS
from famm_core.results.fitted import Fitted
from famm_core.results.t_process import two_sided_quantile, two_sided_tail, typical_freedom

_COVARIANCES, _ESTIMATES_A_COVARIANCE, _PILOTS = 500, 4, 200
_MOST_COMPONENTS, _MOST_POINTS = 60, 200
_MULTIPLES = (1, 1.5, 2, 3, 4, 6)  # of the pilot's subjects, by default


def as_pilot(fit: Fitted) -> Fitted:
    """Give the fit with errors that rest on its subjects alone, and so shrink with their number."""
    fit = with_population_errors(fit)
    satterthwaite = fit.covariance.satterthwaite
    if satterthwaite is None or len(satterthwaite.sources) > 1 or fit.covariance.clusters is None:
        raise ModelError(
            "A power analysis needs errors that rest on one grouping of independent subjects, and this fit's "
            f"do not. {' '.join(fit.covariance.explanations)} If a rare level is the cause, fit without its "
            "curves. If not, simulate such a study."
        )
    return fit


def power_table(
    curves: Sequence[Estimand], groups: Any, effect: Any, level: float, seed: int, *, of_mean: bool
) -> pd.DataFrame:
    """Give the power of the test that all curves are zero, or of the t test of one curve's mean."""
    pilot = int(curves[0].effects.fit.covariance.clusters or 0)
    counts = _checked_counts([round(pilot * each) for each in _MULTIPLES] if groups is None else groups)
    if len(curves) > 1 and (of_mean or effect is not None):
        raise ModelError(
            f"This term has {len(curves)} curves. Choose one with at=, or contrast two settings."
        )
    if not any(window_mean(curve)[1] if of_mean else curve.se.any() for curve in curves):
        raise ModelError("This effect has no error in the pilot, so nothing to plan for. Choose another.")
    weights = mean_weights(curves[0].t) if of_mean else _point_weights(curves[0])
    truths = [
        _own_effects(curve, weights, level, of_mean=of_mean)
        if effect is None
        else np.outer(_error_ratios(curve, level), _given(curve, effect))
        for curve in curves
    ]
    if not of_mean:
        truths = [
            own / _gain_by_search(curve, own[-1], seed) for curve, own in zip(curves, truths, strict=True)
        ]
    powers = []
    for count in counts:
        freedoms = [_freedom(curve, pilot, count) for curve in curves]
        scaled = [truth * np.sqrt(count / pilot) for truth in truths]
        if of_mean:
            powers.append(_power_of_mean(curves[0], scaled[0], freedoms[0], 1 - level))
        else:
            powers.append(np.mean(_p_values(curves, scaled, freedoms, weights, seed) < 1 - level, axis=1))
    power, lower, upper = np.transpose(powers)
    ends = {"lower": np.minimum(lower, power), "upper": np.maximum(upper, power)}
    return pd.DataFrame({"groups": counts, "power": power} | ends)


def _checked_counts(groups: Any) -> list[int]:
    counts = list(groups) if np.ndim(groups) else [groups]
    if not counts or not all(isinstance(each, Integral) and int(each) >= FEWEST_CLUSTERS for each in counts):
        raise ModelError(
            f"groups={groups!r:.60} is invalid. Give numbers of subjects in all, from {FEWEST_CLUSTERS} up."
        )
    return [int(each) for each in counts]


def _point_weights(curve: Estimand) -> Array:
    """Weigh each point by the observations nearest to it, as the test of a curve's size does."""
    fit, t = curve.effects.fit, curve.t
    counts = np.ones(len(t)) if fit.data is None else np.zeros(len(t))
    for batch in () if fit.data is None else fit.frame.batches():
        seen = np.broadcast_to(batch.t, batch.observed.shape)[batch.observed]
        counts += np.bincount(np.searchsorted((t[1:] + t[:-1]) / 2, seen), minlength=len(t))
    return counts / counts.sum()


def _error_ratios(curve: Estimand, level: float) -> Array:
    """Give the pilot's standard error over the true one: its geometric mean, and the ends of its interval."""
    from scipy import special

    freedom = typical_freedom(curve.freedom)
    ends = special.chdtri(freedom, [(1 + level) / 2, (1 - level) / 2])
    return np.sqrt(np.r_[2 * np.exp(special.digamma(freedom / 2)), ends] / freedom)


def _gain_by_search(curve: Estimand, truth: Array, seed: int) -> float:
    """Give the factor by which a pilot's errors raise the largest |t| of `truth`, beyond that at one point."""
    some, freedom = _some_points(curve), typical_freedom(curve.freedom)
    (root,) = error_roots([curve], some, _MOST_COMPONENTS)
    se = np.linalg.norm(root, axis=1)
    if not (t_values := np.abs(standardised(truth[some], se))).any():
        return 1.0
    drawn = np.linalg.norm(
        wishart_roots(np.random.default_rng(seed), _PILOTS, root.shape[1], freedom) @ root.T, axis=1
    )
    t_drawn = np.abs(standardised(truth[some], drawn))
    return float(np.exp(np.mean(np.log(t_drawn.max(axis=1) / t_drawn[:, np.argmax(t_values)]))))


def _some_points(curve: Estimand) -> Array:
    return np.unique(np.linspace(0, len(curve.t) - 1, _MOST_POINTS).round().astype(int))


def _own_effects(curve: Estimand, weights: Array, level: float, *, of_mean: bool) -> Array:
    """Give three multiples of the estimate: the best guess, and the ends that its error and the noise's allow."""
    from scipy import special

    along = weights if of_mean else weights * curve.estimate
    size, row = abs(along @ curve.estimate), along @ curve.rows
    error = special.ndtri((1 + level) / 2) * np.sqrt(max(row @ curve.covariance @ row, 0)) / (size or np.inf)
    best, *ends = _error_ratios(curve, level) * (1 if of_mean else _share_of_signal(curve, weights))
    below, above = np.hypot(np.subtract(ends, best), error)
    return np.outer([best, max(best - below, 0), best + above], curve.estimate)


def _share_of_signal(curve: Estimand, weights: Array) -> float:
    """Give the factor that takes from the estimate what noise adds to its squared size.

    Of the κ directions that the noise has, the one along the effect is as likely to lessen it, and is left in.
    """
    weighted = curve.rows.T * weights @ curve.rows @ curve.covariance
    size, total = curve.estimate**2 @ weights, np.trace(weighted)
    noise = total - np.sum(weighted * weighted.T) / total if total > 0 else 0
    return float(np.sqrt(1 - noise / size if size > noise else 0))


def _given(curve: Estimand, effect: Any) -> Array:
    grid = curve.effects.fit.grid
    values = as_floats(effect(grid) if callable(effect) else effect, "effect")
    if values.shape not in ((), grid.shape) or not np.isfinite(values).all():
        raise DataError(
            f"effect must be a number, a function of t, or {len(grid)} finite values for the model's grid."
        )
    if np.ptp(values) and not np.ptp(curve.rows, axis=0).any() and len(curve.t) > 1:
        raise DataError("This effect is constant over t in the model. Give one number as effect.")
    return np.interp(curve.t, grid, np.broadcast_to(values, grid.shape))


def _freedom(curve: Estimand, pilot: int, count: int) -> float:
    """Scale the degrees of freedom, but for the one or two that means take from any number of subjects."""
    freedom = typical_freedom(curve.freedom)
    taken = float(np.clip(pilot - freedom, 1, 2))
    return max((freedom + taken) * count / pilot - taken, 1.0)


def _power_of_mean(curve: Estimand, truths: Array, freedom: float, alpha: float) -> Array:
    from scipy import special

    # The noncentral t, as a mean over quantiles of the estimated standard error.
    errors = np.sqrt(special.chdtri(freedom, (np.arange(2000) + 0.5) / 2000) / freedom)
    shifts = (truths @ mean_weights(curve.t) / window_mean(curve)[1])[:, None]
    critical = two_sided_quantile(alpha, freedom) * errors
    return np.mean(special.ndtr(shifts - critical) + special.ndtr(-shifts - critical), axis=1)


def _p_values(
    curves: Sequence[Estimand], truths: Sequence[Array], freedoms: Sequence[float], weights: Array, seed: int
) -> Array:
    """Run the test of `curve_test` on new estimates and new covariances, giving truths x studies."""
    from scipy import special

    rng, some = np.random.default_rng(seed), _some_points(curves[0])
    weights, found = np.add.reduceat(weights, some), []
    roots = error_roots(curves, some, _MOST_COMPONENTS * len(curves))
    errors = rng.standard_normal((_ESTIMATES_A_COVARIANCE, _COVARIANCES, roots[0].shape[1]))
    for curve, root, truth, freedom in zip(curves, roots, truths, freedoms, strict=True):
        estimates = truth[:, None, None, some] + errors @ root.T
        se, total, df = _new_covariances(rng, root, weights, freedom, curve.rows.shape[1])
        tails = two_sided_tail(np.abs(standardised(estimates, se)).max(axis=-1), freedom)
        trials = np.geomspace(1e-12, 1, 100)
        found.append(
            np.interp(tails, trials, attrs.evolve(curve.process, freedom=freedom).tail(trials).clip(max=1))
        )
        found.append(special.fdtrc(df, df * freedom, estimates**2 @ weights / total))
    studies = np.reshape(found, (len(found), -1)).T.tolist()
    return np.reshape([joined(each) for each in studies], (len(truths[0]), -1))


def _new_covariances(
    rng: np.random.Generator, root: Array, weights: Array, freedom: float, functions: int
) -> tuple[Array, Array, Array]:
    """Give each new study's standard errors, their weighted sum of squares, and the df of the test of size."""
    se, df = [], []
    for _ in range(_COVARIANCES):
        influence = wishart_roots(rng, 1, root.shape[1], freedom)[0] @ root.T
        gram = influence * weights @ influence.T
        se.append(np.linalg.norm(influence, axis=0))
        df.append(size_test(1, np.pad(gram, (0, max(functions - len(gram), 0))), freedom)[2])
    return np.array(se), np.square(se) @ weights, np.array(df)
