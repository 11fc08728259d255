"""A recursive-descent parser for R's formula syntax, with Python's literals as well."""

import functools
import re
from collections.abc import Iterator
from contextlib import contextmanager

import attrs

from famm_core.data.tree import (
    BARS,
    CONSTANTS,
    FUNCTION,
    PLAIN_NAME,
    Call,
    Chain,
    Literal,
    Name,
    Node,
    Signed,
    Span,
)
from famm_core.errors import FormulaError

MAX_LENGTH = 20_000
MAX_NESTING = 30

_TOKEN = re.compile(
    rf"""(?P<space>\s+|\#[^\r\n]*)
    |(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?)
    |(?P<name>{PLAIN_NAME}|`[^`]+`)
    |(?P<text>"[^"]*"|'[^']*')
    |(?P<symbol>\*\*|[<>=!]=|&&|\|\||[-+*/:^~=,()\[\]<>!&|{{}}\\])""",
    re.VERBOSE,
)
_LOOSEST_FIRST = (("~",), ("+", "-"), ("*", "/"), (":",))
_COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
_IN_FUNCTIONS = (("~",), ("|", "||"), ("&", "&&"), _COMPARISONS, ("+", "-"), ("*", "/"))
_ADVICE = {
    **dict.fromkeys(BARS, "Put each random effect in parentheses of its own, as in (x | g)."),
    "$": "Give the variable's name alone; names are looked up in the data.",
    "`": "Close the backtick.",
    '"': "Close the quotation mark.",
    "'": "Close the quotation mark.",
    "{": 'Write a mapping as list(bs="ps", k=5).',
    **dict.fromkeys(
        (*_COMPARISONS, "&", "!"),
        'Write limits as "s<t" or function(s, t) s < t. Compute any other condition as a column of the data.',
    ),
}


@attrs.frozen
class _Token:
    kind: str
    text: str
    span: Span


@functools.lru_cache(maxsize=256)
def parse(source: str) -> Node:
    """Parse a formula or an expression, or raise an error that points at the fault."""
    if len(source) > MAX_LENGTH:
        raise FormulaError(
            f"The formula has {len(source):,} characters; the limit is {MAX_LENGTH:,}. "
            "Pass a list of term objects, and name long vectors in the data."
        )
    parser = _Parser(list(_tokens(source)))
    tree = parser.chain()
    parser.expect("", "Join terms with +.")
    return tree


def _tokens(source: str) -> Iterator[_Token]:
    position = 0
    while position < len(source):
        match = _TOKEN.match(source, position)
        if match is None:
            character = source[position]
            advice = _ADVICE.get(character, "Put a name that has special characters in backticks.")
            raise Span(source, position, position + 1).error(f"Unexpected {character!r}. {advice}")
        if match.lastgroup != "space":
            yield _Token(str(match.lastgroup), match[0], Span(source, *match.span()))
        position = match.end()
    yield _Token("end", "", Span(source, position, position))


class _Parser:
    def __init__(self, tokens: list[_Token]) -> None:
        self.tokens, self.position, self.depth = tokens, 0, 0
        self.levels: tuple[tuple[str, ...], ...] = _LOOSEST_FIRST

    @property
    def next(self) -> _Token:
        return self.tokens[self.position]

    def take(self) -> _Token:
        self.position += 1
        return self.tokens[self.position - 1]

    def expect(self, text: str, advice: str) -> None:
        if self.next.text != text:
            raise self.unexpected(advice)
        self.position += 1

    def unexpected(self, advice: str) -> FormulaError:
        found = f"Unexpected {self.next.text!r:.40}." if self.next.text else "The formula ends too soon."
        if self.levels is _LOOSEST_FIRST:
            advice = _ADVICE.get(self.next.text, advice)
        return self.next.span.error(f"{found} {advice}")

    def since(self, start: Span) -> Span:
        return Span(start.source, start.start, self.tokens[self.position - 1].span.stop)

    @contextmanager
    def nested(self) -> Iterator[None]:
        self.depth += 1
        if self.depth > MAX_NESTING:
            raise self.next.span.error(f"The formula is nested more than {MAX_NESTING} deep. Simplify it.")
        yield
        self.depth -= 1

    def chain(self, level: int = 0) -> Node:
        if level == len(self.levels):
            return self.power()
        first, rest = self.chain(level + 1), []
        while self.next.text in self.levels[level]:
            rest.append((self.take().text, self.chain(level + 1)))
        return Chain(first, tuple(rest), self.since(first.span)) if rest else first

    def power(self) -> Node:
        with self.nested():
            if self.next.text in ("+", "-"):
                sign = self.take()
                return Signed(sign.text, self.power(), self.since(sign.span))
            if self.next.text == "!" and self.levels is _IN_FUNCTIONS:
                sign = self.take()
                return Signed("!", self.chain(_IN_FUNCTIONS.index(_COMPARISONS)), self.since(sign.span))
            base = self.atom()
            if self.next.text not in ("^", "**"):
                return base
            self.take()
            return Chain(base, (("^", self.power()),), self.since(base.span))

    def atom(self) -> Node:
        if self.next.text in (FUNCTION, "\\") and self.tokens[self.position + 1].text == "(":
            return self.function()
        if self.next.kind in ("symbol", "end") and self.next.text not in ("(", "["):
            raise self.unexpected("A name, a number or a call belongs here.")
        token = self.take()
        if token.kind == "number":
            digits = token.text.removesuffix("L")
            return Literal(
                int(digits) if digits.isdigit() and len(digits) < 16 else float(digits), token.span
            )
        if token.kind == "text":
            return Literal(token.text[1:-1], token.span)
        if token.kind == "symbol":
            return self.call(token, "]" if token.text == "[" else ")")
        if token.text in CONSTANTS:
            return Literal(CONSTANTS[token.text], token.span)
        if self.next.text == "(" and not token.text.startswith("`"):
            self.take()
            return self.call(token, ")")
        return Name(token.text.strip("`"), token.span)

    def function(self) -> Call:
        """Read ``function(s, t) s < t``, or R's short form with a backslash; the body may be in braces."""
        head, _ = self.take(), self.take()
        signature = self.call(head, ")")
        if signature.keywords or not all(isinstance(each, Name) for each in signature.arguments):
            raise signature.span.error("Give the function's arguments as plain names: function(s, t).")
        outer, self.levels = self.levels, _IN_FUNCTIONS
        braced = self.next.text == "{"
        self.position += braced
        body = self.chain(1)
        if braced:
            self.expect("}", "A function here is one condition. Put any other in the data, and name it.")
        self.levels = outer
        return Call(FUNCTION, (*signature.arguments, body), (), self.since(head.span))

    def call(self, head: _Token, closing: str) -> Call:
        arguments: list[Node] = []
        keywords: dict[str, tuple[Name, Node]] = {}
        while self.next.text != closing:
            if self.next.kind == "name" and self.tokens[self.position + 1].text == "=":
                key, _ = self.take(), self.take()
                if key.text in keywords:
                    raise key.span.error(f"The option {key.text!r} is given twice. Keep one.")
                keywords[key.text] = Name(key.text, key.span), self.chain(1)
            else:
                arguments.append(self.chain(1))
                if self.next.text in BARS and head.text in ("(", "c"):
                    bar = Chain(
                        arguments[-1], ((self.take().text, self.chain(1)),), self.since(arguments[-1].span)
                    )
                    arguments[-1] = bar if head.text == "(" else Call("(", (bar,), (), bar.span)
            if self.next.text != ",":
                break
            self.take()
        self.expect(closing, f"A comma or {closing!r} belongs here.")
        return Call(head.text, tuple(arguments), tuple(keywords.values()), self.since(head.span))
