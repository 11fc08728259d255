"""``s()`` as pffr reads it, where ``bs="re"``, ``"mrf"`` and ``"fs"`` make a random effect."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from famm_core import ModelError, Term
from famm_core.extend import Block, Context, Frame
from famm_plugins.terms.arguments import as_mapping, variable_names
from famm_plugins.terms.random import Random, as_operand
from famm_plugins.terms.smooth import Smooth


class _UnorderedRandom(Random):
    """mgcv takes the factor and the slope in either order, and two factors as their combinations."""

    def blocks(self, data: Frame, context: Context) -> Sequence[Block]:
        term = self
        if self.slope is not None and data.kind(self.slope) == "factor":
            if data.kind(self.group) == "factor":
                term = attrs.evolve(self, group=":".join(map(as_operand, self.covariates)), slope=None)
            else:
                term = attrs.evolve(self, group=self.slope, slope=self.group)
        return Random.blocks(term, data, context)


@attrs.frozen(eq=False)
class _MarkovField(Random):
    """mgcv's ``k`` must keep every level, as no low-rank approximation is offered."""

    k: Any = attrs.field(default=None, kw_only=True)

    def blocks(self, data: Frame, context: Context) -> Sequence[Block]:
        blocks = Random.blocks(
            attrs.evolve(self, neighbours=_from_r(data.setting(self.neighbours))), data, context
        )
        levels = len(blocks[0].margin.levels)  # type: ignore[attr-defined]
        if self.k not in (None, -1, levels):
            raise ModelError(f"k={self.k!r:.40} differs from the {levels} levels. Leave k out: all are kept.")
        return blocks


def smooth_or_random(*names: str, bs: Any = None, **options: Any) -> Term:
    """Make the term that ``s(...)`` stands for."""
    if isinstance(bs, str) and bs == "fs":
        from famm_plugins.terms.random_smooth import RandomSmooth

        return RandomSmooth(*names, **options)
    if not isinstance(bs, str) or bs not in ("re", "mrf"):
        # pffr takes a list with the orders of each margin.
        if isinstance(m := options.get("m"), list) and m and isinstance(m[0], list):
            if len(m) > 1:
                raise ModelError(
                    "m is for the covariate alone. Give the orders in t as t_basis=list(m=c(2, 1))."
                )
            options["m"] = m[0]
        return Smooth(*names, bs=bs, **options)
    if len(variable_names(names)) > 2:
        raise ModelError(f'bs="{bs}" takes a factor and at most one more variable.')
    if bs == "re":
        options.pop("k", None)  # As in mgcv, it has no effect: every level is kept.
        return _UnorderedRandom(*names, **{"center": False, **options})
    extra = options.pop("xt", None)
    # pffr wants one entry for each margin: xt=list(list(penalty=Q), NULL).
    extra = as_mapping(extra[0] if isinstance(extra, list) and extra else extra, "xt", ("penalty", "nb"))
    if len(extra) != 1:
        raise ModelError('bs="mrf" needs xt=list(penalty=Q) or xt=list(nb=neighbours).')
    return _MarkovField(*names, precision=extra.get("penalty"), neighbours=extra.get("nb"), **options)


def _from_r(neighbours: Any) -> Any:
    """Read mgcv's lists, which may give neighbours by their positions counted from 1."""
    named = isinstance(neighbours, Mapping) and all(isinstance(label, str) for label in neighbours)
    if not (named or isinstance(neighbours, list)):
        return neighbours
    labels = list(neighbours) if named else range(len(neighbours))
    listed = {label: np.atleast_1d(neighbours[label]).tolist() for label in labels}
    if not all(entry in range(1, len(labels) + 1) for own in listed.values() for entry in own):
        return neighbours
    relabelled = {label: [labels[int(entry) - 1] for entry in own] for label, own in listed.items()}
    return relabelled if named else list(relabelled.values())


smooth_or_random.instead_of = {  # type: ignore[attr-defined]
    "ns": 'For a natural spline, write s(z, bs="cr").',
    "cr": 'For a natural spline, write s(z, bs="cr").',
    "bs": 'For B-splines, write s(z, bs="bs").',
}
