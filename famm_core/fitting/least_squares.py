"""Gaussian fits: one pass over the data, or one for each trial value of an AR(1) correlation."""

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import response_values, subset
from famm_core.design.rows import t_margin_rows
from famm_core.errors import ModelError, ModelWarning, collect_warnings, warn
from famm_core.fitting.accumulate import ObservedResponse, accumulate
from famm_core.fitting.autocorrelation import Autocorrelation
from famm_core.fitting.smoothing import SmoothingSearch
from famm_core.fitting.solution import Solution
from famm_core.planning.problem import Problem
from famm_core.protocols.term import CurveMargin, GroupMargin

_STRONGEST_CORRELATION = 0.999
_MANY_DISTINCT_LEVELS, _SAMPLED_ONE_IN = 5000, 10
_CURVES_FOR_SPREAD = 20
_HARMLESS_LEVEL = 10  # times the noise, up to which taking the mean out is not worth its two passes


def solve_least_squares(problem: Problem) -> Solution:
    """Fit a model whose weights are known."""
    rho, training = problem.options.rho, problem.training
    baseline = baseline_coefficients(problem)
    working = ObservedResponse(training.weights, training.offset, baseline)
    given = (
        None
        if rho is None
        else Autocorrelation.of(0.0 if isinstance(rho, str) else float(rho), training.frame)
    )
    statistics = accumulate(problem.design, training, working, given)
    smoothing = SmoothingSearch.of(problem, statistics)
    start = _start_from_a_sample(smoothing, working, given)
    minimum = smoothing.optimise(smoothing.objective(statistics), start)
    if given is None or not isinstance(rho, str):
        return attrs.evolve(Solution.at(minimum, smoothing, baseline), autocorrelation=given)
    if problem.options.method != "REML":
        raise ModelError(
            'rho="estimate" maximises the restricted likelihood. Use method="REML", or give rho.'
        )

    from scipy.optimize import minimize_scalar

    best = minimum, given

    def profile(fisher_z: float) -> float:
        nonlocal best
        trial = attrs.evolve(given, rho=float(np.tanh(fisher_z)))
        found = smoothing.optimise(smoothing.objective(accumulate(problem.design, training, working, trial)))
        if found.iterate.value < best[0].iterate.value:  # type: ignore[attr-defined]
            best = found, trial
        return found.iterate.value  # type: ignore[attr-defined]

    bound = np.arctanh(_STRONGEST_CORRELATION)
    # A negative correlation has no meaning between the uneven points of irregular curves.
    steps = np.diff(training.frame.grid) / given.step
    lowest = -bound if np.allclose(steps, steps.round().clip(1), atol=1e-2) else 0.0
    minimize_scalar(profile, bounds=(lowest, bound), method="bounded", options={"xatol": 1e-3})
    if abs(best[1].rho) > np.tanh(bound - 0.01):
        warn(
            f"rho stopped at its bound, {best[1].rho:.3f}. Add re(curve) for smooth residuals.", ModelWarning
        )
    return attrs.evolve(Solution.at(best[0], smoothing, baseline), autocorrelation=best[1])


def _start_from_a_sample(
    smoothing: SmoothingSearch, working: ObservedResponse, ar1: Autocorrelation | None
) -> Array | None:
    """Estimate ρ from a share of the groups, where each evaluation is slow because so many have gaps."""
    problem = smoothing.problem
    design, training, parts = problem.design, problem.training, problem.design.parts
    if len(parts) != 2 or parts[1].precisions or problem.options.start is not None:
        return None
    if problem.layout.distinct_levels[1] < _MANY_DISTINCT_LEVELS or problem.layout.out_of_core:
        return None
    margin = design.placements_of(1)[0].block.margin
    assert isinstance(margin, GroupMargin)
    chosen = training.frame.positions(margin.group, margin.levels) % _SAMPLED_ONE_IN == 0
    sample = attrs.evolve(training, frame=subset(training.frame, chosen), complete=training.complete[chosen])
    try:
        objective = smoothing.objective(accumulate(design, sample, working, ar1))
        found = smoothing.optimise(objective, most_iterations=6)
    except ModelError:  # The sample may lack a level of a factor.
        return None
    return found.iterate.log_smoothing


def baseline_coefficients(problem: Problem) -> Array:
    """Give unpenalised coefficients that add the response's mean, as y'y − θ'Φ'y cancels if it is large."""
    design, frame = problem.design, problem.training.frame
    baseline, first = np.zeros(design.size), response_values(subset(frame, slice(_CURVES_FOR_SPREAD)))
    steps = np.abs(np.diff(first, axis=1))
    if np.isfinite(steps).any() and abs(problem.training.mean) < _HARMLESS_LEVEL * np.nanmedian(steps):
        return baseline
    for placement in design.placements_of(0):
        margin, free = placement.block.margin, ~placement.weights.any(axis=0).ravel()
        if design.variables[placement.term] or not isinstance(margin, CurveMargin) or placement.block.centred:
            continue
        with collect_warnings(silent=True):
            t_rows = t_margin_rows(
                design.t_bases[placement.t_basis], frame.grid[None, :: len(frame.grid) // 50 + 1]
            )[0]
            x = margin.rows(subset(frame, slice(1)))
        columns = np.kron(x if placement.rotation is None else x @ placement.rotation, t_rows)[:, free]
        baseline[placement.coefficients][free] = np.linalg.lstsq(
            columns, np.full(len(columns), problem.training.mean), rcond=None
        )[0]
        break
    return baseline
