"""The vectors that R saves as recipes: ``1:n``, the text of numbers, and wrappers of other vectors."""

import numpy as np

from famm_plugins.readers.r.serialization import MISSING_INTEGER, MISSING_PAYLOAD, Node

_SPECIAL = {"inf": "Inf", "-inf": "-Inf", "nan": "NaN"}


def expanded(node: Node) -> Node:
    """Give the plain vector that a node stands for, and any other node as it is."""
    if node.kind != "compact":
        return node
    description, state = node.value
    recipe = description.value[0][1].value[0].decode()
    if recipe in ("compact_intseq", "compact_realseq"):
        count, first, step = state.value
        values = first + step * np.arange(int(count))
        whole = recipe == "compact_intseq"
        return Node(
            "integer" if whole else "double", values.astype("i4") if whole else values, node.attributes
        )
    if recipe == "deferred_string":
        (_, numbers), (_, penalty) = state.value
        texts = _as_character(expanded(numbers), int(expanded(penalty).value[0]))
        return Node("character", [text and (text.encode(), 0) for text in texts], node.attributes)
    if recipe.startswith("wrap_"):
        inner = expanded(state.value[0][1] if state.kind == "pairs" else state.value[0])
        return Node(inner.kind, inner.value, node.attributes)
    return Node("other")


def _as_character(numbers: Node, penalty: int) -> list[str | None]:
    if numbers.kind != "double":
        return [None if number == MISSING_INTEGER else str(number) for number in numbers.value.tolist()]
    missing = np.isnan(numbers.value) & (numbers.value.view("u8") & 0xFFFFFFFF == MISSING_PAYLOAD)
    return [
        None if gap else _spelled(x, penalty) for x, gap in zip(numbers.value.tolist(), missing, strict=True)
    ]


def _spelled(number: float, penalty: int) -> str:
    """Write 15 significant digits at most, in fixed notation unless that is longer by more than `penalty`."""
    if str(number) in _SPECIAL:
        return _SPECIAL[str(number)]
    number += 0.0  # R writes no negative zero.
    mantissa, _, exponent = f"{number:.14e}".partition("e")
    mantissa = mantissa.rstrip("0").rstrip(".")
    scientific = f"{mantissa}e{exponent}"
    fixed = f"{number:.{max(len(mantissa.partition('.')[2]) - int(exponent), 0)}f}"
    return fixed if len(fixed) <= len(scientific) + penalty else scientific
