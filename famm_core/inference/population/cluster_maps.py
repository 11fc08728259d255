"""The maps T_c and T_c X_c of some clusters, applied to all of them at once."""

from collections.abc import Callable, Iterable, Iterator
from typing import Self

import attrs
import numpy as np
from scipy import sparse

from famm_core.arrays import Array, Matrix, sum_by
from famm_core.design.design import Placement
from famm_core.inference.population.batch import Batch
from famm_core.inference.population.linearised import LinearisedFit
from famm_core.progress import tick
from famm_core.protocols.solver import Factorisation

_MOST_TERMS = 80  # Enough for seven digits at a leverage of 0.8. A cluster with more is all but alone.


@attrs.frozen(eq=False, repr=False)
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


@attrs.frozen(eq=False, repr=False)
class SomeClusters:
    """Some `clusters` in rising order, the cluster of every training curve, and batches that hold their curves."""

    linearised: LinearisedFit
    clusters: Array
    codes: Array
    batches: Iterable[Batch]

    def reduced(self, on_psi: Callable[[Batch], Array]) -> Array:
        """Give T_c y_c in the solver's reduced form, for the response whose ψ'Wy `on_psi` gives batch by batch."""
        gatherings = (_Gathering.of(batch, self.codes[batch.curves]) for batch in self.batches)
        return self._total(self.clusters, gatherings, lambda each: on_psi(each.batch))

    def corrected(self, raw: Array, tolerance: float, clusters: Array) -> Array:
        """Sum CR2's series for some of the clusters, dropping those for which it has converged once they are most."""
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
