"""The bootstrap over curves or groups, with bases, levels, smoothing parameters and weights frozen."""

import functools
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.checks import whole_number
from famm_core.design.rows import Rows, project
from famm_core.errors import ModelError, collect_warnings
from famm_core.fitting.accumulate import of_complete_curves, of_other_curves, response_sums
from famm_core.fitting.noise import WHITE
from famm_core.fitting.threads import blas_threads_for
from famm_core.fitting.whitening import Whitened
from famm_core.fitting.working_model import Working
from famm_core.inference.adjusted import AdjustedCovariance, fixed_sandwich, penalty_product
from famm_core.inference.clusters import Clusters, Contributions
from famm_core.inference.population.groupings import Groupings
from famm_core.protocols.parts import Direction
from famm_core.protocols.solver import factorise_like
from famm_core.protocols.statistics import Statistics
from famm_core.results.fitted import Fitted

# A cluster that was not drawn gets this tiny count, so that a sample that lacks a factor's level can be solved.
_TRACE = 1e-7
_CELLS_AT_ONCE = 1 << 22


def bootstrap(fit: Fitted, draws: int, by: Any, seed: int, workers: int) -> Fitted:
    """Give the fit with the covariance of its fixed effects over resampled clusters."""
    draws, seed, workers = (
        whole_number(draws, "draws", 10),
        whole_number(seed, "seed", 0),
        whole_number(workers, "workers", 1),
    )
    solution = fit.solution
    with collect_warnings(), blas_threads_for(0):
        clusters = Clusters.of(fit.frame, _default_grouping(fit) if by is None else by, "by")
        resampler = Resampler.of(fit, clusters)
        resampler.curves.warn_of_rare_terms(clusters)
        with ThreadPoolExecutor(int(workers)) as pool:
            sample = functools.partial(_sample, resampler, int(seed))
            estimates = np.array(list(pool.map(sample, range(draws))))
        estimates -= estimates.mean(axis=0)
        # Resampling sees neither the smoothing bias nor the random effects that all samples share.
        prior = penalty_product(solution.factorisation, without=tuple(resampler.owners))
        fixed = estimates.T @ estimates / (draws - 1) + solution.scale * fixed_sandwich(
            solution.factorisation, prior
        )
        description = f"bootstrap, {draws:,} samples of {clusters.count:,} clusters by {clusters.name}"
        covariance = attrs.evolve(
            AdjustedCovariance.of(solution, fixed, description),
            clusters=clusters.count,
            resampled_parts=tuple(resampler.owners),
        )
        grouping = repr(by) if isinstance(by, str | None) else "by"
        step = f"\nmodel = model.bootstrap({draws}, by={grouping}, seed={seed})"
        origin = attrs.evolve(fit.origin, call=fit.origin.call and fit.origin.call + step)
        return attrs.evolve(
            fit, covariance=covariance, findings=attrs.evolve(fit.findings, zero_tests={}), origin=origin
        )


def _default_grouping(fit: Fitted) -> Any:
    """Resample what errors for the population rest on, and otherwise single curves."""
    if fit.problem is None or not fit.problem.options.for_population:
        return None
    given = fit.problem.options.cluster
    names = [each.clusters.name for each in Groupings.of(fit, None).clustered if each.parts]
    return names[0] if given is None and names and names[0] != "curve" else given


def _sample(resampler: "Resampler", seed: int, number: int) -> Array:
    count = resampler.clusters.count
    drawn = np.random.default_rng([seed, number]).integers(count, size=count)
    return resampler.fixed_effects(np.bincount(drawn, minlength=count))


@attrs.frozen(eq=False)
class Resampler:
    """Refits a model to clusters that are each taken some number of times, without reading the data again.

    Attributes
    ----------
    responses : ndarray, shape (n, L)
        Each curve's ψ'Wz, for the working response z.
    owners : dict
        For each part whose levels are independent and lie within clusters, the cluster of each level.
    """

    fit: Fitted
    clusters: Clusters
    curves: Contributions
    responses: Array
    owners: dict[int, Array]

    @classmethod
    def of(cls, fit: Fitted, clusters: Clusters) -> "Resampler":
        """Reduce the data to what the refits need."""
        curves, owners = Contributions.of(fit, roots=True), {}
        rows = curves.rows
        fitted = project(rows.times(fit.solution.coefficients), rows.psi) * curves.weights[:, None]
        for index, (part, codes) in enumerate(zip(fit.design.parts, rows.codes, strict=True)):
            owner = np.zeros(part.levels, np.intp)
            owner[codes] = clusters.codes
            if index and not part.precisions and np.array_equal(owner[codes], clusters.codes):
                owners[index] = owner
        return cls(fit, clusters, curves, curves.scores + fitted, owners)

    def fixed_effects(self, counts: Array) -> Array:
        """Estimate the fixed effects from `counts` copies of each cluster.

        The k copies of a level have equal coefficients b, and so act as one level with k times the
        data and k times the penalty. In terms of √k b, the penalty is the original one.
        """
        counts, factorisation = np.maximum(counts, _TRACE), self.fit.solution.factorisation
        constraints = tuple(self._constraint(each, counts) for each in factorisation.system.constraints)
        statistics = self._statistics(counts[self.clusters.codes])
        system = attrs.evolve(factorisation.system, statistics=statistics, constraints=constraints)
        try:
            refit = factorise_like(factorisation, system, factorisation.smoothing)
        except np.linalg.LinAlgError:
            raise ModelError(
                f"A sample of the clusters by {self.clusters.name} cannot tell the terms apart. "
                'Merge rare levels, resample a finer grouping, or use cov="cl2".'
            ) from None
        return refit.coefficients[: system.parts[0].width].copy()

    def _constraint(self, constraint: Direction, counts: Array) -> Direction:
        if constraint.part not in self.owners:
            return constraint
        over_levels = constraint.over_levels * np.sqrt(counts[self.owners[constraint.part]])
        return attrs.evolve(constraint, over_levels=over_levels / np.linalg.norm(over_levels))

    def _statistics(self, copies: Array) -> Statistics:
        rows, weights = self.curves.rows, self.curves.weights * copies
        x = [x / np.sqrt(copies)[:, None] if a in self.owners else x for a, x in enumerate(rows.x)]
        rows, size = Rows(rows.design, x, rows.codes, rows.psi), rows.design.t_size
        shared, widths = len(rows.psi) == 1, [part.width for part in rows.design.parts]
        statistics_of = of_complete_curves if shared else of_other_curves
        step = max(_CELLS_AT_ONCE // (size if shared else max(size**2, sum(widths[1:]) * sum(widths))), 1)

        def of_batch(some: Array) -> Statistics:
            batch = rows.take(some)
            working = Working(np.zeros((len(some), size)), weights[some], np.ones((1, size)), shared)
            response = response_sums(batch, self.responses[some] * copies[some, None])
            return attrs.evolve(
                statistics_of(Whitened.of(batch, working, np.empty(0), WHITE)), response=response
            )

        return Statistics.total(
            map(of_batch, np.split(np.arange(len(copies)), range(step, len(copies), step)))
        )
