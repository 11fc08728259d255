"""Each cluster's share of the error of the fixed effects, with the CR2 correction in the marginal model.

The estimate is linear in the response: β̂ = Σ_c T_c y_c, with T_c = N'Φ_c'W_c and N the fixed effects'
columns of H⁻¹. As N has rows for the random effects too, T_c is that of generalised least squares with
them integrated out. With the marginal residuals r = y − Xβ̂, the influence of cluster c is

    ψ_c = T_c (I − X_c T_c)^(−1/2) r_c = (I − T_c X_c)^(−1/2) T_c r_c.

The root is applied by its binomial series, so no matrix is formed for any cluster.
"""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Self

import attrs
import numpy as np
from scipy import sparse

from famm_core.arrays import Array, Matrix, sum_by
from famm_core.design.design import Placement
from famm_core.inference.adjusted import fixed_inverse
from famm_core.inference.clusters import Clusters
from famm_core.inference.population.groupings import level_positions
from famm_core.inference.population.sweep import Batch, Sweep
from famm_core.progress import tick
from famm_core.protocols.solver import Factorisation

_MOST_TERMS = 80  # Enough for seven digits at a leverage of 0.8. A cluster with more is all but alone.
# Among so many clusters, one with less leverage than this is corrected by a factor, to within half a percent.
_MANY_CLUSTERS, _SLIGHT = 1000, 0.01
_ROUGH = 0.01  # A tolerance from which a few clusters with a high leverage do not matter.
_CELLS_AT_ONCE, _CELLS_IN_CACHE = 1 << 23, 1 << 19


@attrs.frozen(eq=False, slots=False)
class LinearisedFit:
    """A fit's data, with coefficients and an H that may belong to other smoothing parameters than its own."""

    sweep: Sweep
    factorisation: Factorisation
    coefficients: Array

    @functools.cached_property
    def inverse(self) -> Array:
        """The fixed effects' block of H⁻¹."""
        return fixed_inverse(self.factorisation)

    @functools.cached_property
    def fixed_penalty(self) -> Array:
        """The diagonal of the fixed effects' S."""
        factorisation, penalty = self.factorisation, np.zeros(len(self.inverse))
        for weight, operator in zip(factorisation.smoothing, factorisation.system.operators, strict=True):
            if not operator.part:
                penalty += weight * operator.level_diagonal()
        return penalty

    def weights_of(self, functions: Array, curves: Array | None) -> Array:
        """Give N times some `functions` of the fixed effects; if `curves` are marked, only for their levels."""
        fit, factorisation = self.sweep.fit, self.factorisation
        weights = np.zeros((fit.design.size, functions.shape[1]))
        if curves is None or 4 * np.count_nonzero(curves) > len(curves):
            weights[: len(functions)] = functions
            return factorisation.solve(weights)
        weights[: len(functions)] = self.inverse @ functions
        size = factorisation.reduced(0, np.zeros(1, np.intp), functions.T[:1]).shape[1]
        reduced = factorisation.from_reduced(np.eye(size)) @ functions
        for a, part in list(enumerate(fit.design.parts))[1:]:
            levels = np.unique(level_positions(fit, a)[curves])
            for k, unit in enumerate(np.eye(part.width)):
                part.by_level(weights)[levels, k] = (
                    factorisation.reduced(a, levels, np.tile(unit, (len(levels), 1))) @ reduced
                )
        return weights

    def slabs(self, part: int) -> Iterator[tuple[int, Array]]:
        """Give the rows of N for a random part, levels x width x fixed, in slabs with their first levels."""
        own = self.factorisation.system.parts[part]
        step = max(_CELLS_AT_ONCE // (own.width * len(self.inverse)), 1)
        for first in range(0, own.levels, step):
            levels = np.arange(first, min(first + step, own.levels))
            yield first, self.factorisation.inverse_blocks(part, levels, 0, np.zeros_like(levels))


@attrs.frozen(eq=False)
class Influence:
    """The maps T_c of one grouping."""

    linearised: LinearisedFit
    clusters: Clusters

    @classmethod
    def of(cls, linearised: LinearisedFit, clusters: Clusters) -> Self:
        """Take the clusters of one grouping."""
        return cls(linearised, clusters)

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
        fit = linearised.sweep.fit
        # The sweep's residuals are those of the fit's own coefficients.
        added = inflation * (fit.solution.coefficients - linearised.coefficients)
        for part in (fit.design.parts[a] for a in restored):
            added[part.span] += linearised.coefficients[part.span]
        return lambda batch: inflation * batch.scores + batch.products(batch.multiples(added[:, None])[:, 0])

    def _pieces(self) -> Iterator["_SomeClusters"]:
        """Take few enough clusters at once to stay in the cache, unless that means reading the curves again."""
        linearised, codes = self.linearised, self.clusters.codes
        fixed, sweep = len(linearised.inverse), linearised.sweep
        step = max(_CELLS_IN_CACHE // (fixed + sweep.fit.design.t_size), 2 * fixed)
        if not sweep.is_kept or len(codes) <= step:
            yield _SomeClusters(linearised, np.arange(self.clusters.count), codes, sweep)
            return
        order = np.argsort(codes, kind="stable")
        cuts = np.unique(np.searchsorted(codes[order], codes[order[step::step]]))
        for curves in np.split(order, cuts[cuts > 0]):
            own = np.arange(codes[curves[0]], codes[curves[-1]] + 1)
            yield _SomeClusters(linearised, own, codes, sweep.of_curves(curves))


@attrs.frozen(eq=False)
class _Gathering:
    """A batch, with the sparse maps that add its curves up by cluster.

    Attributes
    ----------
    clusters : ndarray
        Those that it touches.
    pairs : list of ndarray
        For each part, the distinct pairs of a position among those clusters and a level, as 2 x pairs.
    covariates : dict
        For each block, the matrix of (pairs x covariates) x curves.
    """

    batch: Batch
    clusters: Array
    pairs: list[Array]
    covariates: dict[Placement, Matrix]

    @classmethod
    def of(cls, batch: Batch, owners: Array) -> Self:
        rows, pairs, covariates = batch.rows, [], {}
        clusters, owners = np.unique(owners, return_inverse=True)
        for a, part in enumerate(rows.design.parts):
            keys, positions = np.unique(owners * part.levels + rows.codes[a], return_inverse=True)
            pairs.append(np.array(np.divmod(keys, part.levels)))
            for placement in rows.design.placements_of(a):
                x = rows.x[a][:, placement.x_columns]
                places = positions[:, None] * x.shape[1] + np.arange(x.shape[1])
                entries = x.ravel(), places.ravel(), np.arange(len(x) + 1) * x.shape[1]
                covariates[placement] = sparse.csc_array(entries, shape=(len(keys) * x.shape[1], len(x)))
        return cls(batch, clusters, pairs, covariates)

    def reduced(self, factorisation: Factorisation, on_psi: Array) -> Array:
        """Give each cluster's T_c y_c in the solver's reduced form, from each curve's ψ'Wy."""
        design, total = self.batch.rows.design, None
        for a, (owners, levels) in enumerate(self.pairs):
            sums = np.empty((len(levels), design.parts[a].width))
            for each in design.placements_of(a):
                sums[:, each.coefficients] = (self.covariates[each] @ on_psi[:, each.t_columns]).reshape(
                    len(sums), -1
                )
            own = factorisation.reduced(a, levels, sums)
            own = own if len(own) == len(self.clusters) else sum_by(owners, own, len(self.clusters))
            total = own if total is None else np.add(total, own, out=total)
        assert total is not None
        return total

    def fitted(self, fixed: Array) -> Array:
        """Give each curve's ψ'WXβ, where β is its cluster's row of `fixed`."""
        design = self.batch.rows.design
        multiples = np.zeros((len(self.batch.curves), design.t_size))
        for each in design.placements_of(0):
            matrix = self.covariates[each].T
            multiples[:, each.t_columns] += matrix @ fixed[:, each.coefficients].reshape(matrix.shape[1], -1)
        return self.batch.products(multiples)


@attrs.frozen(eq=False)
class _SomeClusters:
    """Some `clusters` in rising order, the cluster of every training curve, and batches that hold their curves."""

    linearised: LinearisedFit
    clusters: Array
    codes: Array
    batches: Iterable[Batch]

    def reduced(self, on_psi: Callable[[Batch], Array]) -> Array:
        gatherings = (_Gathering.of(batch, self.codes[batch.curves]) for batch in self.batches)
        return self._total(self.clusters, gatherings, lambda each: on_psi(each.batch))

    def corrected(self, raw: Array, tolerance: float, clusters: Array) -> Array:
        """Sum the series for some of the clusters, dropping those for which it has converged once they are most."""
        linearised, total, term, active = self.linearised, raw.copy(), raw, np.arange(len(raw))
        least = 1e-16 * np.abs(np.diag(linearised.inverse)) * linearised.sweep.fit.solution.scale
        weights = 1 / (np.einsum("cp,cp->p", raw, raw) + least + 1e-300)
        first = before = np.sqrt(np.einsum("cp,cp,p->c", raw, raw, weights))
        leverage_times = self._leverage(clusters)
        for order in range(1, _MOST_TERMS):
            tick("correcting for leverage", order)
            term = leverage_times(term * ((order - 0.5) / order))
            total[active if len(active) < len(raw) else slice(None)] += term
            sizes = np.sqrt(np.einsum("cp,cp,p->c", term, term, weights))
            # The terms fall about geometrically, by at least twice their ratio so far.
            unfinished = sizes * np.minimum(4 * sizes, before) > tolerance * first[active] * before
            if not unfinished.any():
                break
            before = sizes
            if 2 * unfinished.sum() < len(active) > 100:
                active, term, before = active[unfinished], term[unfinished], sizes[unfinished]
                leverage_times = self._leverage(clusters[active])
        return total

    def _leverage(self, clusters: Array) -> Callable[[Array], Array]:
        """Give the function that multiplies a row for each of some clusters by its T_c X_c."""

        def gatherings() -> Iterator[_Gathering]:
            for batch in self.batches:
                if len(clusters) < len(self.clusters):
                    batch = batch.take(np.flatnonzero(np.isin(self.codes[batch.curves], clusters)))
                if len(batch.curves):
                    batch = batch.condensed(self.codes[batch.curves])
                    yield _Gathering.of(batch, self.codes[batch.curves])

        kept = list(gatherings()) if self.linearised.sweep.is_kept else None

        def times(fixed: Array) -> Array:
            def fitted(each: _Gathering) -> Array:
                whole = len(each.clusters) == len(clusters)
                return each.fitted(fixed if whole else fixed[np.searchsorted(clusters, each.clusters)])

            return self.linearised.factorisation.from_reduced(
                self._total(clusters, kept or gatherings(), fitted)
            )

        return times

    def _total(
        self, clusters: Array, gatherings: Iterable[_Gathering], on_psi: Callable[[_Gathering], Array]
    ) -> Array:
        total = None
        for each in gatherings:
            own = each.reduced(self.linearised.factorisation, on_psi(each))
            if total is None and len(own) == len(clusters):
                total = own
            else:
                total = np.zeros((len(clusters), own.shape[1])) if total is None else total
                total[np.searchsorted(clusters, each.clusters)] += own
        assert total is not None
        return total


def add_by(total: Array, codes: Array, values: Array) -> None:
    """Add rows of `values` to the rows `codes` of `total`, touching no others."""
    distinct, positions = np.unique(codes, return_inverse=True)
    total[distinct] += sum_by(positions, values, len(distinct))
