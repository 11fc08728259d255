"""Which groupings of a model serve as clusters, and which random effects are left to the model."""

import itertools
from typing import Any, Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.inference.clusters import Clusters
from famm_core.protocols.term import GroupMargin
from famm_core.results.fitted import Fitted

FEWEST_CLUSTERS = 4  # Fewer leave at most two degrees of freedom.


@attrs.frozen(eq=False, repr=False)
class Grouping:
    """Clusters of curves, and the parts of the design whose levels lie within them."""

    clusters: Clusters
    parts: tuple[int, ...]


@attrs.frozen(eq=False, repr=False)
class Groupings:
    """The dependence that a formula implies.

    Attributes
    ----------
    levels : dict
        For each random part, its levels as clusters.
    clustered : tuple of Grouping
        The outermost groupings with enough independent levels; several if they are crossed, and none if
        nothing in the data is repeated independently.
    modelled : dict
        Each random part that lies within none of them, with the reason in words.
    """

    levels: dict[int, Clusters]
    clustered: tuple[Grouping, ...]
    modelled: dict[int, str]

    @classmethod
    def of(cls, fit: Fitted, given: Any) -> Self:
        """Read the groupings off the random effects, unless the option ``cluster=`` gives one."""
        parts, curves = fit.design.parts, len(fit.frame)
        levels = {a: _levels(fit, a) for a in range(1, len(parts))}
        independent = [a for a in levels if not parts[a].precisions]
        if given is None:
            candidates = [levels[a] for a in independent if levels[a].count >= FEWEST_CLUSTERS]
        else:
            candidates = [Clusters.read(fit.frame, given, "cluster")]
        outermost: list[Clusters] = []
        for clusters in sorted(candidates, key=lambda each: each.count):
            if not any(lies_within(clusters, outer) for outer in outermost):
                outermost.append(clusters)
        # Residuals say little of single curves where the modelled effects have a level for most of them.
        if not outermost and 2 * sum(each.count for each in levels.values()) <= curves:
            outermost = [Clusters(np.arange(curves), curves, "curve")]
        clustered = tuple(
            Grouping(clusters, tuple(a for a in independent if lies_within(levels[a], clusters)))
            for clusters in outermost
            if clusters.count >= FEWEST_CLUSTERS
        )
        covered = set(itertools.chain.from_iterable(each.parts for each in clustered))
        modelled = {a: _reason(levels[a], a in independent) for a in levels if a not in covered}
        return cls(levels, clustered, modelled)

    def cells(self) -> Clusters:
        """Give the combinations of the crossed groupings' clusters."""
        combinations = np.column_stack([each.clusters.codes for each in self.clustered])
        distinct, codes = np.unique(combinations, axis=0, return_inverse=True)
        return Clusters(codes.ravel(), len(distinct), "cell")


def lies_within(inner: Clusters, outer: Clusters) -> bool:
    """Tell whether the curves of each inner cluster share an outer one."""
    owners = np.zeros(inner.count, np.intp)
    owners[inner.codes] = outer.codes
    return np.array_equal(owners[inner.codes], outer.codes)


def parts_within(fit: Fitted, clusters: Clusters) -> tuple[int, ...]:
    """List the random parts whose levels lie within the clusters."""
    return tuple(a for a in range(1, len(fit.design.parts)) if lies_within(_levels(fit, a), clusters))


def level_positions(fit: Fitted, part: int) -> Array:
    """Give each training curve's level in a random part."""
    margin = fit.design.placements_of(part)[0].block.margin
    assert isinstance(margin, GroupMargin)
    return fit.frame.positions(margin.group, margin.levels)


def _levels(fit: Fitted, part: int) -> Clusters:
    distinct, codes = np.unique(level_positions(fit, part), return_inverse=True)
    return Clusters(codes, len(distinct), fit.design.parts[part].name)


def _reason(levels: Clusters, independent: bool) -> str:
    if not independent:
        return f"the {levels.count:,} levels of {levels.name} are not independent"
    if levels.count < FEWEST_CLUSTERS:
        return f"{levels.name} has only {levels.count} levels, too few to serve as clusters"
    return f"the levels of {levels.name} reach across the clusters"
