"""The independent subjects of a fit, and what each adds to the error of a curve."""

import functools
from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.inference.answers.estimand import Estimand
from famm_core.inference.clusters import Clusters
from famm_core.inference.population.covariance import population_covariance
from famm_core.inference.population.groupings import Grouping, Groupings
from famm_core.inference.population.influence import Influence
from famm_core.inference.population.linearised import LinearisedFit
from famm_core.inference.population.local_design import LocalDesign
from famm_core.results.fitted import Fitted
from famm_core.results.satterthwaite import Leverages

_TOLERANCE = 1e-6
_PIECES = 20


def groupings_of(fit: Fitted) -> Groupings:
    """Give the groupings that the fit's formula and its ``cluster=`` imply."""
    _ = fit.training
    return Groupings.of(fit, fit.problem.options.cluster if fit.problem else None)


def with_population_errors(fit: Fitted) -> Fitted:
    """Give the fit with the errors of ``cov="cr2"``."""
    if fit.covariance.satterthwaite is not None and fit.has_robust_errors:
        return fit
    _ = fit.training
    cluster = fit.problem.options.cluster if fit.problem else None
    return attrs.evolve(fit, covariance=population_covariance(fit, cluster))


@attrs.frozen(eq=False, slots=False)
class Subjects:
    """The clusters of the outermost grouping."""

    linearised: LinearisedFit
    grouping: Grouping

    @classmethod
    def of(cls, fit: Fitted) -> Self | None:
        """Give None unless all dependence lies within one grouping."""
        groupings = groupings_of(fit)
        if len(groupings.clustered) != 1 or groupings.modelled:
            return None
        return cls(LinearisedFit.of(fit), groupings.clustered[0])

    @property
    def clusters(self) -> Clusters:
        """Each curve's subject."""
        return self.grouping.clusters

    def influence(self, curve: Estimand) -> Array:
        """Give each subject's CR2 influence curve ψ_c(t), whose squares add up to the sampling variance."""
        return (curve.combination @ self._influence.T).T @ curve.rows.T

    def least_seen(self, t: Array) -> float:
        """Give the least share of the subjects that have a point in a piece of t, among the pieces that `t` spans."""
        fit, start = self.linearised.sweep.fit, 0
        grid = fit.frame.grid
        edges = np.array([piece[0] for piece in np.array_split(grid, min(len(grid), _PIECES))[1:]])
        seen = np.zeros((self.clusters.count, len(edges) + 1), bool)
        for batch in fit.frame.batches():
            points = np.broadcast_to(batch.t, batch.observed.shape)[batch.observed]
            owners = self.clusters.codes[start + np.nonzero(batch.observed)[0]]
            seen[owners, np.searchsorted(edges, points, side="right")] = True
            start += len(batch)
        return float(seen.mean(axis=0)[np.searchsorted(edges, t, side="right")].min())

    def dependence(self, curve: Estimand) -> tuple[Array, Array]:
        """Give v and F, such that the working model gives the ψ_c the covariance diag(v + |F_c|²) − FF'.

        The shares v of the variance add up to 1.
        """
        x = curve.x.mean(axis=0)
        shares = (self._leverages.shares[0] @ x @ x).clip(0)
        total = shares.sum() or 1
        return shares / total, self._leverages.spills[0] @ x / np.sqrt(total)

    @functools.cached_property
    def _influence(self) -> Array:
        influence = Influence(self.linearised, self.clusters)
        return influence.corrected(influence.of_residuals(self.grouping.parts), _TOLERANCE)

    @functools.cached_property
    def _leverages(self) -> Leverages:
        local = LocalDesign.of_means(self.linearised.sweep.fit)
        return local.leverages(self.linearised, self.clusters, pool=False)
