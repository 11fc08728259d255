"""Limits of integration written as R's ``function(s, t) s < t``, computed from the syntax tree."""

from collections.abc import Callable, Mapping
from typing import Any, Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.expressions import ELEMENTWISE, OPERATORS
from famm_core.data.frame import Frame
from famm_core.data.parser import parse
from famm_core.data.tree import FUNCTION, Call, Chain, Literal, Name, Node, Signed, unparse, walk
from famm_core.formula.constants import Constants

_ORDERS = {
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
}
_BINARY: dict[str, Callable[..., Any]] = {
    **OPERATORS,
    **dict.fromkeys(("&", "&&"), np.logical_and),
    **dict.fromkeys(("|", "||"), np.logical_or),
    "pmin": np.minimum,
    "pmax": np.maximum,
}
_ROUNDING = 1e-9  # Sides that differ by less than this share of their range are equal.


@attrs.frozen
class Condition:
    """The s for which a function of s and t is true. It is kept as text, so it is saved and holds at any t."""

    text: str
    variables = ()

    @classmethod
    def of(cls, function: Call, constants: Constants) -> Self:
        """Check a parsed function, and fill in the numbers that it names."""
        *parameters, body = function.arguments
        names = {unparse(parameter) for parameter in parameters}
        if len(parameters) != 2 or len(names) != 2:
            raise function.span.error("Limits are a function of s and t, as in function(s, t) s < t.")
        # A parameter hides an entry of the same name.
        outside = Constants({**dict.fromkeys(names), **_others(body, names, constants)})
        function = attrs.evolve(function, arguments=(*parameters, outside.filled_in(body)))
        if _answers(function, np.arange(2.0), np.zeros((1, 1, 1))).dtype != bool:
            raise body.span.error("This is not a condition. Compare s with t, as in s < t.")
        return cls(unparse(function))

    def contains(self, s: Array, t: Array, data: Frame | None) -> Array:
        """Mark the s within the limits."""
        return np.broadcast_to(_answers(parse(self.text), s, t), np.broadcast_shapes(s.shape, t.shape))


def _others(body: Node, parameters: set[str], constants: Constants) -> dict[str, Any]:
    names = {node.name for node in walk(body) if isinstance(node, Name)} - parameters
    return {name: constants.single(name) for name in names}


def _answers(function: Node, s: Array, t: Array) -> Array:
    assert isinstance(function, Call) and function.name == FUNCTION
    *parameters, body = function.arguments
    with np.errstate(all="ignore"):
        return np.asarray(_value(body, dict(zip(map(unparse, parameters), (s, t), strict=True)), np.ptp(s)))


def _value(node: Node, known: Mapping[str, Array], extent: float) -> Any:
    def value(inner: Node) -> Any:
        return _value(inner, known, extent)

    def number(inner: Node) -> Array:
        return np.asarray(value(inner), float)

    match node:
        case Name() if unparse(node) in known:
            return known[unparse(node)]
        case Name(name):
            raise node.span.error(
                f"{name} is neither an argument of the function nor a single number in the data. "
                "For limits that differ between curves, write between(lower, upper)."
            )
        case Literal(bool() | int() | float() as constant):
            return constant
        case Signed("!", operand):
            return np.logical_not(value(operand))
        case Signed(sign, operand):
            return OPERATORS[sign](0.0, number(operand))
        case Call("(" | "return", (inner,), ()):
            return value(inner)
        case Call(name, (inner,), ()) if name in ELEMENTWISE:
            return ELEMENTWISE[name](number(inner))
        case Call("pmin" | "pmax" as name, (first, second), ()):
            return _BINARY[name](number(first), number(second))
        case Chain(first, ((symbol, second),)) if symbol in _ORDERS:
            return _ORDERS[symbol](_difference(number(first), number(second), extent), 0)
        case Chain(first, rest) if rest[0][0] in _BINARY:
            result = number(first)
            for symbol, item in rest:
                result = _BINARY[symbol](result, number(item))
            return result
    raise node.span.error(
        "Limits may hold numbers, arithmetic, transforms, pmin, pmax, and single comparisons joined by & or |. "
        "Put any other function in the data, and name it."
    )


def _difference(left: Array, right: Array, extent: float) -> Array:
    """Subtract, taking for equal what differs by rounding alone, as 0.3 - 0.1 and 0.2 do."""
    difference = left - right
    size = np.abs(difference[np.isfinite(difference)]).max(initial=0)
    return np.where(np.abs(difference) <= _ROUNDING * min(extent, size), 0, difference)
