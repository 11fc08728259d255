"""The account of the data, the doubts about the fit, and the methods paragraph."""

from collections.abc import Collection
from importlib import metadata
from typing import Any

import numpy as np

from famm_core.data.frame import on_common_grid, row_numbers
from famm_core.errors import listing
from famm_core.inference.advice import has_unheeded_correlation, saturated_terms
from famm_core.inference.answers.cautions import ignored_subjects
from famm_core.inference.answers.cells import described, has_levels, levels_of, names_by_term
from famm_core.inference.answers.gaps import Gap, gaps_of, gaps_of_some
from famm_core.inference.as_asked import is_smoothed_lightly
from famm_core.inference.population.groupings import level_positions
from famm_core.inference.residual_facts import rows_in_data
from famm_core.plots.report.sentences import number
from famm_core.results.fitted import Fitted
from famm_core.results.fixed_block import default_axes
from famm_core.results.provenance import curve_names

_MOST_COUNTED, _MOST_NAMED = 6, 4


def data_facts(fit: Fitted) -> dict[str, str]:
    """Say what was analysed and what was left out."""
    plan, facts, unit = fit.plan, {}, "rows" if fit.scalar else "curves"
    if fit.origin.files:
        facts["File" + "s" * (len(fit.origin.files) > 1)] = listing(fit.origin.files)
    facts["Data"] = f"{plan.curves:,} {unit} of {plan.response}{_extent(fit)}"
    if groups := _groups(fit):
        facts["Subjects or groups"] = "; ".join(
            f"{count:,}, told apart by {name}" for name, count in groups.items()
        )
    elif fit.covariance.clusters in (None, plan.curves):
        facts["Subjects or groups"] = (
            f"none: the {unit} count as independent, as if each came from a subject of its own"
        )
    if conditions := _conditions(fit, unit):
        facts["Conditions"] = "; ".join(conditions)
    rows = rows_in_data(fit)
    left_out = [f"{rows - plan.curves:,} of {rows:,} {unit}"] * (rows > plan.curves)
    if left_out and fit.data is not None:
        absent = np.setdiff1d(np.arange(rows), row_numbers(fit.frame))
        names = "; ".join(curve_names(fit, absent[:_MOST_NAMED], fit.frame.all_rows()))
        left_out[0] += (
            f" ({names}{f'; and {len(absent) - _MOST_NAMED:,} more' * (len(absent) > _MOST_NAMED)})"
        )
    if fit.data is not None and on_common_grid(fit.frame):
        gaps = plan.curves * len(fit.frame.grid) - plan.points
        left_out += [f"{gaps:,} points that are missing or have no weight"] * (gaps > 0)
    facts["Left out"] = "; ".join(left_out) or "nothing" + " by the fit; see the warnings" * bool(plan.notes)
    if lacking := _lacking(fit):
        facts["No data"] = f"{'; '.join(lacking)}, where the curves are only filled in by smoothing"
    return facts


def doubts(fit: Fitted) -> list[str]:
    """Say, without jargon, why the results are not to be trusted, if they are not."""
    found = ["This fit did not converge. Do not rely on its results."] * (not fit.solution.converged)
    if saturated := saturated_terms(fit):
        remedy = (
            "Give a larger t_basis, intercept_basis or k, or leave them to autofit."
            if fit.choices
            else "Use autofit."
        )
        found.append(
            f"The fitted curves for {listing(saturated, 12)} are too stiff to follow the data. Peaks are flattened, "
            f"and effects can appear where there are none. {remedy}"
        )
    if has_unheeded_correlation(fit):
        found.append(
            "This fit counts neighbouring points of a curve as independent evidence, and they are not. So its bands "
            "are too narrow, its p-values too small and its windows too many. Use autofit."
        )
    return found + ignored_subjects(fit)


def methods(fit: Fitted, *, by_clusters: Collection[str], of_means: bool) -> str:
    """Write the paragraph for a paper, given the methods of any cluster tests, and whether windows were averaged."""
    plan, solution, covariance = fit.plan, fit.solution, fit.covariance
    unit, kind = ("observations", "an") if fit.scalar else ("curves", "a functional")
    groups = " and ".join(f"{count:,} levels of {name}" for name, count in _groups(fit).items())
    family = ", ".join(filter(None, (solution.family.description, solution.noise.description)))
    said = [
        f"We analysed {plan.curves:,} {unit} of {plan.response}{f' from {groups}' * bool(groups)} with {kind} additive "
        f"mixed model, {plan.formula} ({family}), in famm {metadata.version('famm')}."
    ]
    if (rows := rows_in_data(fit)) > plan.curves:
        said.append(f"We left out another {rows - plan.curves:,} that could not be used.")
    given = ["an offset"] * (fit.offset is not None)
    given += ["weights"] * (fit.data is not None and fit.training.weights is not None)
    if given:
        said.append(f"The model had {' and '.join(given)}.")
    if sizes := {
        each.term: each.weights.shape[2] for each in fit.design.placements if each.weights.shape[2] > 1
    }:
        counts = ", ".join(f"{size} for {term}" for term, size in sizes.items())
        said.append(f"Effects varied smoothly over {fit.t_name}, as sums of basis functions ({counts}).")
    if len(solution.free):
        said.append(_smoothing(fit))
    said.append(_errors(fit))
    if covariance.satterthwaite is not None:
        said += [each for each in covariance.explanations if "model's covariance" in each]
    if fit.has_robust_errors:
        said.append(
            "Each term was tested by joining the p-values of its largest t statistic and its overall size."
        )
    else:
        said.append("Each term was tested by a Wald-type test.")
    if sizes or (fit.scalar and any(default_axes(each) for each in fit.design.placements_of(0))):
        said.append(
            "Windows are where a 95% simultaneous band, from the tube formula for a t process, excluded zero, with "
            "Bonferroni's correction for the curves of one term and none across terms."
        )
    if by_clusters:
        said.append(
            "Where a term was significant and its band excluded zero nowhere, we report windows from a cluster-mass "
            f"test that {' or '.join(by_clusters)}, with clusters formed at p < 0.05."
        )
    if of_means:
        said.append(
            "Means over the chosen windows have t tests and 95% intervals, without correction for their number."
        )
    return " ".join(said)


def _smoothing(fit: Fitted) -> str:
    lightly = is_smoothed_lightly(fit)
    if not (lightly or np.any(fit.solution.free)):
        return "Smoothing parameters were fixed in advance."
    partly = fit.problem is not None and fit.problem.options.sp is not None
    criterion = (
        "generalised cross-validation" if fit.plan.method == "GCV" else "restricted maximum likelihood"
    )
    then = ", and then, for the fixed effects, from an estimate of their error that allows for dependence"
    return (
        f"Smoothing parameters{' that were not given' * partly} were chosen by {criterion}{then * lightly}."
    )


def _errors(fit: Fitted) -> str:
    covariance = fit.covariance
    if covariance.satterthwaite is not None and covariance.clusters is not None:
        clusters = covariance.description.partition(", ")[2]
        return (
            f"Standard errors were cluster-robust (CR2; {clusters}), with Satterthwaite's degrees of freedom."
        )
    if fit.has_robust_errors:
        return f"Standard errors were of the kind: {covariance.description}."
    return f"Standard errors came from the model ({covariance.description}), and assume that its noise is as specified."


def _extent(fit: Fitted) -> str:
    if fit.scalar:
        return ""
    points = f"{fit.plan.points / fit.plan.curves:,.0f} points"
    even = fit.plan.points == fit.plan.curves * len(fit.grid)
    span = f"{fit.t_name} from {number(fit.grid[0], 5)} to {number(fit.grid[-1], 5)}"
    return f", with {points} {'each' if even else 'on average'}, for {span}"


def _groups(fit: Fitted) -> dict[str, int]:
    return {
        part.name: part.levels if fit.data is None else len(np.unique(level_positions(fit, a)))
        for a, part in enumerate(fit.design.parts)
        if a
    }


def _lacking(fit: Fitted) -> list[str]:
    """Name the stretches of t that all curves lack, and those that a condition does."""
    gaps: dict[str, list[Gap]] = {"": gaps_of(fit)}
    for name, levels in _levels(fit).items():
        for cell in ({name: level} for level in levels if len(levels) <= _MOST_COUNTED):
            gaps[f"at {described(cell)} "] = gaps_of_some(fit, has_levels(fit.frame, cell))
    return [
        f"{where}for {fit.t_name} {listing([f'from {number(start, 5)} to {number(end, 5)}' for start, end in own])}"
        for where, own in gaps.items()
        if own
    ]


def _levels(fit: Fitted) -> dict[str, list[Any]]:
    names = (name for own in names_by_term(fit).values() for name in own) if fit.data else ()
    return {name: levels_of(fit, name) or [] for name in names}


def _conditions(fit: Fitted, unit: str) -> list[str]:
    found = []
    for name, levels in _levels(fit).items():
        if len(levels) > _MOST_COUNTED:
            found.append(f"{name} has {len(levels):,} levels")
        elif levels:
            found.append(", ".join(_counted(fit, {name: level}, unit) for level in levels))
    return found


def _counted(fit: Fitted, cell: dict[str, Any], unit: str) -> str:
    """Count a condition's curves, and the levels of each grouping that it does not have all of."""
    marks, groups = has_levels(fit.frame, cell), _groups(fit)
    counts = {
        part.name: len(np.unique(level_positions(fit, a)[marks]))
        for a, part in enumerate(fit.design.parts)
        if a
    }
    some = [
        f"{count:,} of the {groups[name]:,} by {name}"
        for name, count in counts.items()
        if count < groups[name] < len(marks)
    ]
    return f"{described(cell)} ({', '.join(some)}{', with ' * bool(some)}{marks.sum():,} {unit})"
