"""The order of the report: doubts, data, findings and warnings first; then the pictures, checks and methods."""

import contextlib
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np

from famm_core.errors import DataError, FammError, collect_warnings
from famm_core.fitting.threads import blas_threads_for
from famm_core.inference.answers.anova import factorial_table
from famm_core.inference.answers.influence import influence_table
from famm_core.inference.answers.targets import effects_along
from famm_core.inference.basis_size import basis_table
from famm_core.inference.residual_sample import Sample
from famm_core.inference.summary import Summary, summarise
from famm_core.plots.answers import influence_panels
from famm_core.plots.curves import best_to_worst, fitted_panels, scalar_panel
from famm_core.plots.diagnostics import diagnostic_panels
from famm_core.plots.gaps import with_gaps
from famm_core.plots.report import account, markup
from famm_core.plots.report.command_words import for_command_line
from famm_core.plots.report.comparisons import of_response
from famm_core.plots.report.conditions import condition_panels
from famm_core.plots.report.findings import Finding, Findings
from famm_core.plots.report.markup import element, figures
from famm_core.plots.report.sentences import p_text
from famm_core.plots.report.window_means import window_means
from famm_core.plots.terms import term_panels
from famm_core.results.effects import BandOptions
from famm_core.results.fitted import Fitted

_BANDS = (
    "Each line is an estimated effect; zero, dashed, is no effect. A simultaneous band holds the whole true curve in "
    "95% of studies. A pointwise one is narrower, and holds only for a point that was chosen beforehand. Yellow "
    "stretches are the windows named above."
)
_MEANS = (
    "The lines should run through the dots. Where they do not, the model misses something. These are raw means: "
    "unlike the effects above, they are not adjusted for the other terms."
)
_INFLUENCE = (
    "How far each effect would move without one subject or one curve. Look at the data of any that stands well "
    "apart from the next. The whole curve is searched, so with few subjects a change of 2 is no rarity."
)
_BASES = (
    "A small p-value says that the residuals still have a pattern along that margin: refit with a larger basis, "
    "and see whether the effect changes. A missing term can leave such a pattern too."
)


def report(fit: Fitted, between: Any, command: str | None) -> str:
    """Write the page, with the means over the windows `between`, and for the `command` that made the fit, if any."""
    worded = for_command_line if command else str
    with collect_warnings(silent=True), blas_threads_for(0):
        windows = [_checked_window(fit, each) for each in _windows(between)]
        summary, wording = summarise(fit), Findings(fit)
        p_values = summary.terms["p_value"].dropna()
        # With nothing to compare, the question is whether the mean is zero, as for paired differences.
        alone = len(p_values) == 1 and fit.solution.family.linear
        found = [
            wording.of_term(term, p)
            for term, p in p_values.items()
            if alone or fit.design.variables[str(term)]
        ]
        doubts, notes = account.doubts(fit), [worded(note) for note in fit.plan.notes]
        facts = account.data_facts(fit) | {
            "Warnings": f"{len(notes)}, below the findings"
            if notes
            else "none" + " but the above" * bool(doubts)
        }
        sections = {
            "The data": [markup.facts(facts)],
            "What they show" + ", if this fit could be trusted" * bool(doubts): _findings(fit, found),
            "Warnings": [markup.bullets(notes)] * bool(notes),
            "Means over the chosen windows": window_means(wording, windows, [each.term for each in found]),
            "Main effects and interactions": _factorial(fit),
            "The effects": [element("p", _BANDS, "hint")] * (bool(found) and not fit.scalar)
            + _effects(found),
            **_checks(fit),
            "Diagnostics and details": _details(fit, summary, found, worded),
            "Methods": _methods(fit, found, command, of_means=bool(windows)),
        }
    alerts = [element("p", worded(doubt), "alert") for doubt in doubts]
    return markup.document(fit.plan.formula, alerts, sections)


def _windows(between: Any) -> list[Any]:
    if between is None:
        return []
    if not np.iterable(between) or isinstance(between, str):
        raise DataError(
            f"between={between!r:.60} is invalid. Give a window's start and end, or a list of windows."
        )
    return list(between) if all(np.ndim(each) for each in between) else [between]


def _checked_window(fit: Fitted, window: Any) -> Any:
    """Refuse a window that lies beyond t or, for a scalar response, beyond every term's coordinate."""
    refusals = []
    with_axis = [term for term in fit.design.variables if effects_along(fit, term, None, None).axis]
    for term in with_axis or (None,):
        try:
            effects_along(fit, term, None, window)
            return window
        except DataError as error:
            refusals.append(error)
    raise refusals[-1]


def _findings(fit: Fitted, found: Sequence[Finding]) -> list[str]:
    if not found:
        return [element("p", "The model has no fixed effect to compare, only the mean.")]
    body = []
    for each in found:
        body += [
            element("h3", each.heading),
            *(element("p", text) for text in each.sentences),
        ]
    if not fit.solution.family.linear:
        sizes = "Sizes in the tables and pictures" if of_response(fit, "").as_factors else "Sizes"
        text = (
            f"{sizes} are on the scale of the link ({fit.solution.family.description}), not of the response."
        )
        body.append(element("p", text, "hint"))
    return body


def _effects(found: Sequence[Finding]) -> list[str]:
    single = [panel for each in found if len(each.panels) == 1 for panel in each.panels]
    return [figures(single)] * bool(single) + [
        figures(each.panels, curves_only=each.of_curves) for each in found if len(each.panels) > 1
    ]


def _factorial(fit: Fitted) -> list[str]:
    with contextlib.suppress(FammError):  # There are no factors, no data, or empty cells.
        if sum(len(own) > 1 for own in fit.design.variables.values()):
            tests = factorial_table(fit, None)
            if tests["term"].str.contains(":").any():
                hint = "Here each factor is averaged over the levels of the others, so no reference level matters."
                rows = zip(tests["term"], map(p_text, tests["p_value"]), strict=True)
                return [element("p", hint, "hint"), markup.table(["Effect", "Test"], rows)]
    return []


def _checks(fit: Fitted) -> dict[str, list[str]]:
    if fit.data is None:
        return {
            "Checks": [element("p", "There are none, as this model was saved without its training data.")]
        }
    panels = [scalar_panel(Sample.of(fit))] if fit.scalar else condition_panels(fit)
    sections = {
        "Does the model fit?": [element("p", _MEANS, "hint")] * (not fit.scalar)
        + [figures(panels, curves_only=len(panels) > 3)]
    }
    terms = [each.term for each in fit.design.placements_of(0) if fit.design.variables[each.term]]
    if fit.design.parts[0].width and len(table := influence_table(fit, terms or None, 3)):
        sections["Who drives the effects?"] = [
            element("p", _INFLUENCE, "hint"),
            figures(influence_panels(table)),
        ]
    return sections


def _details(
    fit: Fitted, summary: Summary, found: Sequence[Finding], worded: Callable[[str], str]
) -> list[str]:
    choices = tuple(map(worded, (*fit.choices, *fit.covariance.explanations)))
    summary = attrs.evolve(summary, notes=tuple(map(worded, summary.notes)), choices=choices)
    parts = {"The summary": summary._repr_html_()}
    if others := [term for term in fit.design.variables if term not in {each.term for each in found}]:
        panels = [panel for term in others for panel in term_panels(fit, term, BandOptions())]
        parts["The intercept and the random effects"] = figures(with_gaps(fit, panels))
    if fit.data is not None:
        sample = Sample.of(fit)
        bases = basis_table(sample)
        if not fit.scalar:
            parts["Single curves, from the best fitted to the worst"] = figures(
                fitted_panels(sample, best_to_worst(sample))
            )
        parts["The residuals"] = figures(diagnostic_panels(sample, bases))
        formats = {"edf": "{:,.1f}".format, "p_value": "{:.4f}".format}
        table = bases.to_html(index=False, border=0, na_rep="", formatters=formats, escape=True)
        parts["The sizes of the bases"] = element("p", _BASES) + table
    parts["The plan"] = element("pre", worded(str(fit.plan)))
    return [markup.folded(title, body) for title, body in parts.items()]


def _methods(fit: Fitted, found: Sequence[Finding], command: str | None, *, of_means: bool) -> list[str]:
    tests = sorted({each.by_clusters for each in found if each.by_clusters})
    body = [element("p", account.methods(fit, by_clusters=tests, of_means=of_means))]
    if command:
        return [*body, element("p", "To repeat it:", "hint"), element("pre", command)]
    if fit.origin.call:
        hint = "To repeat it, with any changes that you made to the data, and any values that stand here by name:"
        body += [element("p", hint, "hint"), element("pre", fit.origin.call)]
    return body
