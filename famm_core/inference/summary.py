"""The summary of a fit, as tables, text and HTML."""

import html
import unicodedata
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core.errors import listing
from famm_core.fitting.threads import blas_threads_for
from famm_core.inference.advice import first_note, notes_on_broad_effects
from famm_core.inference.answers.cautions import ignored_subjects
from famm_core.inference.between_levels import note_on_between_levels
from famm_core.inference.hypotheses import zero_test
from famm_core.inference.information import aic, bic
from famm_core.inference.residual_facts import lag_one_correlation, rows_in_data
from famm_core.inference.tail_areas import readable_p
from famm_core.protocols.term import CurveMargin
from famm_core.results.correlations import notes_on_correlations, parameter_table
from famm_core.results.fitted import Fitted
from famm_core.results.level_variation import scope_of, widened_terms
from famm_core.results.random_effects import standard_deviation
from famm_core.results.working import explained_share


@attrs.frozen(eq=False, repr=False)
class Summary:
    """The summary of a fit. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    terms : DataFrame
        By term: ``edf``, ``coefficients``, and for a fixed term its test's ``statistic``, ``df`` and ``p_value``.
    variance_components : DataFrame
        ``sd``, the standard deviation of each random effect averaged over t, and of Gaussian residuals.
    explained : float
        The share of the variance about a constant, or of the deviance, that the fit explains.
    lag_one_correlation : float
        Of the residuals at successive points of a curve.
    notes : tuple of str
        Advice, and the warnings that the fit gave.
    parameters : DataFrame
        The ``estimate`` of each correlation parameter of the random effects; for one of the levels'
        precision, with the ``lower`` and ``upper`` end of its 95% interval.
    """

    terms: pd.DataFrame
    variance_components: pd.DataFrame
    explained: float
    lag_one_correlation: float
    notes: tuple[str, ...]
    _facts: dict[str, str]
    _choices: tuple[str, ...] = ()
    parameters: pd.DataFrame = attrs.field(factory=pd.DataFrame, kw_only=True)

    def _tables(self) -> dict[str, pd.DataFrame]:
        formats: dict[str, Any] = {
            "edf": "{:,.2f}".format,
            "coefficients": "{:,}".format,
            "statistic": "{:,.1f}".format,
        }
        formats |= {"df": "{:.1f}".format, "p_value": readable_p, "sd": "{:.4g}".format}
        formats |= dict.fromkeys(("estimate", "lower", "upper"), "{:.4g}".format)
        tables, given = {}, {"Terms": self.terms, "Variance components": self.variance_components}
        for title, table in (given | {"Correlations": self.parameters.dropna(axis=1, how="all")}).items():
            columns = {
                name: ["" if pd.isna(value) else formats[name](value) for value in table[name]]
                for name in table
            }
            tables[title] = pd.DataFrame(columns, [printable(label) for label in table.index])
        return {title: table for title, table in tables.items() if table.size}

    def _lists(self) -> dict[str, tuple[str, ...]]:
        return {title: items for title, items in (("Notes", self.notes), ("Choices", self._choices)) if items}

    def __repr__(self) -> str:
        lines = [f"{name + ':':11} {printable(text)}" for name, text in self._facts.items()]
        for title, table in self._tables().items():
            with pd.option_context("display.max_colwidth", None):
                lines += ["", title, *(line.rstrip() for line in table.to_string().splitlines())]
        for title, items in self._lists().items():
            lines += ["", title, *(f"- {printable(item)}" for item in items)]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        def text(value: str) -> str:
            return html.escape(printable(value))

        facts = "".join(
            f"<tr><th>{name}</th><td>{text(value)}</td></tr>" for name, value in self._facts.items()
        )
        with pd.option_context("display.max_colwidth", None):
            tables = "".join(
                f"<h4>{title}</h4>{table.to_html(border=0)}" for title, table in self._tables().items()
            )
        notes = "".join(
            f"<h4>{title}</h4><ul>{''.join(f'<li>{text(item)}</li>' for item in items)}</ul>"
            for title, items in self._lists().items()
        )
        body = f'<table class="facts">{facts}</table>{tables}{notes}'
        return f'<div class="famm-summary tex2jax_ignore mathjax_ignore">{body}</div>'


def printable(text: str) -> str:
    """Spell out control characters, so that a name from the data cannot steer a terminal."""
    return "".join(
        ascii(each)[1:-1] if unicodedata.category(each) in ("Cc", "Cf", "Cs") else each for each in text
    )


def summarise(fit: Fitted) -> Summary:
    """Summarise a fit, without refitting anything."""
    plan, solution = fit.plan, fit.solution
    with blas_threads_for(plan.seconds):
        terms, components, correlation = _terms(fit), _variance_components(fit), lag_one_correlation(fit)
        explained = explained_share(fit)
        advice = [*first_note(fit), *notes_on_broad_effects(fit, terms["p_value"].to_dict())]
        advice += [*ignored_subjects(fit), *note_on_between_levels(fit)]
        widened = list(widened_terms(fit))
        criteria = f"AIC {aic(fit):,.1f}, BIC {bic(fit):,.1f}"
        criteria = criteria if solution.family.has_likelihood else "no AIC"
    left_out, noise = rows_in_data(fit) - plan.curves, solution.noise
    state = "converged" if solution.converged else "DID NOT CONVERGE"
    facts = {
        "Formula": plan.formula,
        "Family": ", ".join(filter(None, (solution.family.description, noise.description))),
        "Data": f"{plan.curves:,} curves, {plan.points:,} points"
        + f"; {left_out:,} curves left out" * bool(left_out),
        "Fit": f"{plan.method} on the {plan.solver} solver, {state} in {solution.iterations} iterations",
        "Explained": f"{explained:.1%} of the {'variance' if solution.family.linear else 'deviance'}, "
        f"with edf {terms['edf'].sum():,.1f}; {criteria}",
        "Errors": fit.covariance.description
        + f"; with the variation between levels for {listing(widened, 12)}" * bool(widened),
        "Intercept": scope_of(fit, fit.design.placements),
        "Residuals": f"lag-one correlation {correlation:.2f}"
        + " after whitening" * (noise.correlation is not None),
    }
    if fit.scalar:
        facts["Data"] = f"{plan.curves:,} rows, each with one value of {plan.response} and not a curve"
        facts["Data"] += f"; {left_out:,} rows left out" * bool(left_out)
        del facts["Residuals"]
    if references := _references(fit):
        facts["Reference"] = "; ".join(references)
    return Summary(
        terms,
        components,
        explained,
        correlation,
        (*advice, *notes_on_correlations(fit), *plan.notes),
        {name: text for name, text in facts.items() if text},
        (*fit.choices, *fit.covariance.explanations),
        parameters=parameter_table(fit),
    )


def _references(fit: Fitted) -> list[str]:
    """Name, for each factor, the level that its effects are differences from."""
    untagged: dict[tuple[str, str], set[str]] = {}
    for placement in fit.design.placements:
        margin = placement.block.margin
        for factor, levels in (margin.indicated_levels if isinstance(margin, CurveMargin) else {}).items():
            untagged.setdefault((placement.term, factor), set(levels)).discard(placement.block.tags[factor])
    found = (f"{factor} = {levels.pop()}" for (_, factor), levels in untagged.items() if len(levels) == 1)
    return list(dict.fromkeys(found))


def _terms(fit: Fitted) -> pd.DataFrame:
    rows = {}
    for label, size in fit.design.term_sizes().items():
        placements = [placement for placement in fit.design.placements if placement.term == label]
        test = None if any(placement.random for placement in placements) else zero_test(fit, placements)
        rows[label] = (
            fit.solution.edf[label],
            size,
            *((test.statistic, test.df, test.p_value) if test else [np.nan] * 3),
        )
    columns = ["edf", "coefficients", "statistic", "df", "p_value"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("term")


def _variance_components(fit: Fitted) -> pd.DataFrame:
    deviations = {
        placement.name: standard_deviation(fit, placement)
        for placement in fit.design.placements
        if placement.random
    }
    if fit.solution.family.linear:
        deviations["Residual"] = float(np.sqrt(fit.solution.scale))
    return pd.DataFrame({"sd": pd.Series(deviations, dtype=float)}).rename_axis("component")
