"""From a parsed formula to term objects, through the registry."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from famm_core.data.expressions import TRANSFORMS
from famm_core.data.parser import parse
from famm_core.data.table import CURVE
from famm_core.data.tree import Call, Chain, Literal, Name, Node, Signed, unparse, variable_text, walk
from famm_core.errors import FammError, FormulaError, suggest
from famm_core.formula.algebra import Product, expand
from famm_core.protocols.basis import Basis
from famm_core.protocols.term import Term
from famm_core.registry import Registry

_MAX_SEQUENCE = 1_000_000
_R_NAMES = {"T": True, "F": False, "Inf": np.inf, "pi": np.pi}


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
    resolver = _Resolver(data, registry)
    if isinstance(formula, str):
        if response is not None:
            raise FormulaError("response= goes with a list of terms. A formula names it before the ~.")
        return resolver.formula(parse(formula))
    if not isinstance(formula, list | tuple) or not all(isinstance(term, Term) for term in formula):
        raise FormulaError(f'The formula must be text like "Y ~ u", or a list of terms, not {formula!r:.80}.')
    if not isinstance(response, str):
        raise FormulaError("A list of terms needs the name of the response. Pass response=.")
    kinds = frozenset(("term", type(term).__name__) for term in formula)
    return Formula(response, _by_label([(term.label, term) for term in formula]), plugins=kinds)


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
    data: Mapping[str, Any]
    registry: Registry
    used: set[tuple[str, str]] = attrs.Factory(set)

    def formula(self, tree: Node) -> Formula:
        if not (isinstance(tree, Chain) and [symbol for symbol, _ in tree.rest] == ["~"]):
            raise tree.span.error('A formula needs one ~, as in "Y ~ u + re(g)".')
        response, offset = self.variable(tree.first), None
        terms: list[tuple[str, Term]] = []
        implied = not any(self.is_intercept(product) for product in expand(tree.rest[0][1], intercept=False))
        for product in expand(tree.rest[0][1], intercept=implied):
            match product:
                case (Call("offset", (inner,), ()) as call,):
                    if offset is not None:
                        raise call.span.error("A formula has one offset. Add them up, as in offset(a + b).")
                    offset = self.variable(inner)
                case _:
                    terms += self.terms(product)
        return Formula(response, _by_label(terms), offset, frozenset(self.used))

    def is_intercept(self, product: Product) -> bool:
        """Tell a form of the intercept, such as ``c(1)``, which replaces the implied one."""
        match product:
            case (Call(name, _, ()) as call,) if name in self.registry.entries("term"):
                return not any(isinstance(node, Name) for node in walk(call))
        return False

    def terms(self, product: Product) -> list[tuple[str, Term]]:
        match product:
            case (Call(name) as call,) if name not in TRANSFORMS:
                made = self.call(call)
                return [(unparse(call) if len(made) == 1 else term.label, term) for term in made]
        name = ":" if product else "1"
        self.used.add(("term", name))
        term = self.registry.create("term", name, *map(self.variable, product))
        return [(term.label, term)]

    def call(self, call: Call) -> list[Term]:
        known = self.registry.entries("term")
        if call.name not in known:
            choices = [name for name in (*known, *TRANSFORMS) if name.isidentifier()]
            broken = "".join(f" Note that {problem}." for problem in self.registry.problems())
            span = attrs.evolve(call.span, stop=call.span.start + len(call.name))
            raise span.error(f"There is no term called {call.name!r}. {suggest(call.name, choices)}{broken}")
        # R spells with dots what Python spells with underscores.
        options = {key.name.replace(".", "_"): self.value(value) for key, value in call.keywords}
        if "bs_yindex" in options:
            options["t_basis"] = options.pop("bs_yindex")
        if getattr(known[call.name].factory, "takes_terms", False):
            products = [product for node in call.arguments for product in expand(node, intercept=False)]
            argument_lists: list[list[Any]] = [[term] for p in products for _, term in self.terms(p)] or [[]]
        else:
            allowed = ":/" if getattr(known[call.name].factory, "nests", False) else ":"
            for node in (*call.arguments, *(value for key, value in call.keywords if key.name == "by")):
                if isinstance(node, Chain) and any(symbol not in allowed for symbol, _ in node.rest):
                    raise node.span.error(
                        "Put arithmetic in I(...), and give each slope or factor a term of its own."
                    )
            argument_lists = [[self.value(node, positional=True) for node in call.arguments]]
        made = [self.create("term", call, *each, **options) for each in argument_lists]
        return [term for each in made for term in (each if isinstance(each, list) else [each])]

    def create(self, kind: str, call: Call, /, *arguments: Any, **options: Any) -> Any:
        self.used.add((kind, call.name))
        try:
            return self.registry.create(kind, call.name, *arguments, **options)
        except FammError as error:
            raise call.span.error(str(error)) from error

    def kind_of_option(self, name: str) -> str | None:
        """Find the kind of plugin that an option such as ``limits=window(0, 5)`` calls."""
        return next(
            (kind for kind in ("limits", "basis", "penalty") if name in self.registry.entries(kind)), None
        )

    def variable(self, node: Node) -> str:
        """Check that an expression uses known names and transforms, and give its text."""
        for part in walk(node):
            if isinstance(part, Name) and part.name not in self.data and part.name != CURVE:
                raise part.span.error(
                    f"The data have no variable {part.name!r}. {suggest(part.name, self.data)}"
                )
            if isinstance(part, Call) and part.name in self.registry.entries("term"):
                raise part.span.error("A variable belongs here, not a term. To multiply a term, give it by=.")
            if isinstance(part, Call) and part.name not in (*TRANSFORMS, "("):
                raise part.span.error(
                    f"There is no transform {part.name!r}. {suggest(part.name, TRANSFORMS)}"
                )
        return variable_text(node)

    def value(self, node: Node, *, positional: bool = False) -> Any:
        """Turn an argument into a Python value. Variables stay as their names, to be found in new data."""
        match node:
            case Literal(value):
                return value
            case Name(name) if name in _R_NAMES and name not in self.data and not positional:
                return _R_NAMES[name]
            case Name(name) if name in self.data and not positional and _is_setting(self.data[name]):
                return self.data[name]
            case Signed(sign, operand) if isinstance(number := self.value(operand), int | float):
                return number if sign == "+" else -number
            case Call("(", (inner,), ()):
                return self.value(inner, positional=positional)
            case Call("c" | "list" | "[" | "(", arguments, ()):
                return [self.value(item) for item in arguments]
            case Call("c" | "list" | "dict", (), keywords):
                return {key.name: self.value(item) for key, item in keywords}
            case Call(name, arguments, keywords) if not positional and (kind := self.kind_of_option(name)):
                options = {key.name.replace(".", "_"): self.value(item) for key, item in keywords}
                return self.create(kind, node, *map(self.value, arguments), **options)
            case Call("ncol", (Name(name),), ()) if (
                len(shape := getattr(self.data.get(name), "shape", ())) == 2
            ):
                return shape[-1]  # type: ignore[misc]
            case Call("seq") | Chain(Literal() | Signed(), ((":", Literal()),)):
                return self.sequence(node)
        return self.variable(node)

    def sequence(self, node: Call | Chain) -> list[float]:
        """Read ``1:5``, ``seq(0, 1, by=0.1)`` or ``seq(0, 1, length.out=11)``."""
        ends = node.arguments if isinstance(node, Call) else (node.first, node.rest[0][1])
        given = dict(zip(("from", "to", "by"), map(self.value, ends), strict=False))
        for key, item in node.keywords if isinstance(node, Call) else ():
            given["length.out" if "length.out".startswith(key.name) else key.name] = self.value(item)
        try:
            first, last = float(given.pop("from")), float(given.pop("to"))
            if "length.out" in given:
                count = int(given.pop("length.out"))
            else:
                step = float(given.pop("by", 1))
                count = int((last - first) / step + 1e-10) + 1
                last = first + (count - 1) * step
        except (KeyError, TypeError, ValueError, ArithmeticError):
            count = 0
        if given or not 0 < count <= _MAX_SEQUENCE or not np.isfinite(last - first):
            raise node.span.error(
                f"Write a rising sequence of up to {_MAX_SEQUENCE:,} numbers as seq(0, 1, l=20)."
            )
        return np.linspace(first, last, count).tolist()


def _is_setting(entry: Any) -> bool:
    return isinstance(entry, str | int | float | np.number | Mapping | Basis) or callable(entry)
