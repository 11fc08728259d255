"""The numbers that a formula spells out or names, such as ``1:ncol(X)`` or ``k=2 * count``."""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.expressions import OPERATORS
from famm_core.data.tree import Call, Chain, Literal, Name, Node, Signed, Span

_MAX_SEQUENCE = 1_000_000
_R_NAMES = {"T": True, "F": False, "Inf": np.inf, "pi": np.pi}


class _NotConstantError(Exception):
    """An expression holds a variable, or something else that is no number."""


@attrs.frozen
class Constants:
    """Single values in the data, R's own names, and arithmetic on them.

    With `vectors`, the name of any vector of numbers counts too. Otherwise it is a variable.
    """

    data: Mapping[str, Any]
    vectors: bool = False

    def single(self, name: str) -> Any:
        """Give the one number, truth value or text that `name` stands for, or None."""
        if name not in self.data:
            return _R_NAMES.get(name)
        entry = self.data[name]
        # R has no scalars, so its numbers arrive as vectors of one float.
        if isinstance(entry, np.ndarray | np.generic) and entry.size == 1:
            entry = entry.item()
        if isinstance(entry, float) and entry.is_integer():
            return int(entry)
        return entry if isinstance(entry, str | int | float) else None

    def of(self, node: Node) -> Any:
        """Compute a number or a list of numbers; None if `node` is not such a constant."""
        try:
            with np.errstate(all="ignore"):
                numbers = self._numbers(node)
        except _NotConstantError:
            return None
        if np.isnan(numbers).any():
            raise node.span.error("This is not a number. Correct the arithmetic.")
        return int(numbers) if numbers.ndim == 0 and float(numbers).is_integer() else numbers.tolist()

    def filled_in(self, node: Node) -> Node:
        """Write the named numbers of an expression out, so that new data need not hold them."""
        match node:
            case Name(name) if type(number := self.single(name)) in (int, float) and np.isfinite(number):
                text = repr(abs(number))
                literal = Literal(abs(number), Span(text, 0, len(text)))
                return (
                    literal if number >= 0 else Call("(", (Signed("-", literal, node.span),), (), node.span)
                )
            case Call(_, arguments):
                return attrs.evolve(node, arguments=tuple(map(self.filled_in, arguments)))
            case Signed(_, operand):
                return attrs.evolve(node, operand=self.filled_in(operand))
            case Chain(first, rest):
                filled = tuple((symbol, self.filled_in(item)) for symbol, item in rest)
                return Chain(self.filled_in(first), filled, node.span)
        return node

    def _numbers(self, node: Node) -> Array:
        match node:
            case Literal(number) if type(number) in (int, float):
                return np.array(number, float)
            case Name(name):
                return self._named(name)
            case Signed("+" | "-" as sign, operand):
                return np.asarray(OPERATORS[sign](0, self._numbers(operand)))
            case Call("(", (inner,), ()):
                return self._numbers(inner)
            case Call("c", (_, *_) as items, ()):
                return np.hstack([self._numbers(item) for item in items])
            case Call("ncol" | "nrow" | "length" as measure, (Name(name),), ()):
                return np.array(self._measured(measure, name), float)
            case Call("rep", (item, times), ()):
                values, count = self._numbers(item), self._numbers(times)
                if count.size == 1 and 1 <= count.item() * values.size <= _MAX_SEQUENCE:
                    return np.tile(values, int(count.item()))
            case Call("seq" | "seq_len") | Chain(_, ((":", _),)):
                return self._sequence(node)
            case Chain(first, rest) if rest[0][0] in OPERATORS:
                result = self._numbers(first)
                for symbol, item in rest:
                    other = self._numbers(item)
                    if result.size != other.size and 1 not in (result.size, other.size):
                        raise node.span.error("These vectors differ in length. Give them the same.")
                    result = np.asarray(OPERATORS[symbol](result, other))
                return result
        raise _NotConstantError

    def _named(self, name: str) -> Array:
        if type(number := self.single(name)) in (int, float):
            return np.array(number, float)
        entry = self.data.get(name) if self.vectors else None
        if isinstance(entry, np.ndarray) and entry.ndim == 1 and entry.dtype.kind in "fiu":
            return entry.astype(float)
        raise _NotConstantError

    def _measured(self, measure: str, name: str) -> int:
        shape: Any = getattr(self.data.get(name), "shape", ())
        if len(shape) != (1 if measure == "length" else 2):
            raise _NotConstantError
        return int(shape[-1] if measure == "ncol" else shape[0])

    def _sequence(self, node: Call | Chain) -> Array:
        """Read ``1:5``, ``seq(5)``, ``seq(0, 1, by=0.1)`` or ``seq(0, 1, length.out=11)``."""
        ends = node.arguments if isinstance(node, Call) else (node.first, node.rest[0][1])
        keywords = node.keywords if isinstance(node, Call) else ()
        places = ("to",) if len(ends) == 1 and not keywords else ("from", "to", "by")
        given = dict(zip(places, map(self._numbers, ends), strict=False))
        for key, item in keywords:
            given["length.out" if "length.out".startswith(key.name) else key.name] = self._numbers(item)
        try:
            first, last = float(given.pop("from", np.ones(())).item()), float(given.pop("to").item())
            if "length.out" in given:
                count = int(given.pop("length.out").item())
            else:
                step = float(given.pop("by", np.ones(())).item())
                count = int((last - first) / step + 1e-10) + 1
                last = first + (count - 1) * step
        except (KeyError, ValueError, ArithmeticError):
            count = 0
        if given or not 0 < count <= _MAX_SEQUENCE or not np.isfinite(last - first):
            raise node.span.error(
                f"Write a rising sequence of up to {_MAX_SEQUENCE:,} numbers as seq(0, 1, l=20)."
            )
        return np.linspace(first, last, count)
