"""Warnings about formulas that are valid, but seldom say what their author meant."""

import itertools
import re
from collections.abc import Iterable, Sequence

import numpy as np

from famm_core import Term
from famm_core.extend import Context, Frame, listing, quote, warn
from famm_plugins.terms.intercept import Constant

# The last word of a column's name, by which whole numbers are taken for the labels of units or of groups.
_UNITS = {"id", "subject", "subj", "participant", "patient", "animal", "mouse", "rat", "speaker", "donor"}
_GROUPS = {"group", "condition", "treatment", "arm", "site", "centre", "center", "batch", "cluster"}
_NUMBERING = {"no", "nr", "num", "number", "code"}


def warn_of_labels(data: Frame, names: Iterable[str]) -> None:
    """Warn of each variable that enters as a number, but whose name and values are those of labels."""
    for name in names:
        words = [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)]
        word = next((word for word in reversed(words) if word not in _NUMBERING), None)
        if "(" in name or word not in _UNITS | _GROUPS or data.kind(name) != "numbers":
            continue
        values = np.unique(data.numbers(name))
        if len(values) > 2 and not np.any(values % 1):
            name = quote(name)
            as_labels = f"re({name}) or factor({name})" if word in _UNITS else f"factor({name}) or re({name})"
            warn(
                f"{name} looks like {len(values)} labels, but enters as a number. "
                f"Write {as_labels} for a curve for each, or I({name}) if it is a quantity."
            )


def warn_of_missing_margins(names: Sequence[str], by: str | None, data: Frame, context: Context) -> None:
    """Name the lower-order effects that a pure interaction of `names` leaves to terms which the model lacks."""
    multiplier = {by} - {None}
    option = "" if by is None else f", by={by}"
    missing = [
        f"{'s' if size == 1 else 'ti'}({', '.join(some)}{option})" if size else str(by)
        for size in range(len(names))
        for some in itertools.combinations(names, size)
        if (size or (by is not None and data.kind(by) == "numbers"))
        and not any(_holds(term, {*some, *multiplier}, by) for term in comparable_terms(context))
    ]
    if missing:
        warn(
            f"it is the interaction alone, and the fit leaves out the effects below it. Add {listing(missing, 8)} "
            "to the formula, or write te() for the whole effect."
        )


def warn_of_missing_baselines(
    names: Sequence[str], contrasted: Sequence[str], by: str, data: Frame, context: Context
) -> None:
    """Name the term that the contrasts of a factor, multiplied by `by`, are differences from."""
    terms = comparable_terms(context)
    products = [set(term.variables) for term in terms if getattr(term, "name", None) == "linear"]
    for factor in contrasted:
        rest = [*(name for name in names if name != factor), by]
        # A product with another factor holds it too, as the sum over that factor's levels.
        further = [each - set(rest) for each in products if each >= set(rest) and factor not in each]
        if not any(_holds(term, set(rest), None) for term in terms) and not any(
            all(data.kind(name) == "factor" for name in others) for others in further
        ):
            warn(
                f"it holds the differences between the levels of {factor}, and the fit leaves out what they "
                f"differ from. Add {':'.join(rest)} to the formula."
            )


def comparable_terms(context: Context) -> list[Term]:
    """List the terms that can stand in for part of this one: a constant one only for a constant."""
    if context.constant:
        return [term.term if isinstance(term, Constant) else term for term in context.terms]
    return [term for term in context.terms if not isinstance(term, Constant)]


def _holds(term: Term, variables: set[str | None], by: str | None) -> bool:
    """Tell whether `term` is an effect of just these variables, or a whole smooth of more."""
    kind = getattr(term, "name", None)
    if kind in ("s", "te") and getattr(term, "by", None) == by:
        return variables <= set(term.variables)
    return kind not in ("re", "pcre") and variables == set(term.variables)
