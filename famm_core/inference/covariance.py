"""The covariance that ``cov=`` asks for."""

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.errors import ModelError, collect_warnings
from famm_core.fitting.smoothing import _named_values
from famm_core.fitting.threads import blas_threads_for
from famm_core.inference.adjusted import (
    AdjustedCovariance,
    fixed_inverse,
    fixed_precision_root,
    fixed_sandwich,
    penalty_sandwiches,
    total_penalty,
)
from famm_core.inference.clusters import Clusters, Contributions
from famm_core.inference.leverage import inflated_scores
from famm_core.results.fitted import Fitted

# A vague prior on log λ. Where the criterion is flat, a linear expansion would otherwise have no bound.
_LOG_SMOOTHING_VARIANCE = 10.0


def with_requested_covariance(fit: Fitted) -> Fitted:
    """Replace the Bayesian covariance by the one in the fit's options."""
    options = fit.posed().options
    if options.cov == "bayes":
        return fit
    with collect_warnings(), blas_threads_for(0):
        if options.cov == "corrected":
            return attrs.evolve(fit, covariance=_corrected(fit))
        clusters = Clusters.of(fit.frame, options.cluster, "cluster")
        return attrs.evolve(fit, covariance=_sandwich(fit, clusters, cl2=options.cov == "cl2"))


def _sandwich(fit: Fitted, clusters: Clusters, *, cl2: bool) -> AdjustedCovariance:
    """Give the fixed effects H⁻¹(Σ u_c u_c' + σ²S)H⁻¹, whose second part allows for smoothing bias."""
    solution, count = fit.solution, clusters.count
    factorisation, curves = solution.factorisation, Contributions.of(fit, roots=cl2)
    if cl2:
        scores = inflated_scores(factorisation, curves, clusters)
    else:
        scores = curves.by_cluster(clusters) * np.sqrt(count / (count - 1))
    prior = solution.scale * total_penalty(factorisation)
    fixed = fixed_sandwich(factorisation, lambda right: scores.T @ (scores @ right) + prior @ right)
    kind = "cluster-robust (CL2)" if cl2 else "cluster-robust"
    return AdjustedCovariance.of(solution, fixed, f"{kind}, {count:,} clusters by {clusters.name}")


def _corrected(fit: Fitted) -> AdjustedCovariance:
    """Add what the uncertainty of ρ = log λ does to θ and to a root of V (Wood, Pya and Säfken 2016)."""
    solution, factorisation = fit.solution, fit.solution.factorisation
    loadings, directions = [], _smoothing_root(fit).T * factorisation.smoothing
    fixed, root = fixed_inverse(factorisation), fixed_precision_root(factorisation)
    sandwiches = penalty_sandwiches(factorisation)
    for direction in directions:
        change = sum(
            w * penalty for w, penalty in zip(direction, factorisation.system.penalties, strict=True)
        )
        loadings.append(factorisation.solve(change @ solution.coefficients[:, None])[:, 0])
        # The root R of V that moves as dR = dV V⁻¹R / 2 depends on no order of the coefficients.
        moved = np.tensordot(direction, sandwiches, 1) @ root / 2
        fixed = fixed + moved @ moved.T
    return AdjustedCovariance.of(
        solution,
        solution.scale * fixed,
        "Bayesian, corrected for the choice of smoothing parameters",
        np.reshape(loadings, (len(directions), fit.design.size)).T,
    )


def _smoothing_root(fit: Fitted) -> Array:
    """Give a root of the covariance of ρ, with zero rows for the parameters that ``sp=`` fixed."""
    options = fit.posed().options
    if options.method != "REML":
        raise ModelError('cov="corrected" rests on the restricted likelihood. Use method="REML".')
    free = np.flatnonzero(np.isnan(_named_values(fit.design, options.sp, "sp")))
    values, vectors = np.linalg.eigh(fit.solution.hessian[np.ix_(free, free)] / 2)
    root = np.zeros((len(fit.design.smoothers), len(free)))
    root[free] = vectors / np.sqrt(values.clip(0) + 1 / _LOG_SMOOTHING_VARIANCE)
    return root
