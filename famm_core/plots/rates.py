"""The terms' rates of change along t."""

from typing import Any

import attrs
import numpy as np
from matplotlib.figure import Figure

from famm_core.inference.advice import first_note
from famm_core.inference.answers.rates import changes_along_t, differentiated, rate_label, rates_of_term
from famm_core.plots.canvas import render
from famm_core.plots.gaps import with_gaps
from famm_core.plots.terms import panels_of_terms
from famm_core.results.effects import BandOptions
from famm_core.results.fitted import Fitted


def plot_rates(fit: Fitted, terms: Any, ax: Any, options: BandOptions, order: int) -> Figure:
    """Draw the derivatives of some terms, or of all that change along t."""
    if terms is None:
        terms = [term for term in fit.design.variables if changes_along_t(fit, fit.placements_of(term))]
        terms = terms or list(fit.design.variables)
    for term in [terms] if isinstance(terms, str) or not np.iterable(terms) else terms:
        rates_of_term(fit, term, order)
    first_note(fit)  # The panels' warnings come from the data, which the differentiated fit lacks.
    plan = attrs.evolve(fit.plan, response=rate_label(fit, order))
    panels = panels_of_terms(attrs.evolve(differentiated(fit, order), plan=plan), terms, options)
    return render(with_gaps(fit, panels), ax)
