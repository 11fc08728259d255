"""The covariance for the population: sampling error, smoothing bias, and the degrees of freedom."""

from typing import Any

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.design.design import Placement
from famm_core.errors import ModelError, listing
from famm_core.inference.adjusted import AdjustedCovariance
from famm_core.inference.clusters import Clusters
from famm_core.inference.population.groupings import FEWEST_CLUSTERS, Groupings
from famm_core.inference.population.influence import Estimator
from famm_core.inference.population.local_design import LocalDesign
from famm_core.inference.population.sources import ErrorSource, model_sources, sampling_sources
from famm_core.inference.population.sweep import Sweep
from famm_core.results.fitted import Fitted
from famm_core.results.satterthwaite import Satterthwaite, Source

_TOLERANCE = 1e-5
# Below this, an effect is all but decided by one or two clusters, whose residuals cannot show its error.
_LEAST_FREEDOM = 1.5


def population_covariance(fit: Fitted, cluster: Any) -> AdjustedCovariance:
    """Give CR2 errors by the groupings of the formula or by `cluster`, and say what they rest on."""
    if not fit.design.parts[0].width:
        raise ModelError("Robust errors concern the fixed effects, and there are none. Keep the intercept.")
    groupings = Groupings.of(fit, cluster)
    estimator = Estimator(Sweep(fit), fit.solution.factorisation, fit.solution.coefficients)
    sources = sampling_sources(estimator, groupings, _TOLERANCE)
    counts = [each.clusters.count for each in groupings.clustered]
    local = LocalDesign.of(fit, counts)
    freedoms = [_freedom(estimator, local, source) for source in sources]
    weak = _weak_placements(fit, Satterthwaite(local.nodes, tuple(freedoms))) if counts else []
    if weak:
        is_weak = np.sum(
            [fit.design.embed(placement, np.ones(placement.width)) for placement in weak], axis=0
        )
        pooled = [source.scaled(is_weak) for source in model_sources(estimator, groupings)]
        sources = [source.scaled(1 - is_weak) for source in sources]
        freedoms = [
            Source(local.covariances(source.covariance), earlier.leverages)
            for source, earlier in zip(sources, freedoms, strict=True)
        ] + [_freedom(estimator, local, source) for source in pooled]
        sources += pooled
    fixed = sum((source.covariance for source in sources), _smoothing_bias(estimator))
    return attrs.evolve(
        AdjustedCovariance.of(fit.solution, fixed, _description(groupings)),
        clusters=min(counts, default=None),
        satterthwaite=Satterthwaite(local.nodes, tuple(freedoms)),
        explanations=tuple(_explanations(fit, groupings, weak)),
    )


def _freedom(estimator: Estimator, local: LocalDesign, source: ErrorSource) -> Source:
    basis = source.rests_on
    fit = estimator.sweep.fit
    # At one point, terms that are smoothed differently would make the groups of a balanced design look unequal.
    alike = fit.solution.family.linear and fit.training.complete.all() and not fit.design.has_point_margins
    plain = alike and len(fit.design.parts) == 1 and len(local.nodes) == 1
    measured = LocalDesign.of_means(fit) if plain else local
    leverages = measured.leverages(estimator, basis) if isinstance(basis, Clusters) else basis
    return Source(local.covariances(source.covariance), leverages)


def _weak_placements(fit: Fitted, satterthwaite: Satterthwaite) -> list[Placement]:
    return [
        placement
        for placement in fit.design.placements_of(0)
        if satterthwaite.typical(fit.design, placement) < _LEAST_FREEDOM
    ]


def _smoothing_bias(estimator: Estimator) -> Array:
    """Give τ²MSM, the mean square of the bias −MSθ if each block is as rough as its estimate shows.

    It is slight where the data decide, and keeps a band wide where only the penalty does.
    """
    fit, inverse = estimator.sweep.fit, estimator.inverse
    roughness = np.zeros(len(inverse))
    for placement, span in zip(fit.design.placements, fit.design.penalty_spans(), strict=True):
        if not placement.random:
            own = placement.coefficients
            penalty = np.tensordot(estimator.factorisation.smoothing[span], placement.weights, 1).ravel()
            penalised_edf = np.count_nonzero(penalty) - penalty @ np.diag(inverse)[own]
            roughness[own] = penalty * (penalty @ estimator.coefficients[own] ** 2) / max(penalised_edf, 1)
    return inverse * roughness @ inverse


def _description(groupings: Groupings) -> str:
    if not groupings.clustered:
        return "for the population, from the model"
    counts = " and ".join(
        f"{each.clusters.count:,} clusters by {each.clusters.name}" for each in groupings.clustered
    )
    return f"for the population (CR2), {counts}"


def _explanations(fit: Fitted, groupings: Groupings, weak: list[Placement]) -> list[str]:
    said, curves = [], len(fit.frame)
    units = [
        f"{curves:,} curves"
        if each.clusters.name == "curve"
        else f"{each.clusters.count:,} levels of {each.clusters.name}"
        for each in groupings.clustered
    ]
    if units == [f"{curves:,} curves"] and not groupings.modelled:
        said.append(
            f"The errors rest on the {units[0]}, taken as independent. If several come from one subject, "
            "add that grouping to the formula, as in re(id)."
        )
    elif units:
        said.append(
            f"The errors rest on the {' and the '.join(units)}, with any dependence within each, "
            "so bands and tests are for the population that these were drawn from."
        )
    elif not groupings.modelled:
        said.append(
            f"There are fewer than {FEWEST_CLUSTERS} clusters, so the errors come from the model's covariance."
        )
    said += [
        f"As {reason}, the variation between them comes from the model's covariance."
        for reason in dict.fromkeys(groupings.modelled.values())
    ]
    if weak:
        said.append(
            f"Too few clusters inform {listing(placement.name for placement in weak)}. Errors there come from the "
            "model's covariance, which assumes that all subjects and curves vary alike."
        )
    return said
