"""The bootstrap over curves or groups, with bases, levels and smoothing parameters frozen."""

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame, row_numbers, table_of
from famm_core.design.rows import Rows
from famm_core.errors import ModelError, collect_warnings, warn
from famm_core.fitting.accumulate import Working, WorkingModel, accumulate
from famm_core.fitting.aliasing import hold_aliased
from famm_core.fitting.prior import Prior, prior_of
from famm_core.fitting.statistics import Sums, pair_name
from famm_core.fitting.threads import blas_threads_for
from famm_core.inference.grouping import enclosing, levels_of, units_of, whole_number
from famm_core.progress import showing_progress, tick
from famm_core.protocols.solver import refactorise
from famm_core.results.fitted import BayesianCovariance, Fitted
from famm_core.results.working import residual_model


@attrs.frozen(eq=False, slots=False)
class BootstrapCovariance:
    """The Bayesian covariance with its fixed block replaced: V = σ²H⁻¹ + Y `change` Y', where Y = H⁻¹[:, fixed].

    The random effects keep their covariance given the fixed ones, of which resampling says nothing.
    """

    bayesian: BayesianCovariance
    change: Array
    units: int
    description: str

    def blocks(self, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        """Give blocks of V."""
        inverse = self.bayesian.factorisation.inverse_blocks
        left, right = (
            inverse(part, levels, 0, 0 * levels) for part, levels in ((a, levels_a), (b, levels_b))
        )
        return self.bayesian.blocks(a, levels_a, b, levels_b) + left @ self.change @ right.transpose(0, 2, 1)

    def times(self, right: Array) -> Array:
        """Multiply by V."""
        solve, width = self.bayesian.factorisation.solve, len(self.change)
        solved, changed = solve(right), np.zeros(right.shape)
        changed[:width] = self.change @ solved[:width]
        return self.bayesian.scale * solved + solve(changed)


@attrs.frozen(eq=False)
class _Resampled:
    """The working model at the estimates, with each row of the data counted as often as it was drawn."""

    residuals: WorkingModel
    coefficients: Array
    counts: Array

    def __call__(self, batch: Frame, rows: Rows) -> Working:
        working = self.residuals(batch, rows)
        weights = working.curve_weights * self.counts[row_numbers(batch)]
        return attrs.evolve(
            working, response=working.response + rows.times(self.coefficients), curve_weights=weights
        )


def bootstrap(fit: Fitted, draws: Any, by: Any, seed: Any, workers: Any) -> Fitted:
    """Give the same fit with the covariance of its fixed effects taken from resampling."""
    draws, workers = whole_number(draws, "draws", 10), whole_number(workers, "workers", 1)
    units, parts, solution = units_of(fit, by, "by"), fit.design.parts, fit.solution
    if not parts[0].width:
        raise ModelError("The model has no fixed effects to resample. Keep the intercept.")
    # The independent levels that lie within one unit are resampled with it.
    owners = {
        a: enclosing(levels_of(fit, a), units, part.levels)
        for a, part in enumerate(parts)
        if a and not part.precisions
    }
    carried = {a: owner for a, owner in owners.items() if owner is not None}
    priors = [prior_of(strip, parts[strip.part].levels) for strip in fit.design.strips]
    work = functools.partial(_draw, fit, priors, units, carried)
    seeds, estimates = np.random.SeedSequence(whole_number(seed, "seed", 0)).spawn(draws), []
    pool = ThreadPoolExecutor(workers)
    try:
        with showing_progress(), blas_threads_for(0):
            for done, estimate in enumerate(pool.map(work, seeds)):
                tick("resampling", done, draws)
                estimates += [] if estimate is None else [estimate]
    finally:
        pool.shutdown(cancel_futures=True)
    if len(estimates) < draws:
        cause = f"In {draws - len(estimates)} of {draws} samples an effect had no data, as with a rare level."
        if len(estimates) < draws / 2:
            raise ModelError(f'{cause} Merge rare levels, or use cov="cl2".')
        warn(f"{cause} They are left out.")
    count = int(units.max()) + 1
    spread = np.atleast_2d(np.cov(np.array(estimates).T)) * count / (count - 1)
    what = "curves" if by is None else f"levels of {by}" if isinstance(by, str) else "groups"
    bayesian = BayesianCovariance(solution.factorisation, solution.scale)
    description = f"bootstrap, {len(estimates):,} samples of {count:,} {what}"
    return attrs.evolve(
        fit, covariance=BootstrapCovariance(bayesian, _change(fit, spread, carried), count, description)
    )


def _draw(
    fit: Fitted, priors: list[Prior], units: Array, carried: dict[int, Array], seed: Any
) -> Array | None:
    """Give one sample's fixed effects: exactly if the model is Gaussian, and else after one scoring step."""
    solution, size = fit.solution, int(units.max()) + 1
    own, counts = solution.factorisation, np.zeros(table_of(fit.frame).size or 0)
    drawn = np.bincount(np.random.default_rng(seed).integers(size, size=size), minlength=size)
    counts[row_numbers(fit.frame)] = drawn[units]
    working = _Resampled(residual_model(fit), solution.coefficients, counts)
    statistics = accumulate(fit.design, fit.training, working, solution.autocorrelation)

    # A group drawn k times is k groups with equal estimates, so its penalty and its centring count k times too.
    copies = {a: np.where(owner >= 0, drawn[owner], 0) for a, owner in carried.items()}
    for a, times in copies.items():
        pairs = zip(own.smoothing, own.system.smoothers, strict=True)
        penalty = sum(
            (weight * each.diagonal for weight, each in pairs if each.part == a),
            np.zeros(fit.design.parts[a].width),
        )
        repeated = np.flatnonzero(times > 1)
        extra = Sums(repeated * (len(times) + 1), (times[repeated] - 1)[:, None, None] * np.diag(penalty))
        statistics = statistics.plus({pair_name(a, a): extra})
    weights = {
        id(each.over_levels): each.over_levels * copies.get(each.part, 1) for each in own.system.constraints
    }
    constraints = tuple(
        attrs.evolve(each, over_levels=weights[id(each.over_levels)]) for each in own.system.constraints
    )
    system = attrs.evolve(own.system, statistics=statistics, constraints=constraints)
    try:
        with collect_warnings(silent=True):
            if (
                not all(each.any() for each in weights.values())
                or hold_aliased(fit.design, system, priors)[0]
            ):
                return None
        return refactorise(own, system, own.smoothing).coefficients[: system.parts[0].width]
    except np.linalg.LinAlgError:
        return None


def _change(fit: Fitted, spread: Array, carried: dict[int, Array]) -> Array:
    """Add the variance that resampling cannot see, and give the `change` that leads to that fixed block."""
    own, scale, width = fit.solution.factorisation, fit.solution.scale, len(spread)
    # Smoothing bias, and the random effects that were not resampled, enter as σ²H⁻¹SH⁻¹, as in the sandwich.
    kept = own.smoothing * [smoother.part not in carried for smoother in own.system.smoothers]
    columns = own.solve(np.eye(fit.design.size, width))
    wanted, inverse = spread + scale * columns.T @ own.system.penalty_times(kept, columns), columns[:width]
    sizes = np.sqrt(np.where(np.diag(inverse) > 0, np.diag(inverse), np.inf))
    units = np.outer(sizes, sizes)
    precision = np.linalg.pinv(inverse / units, 1e-11, hermitian=True) / units
    return precision @ (wanted - scale * inverse) @ precision
