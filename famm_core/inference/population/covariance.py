"""The covariance for the population: sampling error, smoothing bias, and the degrees of freedom."""

from typing import Any

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.errors import ModelError
from famm_core.inference.adjusted import AdjustedCovariance
from famm_core.inference.clusters import Clusters
from famm_core.inference.population.allowances import allowances
from famm_core.inference.population.groupings import FEWEST_CLUSTERS, Groupings
from famm_core.inference.population.linearised import LinearisedFit
from famm_core.inference.population.local_design import LocalDesign
from famm_core.inference.population.sources import sampling_sources
from famm_core.inference.population.sweep import Sweep
from famm_core.results.fitted import Fitted
from famm_core.results.satterthwaite import Satterthwaite, Source

_TOLERANCE = 1e-5


def population_covariance(fit: Fitted, cluster: Any, earlier: Sweep | None = None) -> AdjustedCovariance:
    """Give CR2 errors by the groupings of the formula or by `cluster`, and say what they rest on."""
    if not fit.design.parts[0].width:
        raise ModelError("Robust errors concern the fixed effects, and there are none. Keep the intercept.")
    groupings = Groupings.of(fit, cluster)
    linearised = LinearisedFit.of(fit, earlier)
    counts = [each.clusters.count for each in groupings.clustered]
    local, leverages, alone = LocalDesign.of(fit, counts), {}, {}
    measured = local.for_leverages(fit)
    for clusters in (each.clusters for each in groupings.clustered):
        leverages[clusters], alone[clusters] = measured.without_lone_clusters(linearised, clusters)
    sources = sampling_sources(linearised, groupings, _TOLERANCE, alone)
    freedoms = tuple(
        Source(
            local.covariances(each.covariance),
            leverages[each.rests_on] if isinstance(each.rests_on, Clusters) else each.rests_on,
        )
        for each in sources
    )
    sampling = np.sum([each.covariance for each in sources], axis=0)
    if not np.isfinite(sampling).all():
        raise ModelError(
            "The robust errors cannot be computed, as some fixed effects can hardly be told apart. "
            "Remove the redundant terms."
        )
    return attrs.evolve(
        AdjustedCovariance.of(
            fit.solution, sampling + allowances(linearised, sampling), _description(groupings)
        ),
        clusters=min(counts, default=None),
        satterthwaite=Satterthwaite(local.nodes, freedoms),
        explanations=tuple(_explanations(fit, groupings, alone)),
    )


def _description(groupings: Groupings) -> str:
    if not groupings.clustered:
        return "from the model's covariance"
    counts = " and ".join(
        f"{each.clusters.count:,} clusters by {each.clusters.name}" for each in groupings.clustered
    )
    return f"{'CR2 and the model' if groupings.modelled else 'for the population (CR2)'}, {counts}"


def _explanations(fit: Fitted, groupings: Groupings, alone: dict[Clusters, Array]) -> list[str]:
    units = " and the ".join(
        f"{each.clusters.count:,} {_units(each.clusters)}" for each in groupings.clustered
    )
    if not units:
        said = [
            f"There are fewer than {FEWEST_CLUSTERS} clusters, so the errors come from the model's covariance."
        ]
        said *= not groupings.modelled
    elif groupings.modelled:
        said = [f"The errors rest on the {units}, with any dependence within each."]
    elif units == f"{len(fit.frame):,} curves":
        said = [
            f"The errors rest on the {units}, taken as independent. If several come from one subject, "
            "add that grouping to the formula, as in re(id)."
        ]
    else:
        said = [
            f"The errors rest on the {units}, with any dependence within each, "
            "so bands and tests are for the population that these were drawn from."
        ]
    for part, reason in groupings.modelled.items():
        name = groupings.levels[part].name
        said.append(
            f"As {reason}, the variation between them comes from the model's covariance. An effect that differs "
            f"between them then needs a slope of its own, as in re({name}, x); without one, its band is only for "
            "the levels in the data."
        )
    said += [
        f"{marked.sum()} of the {_units(clusters)} decide some effect alone or in a pair, as in a rare level. Their "
        "share of the errors comes from the model's covariance, which takes them to vary as the others do."
        for clusters, marked in alone.items()
        if marked.any()
    ]
    return said


def _units(clusters: Clusters) -> str:
    return "curves" if clusters.name == "curve" else f"levels of {clusters.name}"
