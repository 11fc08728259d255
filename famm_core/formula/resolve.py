"""From a parsed formula to term objects, through the registry."""

from collections.abc import Mapping
from typing import Any

import attrs

from famm_core.data.expressions import TRANSFORMS
from famm_core.data.parser import parse
from famm_core.data.tree import Call, Chain, Name, Node, unparse, walk
from famm_core.errors import FormulaError, suggest
from famm_core.formula.algebra import Product, expand
from famm_core.formula.bars import Bar, read_bar
from famm_core.formula.options import FOREIGN_TRANSFORMS, Arguments
from famm_core.protocols.term import Term
from famm_core.registry import Registry, advice_on


@attrs.frozen
class Formula:
    """A response, terms by their labels, and the kind and name of each plugin that the text called."""

    response: str
    terms: dict[str, Term]
    offset: str | None = None
    plugins: frozenset[tuple[str, str]] = frozenset()

    def __str__(self) -> str:
        texts = [label if term.variables or "(" in label else "1" for label, term in self.terms.items()]
        has_intercept = any(not term.variables for term in self.terms.values())
        offset = [] if self.offset is None else [f"offset({self.offset})"]
        return f"{self.response} ~ {' + '.join(['0'] * (not has_intercept) + texts + offset)}"


def read_formula(formula: Any, response: str | None, data: Mapping[str, Any], registry: Registry) -> Formula:
    """Resolve the text of a formula, or label a list of term objects."""
    resolver = _Resolver(registry, Arguments(data, registry))
    if isinstance(formula, str):
        if response is not None:
            raise FormulaError("response= goes with a list of terms. A formula names it before the ~.")
        return resolver.formula(_with_one_tilde(parse(formula)))
    if not isinstance(formula, list | tuple) or not all(isinstance(term, Term) for term in formula):
        raise FormulaError(f'The formula must be text like "Y ~ u", or a list of terms, not {formula!r:.80}.')
    response = _given_response(response)
    kinds = frozenset(("term", type(term).__name__) for term in formula)
    return Formula(response, _by_label([(term.label, term) for term in formula]), plugins=kinds)


def response_names(formula: Any, response: str | None) -> list[str]:
    """Name the variables that the response is made from, without any data."""
    if not isinstance(formula, str):
        return [_given_response(response)]
    left = _with_one_tilde(parse(formula)).first
    return list(dict.fromkeys(node.name for node in walk(left) if isinstance(node, Name)))


def _given_response(response: str | None) -> str:
    if not isinstance(response, str):
        raise FormulaError("A list of terms needs the name of the response. Pass response=.")
    return response


def _with_one_tilde(tree: Node) -> Chain:
    if not (isinstance(tree, Chain) and [symbol for symbol, _ in tree.rest] == ["~"]):
        raise tree.span.error('A formula needs one ~, as in "Y ~ u + re(g)".')
    return tree


def _by_label(terms: list[tuple[str, Term]]) -> dict[str, Term]:
    if not terms:
        raise FormulaError("The model has no terms. Add one, or keep the intercept.")
    labelled: dict[str, Term] = {}
    for label, term in terms:
        unique, copies = label, 1
        while unique in labelled:
            copies += 1
            unique = f"{label} #{copies}"
        labelled[unique] = term
    return labelled


@attrs.frozen
class _Resolver:
    registry: Registry
    arguments: Arguments

    def formula(self, tree: Chain) -> Formula:
        response, offset = self.arguments.variable(tree.first), None
        terms: list[tuple[str, Term]] = []
        implied = not any(self.is_intercept(product) for product in expand(tree.rest[0][1], intercept=False))
        for product in expand(tree.rest[0][1], intercept=implied):
            match product:
                case (Call("offset", (inner,), ()) as call,):
                    if offset is not None:
                        raise call.span.error("A formula has one offset. Add them up, as in offset(a + b).")
                    offset = self.arguments.variable(inner)
                case _:
                    terms += self.terms(product)
        return Formula(response, _by_label(terms), offset, frozenset(self.arguments.used))

    def is_intercept(self, product: Product) -> bool:
        """Tell a form of the intercept, such as ``c(1)``, which replaces the implied one."""
        match product:
            case (Call(name, _, ()) as call,) if name in self.registry.names("term"):
                return not any(isinstance(node, Name) for node in walk(call))
        return False

    def terms(self, product: Product) -> list[tuple[str, Term]]:
        match product:
            case (Call("(") as call,) if bar := read_bar(call):
                return [(term.label, term) for term in self.bar(call, bar)]
            case (Call(name) as call,) if name not in TRANSFORMS:
                made = self.call(call)
                return [(unparse(call) if len(made) == 1 else term.label, term) for term in made]
        name = ":" if product else "1"
        self.arguments.used.add(("term", name))
        term = self.registry.create("term", name, *map(self.arguments.variable, product))
        return [(term.label, term)]

    def bar(self, call: Call, bar: Bar) -> list[Term]:
        slopes: list[tuple[str, ...]] = []
        terms: dict[str, Term] = {}
        for product in filter(None, bar.columns):
            match product:
                case (Call(name),) if name in self.registry.names("term"):
                    made = dict(self.terms(product))
                    slopes += [(label,) for label in made]
                    terms |= made
                case _:
                    slopes.append(tuple(map(self.arguments.variable, product)))
        options = {"intercept": () in bar.columns, "correlated": bar.correlated, "terms": terms}
        groups = [
            names[0]
            if len(names := [*map(self.arguments.variable, product)]) == 1
            else ":".join(map(unparse, product))
            for product in bar.groups
        ]
        named = attrs.evolve(call, name="|")
        return [self.arguments.create("term", named, group, slopes, **options) for group in groups]

    def call(self, call: Call) -> list[Term]:
        if call.name not in self.registry.names("term"):
            raise self.unknown(call)
        factory = self.registry.factory("term", call.name)
        options = self.arguments.keywords(call)
        if "bs_yindex" in options:
            options["t_basis"] = options.pop("bs_yindex")
        if getattr(factory, "takes_terms", False):
            products = [product for node in call.arguments for product in expand(node, intercept=False)]
            argument_lists: list[list[Any]] = [[term] for p in products for _, term in self.terms(p)] or [[]]
        else:
            allowed = ":/" if getattr(factory, "nests", False) else ":"
            for node in (*call.arguments, *(value for key, value in call.keywords if key.name == "by")):
                if isinstance(node, Chain) and any(symbol not in allowed for symbol, _ in node.rest):
                    raise node.span.error(
                        "Put arithmetic in I(...), and give each slope or factor a term of its own."
                    )
            argument_lists = [[self.arguments.value(node, None) for node in call.arguments]]
        made = [self.arguments.create("term", call, *each, **options) for each in argument_lists]
        return [term for each in made for term in (each if isinstance(each, list) else [each])]

    def unknown(self, call: Call) -> FormulaError:
        choices = [name for name in (*self.registry.entries("term"), *TRANSFORMS) if name.isidentifier()]
        advice = FOREIGN_TRANSFORMS.get(call.name) or advice_on(call.name, self.registry.entries("term"))
        broken = "".join(f" Note that {problem}." for problem in self.registry.problems())
        span = attrs.evolve(call.span, stop=call.span.start + len(call.name))
        return span.error(
            f"There is no term called {call.name!r}. {advice or suggest(call.name, choices)}{broken}"
        )
