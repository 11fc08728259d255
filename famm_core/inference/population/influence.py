"""Each cluster's share of the error of the fixed effects, with the CR2 correction in the marginal model.

The estimate is linear in the response: β̂ = Σ_c T_c y_c, with T_c = N'Φ_c'W_c and N the fixed effects'
columns of H⁻¹. As N has rows for the random effects too, T_c is that of generalised least squares with
them integrated out. With the marginal residuals r = y − Xβ̂, the influence of cluster c is

    ψ_c = T_c (I − X_c T_c)^(−1/2) r_c = (I − T_c X_c)^(−1/2) T_c r_c.

The root is applied by its binomial series, so no matrix is formed for any cluster.
"""

from collections.abc import Callable, Iterator

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.inference.clusters import Clusters
from famm_core.inference.population.batch import Batch
from famm_core.inference.population.cluster_maps import SomeClusters
from famm_core.inference.population.linearised import LinearisedFit

# Among so many clusters, one with less leverage than this is corrected by a factor, to within half a percent.
_MANY_CLUSTERS, _SLIGHT = 1000, 0.01
_ROUGH = 0.01  # A tolerance from which a few clusters with a high leverage do not matter.
_CELLS_IN_CACHE = 1 << 19


@attrs.frozen(eq=False, repr=False)
class Influence:
    """The maps T_c of one grouping."""

    linearised: LinearisedFit
    clusters: Clusters

    def of_residuals(self, restored: tuple[int, ...], inflation: float = 1.0) -> Array:
        """Give T_c r_c, where r is `inflation` times the residuals plus the effects of the `restored` parts."""
        residuals = self._residuals(restored, inflation)
        return self.linearised.factorisation.from_reduced(
            np.vstack([some.reduced(residuals) for some in self._pieces()])
        )

    def corrected(self, raw: Array, tolerance: float) -> Array:
        """Give (I − T_c X_c)^(−1/2) times each cluster's row of `raw`."""
        return np.vstack(
            [some.corrected(raw[some.clusters], tolerance, some.clusters) for some in self._pieces()]
        )

    def covariance(
        self, restored: tuple[int, ...], inflation: float, tolerance: float, left_out: Array | None
    ) -> Array:
        """Give Σ_c ψ_c ψ_c', but for the clusters that are `left_out`."""
        residuals, factors = self._residuals(restored, inflation), self._simple_corrections(tolerance)
        factors = factors if left_out is None else np.where(left_out, 0, factors)
        from_reduced, total, simple = (
            self.linearised.factorisation.from_reduced,
            0 * self.linearised.inverse,
            None,
        )
        for some in self._pieces():
            reduced, exact = some.reduced(residuals), np.isnan(factors[some.clusters])
            if exact.any():
                shares = some.corrected(from_reduced(reduced[exact]), tolerance, some.clusters[exact])
                total += shares.T @ shares
            if (own := np.nan_to_num(factors[some.clusters])).any():
                reduced *= own[:, None]
                simple = (
                    reduced.T @ reduced if simple is None else np.add(simple, reduced.T @ reduced, out=simple)
                )
        return total if simple is None else total + from_reduced(from_reduced(simple).T)

    def _simple_corrections(self, tolerance: float) -> Array:
        """Give a factor for each cluster whose leverage is slight, and NaN for the others."""
        sweep, count = self.linearised.sweep, self.clusters.count
        fit = sweep.fit
        if tolerance >= _ROUGH and len(set(fit.design.parts[0].x_index)) < tolerance * count:
            return np.ones(count)
        # Otherwise a cluster may also stand out by where its points lie, or by their weights.
        alike = (
            fit.solution.family.linear and fit.training.complete.all() and not fit.design.has_point_margins
        )
        if count < _MANY_CLUSTERS or not alike:
            return np.full(count, np.nan)
        leverages = sweep.leverages(self.clusters)
        return np.where(leverages < _SLIGHT, 1 + leverages / 2, np.nan)

    def _residuals(self, restored: tuple[int, ...], inflation: float) -> Callable[[Batch], Array]:
        linearised = self.linearised
        taken = linearised.coefficients - linearised.sweep.subtracted
        for part in (linearised.factorisation.system.parts[a] for a in restored):
            taken[part.span] -= linearised.coefficients[part.span] / inflation
        return lambda batch: inflation * batch.scores_beyond(taken)

    def _pieces(self) -> Iterator[SomeClusters]:
        """Take few enough clusters at once to stay in the cache, unless that means reading the curves again."""
        linearised, codes = self.linearised, self.clusters.codes
        fixed, sweep = len(linearised.inverse), linearised.sweep
        step = max(_CELLS_IN_CACHE // (fixed + sweep.fit.design.t_size), 2 * fixed)
        if not sweep.is_kept or len(codes) <= step:
            yield SomeClusters(linearised, np.arange(self.clusters.count), codes, sweep)
            return
        order = np.argsort(codes, kind="stable")
        cuts = np.unique(np.searchsorted(codes[order], codes[order[step::step]]))
        for curves in np.split(order, cuts[cuts > 0]):
            own = np.arange(codes[curves[0]], codes[curves[-1]] + 1)
            yield SomeClusters(linearised, own, codes, sweep.of_curves(curves))
