"""The scalar model that the fixed effects form near a point of t, and its clusters' leverages."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.design.design import Design
from famm_core.design.rows import t_margin_rows
from famm_core.errors import collect_warnings
from famm_core.inference.clusters import Clusters
from famm_core.inference.population.linearised import LinearisedFit
from famm_core.results.fitted import Fitted
from famm_core.results.satterthwaite import Leverages, Satterthwaite, Source, covariate_columns

_MOST_NODES, _SOME_NODES = 12, 5
_NEARLY_COMPLETE, _FEW_CLUSTERS = 0.95, 20
_MOST_POINTS, _CELLS_AT_ONCE = 400, 1 << 16
_MOST_CELLS = 1 << 22  # of the leverages, which a saved model holds
_MOST_CLUSTERS, _FEWEST_KEPT = 500, 50
# Smoothing along t lowers every leverage a little, but hardly that of the components which make up the
# error. So a direction that keeps this share of its variance counts as unpenalised.
_UNPENALISED = 0.7
_MOST_LEVERAGE = 0.999
# A cluster's residuals cannot show the error of what it decides alone. Those of two can, but so poorly that
# they are given up where an effect would have fewer degrees of freedom than this.
_ALONE, _ONE_OF_TWO, _LEAST_FREEDOM = 0.85, 0.4, 1.5


@attrs.frozen(eq=False, repr=False)
class LocalDesign:
    """Some `nodes` of t, and at each the p x q matrix that turns the fixed coefficients into β(t)."""

    nodes: Array
    picks: Array

    @classmethod
    def of(cls, fit: Fitted, clusters: Sequence[int]) -> Self:
        """Place nodes evenly among the points, for groupings with so many `clusters`."""
        design, grid = fit.design, fit.frame.grid
        columns = max(each.stop for each in covariate_columns(design).values())
        affordable = _MOST_CELLS // (min(max(clusters, default=1), _MOST_CLUSTERS) * columns**2)
        count = int(np.clip(affordable, 1, min(_nodes_needed(fit, clusters), len(grid))))
        places = np.linspace(0, len(grid) - 1, count).round().astype(int) if count > 2 else [len(grid) // 2]
        return cls(grid[places], values_at(design, grid[places]))

    @classmethod
    def of_means(cls, fit: Fitted) -> Self:
        """Take the effects' means over t, which smoothing leaves alone, unlike their values at a point."""
        points = fit.grid[:: len(fit.grid) // _MOST_POINTS + 1]
        pieces = np.array_split(points, len(points) * fit.design.parts[0].width // _CELLS_AT_ONCE + 1)
        picks = np.sum([values_at(fit.design, each).sum(axis=0) for each in pieces if each.size], axis=0)
        return cls(points[:1], picks[None] / len(points))

    def for_leverages(self, fit: Fitted) -> Self:
        """Give the design in which to measure leverages: that of the means, if all t are alike.

        At one point, terms that are smoothed differently would make the groups of a balanced design look unequal.
        """
        design = fit.design
        alike = fit.solution.family.linear and fit.training.complete.all() and not design.has_point_margins
        return self.of_means(fit) if alike and len(design.parts) == len(self.nodes) == 1 else self

    def covariances(self, fixed: Array) -> Array:
        """Turn a covariance of the fixed coefficients into that of β(t) at each node."""
        return self.picks.transpose(0, 2, 1) @ fixed @ self.picks

    def leverages(self, linearised: LinearisedFit, clusters: Clusters, *, pool: bool = True) -> Leverages:
        """Give each cluster's share D_c of the local covariance M, and W_c = B_c(I − B_c)^(−1/2) M^(1/2)."""
        return self._measured(linearised, clusters, pool)[0]

    def without_lone_clusters(self, linearised: LinearisedFit, clusters: Clusters) -> tuple[Leverages, Array]:
        """Give the leverages but for clusters that decide an effect alone or all but, and mark those."""
        found, largest, codes = self._measured(linearised, clusters, True)
        design = linearised.sweep.fit.design
        whole = Satterthwaite(self.nodes, (Source(self.covariances(linearised.inverse), found),))
        weak = any(whole.typical(design, each) < _LEAST_FREEDOM for each in design.placements_of(0))
        alone = np.median(largest, axis=0) > (_ONE_OF_TWO if weak else _ALONE)
        others, first_curves = ~alone[:, None, None], np.unique(clusters.codes, return_index=True)[1]
        return Leverages(found.shares * others, found.spills * others, found.copies), alone[
            codes[first_curves]
        ]

    def _measured(
        self, linearised: LinearisedFit, clusters: Clusters, pool: bool
    ) -> tuple[Leverages, Array, Array]:
        """Give the leverages, the largest of each cluster at each node, and each curve's place among them."""
        nodes, fixed, columns = self.picks.shape
        kept = int(np.clip(_MOST_CELLS // (nodes * columns**2), _FEWEST_KEPT, _MOST_CLUSTERS))
        codes, copies = _pooled(linearised, clusters, kept if pool else clusters.count)
        pooled = len(copies) < clusters.count
        # D_c = l'T_c X_c M l pairs the whole of N with its fixed rows alone.
        weights = linearised.weights_of(np.hstack(list(self.picks)), codes < kept if pooled else None)
        weights, shares = (
            weights.reshape(-1, nodes, columns),
            np.zeros((len(copies), nodes, columns, columns)),
        )
        for whole in linearised.sweep:
            whole = whole.take(np.flatnonzero(codes[whole.curves] < kept)) if pooled else whole
            whole = (
                whole.take(np.argsort(codes[whole.curves], kind="stable"))
                if whole.shared is not None
                else whole
            )
            for batch in whole.split(nodes * columns) if len(whole.curves) else ():
                owners, own = batch.paired(codes[batch.curves], weights, weights[:fixed])
                shares[owners] += own
        if pooled:  # All shares add up to l'(M − MSM)l.
            own = weights[:fixed].swapaxes(0, 1)
            total = (self.picks - linearised.fixed_penalty[:, None] * own).swapaxes(1, 2) @ own
            shares[-1] = total - shares.sum(axis=0)
        shares = ((shares + shares.swapaxes(2, 3)) / 2).swapaxes(0, 1) / copies[:, None, None]
        by_node = map(_spills, shares, [copies] * nodes, self.covariances(linearised.inverse))
        spills, largest = map(np.array, zip(*by_node, strict=True))
        return Leverages(shares, spills, copies), largest, codes


def _nodes_needed(fit: Fitted, clusters: Sequence[int]) -> int:
    """Give more nodes the more the design changes along t."""
    design, frame = fit.design, fit.frame
    if not clusters:
        return 1
    observed = frame.counts.mean() / len(frame.grid)
    if design.has_point_margins or not fit.solution.family.linear or observed < _NEARLY_COMPLETE:
        return _MOST_NODES
    # The prior of a random effect changes a little along t, which matters only where clusters are few.
    few = len(design.parts) > 1 and min(clusters) < _FEW_CLUSTERS
    return _SOME_NODES if few or not fit.training.complete.all() else 1


def values_at(design: Design, t: Array) -> Array:
    """Give, for each t, the p x q matrix that turns the fixed coefficients into each covariate's effect."""
    columns = covariate_columns(design)
    picks = np.zeros((len(t), design.parts[0].width, max(each.stop for each in columns.values())))
    for placement, own in columns.items():
        with collect_warnings(silent=True):
            t_rows = t_margin_rows(design.t_bases[placement.t_basis], t[None])[0]
        picks[:, placement.coefficients, own] = np.kron(np.eye(own.stop - own.start), t_rows[:, :, None])
    return picks


def _spills(shares: Array, copies: Array, covariance: Array) -> tuple[Array, Array]:
    """Give each cluster's W_c, and its largest leverage."""
    sizes = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1))
    values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    spanned = values > 1e-13 * values.max()
    whitening = vectors[:, spanned] / np.sqrt(values[spanned]) / sizes[:, None]
    kept, rotation = np.linalg.eigh(whitening.T @ np.tensordot(copies, shares, 1) @ whitening)
    scale = np.sqrt(np.maximum(kept, _UNPENALISED))
    whitening = whitening @ rotation / scale
    root = (scale**2)[:, None] * whitening.T @ covariance
    leverages, directions = np.linalg.eigh(whitening.T @ shares @ whitening)
    leverages = leverages.clip(0, _MOST_LEVERAGE)
    spills = (directions * (leverages / np.sqrt(1 - leverages))[:, None]) @ directions.swapaxes(1, 2) @ root
    return np.pad(spills, ((0, 0), (0, len(covariance) - len(root)), (0, 0))), leverages[:, -1]


def _pooled(linearised: LinearisedFit, clusters: Clusters, kept: int) -> tuple[Array, Array]:
    """Keep the clusters with the most unusual covariates, and let their mean stand for the others."""
    if clusters.count <= kept:
        return clusters.codes, np.ones(clusters.count)
    leverages = linearised.sweep.leverages(clusters)
    ranks = np.argsort(np.argsort(-leverages, kind="stable")).clip(max=kept)
    return ranks[clusters.codes], np.bincount(ranks).astype(float)
