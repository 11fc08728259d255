"""What each curve of a term compares, in words."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from famm_core.inference.answers.cells import described, levels_of
from famm_core.inference.answers.interactions import is_product
from famm_core.inference.answers.targets import references
from famm_core.protocols.term import CurveMargin
from famm_core.results.fitted import Fitted


@attrs.frozen
class Comparison:
    """The start of a sentence, what it speaks of, and the words for a positive and a negative curve.

    With `as_factors`, the curve is the logarithm of a ratio.
    """

    opening: str
    subject: str
    directions: tuple[str, str]
    as_factors: bool = False


def of_response(fit: Fitted, opening: str) -> Comparison:
    """Say what a rise and a fall of the predictor do to the response. A link may be decreasing."""
    family, response, eta = fit.solution.family, fit.plan.response, np.array([0.5, 1.0])
    means, rising = family.mean(eta), ("higher", "lower")
    if np.allclose(means, np.exp(eta)):
        return Comparison(opening, response, rising, as_factors=True)
    if np.allclose(means, 1 / (1 + np.exp(-eta))):
        return Comparison(opening, f"{response}, as odds,", rising, as_factors=True)
    return Comparison(opening, response, rising if means[1] > means[0] else (rising[1], rising[0]))


def of_level(fit: Fitted, tags: Mapping[str, Any], reference: str) -> Comparison:
    """Describe one level of a factor against another."""
    return of_response(fit, f"With {described(tags)}, compared with {next(iter(tags))} = {reference}")


def of_pair(fit: Fitted, factor: str, tags: Mapping[str, Any]) -> Comparison:
    """Describe a pairwise difference."""
    cell = {name: level for name, level in tags.items() if name not in ("first", "second")}
    first, second = (described({factor: tags[each]}) for each in ("first", "second"))
    return of_response(fit, f"At {described(cell)}, with {first}, compared with {second}")


def is_integral(fit: Fitted, term: str) -> bool:
    """Tell whether a term of a scalar response weighs one curve linearly, with s as its only coordinate."""
    kinds = [] if fit.data is None else [fit.frame.kind(name) for name in fit.design.variables[term]]
    return kinds == ["curves"] and not any(each.block.centred for each in fit.placements_of(term))


def along_axis(fit: Fitted, term: str, axis: str, tags: Mapping[str, Any]) -> Comparison:
    """Describe one curve of a scalar response's term, along its coordinate `axis`."""
    names = fit.design.variables[term]
    within = f", for {described(tags)}" * bool(tags)
    if is_integral(fit, term):
        opening = f"For each unit more of {names[0]} over one unit of {axis}{within}"
        return of_response(fit, opening)
    if all(each.block.centred for each in fit.placements_of(term)):
        return of_response(fit, f"Compared with its average over {axis}{within}")
    return of_curve(fit, term, tags)


def of_integral(fit: Fitted, term: str, axis: str) -> Comparison:
    """Describe the area under the weights of a functional covariate."""
    opening = f"For each unit more of {fit.design.variables[term][0]} all along {axis}"
    return of_response(fit, opening)


def of_curve(fit: Fitted, term: str, tags: Mapping[str, Any]) -> Comparison:
    """Describe one curve of a term."""
    steps = _steps(fit, term, tags) if is_product(fit, term) else {}
    within = {name: level for name, level in tags.items() if name not in steps}
    if not steps:
        subject = f"the effect {term}" if fit.design.variables[term] else f"the mean of {fit.plan.response}"
        return Comparison(f"For {described(tags)}" * bool(tags), subject, ("above zero", "below zero"))
    *inner, opening = steps.values()
    opening += f", at {described(within)}" * bool(within)
    words = of_response(fit, opening[0].upper() + opening[1:])
    for step in inner:
        words = attrs.evolve(words, subject=f"the change in {words.subject} ({step})")
    return words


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
