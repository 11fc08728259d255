"""What each curve of a term compares, in words."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from famm_core.inference.answers.cells import described, levels_of
from famm_core.inference.answers.targets import references
from famm_core.protocols.term import CurveMargin
from famm_core.results.fitted import Fitted


@attrs.frozen
class Comparison:
    """The start of a sentence, what it speaks of, and the words for a positive and a negative curve."""

    opening: str
    subject: str
    directions: tuple[str, str]


def is_product(fit: Fitted, term: str) -> bool:
    """Tell whether a term is just its variables, multiplied, times a coefficient."""
    product = ":".join(fit.design.variables[term])
    plain = all(
        isinstance(each.block.margin, CurveMargin) and not each.block.by for each in fit.placements_of(term)
    )
    return plain and bool({product, f"c({product})"} & {term, fit.design.aliases[term]})


def directions(fit: Fitted) -> tuple[str, str]:
    """Say what a rise and a fall of the predictor do to the response. A link may be decreasing."""
    return ("higher", "lower") if fit.solution.family.mean_slope(np.ones(1))[0] > 0 else ("lower", "higher")


def of_pair(fit: Fitted, factor: str, tags: Mapping[str, Any]) -> Comparison:
    """Describe a pairwise difference."""
    cell = {name: level for name, level in tags.items() if name not in ("first", "second")}
    first, second = (described({factor: tags[each]}) for each in ("first", "second"))
    return Comparison(
        f"At {described(cell)}, with {first}, compared with {second}", fit.plan.response, directions(fit)
    )


def is_integral(fit: Fitted, term: str) -> bool:
    """Tell whether a term of a scalar response weighs one curve linearly, with s as its only coordinate."""
    kinds = [] if fit.data is None else [fit.frame.kind(name) for name in fit.design.variables[term]]
    return kinds == ["curves"] and not any(each.block.centred for each in fit.placements_of(term))


def along_axis(fit: Fitted, term: str, axis: str, tags: Mapping[str, Any]) -> Comparison:
    """Describe one curve of a scalar response's term, along its coordinate `axis`."""
    names, response = fit.design.variables[term], fit.plan.response
    within = f", for {described(tags)}" * bool(tags)
    if is_integral(fit, term):
        opening = f"For each unit more of {names[0]} over one unit of {axis}{within}"
        return Comparison(opening, response, directions(fit))
    if all(each.block.centred for each in fit.placements_of(term)):
        return Comparison(f"Compared with its average over {axis}{within}", response, directions(fit))
    return of_curve(fit, term, tags)


def of_integral(fit: Fitted, term: str, axis: str) -> Comparison:
    """Describe the area under the weights of a functional covariate."""
    opening = f"For each unit more of {fit.design.variables[term][0]} all along {axis}"
    return Comparison(opening, fit.plan.response, directions(fit))


def of_curve(fit: Fitted, term: str, tags: Mapping[str, Any]) -> Comparison:
    """Describe one curve of a term."""
    steps = _steps(fit, term, tags) if is_product(fit, term) else {}
    within = {name: level for name, level in tags.items() if name not in steps}
    if not steps:
        return Comparison(
            f"For {described(tags)}" * bool(tags), f"the effect {term}", ("above zero", "below zero")
        )
    *inner, opening = steps.values()
    subject = fit.plan.response
    for step in inner:
        subject = f"the change in {subject} ({step})"
    opening += f", at {described(within)}" * bool(within)
    return Comparison(opening[0].upper() + opening[1:], subject, directions(fit))


def held_at(fit: Fitted, term: str) -> tuple[str, list[str]]:
    """Say where a term's curves hold if an interaction lets them differ elsewhere, and which terms add to them."""
    own, held, added = set(fit.design.variables[term]), {}, {}
    for other in dict.fromkeys(placement.term for placement in fit.design.placements_of(0)):
        if own < set(fit.design.variables[other]):
            tagged, known = fit.placements_of(other)[0].block.tags, references(fit, other)
            for name in (name for name in fit.design.variables[other] if name not in own):
                if not is_product(fit, other) or (name in tagged and name not in known):
                    added[other] = f"The term {other} adds to this effect."
                else:
                    held[name] = f"{name} = {known.get(name, 0)}"
    return " and ".join(held.values()), list(added.values())


def _steps(fit: Fitted, term: str, tags: Mapping[str, Any]) -> dict[str, str]:
    """Describe the change of each variable that a product's coefficient belongs to."""
    known, steps = references(fit, term), {}
    margin = fit.placements_of(term)[0].block.margin
    indicated = margin.indicated_levels if isinstance(margin, CurveMargin) else {}
    for name in fit.design.variables[term]:
        if name in known:
            steps[name] = f"with {name} = {tags[name]}, compared with {name} = {known[name]}"
        elif name in tags and name not in indicated:
            steps[name] = f"with {name} = {tags[name]}, compared with the mean of all levels"
        elif name not in tags:
            values = levels_of(fit, name) if fit.data is not None else None
            if values and len(values) == 2 and values[1] - values[0] == 1:
                steps[name] = f"with {name} = {values[1]:g}, compared with {name} = {values[0]:g}"
            else:
                steps[name] = f"for each unit more of {name}"
    return steps
