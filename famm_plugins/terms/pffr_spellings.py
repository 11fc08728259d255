"""``s()`` as pffr reads it, where ``bs="re"`` and ``bs="mrf"`` make a random effect."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs

from famm_core import ModelError, Term
from famm_core.extend import Block, Context, Frame, quote
from famm_plugins.terms.arguments import as_mapping, variable_names
from famm_plugins.terms.random import Random
from famm_plugins.terms.smooth import Smooth


class _UnorderedRandom(Random):
    """mgcv takes the factor and the slope in either order, and two factors as their combinations."""

    def blocks(self, data: Frame, context: Context) -> Sequence[Block]:
        term = self
        if self.slope is not None and data.kind(self.slope) == "factor":
            if data.kind(self.group) == "factor":
                term = attrs.evolve(self, group=f"{quote(self.group)}:{quote(self.slope)}", slope=None)
            else:
                term = attrs.evolve(self, group=self.slope, slope=self.group)
        return Random.blocks(term, data, context)


@attrs.frozen(eq=False)
class _MarkovField(Random):
    """mgcv's ``k`` must keep every level, as no low-rank approximation is offered."""

    k: Any = attrs.field(default=None, kw_only=True)

    def blocks(self, data: Frame, context: Context) -> Sequence[Block]:
        blocks = super().blocks(data, context)
        levels = len(blocks[0].margin.levels)  # type: ignore[attr-defined]
        if self.k not in (None, -1, levels):
            raise ModelError(f"k={self.k!r:.40} differs from the {levels} levels. Leave k out: all are kept.")
        return blocks


def smooth_or_random(*names: str, bs: Any = None, **options: Any) -> Term:
    """Make the term that ``s(...)`` stands for."""
    if not isinstance(bs, str) or bs not in ("re", "mrf"):
        return Smooth(*names, bs=bs, **options)
    if len(variable_names(names)) > 2:
        raise ModelError(f'bs="{bs}" takes a factor and at most one more variable.')
    if bs == "re":
        return _UnorderedRandom(*names, **{"center": False, **options})
    extra = options.pop("xt", None)
    # pffr wants one entry for each margin: xt=list(list(penalty=Q), NULL).
    extra = as_mapping(extra[0] if isinstance(extra, list) and extra else extra, "xt", ("penalty", "nb"))
    if len(extra) != 1:
        raise ModelError('bs="mrf" needs xt=list(penalty=Q) or xt=list(nb=neighbours).')
    neighbours = extra.get("nb")
    if isinstance(neighbours, Mapping):
        neighbours = _labelled(neighbours)
    return _MarkovField(*names, precision=extra.get("penalty"), neighbours=neighbours, **options)


def _labelled(neighbours: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """Read mgcv's lists, which may give neighbours by their positions, from 1, among named levels."""
    labels = list(neighbours)
    try:
        if all(isinstance(label, str) for label in labels):
            listed = {label: list(own) for label, own in neighbours.items()}
            entries = [entry for own in listed.values() for entry in own]
            if all(not isinstance(entry, str) and entry in range(1, len(labels) + 1) for entry in entries):
                return {label: [labels[int(entry) - 1] for entry in own] for label, own in listed.items()}
    except TypeError:  # Not lists at all; car() says what is wrong with them.
        pass
    return neighbours
