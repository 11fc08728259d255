"""The sources of the fixed effects' sampling error: each clustered grouping, and what is left to the model."""

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.inference.clusters import Clusters
from famm_core.inference.population import modelled
from famm_core.inference.population.groupings import Grouping, Groupings
from famm_core.inference.population.influence import Estimator, Influence


@attrs.frozen(eq=False)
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


def sampling_sources(estimator: Estimator, groupings: Groupings, tolerance: float) -> list[ErrorSource]:
    """Estimate each source; `tolerance` is the relative error allowed in the CR2 correction."""
    if not groupings.clustered:
        return model_sources(estimator, groupings)
    sources = [_clustered(estimator, groupings, each, tolerance) for each in groupings.clustered]
    if len(sources) > 1:
        sources = _without_overlap(estimator, groupings, sources, tolerance)
    return sources + _of_parts(estimator, groupings, list(groupings.modelled))


def model_sources(estimator: Estimator, groupings: Groupings) -> list[ErrorSource]:
    """Take every source from the model."""
    residual = modelled.of_residual_curves(estimator, groupings)
    return [
        ErrorSource(residual, modelled.freedom_of_curves(estimator, groupings)),
        *_of_parts(estimator, groupings, list(groupings.levels)),
    ]


def _of_parts(estimator: Estimator, groupings: Groupings, parts: list[int]) -> list[ErrorSource]:
    design = estimator.sweep.fit.design
    return [
        ErrorSource(
            np.sum(
                [modelled.of_random_effect(estimator, placement) for placement in design.placements_of(part)],
                axis=0,
            ),
            modelled.freedom_of_levels(estimator, groupings, part),
        )
        for part in parts
    ]


def _clustered(estimator: Estimator, groupings: Groupings, own: Grouping, tolerance: float) -> ErrorSource:
    """Give Σ_c ψ_c ψ_c', from residuals that keep the grouping's own random effects and no others."""
    curves = len(own.clusters.codes)
    # The other effects were fitted to these residuals, and each of their levels took a degree of freedom.
    others = sum(levels.count - 1 for part, levels in groupings.levels.items() if part not in own.parts)
    inflation = np.sqrt(curves / max(curves - others, curves / 2))
    influence = Influence.of(estimator, own.clusters)
    shares = influence.corrected(influence.of_residuals(own.parts, inflation), tolerance)
    return ErrorSource(shares.T @ shares, own.clusters)


def _without_overlap(
    estimator: Estimator, groupings: Groupings, sources: list[ErrorSource], tolerance: float
) -> list[ErrorSource]:
    """Count once the noise of the cells, which each of several crossed groupings holds.

    Subtracting its covariance could leave negative variances. So for each block the largest source stays
    whole, and the others keep the share by which they exceed the cells'.
    """
    cells = _clustered(estimator, groupings, Grouping(groupings.cells(), ()), tolerance)
    gram = estimator.factorisation.system.cross(0, 0).dense()
    factors = np.ones((len(sources), len(gram)))
    for placement in estimator.sweep.fit.design.placements_of(0):
        own = placement.coefficients
        shared, *sizes = (np.vdot(gram[own, own], each.covariance[own, own]) for each in [cells, *sources])
        kept = (1 - shared / np.maximum(sizes, 1e-300)).clip(0)
        kept[np.argmax(sizes)] = 1
        factors[:, own] = np.sqrt(kept)[:, None]
    return [source.scaled(own) for source, own in zip(sources, factors, strict=True)]
