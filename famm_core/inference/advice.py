"""Why a fit's bands and tests may mislead, in words for the summary and the plots."""

import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame
from famm_core.errors import ModelWarning, collect_warnings, listing, warn
from famm_core.inference.basis_size import terms_with_pattern_in_covariates
from famm_core.inference.residual_facts import lag_one_correlation
from famm_core.inference.residual_sample import Sample
from famm_core.inference.tuning.misfit import Misfit
from famm_core.protocols.term import GroupMargin
from famm_core.results.effects import BandOptions, effects
from famm_core.results.fitted import Fitted

_HIGH_CORRELATION = 0.15
_WIDER_BAND = BandOptions(level=1 - 0.05 / 1e6)
_LEARNED = (
    "A random effect has learned its eigenfunctions from these curves, and so hides part of the variation "
    "between its levels: the bands are too narrow and the p-values too small for {}."
)


def saturated_terms(fit: Fitted) -> tuple[str, ...]:
    """List the fixed terms whose residuals keep a pattern that their basis cannot follow."""
    if fit.data is None:
        return fit.findings.saturated_terms or ()
    return fit.remember("saturated_terms", _saturated_terms)


def has_unheeded_correlation(fit: Fitted) -> bool:
    """Tell whether the residuals are correlated along t while the errors assume that they are not."""
    threshold = max(_HIGH_CORRELATION, 3 / float(np.sqrt(fit.plan.points)))
    return not fit.has_robust_errors and lag_one_correlation(fit) >= threshold


def first_note(fit: Fitted) -> list[str]:
    """Say in one note what makes the results untrue, if anything does, and what to do."""
    causes, remedies, saturated = [], [], saturated_terms(fit)
    fixed = list(dict.fromkeys(each.term for each in fit.design.placements_of(0)))
    if saturated:
        causes.append(
            f"The basis is too small for {listing(saturated, 12)}: the residuals keep a pattern that it cannot "
            "follow, so peaks are flattened and effects can appear where there are none."
        )
        remedies.append("a larger basis (t_basis, intercept_basis or k)")
    if has_unheeded_correlation(fit):
        causes.append(
            f"The residuals are correlated along t (lag-one correlation {lag_one_correlation(fit):.2f}), so the "
            f"bands are too narrow and the p-values too small{f' for {listing(fixed, 12)}' * bool(fixed)}."
        )
        remedies.append('cov="cr2"')
    if hidden := _terms_between_learned_levels(fit):
        causes.append(_LEARNED.format(listing(hidden, 12)))
        remedies.append("re() in its place")
    if not causes:
        return []
    if fit.choices and fit.has_robust_errors:
        return [f"{causes[0]} If you gave its size, leave that to autofit. If not, give {remedies[0]}."]
    if fit.choices:
        return [f"{' '.join(causes)} Leave every choice to autofit, or give {' and '.join(remedies)}."]
    return [f"{' '.join(causes)} Use autofit, which chooses {' and '.join(remedies)} for you."]


def warn_of_learned_levels(fit: Fitted, term: str) -> None:
    """Warn if a term's errors miss the variation between the levels of a random effect."""
    if (hidden := _terms_between_learned_levels(fit)) and (label := fit.find_term(term)) in hidden:
        warn(f"{_LEARNED.format(label)} Use re() in its place, or autofit.", ModelWarning)


def panel_warning(fit: Fitted, term: str) -> str:
    """Say the same of one fixed term in a few words; nothing if all is well."""
    causes = ["basis too small"] * (term in saturated_terms(fit))
    causes += ["correlated residuals"] * has_unheeded_correlation(fit)
    causes += ["learned eigenfunctions"] * (term in _terms_between_learned_levels(fit))
    remedy = "see the summary" if fit.choices and fit.has_robust_errors else "use autofit"
    return f"{', '.join(causes)}: {remedy}" if causes else ""


def notes_on_broad_effects(fit: Fitted, p_values: dict[str, float]) -> list[str]:
    """Explain a significant term whose simultaneous band holds zero everywhere."""
    broad = []
    for term in (term for term, p in p_values.items() if p < 0.05 and fit.has_robust_errors):
        with collect_warnings(silent=True):
            # Bonferroni's band is wider than the simultaneous one, and far quicker.
            bands = (effects(fit, term, {}, each) for each in (_WIDER_BAND, BandOptions(simultaneous=True)))
            if not any((np.abs(each.estimate) > each.half_width).any() for band in bands for each in band):
                broad.append(term)
    return [
        f"{term} is significant as a whole, but its simultaneous band excludes zero nowhere: the data show "
        "that there is an effect, and are too few to prove where."
        for term in broad
    ]


def _terms_between_learned_levels(fit: Fitted) -> list[str]:
    """List the fixed terms that are constant within the levels of a random effect which learned from a pilot fit.

    That fit has taken their share of the levels' variation out of the residuals.
    """
    if fit.problem is None or fit.data is None or fit.problem.options.for_population:
        return []
    design, terms = fit.design, fit.problem.formula.terms
    groupings = [
        fit.frame.factor(each.block.margin.group).codes
        for each in design.placements
        if isinstance(each.block.margin, GroupMargin) and getattr(terms[each.term], "needs_pilot", False)
    ]
    return [
        term
        for term in dict.fromkeys(each.term for each in design.placements_of(0))
        if (names := design.variables[term])
        and any(all(_is_constant_within(fit.frame, name, codes) for name in names) for codes in groupings)
    ]


def _is_constant_within(frame: Frame, name: str, codes: Array) -> bool:
    _, first, level = np.unique(codes, return_index=True, return_inverse=True)
    if frame.kind(name) == "curves":
        return len(first) == len(codes)
    values = frame.factor(name).codes if frame.kind(name) == "factor" else frame.numbers(name)
    return np.array_equal(values, values[first][level])


def _saturated_terms(fit: Fitted) -> tuple[str, ...]:
    design, fixed, found = fit.design, fit.design.placements_of(0), set()
    chosen = (fit.problem.options.sizes if fit.problem else None) or {}
    open_to_doubt = [each for each in fixed if not (each.term in chosen and chosen[each.term].resolved)]
    if varying := {
        each: basis for each in open_to_doubt if (basis := design.t_bases[each.t_basis]) is not None
    }:
        misfit = Misfit.of(fit)
        found = {each.term for each, basis in varying.items() if misfit.is_beyond(each, basis, keen=False)}
    if smooth := {each.term for each in fixed if np.ptp(each.weights, axis=1).any()} - found:
        found |= terms_with_pattern_in_covariates(Sample.of(fit), smooth)
    return tuple(term for term in design.variables if term in found)
