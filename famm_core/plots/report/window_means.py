"""The report's table of each effect's mean over the windows that the user chose."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from famm_core.errors import FammError
from famm_core.inference.answers.average import mean_table
from famm_core.inference.answers.cautions import filled_in
from famm_core.inference.answers.cells import described
from famm_core.inference.answers.estimand import Estimand, FixedEffects
from famm_core.inference.answers.means import pair_name
from famm_core.inference.answers.targets import effects_along, references
from famm_core.plots.report import markup
from famm_core.plots.report.findings import Findings
from famm_core.plots.report.markup import element
from famm_core.plots.report.sentences import LEVEL, number, p_text

_HEADER = ["Effect", "Window", "Mean", "95% interval", "Test", "In standard deviations"]
_MOST_UNFOLDED = 8  # rows of one term, in one window
_UNCORRECTED = "Each row stands alone. Where there is no effect, one row in 20 still has p < 0.05."


def window_means(wording: Findings, windows: Sequence[Any], terms: Sequence[str]) -> list[str]:
    """Give the markup, in which a term with many rows is folded away."""
    rows, folded, notes = list[list[str]](), list[str](), list[str]()
    for window, term in itertools.product(windows, terms):
        with contextlib.suppress(FammError):  # The window lies beyond this term's coordinate.
            fixed = effects_along(wording.fit, term, None, window)
            notes += filled_in(fixed)
            own = _rows(fixed, list(_named_curves(wording, term, fixed)))
            if len(own) <= _MOST_UNFOLDED:
                rows += own
            else:
                folded.append(
                    markup.folded(f"{term}, {own[0][1]}: {len(own)} rows", markup.table(_HEADER, own))
                )
    return [
        *(element("p", note, "alert") for note in dict.fromkeys(notes)),
        *[element("p", _UNCORRECTED, "hint")] * (len(rows) > 2 or bool(folded)),
        *[markup.table(_HEADER, rows)] * bool(rows),
        *folded,
    ]


def _named_curves(wording: Findings, term: str, fixed: FixedEffects) -> Iterator[tuple[str, Estimand]]:
    """Put the differences within each level before an interaction's own curves, which are easily taken for them."""
    contrasted = ""
    if pairs := wording.pairs(term, fixed):
        yield from ((pair_name(curve, pairs[0]), curve) for curve in pairs[1])
        if known := references(wording.fit, term):
            contrasted = f", a difference between differences, against {described(known)}"
    with contextlib.suppress(FammError):  # A surface has no one mean.
        target, place = wording.target(term, fixed)
        yield from ((target.title(curve) + contrasted + place, curve) for curve in target.curves)


def _rows(fixed: FixedEffects, named: Sequence[tuple[str, Estimand]]) -> list[list[str]]:
    if not named:
        return []
    span = " to ".join(number(each, 6) for each in fixed.t[[0, -1]])
    means = mean_table([curve for _, curve in named], LEVEL, area=False).to_dict("records")
    return [
        [
            name,
            span,
            number(row["estimate"]),
            f"{number(row['lower'])} to {number(row['upper'])}",
            p_text(row["p_value"]),
            "" if np.isnan(row["effect_size"]) else number(row["effect_size"], 2),
        ]
        for (name, _), row in zip(named, means, strict=True)
    ]
