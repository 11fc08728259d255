"""Each cluster's share of the error of the fixed effects, with the CR2 correction in the marginal model.

The estimate is linear in the response: β̂ = Σ_c T_c y_c, with T_c = N'Φ_c'W_c and N the fixed effects'
columns of H⁻¹. As N has rows for the random effects too, T_c is that of generalised least squares with
them integrated out. With the marginal residuals r = y − Xβ̂, the influence of cluster c is

    ψ_c = T_c (I − X_c T_c)^(−1/2) r_c = (I − T_c X_c)^(−1/2) T_c r_c.

The root is applied by its binomial series, so no matrix is formed for any cluster.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Self

import attrs
import numpy as np
from scipy import sparse

from famm_core.arrays import Array, sum_by
from famm_core.inference.adjusted import fixed_inverse
from famm_core.inference.clusters import Clusters
from famm_core.inference.population.groupings import level_positions
from famm_core.inference.population.sweep import Batch, Sweep
from famm_core.progress import tick
from famm_core.protocols.solver import Factorisation

_MOST_TERMS = 80  # Enough for seven digits at a leverage of 0.8. A cluster with more is all but alone.
_CELLS_AT_ONCE = 1 << 23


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

    def slabs(self, part: int) -> Iterator[tuple[int, Array]]:
        """Give the rows of N for a random part, levels x width x fixed, in slabs with their first levels."""
        own = self.factorisation.system.parts[part]
        step = max(_CELLS_AT_ONCE // (own.width * len(self.inverse)), 1)
        if step >= own.levels:
            if part not in self._whole:
                self._whole[part] = self._rows(part, np.arange(own.levels))
            yield 0, self._whole[part]
            return
        for first in range(0, own.levels, step):
            yield first, self._rows(part, np.arange(first, min(first + step, own.levels)))

    @functools.cached_property
    def _whole(self) -> dict[int, Array]:
        return {}

    def _rows(self, part: int, levels: Array) -> Array:
        return self.factorisation.inverse_blocks(part, levels, 0, np.zeros_like(levels))


@attrs.frozen(eq=False)
class _Pairs:
    """The distinct pairs of a random part's level and a cluster, sorted by level, and each curve's pair."""

    levels: Array
    clusters: Array
    of_curves: Array


@attrs.frozen(eq=False)
class Influence:
    """The maps T_c of one grouping."""

    linearised: LinearisedFit
    clusters: Clusters
    _pairs: dict[int, _Pairs]

    @classmethod
    def of(cls, linearised: LinearisedFit, clusters: Clusters) -> Self:
        """Find which levels each cluster touches."""
        fit, pairs = linearised.sweep.fit, {}
        for part in range(1, len(fit.design.parts)):
            keys = level_positions(fit, part) * clusters.count + clusters.codes
            distinct, positions = np.unique(keys, return_inverse=True)
            pairs[part] = _Pairs(*np.divmod(distinct, clusters.count), positions)
        return cls(linearised, clusters, pairs)

    def of_response(self, on_psi: Callable[[Batch], Array]) -> Array:
        """Give T_c y_c, as clusters x fixed, for the response whose ψ'Wy `on_psi` gives batch by batch."""
        linearised = self.linearised
        parts = linearised.factorisation.system.parts
        fixed = np.zeros((self.clusters.count, parts[0].width))
        by_pair = {a: np.zeros((len(pairs.levels), parts[a].width)) for a, pairs in self._pairs.items()}
        for batch in linearised.sweep:
            shares = batch.rows.spread(on_psi(batch))
            add_by(fixed, self.clusters.codes[batch.curves], shares[0])
            for a, pairs in self._pairs.items():
                add_by(by_pair[a], pairs.of_curves[batch.curves], shares[a])
        total = fixed @ linearised.inverse
        for a, pairs in self._pairs.items():
            for first, rows in linearised.slabs(a):
                some = slice(*np.searchsorted(pairs.levels, [first, first + len(rows)]))
                touched, positions = np.unique(pairs.clusters[some], return_inverse=True)
                order, width = np.argsort(positions, kind="stable"), rows.shape[1]
                columns = (pairs.levels[some][order, None] - first) * width + np.arange(width)
                starts = width * np.r_[0, np.cumsum(np.bincount(positions))]
                entries = by_pair[a][some][order].ravel(), columns.ravel(), starts
                scores = sparse.csr_array(entries, shape=(len(touched), len(rows) * width))
                total[touched] += scores @ rows.reshape(len(rows) * width, -1)
        return total

    def of_residuals(self, restored: tuple[int, ...], inflation: float = 1.0) -> Array:
        """Give T_c r_c, where r is `inflation` times the residuals plus the effects of the `restored` parts."""
        linearised = self.linearised
        fit = linearised.sweep.fit
        # The sweep's residuals are those of the fit's own coefficients.
        added = inflation * (fit.solution.coefficients - linearised.coefficients)
        for part in (fit.design.parts[a] for a in restored):
            added[part.span] += linearised.coefficients[part.span]
        return self.of_response(
            lambda batch: inflation * batch.scores + batch.products(batch.multiples(added[:, None])[:, 0])
        )

    def corrected(self, raw: Array, tolerance: float) -> Array:
        """Give (I − T_c X_c)^(−1/2) times each cluster's row of `raw`."""
        total, term = raw.copy(), raw
        sizes = np.linalg.norm(raw, axis=0)
        sizes += 1e-8 * np.sqrt(
            np.abs(np.diag(self.linearised.inverse)) * self.linearised.sweep.fit.solution.scale
        )
        for order in range(1, _MOST_TERMS):
            tick("correcting for leverage", order)
            term = self._leverage_times(term) * (order - 0.5) / order
            total += term
            if (np.linalg.norm(term, axis=0) <= tolerance * sizes).all():
                break
        return total

    def _leverage_times(self, fixed: Array) -> Array:
        codes = self.clusters.codes
        return self.of_response(lambda batch: batch.products(batch.own_multiples(fixed[codes[batch.curves]])))


def add_by(total: Array, codes: Array, values: Array) -> None:
    """Add rows of `values` to the rows `codes` of `total`, touching no others."""
    distinct, positions = np.unique(codes, return_inverse=True)
    total[distinct] += sum_by(positions, values, len(distinct))
