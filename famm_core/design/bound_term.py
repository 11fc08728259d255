"""A term that is already bound."""

from collections.abc import Sequence
from typing import Any

import attrs

from famm_core.data.frame import Frame
from famm_core.design.design import Design
from famm_core.protocols.term import Block


@attrs.frozen(eq=False)
class BoundTerm:
    """Stands in, in a refit, for a term whose specification is lost. It keeps the knots and levels that it has."""

    label: str
    variables: tuple[str, ...]
    blocks: tuple[Block, ...]

    def bind(self, data: Frame, context: Any) -> Sequence[Block]:
        """Give the blocks, whatever the data."""
        return self.blocks


def bound_terms(design: Design) -> dict[str, Any]:
    """Give each term of a design as a `BoundTerm`, by its label."""
    return {
        label: BoundTerm(
            design.aliases[label],
            variables,
            tuple(each.block for each in design.placements if each.term == label),
        )
        for label, variables in design.variables.items()
    }
