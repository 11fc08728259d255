"""Cluster-robust errors: V = H⁻¹KH⁻¹ with K = UU' + σ²S."""

import functools
import itertools

import attrs
import numpy as np

from famm_core.arrays import Array, Matrix
from famm_core.errors import ModelError, warn
from famm_core.fitting.statistics import Sums, pair_name
from famm_core.inference.grouping import enclosing, levels_of, units_of
from famm_core.inference.scores import cluster_scores
from famm_core.protocols.solver import Factorisation, refactorise
from famm_core.results.fitted import Fitted

_FEW_CLUSTERS = 20
_NUDGE = 1e-5
_CELLS_AT_ONCE = 1 << 23
_MOST_DENSE_CELLS = 1 << 28


@attrs.frozen(eq=False, slots=False)
class SandwichCovariance:
    """The sandwich, by solves where that is cheap, and for random effects as −d/dε (H + εK)⁻¹.

    Attributes
    ----------
    scores : sparse array
        U, with the small-sample factor in it.
    levels : ndarray or None
        Each cluster's one level in each part, if every cluster has only one. UU' then has H's own sparsity.
    """

    factorisation: Factorisation
    scale: float
    scores: Matrix
    levels: Array | None
    description: str

    @property
    def units(self) -> int:
        """The number of clusters."""
        return self.scores.shape[1]

    def meat_times(self, right: Array, smoothing: Array) -> Array:
        """Multiply by K, with the penalty at `smoothing`."""
        penalty = self.factorisation.system.penalty_times(smoothing, right)
        return self.scores @ (self.scores.T @ right) + self.scale * penalty

    def times(self, right: Array) -> Array:
        """Multiply by V."""
        solve = self.factorisation.solve
        return solve(self.meat_times(solve(right), self.factorisation.smoothing))

    def blocks(self, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        """Give blocks of V."""
        if a == b == 0:
            return np.broadcast_to(self._fixed, (len(levels_a), *self._fixed.shape))
        less, more = (each.inverse_blocks(a, levels_a, b, levels_b) for each in self._nudged)
        blocks = self.scale * (less - more) / (2 * _NUDGE)
        if self.levels is None:
            left, right = (self.factorisation.system.parts[k].by_level(self._influence) for k in (a, b))
            for some in np.array_split(
                np.arange(len(blocks)), blocks[:, 0].size * self.units // _CELLS_AT_ONCE + 1
            ):
                blocks[some] += left[levels_a[some]] @ right[levels_b[some]].transpose(0, 2, 1)
        return blocks

    @functools.cached_property
    def _fixed(self) -> Array:
        system = self.factorisation.system
        size, width = system.layout.size, system.parts[0].width
        step = max(_CELLS_AT_ONCE // size, 1)
        slabs = (np.eye(size, min(step, width - first), -first) for first in range(0, width, step))
        fixed = np.hstack([np.empty((width, 0)), *(self.times(units)[:width].copy() for units in slabs)])
        return (fixed + fixed.T) / 2

    @functools.cached_property
    def _influence(self) -> Array:
        """H⁻¹U."""
        if self.scores.shape[0] * self.units > _MOST_DENSE_CELLS:
            raise ModelError(
                "Robust errors that involve random effects need fewer clusters than these, or clusters that lie "
                "within one level of each. Ask for the fixed effects alone, with random=False."
            )
        return self.factorisation.solve(self.scores.toarray())

    @functools.cached_property
    def _nudged(self) -> list[Factorisation]:
        """H ∓ εK/σ², with UU' left out where it does not fit H's sparsity."""
        own, products = self.factorisation, {} if self.levels is None else self._products(self.levels)
        nudged = []
        for step in (-_NUDGE, _NUDGE):
            added = {
                name: Sums(sums.keys, sums.values * (step / self.scale)) for name, sums in products.items()
            }
            system = attrs.evolve(own.system, statistics=own.system.statistics.plus(added))
            nudged.append(refactorise(own, system, own.smoothing * (1 + step)))
        return nudged

    def _products(self, levels: Array) -> dict[str, Sums]:
        parts, entries = self.factorisation.system.parts, self.scores.tocoo()
        scores = [np.zeros((self.units, part.width)) for part in parts]
        for part, own in zip(parts, scores, strict=True):
            inside = (entries.row >= part.offset) & (entries.row < part.span.stop)
            own[entries.col[inside], (entries.row[inside] - part.offset) % max(part.width, 1)] = entries.data[
                inside
            ]
        products = {pair_name(0, 0): Sums(np.zeros(1, np.intp), (scores[0].T @ scores[0])[None])}
        for b, a in itertools.combinations_with_replacement(range(len(parts)), 2):
            if a:
                keys = levels[a] * parts[b].levels + levels[b]
                products[pair_name(a, b)] = Sums.of(keys, scores[a][:, :, None] * scores[b][:, None])
        return products


def sandwich(fit: Fitted, cluster: object, *, adjusted: bool) -> SandwichCovariance:
    """Estimate the covariance from the clusters' scores; `adjusted` for CL2."""
    clusters = units_of(fit, cluster, "cluster")
    count = int(clusters.max()) + 1
    if count < _FEW_CLUSTERS and not adjusted:
        warn(f'With only {count} clusters, robust errors tend to be too small. Consider cov="cl2".')
    scores = cluster_scores(fit, clusters, adjusted=adjusted) * (
        1 if adjusted else np.sqrt(count / (count - 1))
    )
    levels = [enclosing(clusters, levels_of(fit, part), count) for part in range(len(fit.design.parts))]
    nested = None if any(each is None for each in levels) else np.array(levels)
    what = "curves" if cluster is None else f"levels of {cluster}" if isinstance(cluster, str) else "clusters"
    description = f"cluster-robust{' (CL2)' * adjusted} over {count:,} {what}"
    return SandwichCovariance(fit.solution.factorisation, fit.solution.scale, scores, nested, description)
