"""A base for terms, which supplies ``by=``, ``t_basis=``, ``penalty=`` and ``c()``."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from famm_core.data.frame import Frame
from famm_core.design.context import Context
from famm_core.errors import ModelError
from famm_core.protocols.term import Block, By, Margin


def _check_by(_: object, __: object, by: Any) -> None:
    if not (by is None or isinstance(by, str)):
        raise ModelError(f"by={by!r:.40} is not a variable. Name one factor or number in the data.")


@attrs.frozen(eq=False)
class TensorTerm(ABC):
    """A term that is a covariate margin times a t margin.

    A subclass adds its own fields, sets `name`, and writes `covariates` and `blocks`.

    Parameters
    ----------
    by : str, optional
        A factor, for one effect at each level, or a number that multiplies the effect.
    t_basis : Basis or mapping, optional
        The t margin, if not the model's.
    penalty : Penalty or str, optional
        How the margins' roughness adds up, if not by the default penalty.
    """

    name = "term"

    by: str | None = attrs.field(default=None, kw_only=True, validator=_check_by)
    t_basis: Any = attrs.field(default=None, kw_only=True)
    penalty: Any = attrs.field(default=None, kw_only=True)

    @property
    @abstractmethod
    def covariates(self) -> Sequence[str]:
        """The variables of the term, other than `by`."""

    @abstractmethod
    def blocks(self, data: Frame, context: Context) -> Sequence[Block]:
        """Learn the margins, and wrap each with `block`. With a `by` factor, it is called for each level."""

    @property
    def variables(self) -> Sequence[str]:
        """The covariates, and `by`."""
        return (*self.covariates, *(() if self.by is None else (self.by,)))

    @property
    def label(self) -> str:
        """The name with the variables, such as ``s(z, by=g)``."""
        by = [] if self.by is None else [f"by={self.by}"]
        return f"{self.name}({', '.join(map(str, [*self.covariates, *by]))})"

    def block(self, margin: Margin, context: Context, **options: Any) -> Block:
        """Pair `margin` with this term's t margin and penalty; `options` go to `Block`."""
        return Block(margin, context.t_margin(self.t_basis), context.penalty(self.penalty), **options)

    def bind(self, data: Frame, context: Context) -> Sequence[Block]:
        """Give the term's blocks, each multiplied by `by`."""
        if self.by is None:
            return self.blocks(data, context)
        if data.kind(self.by) == "curves":
            raise ModelError(f"by={self.by} holds curves. Give a factor, or one number for each curve.")
        if data.kind(self.by) == "numbers":
            blocks = self.blocks(data, attrs.evolve(context, centre=False))
            return [attrs.evolve(block, by=By(self.by)) for block in blocks]
        levels = data.factor(self.by).used_levels()
        positions = data.positions(self.by, levels)
        return [
            attrs.evolve(block, by=By(self.by, levels, position), tags={self.by: str(level), **block.tags})
            for position, level in enumerate(levels)
            for block in self.blocks(
                attrs.evolve(data, counts=np.where(positions == position, data.counts, 0)), context
            )
        ]
