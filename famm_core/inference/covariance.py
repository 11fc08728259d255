"""The covariance that ``cov=`` asks for."""

from typing import TYPE_CHECKING

import attrs
import numpy as np

from famm_core.arrays import Matrix
from famm_core.errors import ModelError, collect_warnings
from famm_core.fitting.threads import blas_threads_for
from famm_core.results.fitted import Covariance, Fitted

if TYPE_CHECKING:
    from famm_core.inference.adjusted import AdjustedCovariance
    from famm_core.inference.clusters import Clusters
    from famm_core.inference.population.sweep import Sweep


def with_requested_covariance(fit: Fitted, earlier: "Sweep | None" = None) -> Fitted:
    """Replace the Bayesian covariance by the one in the fit's options."""
    options = fit.posed().options
    if options.cov == "bayes":
        if not fit.scalar:
            return fit
        from famm_core.results.model_freedom import with_model_freedom

        return with_model_freedom(fit)
    covariance: Covariance
    with collect_warnings() as warnings, blas_threads_for(0):
        if options.cov == "cr2":
            from famm_core.inference.population.covariance import population_covariance

            covariance = population_covariance(fit, options.cluster, earlier)
        else:
            covariance = _corrected(fit) if options.cov == "corrected" else _sandwich(fit)
    notes = tuple(dict.fromkeys((*fit.plan.notes, *map(str, warnings))))
    return attrs.evolve(fit, covariance=covariance, plan=attrs.evolve(fit.plan, notes=notes))


def cluster_scores(fit: Fitted) -> "tuple[Clusters, Matrix]":
    """Give the clusters of the fit's options, and their G x p scores with the small-sample correction."""
    from famm_core.inference.clusters import Clusters, Contributions
    from famm_core.inference.leverage import inflated_scores

    options = fit.posed().options
    clusters = Clusters.of(fit.frame, options.cluster, "cluster")
    curves = Contributions.of(fit, roots=options.cov == "cl2")
    curves.warn_of_rare_terms(clusters)
    if options.cov == "cl2":
        return clusters, inflated_scores(fit.solution.factorisation, curves, clusters)
    return clusters, curves.by_cluster(clusters) * np.sqrt(clusters.count / (clusters.count - 1))


def _sandwich(fit: Fitted) -> "AdjustedCovariance":
    """Give the fixed effects H⁻¹(Σ u_c u_c' + σ²S)H⁻¹, whose second part allows for smoothing bias."""
    from famm_core.inference.adjusted import AdjustedCovariance, penalty_sandwiches
    from famm_core.inference.clusters import fixed_influences
    from famm_core.inference.population.groupings import parts_within

    solution, (clusters, scores) = fit.solution, cluster_scores(fit)
    influences = fixed_influences(solution.factorisation, scores)
    prior = np.tensordot(solution.factorisation.smoothing, penalty_sandwiches(solution.factorisation), 1)
    fixed = influences.T @ influences + solution.scale * prior
    kind = "cluster-robust (CL2)" if fit.posed().options.cov == "cl2" else "cluster-robust"
    description = f"{kind}, {clusters.count:,} clusters by {clusters.name}"
    covariance = AdjustedCovariance.of(solution, fixed, description)
    return attrs.evolve(covariance, clusters=clusters.count, clustered_parts=parts_within(fit, clusters))


def _corrected(fit: Fitted) -> "AdjustedCovariance":
    from famm_core.inference.adjusted import AdjustedCovariance
    from famm_core.inference.smoothing_uncertainty import corrected_parts

    if fit.plan.method not in ("REML", "ML"):
        raise ModelError(
            'cov="corrected" rests on the likelihood of the smoothing parameters. Use method="REML".'
        )
    fixed, loadings = corrected_parts(fit.solution)
    description = "Bayesian, corrected for the choice of smoothing parameters"
    return AdjustedCovariance.of(fit.solution, fixed, description, loadings)
