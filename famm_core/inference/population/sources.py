"""The sources of the fixed effects' sampling error: each clustered grouping, and what is left to the model."""

from collections.abc import Iterable, Mapping

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.inference.clusters import Clusters
from famm_core.inference.population import modelled
from famm_core.inference.population.groupings import Grouping, Groupings
from famm_core.inference.population.influence import Influence
from famm_core.inference.population.linearised import LinearisedFit


@attrs.frozen(eq=False, repr=False)
class ErrorSource:
    """A share of the covariance, and the clusters that it was estimated from or else its degrees of freedom."""

    covariance: Array
    rests_on: Clusters | float

    @property
    def freedom(self) -> float:
        """The most degrees of freedom that it can have."""
        return self.rests_on.count - 1 if isinstance(self.rests_on, Clusters) else self.rests_on

    def scaled(self, factors: Array) -> "ErrorSource":
        """Multiply each coefficient's error by a factor."""
        return attrs.evolve(self, covariance=self.covariance * np.outer(factors, factors))


def sampling_sources(
    linearised: LinearisedFit,
    groupings: Groupings,
    tolerance: float,
    alone: Mapping[Clusters, Array] | None = None,
) -> list[ErrorSource]:
    """Estimate each source; `tolerance` is the relative error allowed in the CR2 correction.

    The model stands in for the clusters that are marked as `alone`.
    """
    everywhere, alone = np.ones(len(linearised.sweep.fit.frame), bool), alone or {}
    if not groupings.clustered:
        return [
            _of_curves(linearised, groupings, everywhere),
            *_of_parts(linearised, groupings, groupings.levels, everywhere),
        ]
    sources = [
        _clustered(linearised, groupings, each, tolerance, alone.get(each.clusters))
        for each in groupings.clustered
    ]
    if len(sources) > 1:
        sources = _without_overlap(linearised, groupings, sources, tolerance)
    sources += _of_parts(linearised, groupings, groupings.modelled, everywhere)
    lone_curves = ~everywhere
    for each in groupings.clustered:
        if each.clusters in alone and (curves := alone[each.clusters][each.clusters.codes]).any():
            sources += _of_parts(linearised, groupings, each.parts, curves)
            lone_curves |= curves
    return [*sources, _of_curves(linearised, groupings, lone_curves)] if lone_curves.any() else sources


def _of_curves(linearised: LinearisedFit, groupings: Groupings, curves: Array) -> ErrorSource:
    covariance = modelled.of_residual_curves(linearised, groupings, curves)
    return ErrorSource(covariance, modelled.freedom_of_curves(linearised, groupings))


def _of_parts(
    linearised: LinearisedFit, groupings: Groupings, parts: Iterable[int], curves: Array
) -> list[ErrorSource]:
    design = linearised.sweep.fit.design
    return [
        ErrorSource(
            np.sum(
                [modelled.of_random_effect(linearised, each, curves) for each in design.placements_of(part)],
                axis=0,
            ),
            modelled.freedom_of_levels(linearised, groupings, part),
        )
        for part in parts
    ]


def _clustered(
    linearised: LinearisedFit,
    groupings: Groupings,
    own: Grouping,
    tolerance: float,
    alone: Array | None = None,
) -> ErrorSource:
    """Give Σ_c ψ_c ψ_c', from residuals that keep the grouping's own random effects and no others."""
    curves = len(own.clusters.codes)
    # The other effects were fitted to these residuals, and each of their levels took a degree of freedom.
    others = sum(levels.count - 1 for part, levels in groupings.levels.items() if part not in own.parts)
    inflation = np.sqrt(curves / max(curves - others, curves / 2))
    influence = Influence(linearised, own.clusters)
    return ErrorSource(influence.covariance(own.parts, inflation, tolerance, alone), own.clusters)


def _without_overlap(
    linearised: LinearisedFit, groupings: Groupings, sources: list[ErrorSource], tolerance: float
) -> list[ErrorSource]:
    """Count once the noise of the cells, which each of several crossed groupings holds.

    Subtracting its covariance could leave negative variances. So for each block the largest source stays
    whole, and the others keep the share by which they exceed the cells'.
    """
    cells = _clustered(linearised, groupings, Grouping(groupings.cells(), ()), tolerance)
    gram = linearised.factorisation.system.cross(0, 0).dense()
    factors = np.ones((len(sources), len(gram)))
    for placement in linearised.sweep.fit.design.placements_of(0):
        own = placement.coefficients
        shared, *sizes = (np.vdot(gram[own, own], each.covariance[own, own]) for each in [cells, *sources])
        kept = (1 - shared / np.maximum(sizes, 1e-300)).clip(0)
        kept[np.argmax(sizes)] = 1
        factors[:, own] = np.sqrt(kept)[:, None]
    return [source.scaled(own) for source, own in zip(sources, factors, strict=True)]
