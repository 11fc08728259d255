"""Power against the number of subjects, from a pilot's covariance.

New subjects are like the pilot's, each with as many curves and in the same proportions between groups. So
with N of them in place of G the covariance is V·G/N, and a new study estimates it as a Wishart matrix on the
degrees of freedom that N subjects leave.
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
from famm_core.inference.answers.subjects import sole_grouping
from famm_core.inference.curve_test import joined, size_test
from famm_core.inference.population.covariance import population_covariance
from famm_core.inference.population.groupings import FEWEST_CLUSTERS
from famm_core.results.fitted import Fitted
from famm_core.results.t_process import two_sided_quantile, two_sided_tail, typical_freedom

_DRAWS, _DRAWS_AT_ONCE = 2000, 100
_MOST_COMPONENTS, _MOST_POINTS = 60, 200
_MULTIPLES = (1, 1.5, 2, 3, 4, 6)  # of the pilot's subjects, by default
_REMEDY = "Simulate such a study instead."


def as_pilot(fit: Fitted) -> Fitted:
    """Give the fit with errors that rest on its subjects alone, and so shrink with their number."""
    if fit.covariance.satterthwaite is None:
        sole_grouping(fit, "A power analysis", _REMEDY)
        cluster = fit.problem.options.cluster if fit.problem else None
        fit = attrs.evolve(fit, covariance=population_covariance(fit, cluster))
    satterthwaite = fit.covariance.satterthwaite
    if satterthwaite is None or len(satterthwaite.sources) > 1 or fit.covariance.clusters is None:
        raise ModelError(
            "A power analysis needs errors that rest on one grouping of independent subjects, and this fit's "
            f"do not. {' '.join(fit.covariance.explanations)} {_REMEDY}"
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
    weights = _point_weights(curves[0])
    if effect is not None:
        truths = [_given(curves[0], effect)]
    else:
        truths = [curve.estimate if of_mean else _own_effect(curve, weights) for curve in curves]
    powers = []
    for count in counts:
        freedoms = [_freedom(curve, pilot, count) for curve in curves]
        scaled = [truth * np.sqrt(count / pilot) for truth in truths]
        if of_mean:
            powers.append(_power_of_mean(curves[0], scaled[0], freedoms[0], 1 - level))
        else:
            powers.append(
                float(np.mean(_simulated_p_values(curves, scaled, freedoms, weights, seed) < 1 - level))
            )
    return pd.DataFrame({"groups": counts, "power": np.array(powers, float)})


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


def _own_effect(curve: Estimand, weights: Array) -> Array:
    """Shrink the estimate by what noise adds to its squared size, which would promise too much.

    Of the κ directions that the noise has, the one along the effect is as likely to lessen it, and is left in.
    """
    weighted = curve.rows.T * weights @ curve.rows @ curve.covariance
    size, total = curve.estimate**2 @ weights, np.trace(weighted)
    noise = total - np.sum(weighted * weighted.T) / total if total > 0 else 0
    return curve.estimate * np.sqrt(1 - noise / size if size > noise else 0)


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


def _power_of_mean(curve: Estimand, truth: Array, freedom: float, alpha: float) -> float:
    from scipy import special

    se = window_mean(curve)[1]
    if not se:
        raise ModelError(
            "This mean has no error in the pilot, so nothing to plan for. Choose another window."
        )
    # The noncentral t, as a mean over quantiles of the estimated standard error.
    errors = np.sqrt(special.chdtri(freedom, (np.arange(2000) + 0.5) / 2000) / freedom)
    shift, critical = mean_weights(curve.t) @ truth / se, two_sided_quantile(alpha, freedom) * errors
    return float(np.mean(special.ndtr(shift - critical) + special.ndtr(-shift - critical)))


def _simulated_p_values(
    curves: Sequence[Estimand], truths: Sequence[Array], freedoms: Sequence[float], weights: Array, seed: int
) -> Array:
    """Run the test of `curve_test` on new estimates and new covariances."""
    rng, t = np.random.default_rng(seed), curves[0].t
    some = np.unique(np.linspace(0, len(t) - 1, _MOST_POINTS).round().astype(int))
    weights, p_values = np.add.reduceat(weights, some), []
    roots = _joint_roots(curves, some)
    for _ in range(_DRAWS // _DRAWS_AT_ONCE):
        errors = rng.standard_normal((_DRAWS_AT_ONCE, roots[0].shape[1]))
        found = []
        for curve, root, truth, freedom in zip(curves, roots, truths, freedoms, strict=True):
            estimates = truth[some] + errors @ root.T
            influence = _wishart_roots(rng, root.shape[1], freedom) @ root.T
            largest = np.abs(standardised(estimates, np.linalg.norm(influence, axis=1))).max(axis=1)
            process = attrs.evolve(curve.process, freedom=freedom)
            found.append(process.tail(two_sided_tail(largest, freedom)).clip(max=1))
            grams = influence * weights @ influence.transpose(0, 2, 1)
            ratios = estimates**2 @ weights / np.einsum("dii->d", grams)
            padded = np.pad(grams, ((0, 0), *[(0, max(curve.rows.shape[1] - grams.shape[1], 0))] * 2))
            found.append(
                np.array([size_test(*each, freedom)[0] for each in zip(ratios, padded, strict=True)])
            )
        p_values += [joined(each) for each in np.transpose(found)]
    return np.array(p_values)


def _joint_roots(curves: Sequence[Estimand], points: Array) -> list[Array]:
    """Give each curve's loadings, at some points, on the leading components of all their errors."""
    loadings = np.vstack([curve.rows[points] @ curve.combination for curve in curves])
    covariance = loadings @ curves[0].effects.covariance @ loadings.T
    scale = np.sqrt(np.diag(covariance).clip(1e-12 * covariance.max() + 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    kept = np.flatnonzero(values > 1e-6 * values[-1])[::-1][: _MOST_COMPONENTS * len(curves)]
    if not kept.size:
        raise ModelError("This curve has no error in the pilot, so nothing to plan for. Choose another.")
    return np.split(scale[:, None] * vectors[:, kept] * np.sqrt(values[kept]), len(curves))


def _wishart_roots(rng: np.random.Generator, size: int, freedom: float) -> Array:
    """Draw matrices R with the mean of R'R the identity, by Bartlett's decomposition."""
    left = freedom - np.arange(min(int(np.ceil(freedom)), size))
    roots = (
        np.triu(rng.standard_normal((_DRAWS_AT_ONCE, len(left), size)), 1)
        * np.sqrt(left.clip(max=1))[:, None]
    )
    roots[:, *np.diag_indices(len(left))] = np.sqrt(rng.chisquare(left, (_DRAWS_AT_ONCE, len(left))))
    return roots / np.sqrt(freedom)
