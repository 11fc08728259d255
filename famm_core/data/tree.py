"""The syntax tree of a formula, and its way back to text."""

import re
from collections.abc import Iterator
from typing import TypeAlias

import attrs

from famm_core.errors import FormulaError

PLAIN_NAME = r"(?:[^\W\d]|\.(?!\d))[\w.]*"
FUNCTION = "function"  # A call of this name holds the parameters, and then the body.
BARS = ("|", "||")
CONSTANTS = {
    "TRUE": True,
    "True": True,
    "FALSE": False,
    "False": False,
    "NULL": None,
    "None": None,
    "NA": None,
}


@attrs.frozen
class Span:
    """A stretch of a formula's text."""

    source: str = attrs.field(repr=False)
    start: int
    stop: int

    @property
    def text(self) -> str:
        """The stretch itself."""
        return self.source[self.start : self.stop]

    def error(self, message: str) -> FormulaError:
        """Make an error that shows the formula with this stretch underlined."""
        first, stop = max(self.start - 50, 0), min(self.stop, self.start + 60)
        lead = "..." if first else ""
        shown = re.sub(r"\s", " ", self.source[first : stop + 30])
        marks = " " * (len(lead) + self.start - first) + "^" * max(stop - self.start, 1)
        return FormulaError(f"{message}\n    {lead}{shown}\n    {marks}")


@attrs.frozen
class Name:
    """A variable."""

    name: str
    span: Span


@attrs.frozen
class Literal:
    """A number, a quoted text, a truth value or nothing."""

    value: float | str | bool | None
    span: Span


@attrs.frozen
class Call:
    """A call. ``(x)`` is one with the name ``(``, and ``[x, y]`` one with the name ``[``."""

    name: str
    arguments: tuple["Node", ...]
    keywords: tuple[tuple[Name, "Node"], ...]
    span: Span


@attrs.frozen
class Signed:
    """A leading plus, minus or ``!``."""

    sign: str
    operand: "Node"
    span: Span


@attrs.frozen
class Chain:
    """Operands joined by operators of equal precedence; flat, so that long sums need no recursion."""

    first: "Node"
    rest: tuple[tuple[str, "Node"], ...]
    span: Span


Node: TypeAlias = Name | Literal | Call | Signed | Chain


def quote(name: str) -> str:
    """Put backticks round a name that a formula could not otherwise hold."""
    return name if re.fullmatch(PLAIN_NAME, name) and name not in CONSTANTS else f"`{name}`"


def unparse(node: Node) -> str:
    """Write a tree as text with standard spacing and quotes."""
    match node:
        case Name(name):
            return quote(name)
        case Literal(str(text)) if '"' not in text:
            return f'"{text}"'
        case Literal(_, span):
            return span.text
        case Signed(sign, operand):
            return sign + unparse(operand)
        case Chain(first, rest):
            return unparse(first) + "".join(
                (symbol if symbol in "*/:^" else f" {symbol} ") + unparse(item) for symbol, item in rest
            )
        case Call(name, (*parameters, body)) if name == FUNCTION:
            return f"{FUNCTION}({', '.join(map(unparse, parameters))}) {unparse(body)}"
    parts = [*map(unparse, node.arguments), *(f"{key.name}={unparse(value)}" for key, value in node.keywords)]
    opening, closing = {"(": ("(", ")"), "[": ("[", "]")}.get(node.name, (f"{node.name}(", ")"))
    return opening + ", ".join(parts) + closing


def variable_text(node: Node) -> str:
    """Write a tree as terms take their variables: a name as it is in the data, or else an expression."""
    return node.name if isinstance(node, Name) else unparse(node)


def walk(node: Node) -> Iterator[Node]:
    """Visit a tree's nodes, except for the values of keywords."""
    yield node
    children: tuple[Node, ...] = ()
    match node:
        case Call(_, arguments):
            children = arguments
        case Signed(_, operand):
            children = (operand,)
        case Chain(first, rest):
            children = (first, *(item for _, item in rest))
    for child in children:
        yield from walk(child)
