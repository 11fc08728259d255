"""Transforms of variables, such as ``log(x)`` and ``I(x^2)``, computed from the syntax tree."""

import functools
from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

import numpy as np

from famm_core.arrays import Array
from famm_core.data.curves import Curves, is_out_of_core, map_values, with_values
from famm_core.data.factor import Factor
from famm_core.data.tree import Call, Chain, Literal, Name, Node, Signed, unparse, variable_text
from famm_core.errors import DataError

Variable: TypeAlias = Array | Factor | Curves

ELEMENTWISE: dict[str, Callable[..., Any]] = {
    "I": np.positive,
    "abs": np.abs,
    "cos": np.cos,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "log1p": np.log1p,
    "log2": np.log2,
    "sin": np.sin,
    "sqrt": np.sqrt,
}
OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power}
TRANSFORMS = (*ELEMENTWISE, "scale", "factor", "as.factor")


class Scope(Protocol):
    """Where names are found, and where `scale` keeps the training mean and standard deviation."""

    scales: dict[str, tuple[Array, Array]]

    def variable(self, text: str) -> Variable:
        """Give a variable."""

    def factor(self, text: str) -> Factor:
        """Give a variable as a factor."""


def evaluate(node: Node, scope: Scope) -> Any:
    """Compute a variable, or a plain number, from its expression."""
    match node:
        case Name(name):
            return scope.variable(name)
        case Literal(int(number) | float(number)):
            return float(number)
        case Call("(", (inner,), ()):
            return evaluate(inner, scope)
        case Call("factor" | "as.factor", (inner,), ()):
            return scope.factor(variable_text(inner))
        case Call("scale", (inner,), ()):
            return _scale(evaluate(inner, scope), node, scope)
        case Call(name, (inner,), ()) if name in ELEMENTWISE:
            return _apply(ELEMENTWISE[name], node, evaluate(inner, scope))
        case Signed(sign, operand):
            return _apply(OPERATORS[sign], node, 0.0, evaluate(operand, scope))
        case Chain(first, rest) if rest[0][0] == ":":
            factors = [_crossable(item, node, scope) for item in (first, *(item for _, item in rest))]
            return functools.reduce(Factor.cross, factors)
        case Chain(first, rest) if rest[0][0] in OPERATORS:
            result = evaluate(first, scope)
            for symbol, item in rest:
                result = _apply(OPERATORS[symbol], node, result, evaluate(item, scope))
            return result
    raise node.span.error("This is not a variable. A transform takes one variable and no options.")


def _crossable(item: Node, whole: Node, scope: Scope) -> Factor:
    variable = scope.variable(variable_text(item))
    if isinstance(variable, np.ndarray) and np.any(variable % 1 > 0):
        raise DataError(
            f"{unparse(whole)} combines factors, but {unparse(item)} is continuous. "
            "Multiply numbers with I(x * y), and give a factor as by=."
        )
    return scope.factor(variable_text(item))


def _truth_as_number(operand: Any) -> Any:
    if isinstance(operand, Factor) and set(operand.levels[:3]) <= {"False", "True"}:
        return np.append(operand.levels == "True", np.nan)[operand.codes]
    return operand


def _apply(function: Callable[..., Any], node: Node, *operands: Any) -> Any:
    operands = tuple(map(_truth_as_number, operands))
    if any(isinstance(operand, Factor) for operand in operands):
        raise DataError(f"{unparse(node)} does arithmetic on a factor. Convert that variable to numbers.")
    curves = [operand for operand in operands if isinstance(operand, Curves)]
    if len(curves) == 1 and all(operand is curves[0] or np.ndim(operand) == 0 for operand in operands):
        others = [None if operand is curves[0] else operand for operand in operands]
        return map_values(curves[0], functools.partial(_apply_to_values, function, node, others))
    if any(map(is_out_of_core, curves)):
        raise DataError(
            f"{unparse(node)} combines curves outside memory with another variable. Compute it beforehand."
        )
    if curves:
        if not all(np.array_equal(curves[0].padded()[0], other.padded()[0]) for other in curves[1:]):
            raise DataError(f"{unparse(node)} combines curves on different points. Put them on one grid.")
        arrays = (x.padded()[1] if isinstance(x, Curves) else np.reshape(x, (-1, 1)) for x in operands)
        return with_values(curves[0], _apply(function, node, *arrays))
    with np.errstate(all="ignore"):
        result = function(*operands)
        undefined = ~np.isfinite(result)
    for operand in operands:
        undefined = undefined & ~np.isnan(operand)
    if np.any(undefined):
        raise DataError(
            f"{unparse(node)} is undefined or infinite for {int(np.sum(undefined))} values. "
            "Shift the variable, or mark those values missing with NaN."
        )
    return result


def _apply_to_values(function: Callable[..., Any], node: Node, others: list[Any], values: Array) -> Array:
    return _apply(function, node, *(values if other is None else other for other in others))


def _scale(variable: Any, node: Node, scope: Scope) -> Array:
    text = unparse(node)
    if not (isinstance(variable, np.ndarray) and variable.ndim == 1):
        raise DataError(f"{text} needs one number for each curve. Rescale other variables beforehand.")
    if text not in scope.scales:
        present = variable[~np.isnan(variable)]
        if present.size < 2 or np.ptp(present) == 0:
            raise DataError(f"{text} divides by a standard deviation of zero. Remove the constant variable.")
        scope.scales[text] = present.mean(keepdims=True), present.std(ddof=1, keepdims=True)
    mean, deviation = scope.scales[text]
    return (variable - mean) / deviation
