"""One self-contained page with the summary, the effects and the diagnostics."""

import base64
import io
from collections.abc import Sequence
from html import escape

from famm_core.errors import collect_warnings
from famm_core.inference.basis_size import basis_table
from famm_core.inference.residual_sample import Sample
from famm_core.plots.canvas import Panel, render
from famm_core.plots.curves import best_to_worst, fitted_panels, scalar_panel
from famm_core.plots.diagnostics import diagnostic_panels
from famm_core.plots.terms import term_panels
from famm_core.results.effects import BandOptions
from famm_core.results.fitted import Fitted

_DPI = 150
_PANELS_A_FIGURE = 12
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 1150px;
       margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.4em; overflow-wrap: anywhere; }
h2 { font-size: 1.15em; border-bottom: 1px solid #ccc; margin-top: 2em; }
img { max-width: 100%; height: auto; break-inside: avoid; }
section { overflow-x: auto; }
pre { white-space: pre-wrap; font-size: 13px; }
table { border-collapse: collapse; margin: 0.8em 0; font-variant-numeric: tabular-nums; }
caption { text-align: left; font-weight: 600; white-space: nowrap; }
th, td { padding: 0.2em 0.8em; text-align: right; border-bottom: 1px solid #e4e4e4; }
th:first-child, td:first-child { text-align: left; }
.alert { background: #fdecea; border-left: 4px solid #d55e00; padding: 0.6em 1em; }
"""
_BASIS_ADVICE = (
    "<p>A small p-value says that the residuals still have a pattern along that margin: refit with a larger "
    "basis, and see whether the effect changes. A missing term can leave such a pattern too.</p>"
)


def report(fit: Fitted) -> str:
    """Write the page."""
    from famm_core.inference.summary import summarise

    with collect_warnings(silent=True):
        panels = [panel for term in fit.design.variables for panel in term_panels(fit, term, BandOptions())]
    sections = {"Summary": summarise(fit)._repr_html_(), "Effects": _figures(panels)}
    if fit.data is None:
        sections["Diagnostics"] = "<p>There are none, as this model was saved without its training data.</p>"
    else:
        sample = Sample.of(fit)
        bases = basis_table(sample)
        formats = {"edf": "{:,.1f}".format, "p_value": "{:.4f}".format}
        fits = [scalar_panel(sample)] if fit.scalar else fitted_panels(sample, best_to_worst(sample))
        sections["Observed and fitted"] = _figures(fits)
        sections["Diagnostics"] = _figures(diagnostic_panels(sample, bases))
        sections["Basis sizes"] = _BASIS_ADVICE + bases.to_html(
            index=False, border=0, na_rep="", formatters=formats, escape=True
        )
    sections["Plan"] = f"<pre>{escape(str(fit.plan))}</pre>"
    title = escape(fit.plan.formula)
    alert = '<p class="alert">This fit did not converge. Do not rely on its results.</p>'
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
            "" if fit.solution.converged else alert,
            *(f"<section>\n<h2>{name}</h2>\n{body}\n</section>" for name, body in sections.items()),
            "</body>\n</html>\n",
        ]
    )


def _figures(panels: Sequence[Panel]) -> str:
    images = []
    for start in range(0, len(panels), _PANELS_A_FIGURE):
        some, buffer = panels[start : start + _PANELS_A_FIGURE], io.BytesIO()
        figure = render(some, pyplot=False)
        figure.savefig(buffer, format="png", dpi=_DPI, metadata={"Software": None})
        source = "data:image/png;base64," + base64.b64encode(buffer.getvalue()).decode("ascii")
        description = escape("; ".join(panel.title for panel in some))
        images.append(f'<img alt="{description}" width="{figure.get_figwidth() * 90:.0f}" src="{source}">')
    return "\n".join(images)
