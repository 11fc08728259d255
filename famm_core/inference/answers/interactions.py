"""Where a term's curves hold if an interaction lets them differ elsewhere, and what they are on average."""

import attrs

from famm_core.data.factor import level_text
from famm_core.inference.answers.cells import Cells, levels_of, names_by_term
from famm_core.inference.answers.estimand import Estimand, FixedEffects
from famm_core.inference.answers.targets import Target, references
from famm_core.protocols.term import CurveMargin
from famm_core.results.fitted import Fitted


@attrs.frozen
class Held:
    """The reference levels, the numbers that are zero, and the terms that add to a term at every value."""

    levels: dict[str, str]
    zeros: list[str]
    added: list[str]

    @classmethod
    def of(cls, fit: Fitted, term: str) -> "Held":
        """Look through the terms that have all of this one's variables, and more."""
        own, levels, zeros, added = set(fit.design.variables[term]), {}, [], []
        names = names_by_term(fit)
        for other in names:
            if own and other != term and set(names[other]) == set(names[term]):
                added.append(other)  # as I(age^2) is to age
            elif own and own < set(fit.design.variables[other]):
                tagged, known = fit.placements_of(other)[0].block.tags, references(fit, other)
                for name in (name for name in fit.design.variables[other] if name not in own):
                    if not _is_written_as_product(fit, other) or (name in tagged and name not in known):
                        added.append(other)
                    elif name in known:
                        levels[name] = known[name]
                    else:
                        zeros.append(name)
        return cls(levels, list(dict.fromkeys(zeros)), list(dict.fromkeys(added)))

    @property
    def names(self) -> list[str]:
        """The variables that are held."""
        return [*self.levels, *self.zeros]

    @property
    def place(self) -> str:
        """Their values in words."""
        return " and ".join(f"{name} = {self.levels.get(name, 0)}" for name in self.names)

    def is_arbitrary(self, fit: Fitted) -> bool:
        """Tell whether a covariate is held at a zero that is not one of two conditions."""
        if fit.data is None:
            return False
        return self.is_beyond_data(fit) or any(levels_of(fit, name) is None for name in self.zeros)

    def is_beyond_data(self, fit: Fitted) -> bool:
        """Tell whether a number is held at a zero that its values do not reach, as an age is."""
        if fit.data is None:
            return False
        values = (fit.frame.numbers(name) for name in self.zeros if fit.frame.kind(name) == "numbers")
        return any(each.min() > 0 or each.max() < 0 for each in values)


def is_product(fit: Fitted, term: str) -> bool:
    """Tell whether a term is just its variables, multiplied, times a coefficient."""
    plain = all(
        isinstance(each.block.margin, CurveMargin) and not each.block.by for each in fit.placements_of(term)
    )
    return plain and _is_written_as_product(fit, term)


def _is_written_as_product(fit: Fitted, term: str) -> bool:
    product = ":".join(fit.design.variables[term])
    return bool({product, f"c({product})"} & {term, fit.design.aliases[term]})


def marginal_target(fixed: FixedEffects, term: str) -> Target | None:
    """Give a factor's levels less its reference, or a number's slope, between marginal means; else None."""
    fit, (variable, *more) = fixed.fit, fixed.fit.design.variables[term]
    if more or fit.data is None or not is_product(fit, term) or len(names_by_term(fit)[term]) != 1:
        return None
    cells, (name,) = Cells(fixed), names_by_term(fit)[term]
    terms = [other for other, names in cells.names.items() if name in names]

    def difference(first: object, second: object) -> Estimand:
        x = cells.x({name: first}, terms) - cells.x({name: second}, terms)
        return Estimand(fixed, {}, cells.estimable(x))

    if fit.frame.kind(variable) == "factor" and (levels := levels_of(fit, name)):
        by_text = {level_text(level): level for level in levels}
        reference = references(fit, term).get(variable, next(iter(by_text)))
        if reference not in by_text:
            return None
        base = by_text.pop(reference)
        curves = [attrs.evolve(difference(own, base), tags={variable: text}) for text, own in by_text.items()]
        return Target(term, curves, reference)
    if name != variable or fit.frame.kind(name) != "numbers":
        return None
    values = fit.frame.numbers(name)
    rise = difference(float(values.max()), float(values.min()))
    return Target(term, [attrs.evolve(rise, x=rise.x / (values.max() - values.min()))])
