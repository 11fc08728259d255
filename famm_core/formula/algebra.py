"""The algebra of ``+ - : * / ^`` on the right of a formula."""

from collections.abc import Iterable
from typing import TypeAlias

from famm_core.data.parser import parse
from famm_core.data.tree import BARS, Call, Chain, Literal, Name, Node, Signed, Span, unparse, variable_text

MAX_TERMS = 1000

# An interaction of names and calls. The empty product is the intercept.
Product: TypeAlias = tuple[Name | Call, ...]
_Sum: TypeAlias = dict[frozenset[str], Product]


def expand(node: Node, *, intercept: bool) -> list[Product]:
    """Multiply a tree out into distinct products, starting from an intercept if one is implied."""
    products = _add(_sum_of([()] if intercept else []), "+", node)
    return sorted(products.values(), key=bool)


def crossings(text: str) -> list[tuple[str, ...]]:
    """Multiply out an expression such as ``a/b`` into the variables of each product.

    Parameters
    ----------
    text : str
        Variables joined by formula operators.

    Returns
    -------
    list of tuple of str
        For ``a/b``, ``[("a",), ("a", "b")]``.
    """
    return [tuple(map(variable_text, product)) for product in expand(parse(text), intercept=False)]


def _sum_of(products: Iterable[Product]) -> _Sum:
    total: _Sum = {}
    for product in products:
        distinct = {unparse(factor): factor for factor in product}
        total.setdefault(frozenset(distinct), tuple(distinct.values()))
    return total


def _add(total: _Sum, sign: str, node: Node) -> _Sum:
    opposite = "-" if sign == "+" else "+"
    match node:
        case Signed(inner, operand):
            return _add(total, sign if inner == "+" else opposite, operand)
        case Chain(first, rest) if rest[0][0] in "+-":
            for symbol, item in (("+", first), *rest):
                total = _add(total, sign if symbol == "+" else opposite, item)
            return total
        case Literal(value) if type(value) is int and value == 0:
            sign, products = opposite, _sum_of([()])
        case _:
            products = _products(node)
    if sign == "-":
        return {key: product for key, product in total.items() if key not in products}
    _check_size(len(total) + len(products), node.span)
    return total | {key: product for key, product in products.items() if key not in total}


def _products(node: Node) -> _Sum:
    match node:
        case Literal(value) if type(value) is int and value == 1:
            return _sum_of([()])
        case Call("(", (Chain(_, ((symbol, _),)),), ()) if symbol in BARS:
            return _sum_of([(node,)])
        case Call("(", (inner,), ()):
            return _add({}, "+", inner)
        case Name() | Call() if not (isinstance(node, Call) and node.name in ("(", "[")):
            return _sum_of([(node,)])
        case Chain(first, (("^", Literal(int(order))),)) if order >= 1:
            base = total = _products(first)
            for _ in range(min(order, len(base)) - 1):
                total = _combine(total, "*", base, node.span)
            return total
        case Chain(first, rest) if rest[0][0] in "*/:":
            total = _products(first)
            for symbol, item in rest:
                total = _combine(total, symbol, _products(item), node.span)
            return total
    raise node.span.error(
        "This is not a term. Use a variable, a call such as s(z), or I(...) for arithmetic."
    )


def _combine(left: _Sum, symbol: str, right: _Sum, span: Span) -> _Sum:
    _check_size(len(left) * len(right), span)
    lefts, rights = list(left.values()), list(right.values())
    if symbol == "/":
        outer = tuple(factor for product in lefts for factor in product)
        return _sum_of(lefts + [outer + product for product in rights])
    pairs = [a + b for a in lefts for b in rights]
    return _sum_of(pairs if symbol == ":" else lefts + rights + pairs)


def _check_size(count: int, span: Span) -> None:
    if count > MAX_TERMS:
        raise span.error(f"The formula expands to more than {MAX_TERMS} terms. Use fewer interactions.")
