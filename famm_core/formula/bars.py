"""lme4's bars, such as ``(x | a/b)``, taken apart into slopes and groups."""

import attrs

from famm_core.data.tree import BARS, Call, Chain, Node
from famm_core.formula.algebra import Product, expand


@attrs.frozen
class Bar:
    """The columns on the left of a bar, of which the empty product is the intercept, and each grouping."""

    columns: list[Product]
    groups: list[Product]
    correlated: bool


def read_bar(node: Node) -> Bar | None:
    """Multiply out both sides of a bar; None if `node` is no bar."""
    match node:
        case Call("(", (Chain(left, ((symbol, right),)),), ()) if symbol in BARS:
            columns, groups = expand(left, intercept=True), expand(right, intercept=False)
            if not columns:
                raise left.span.error("Nothing is left to vary between the groups. Write 1, or a slope.")
            if not groups or not all(groups):
                raise right.span.error("A grouping factor belongs after the bar, as in (1 | g).")
            return Bar(columns, groups, symbol == "|")
    return None
