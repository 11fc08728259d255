"""The summary of a fit, as text and as HTML."""

import html

import attrs
import numpy as np
import pandas as pd

from famm_core.inference.wald import wald_tests
from famm_core.results.fitted import Fitted
from famm_core.results.points import _standardised
from famm_core.results.predictor import Predictor
from famm_core.results.random_effects import standard_deviation
from famm_core.results.working import deviance, null_deviance

_HIGH_CORRELATION = 0.2


@attrs.frozen(eq=False, repr=False)
class Summary:
    """A fit at a glance. It prints as text, and shows as HTML in a notebook.

    Attributes
    ----------
    terms : DataFrame
        Each term's ``edf`` and Wald test: ``df``, ``F`` and ``p_value``, NaN where there is none.
    variance_components : DataFrame
        The ``sd`` of each random effect, averaged over t, and of Gaussian noise.
    explained : float
        The share of the variance, or of the deviance, that the model explains.
    lag_one_correlation : float
        Between neighbouring Pearson residuals of a curve; NaN if none have a neighbour.
    notes : tuple of str
        Warnings and advice.
    """

    terms: pd.DataFrame
    variance_components: pd.DataFrame
    explained: float
    lag_one_correlation: float
    notes: tuple[str, ...]
    _facts: dict[str, str]

    def _tables(self) -> list[pd.DataFrame]:
        tables = (self.terms, self.variance_components)
        return [table.map(_number).rename(index=_visible).rename_axis(None) for table in tables if len(table)]

    def __repr__(self) -> str:
        width = max(map(len, self._facts)) + 2
        facts = "\n".join(f"{name + ':':{width}}{_visible(text)}" for name, text in self._facts.items())
        with pd.option_context("display.max_colwidth", None):
            tables = [table.to_string() for table in self._tables()]
        return "\n\n".join([facts, *tables, *(f"Note: {_visible(note)}" for note in self.notes)])

    def _repr_html_(self) -> str:
        facts = "".join(
            f"<tr><th>{name}</th><td>{html.escape(_visible(text))}</td></tr>"
            for name, text in self._facts.items()
        )
        with pd.option_context("display.max_colwidth", None):
            tables = "".join(table.to_html(border=0) for table in self._tables())
        notes = "".join(f"<p>Note: {html.escape(_visible(note))}</p>" for note in self.notes)
        return f"<div><table>{facts}</table>{tables}{notes}</div>"


def summarise(fit: Fitted) -> Summary:
    """Summarise a fit, refitting nothing."""
    solution, plan, tests = fit.solution, fit.plan, wald_tests(fit)
    family, errors = solution.family, fit.covariance.description
    rows = {term: (edf, *tests.get(term, (np.nan,) * 3)) for term, edf in solution.edf.items()}
    terms = pd.DataFrame.from_dict(rows, orient="index", columns=["edf", "F", "df", "p_value"])
    deviations = dict(fit.remember("standard deviations", _deviations))
    if family.linear:
        deviations["residual"] = float(np.sqrt(solution.scale))
    total = null_deviance(fit)
    explained = 1 - deviance(fit) / total if total > 0 else float("nan")
    correlation = fit.remember("lag-one correlation", _lag_one_correlation)
    ar1 = solution.autocorrelation
    facts = {
        "Formula": plan.formula,
        "Family": family.description,
        "Data": f"{plan.curves:,} curves, {plan.points:,} points",
        "Variance explained" if family.linear else "Deviance explained": f"{explained:.1%}",
        "Errors": errors + ("" if ar1 is None else f", AR(1) residuals with rho = {ar1.rho:.3f}"),
        "Residuals": f"lag-one correlation {correlation:.3f}",
        "Fit": f"{plan.method}, {'converged' if solution.converged else 'did NOT converge'} "
        f"after {solution.iterations} iterations",
    }
    if np.isnan(correlation):
        del facts["Residuals"]
    notes = list(plan.notes)
    if correlation > _HIGH_CORRELATION and ar1 is None and errors.startswith("Bayesian"):
        notes.append(
            "The residuals are correlated along t, so the default bands are too narrow and the p-values "
            'too small. Use cov="cluster" (with cluster= for groups), rho="estimate", a re(curve) term, '
            "or model.bootstrap()."
        )
    if len(tests) < len(rows):
        notes.append("A random effect has no Wald test, as a variance of zero lies on the boundary.")
    notes += [f"There are too few clusters to test {term}." for term in tests if np.isnan(tests[term][2])]
    return Summary(
        terms[["edf", "df", "F", "p_value"]].rename_axis("term"),
        pd.Series(deviations, dtype=float).to_frame("sd").rename_axis("component"),
        explained,
        correlation,
        tuple(notes),
        facts,
    )


def _deviations(fit: Fitted) -> dict[str, float]:
    return {strip.name: standard_deviation(fit, strip) for strip in fit.design.strips if strip.random}


def _lag_one_correlation(fit: Fitted) -> float:
    sums, rng = np.zeros(3), np.random.default_rng(0)
    for batch, eta in Predictor.of_training(fit).etas():
        residuals = _standardised(fit, "pearson", rng, batch, eta)
        seen = np.isfinite(residuals)
        values, neighbours = residuals[seen], np.diff(np.nonzero(seen)[0]) == 0
        before, after = values[:-1][neighbours], values[1:][neighbours]
        sums += before @ after, before @ before, after @ after
    return float(sums[0] / np.sqrt(sums[1]) / np.sqrt(sums[2])) if sums[1:].all() else float("nan")


def _number(value: float) -> str:
    return "" if np.isnan(value) else "<1e-16" if 0 <= value < 1e-16 else f"{value:.4g}"


def _visible(text: str) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)
