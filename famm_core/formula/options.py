"""From the arguments of a call in a formula to Python values."""

from collections.abc import Mapping
from typing import Any

import attrs

from famm_core.data.expressions import TRANSFORMS
from famm_core.data.table import CURVE
from famm_core.data.tree import BARS, FUNCTION, Call, Chain, Literal, Name, Node, variable_text, walk
from famm_core.errors import FammError, suggest
from famm_core.formula.condition import Condition
from famm_core.formula.constants import Constants
from famm_core.protocols.basis import Basis
from famm_core.registry import Registry

# Options that take numbers and never a variable, so that a vector's name stands for its values.
_OF_BASES = ("k", "m", "sp", "period")
_GRIDS = ("xind", "yind")

# What other packages' formulas say, with what to write here.
FOREIGN_TRANSFORMS = {
    **dict.fromkeys(("C", "ordered", "as.character"), "For a factor, write factor(x)."),
    **dict.fromkeys(("relevel", "Treatment"), 'Choose the reference level as in linear(a, reference="b").'),
    **dict.fromkeys(("center", "standardize"), "scale(x) centres, and divides by the standard deviation."),
    **dict.fromkeys(
        ("sinh", "cosh", "tan", "tanh", "expm1", "logit", "logb", "sign", "cut", "as.numeric"),
        "Compute it as a column of the data.",
    ),
    "cbind": 'For successes out of n, make them the response and pass family={"name": "binomial", "trials": "n"}.',
}


@attrs.frozen
class Arguments:
    """Reads variables and options against the data, and notes in `used` the plugins that it builds."""

    data: Mapping[str, Any]
    registry: Registry
    used: set[tuple[str, str]] = attrs.Factory(set)

    def create(self, kind: str, call: Call, /, *arguments: Any, **options: Any) -> Any:
        """Build the plugin that `call` names, pointing at the call if that fails."""
        self.used.add((kind, call.name))
        try:
            return self.registry.create(kind, call.name, *arguments, **options)
        except FammError as error:
            raise call.span.error(str(error)) from error

    def variable(self, node: Node) -> str:
        """Check that an expression uses known names and transforms, and give its text."""
        filled = Constants(self.data).filled_in(node)
        node = filled if any(isinstance(part, Name) for part in walk(filled)) else node
        for part in walk(node):
            if isinstance(part, Chain) and part.rest[0][0] in BARS:
                raise part.span.error(
                    "A random effect is a term of its own. Add it with +, as in x + (x | g)."
                )
            if isinstance(part, Name) and part.name not in self.data and part.name != CURVE:
                raise part.span.error(
                    f"The data have no variable {part.name!r}. {suggest(part.name, self.data)}"
                )
            if isinstance(part, Call) and part.name in self.registry.names("term"):
                raise part.span.error("A variable belongs here, not a term. To multiply a term, give it by=.")
            if isinstance(part, Call) and part.name not in (*TRANSFORMS, "("):
                advice = FOREIGN_TRANSFORMS.get(part.name) or suggest(part.name, TRANSFORMS)
                raise part.span.error(f"There is no transform {part.name!r}. {advice}")
        return variable_text(node)

    def keywords(self, call: Call) -> dict[str, Any]:
        """Give a call's options. R spells with dots what Python spells with underscores."""
        return {key.name.replace(".", "_"): self.value(item, key.name) for key, item in call.keywords}

    def value(self, node: Node, option: str | None) -> Any:
        """Read the value of `option`, or of an argument without a name if that is None.

        Variables stay as their names, to be found in new data.
        """
        named = option is not None
        vectors = option in _OF_BASES or (option in _GRIDS and not isinstance(node, Name))
        constants = Constants(self.data, vectors)
        match node:
            case Literal(value):
                return value
            case Name(name) if name not in self.data and not named:
                return self.variable(node)
            case Name(name) if named and (single := constants.single(name)) is not None:
                return single
            case Name(name) if named and _is_object(self.data.get(name)):
                return self.data[name]
            case Call("(", (inner,), ()):
                return self.value(inner, option)
            case Call("c" | "list" | "[" | "(", arguments, ()):
                return [self.value(item, option or "") for item in arguments]
            case Call("c" | "list" | "dict", (), keywords):
                return {key.name: self.value(item, key.name) for key, item in keywords}
            case Call(name) if name == FUNCTION:
                return Condition.of(node, constants)
            case Call(name, arguments) if named and (kind := self._kind_called(name)):
                return self.create(
                    kind, node, *(self.value(item, "") for item in arguments), **self.keywords(node)
                )
        return self.variable(node) if (numbers := constants.of(node)) is None else numbers

    def _kind_called(self, name: str) -> str | None:
        """Find the kind of plugin that an option such as ``limits=window(0, 5)`` calls."""
        return next(
            (kind for kind in ("limits", "basis", "penalty") if name in self.registry.names(kind)), None
        )


def _is_object(entry: Any) -> bool:
    return isinstance(entry, Mapping | Basis) or callable(entry)
