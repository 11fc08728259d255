"""CL2: each cluster's residuals, inflated by (I − P_c)^(-1/2) for its block P_c of the hat matrix."""

import itertools
from collections.abc import Iterator
from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array, Matrix, row_tensor
from famm_core.errors import ModelError
from famm_core.fitting.fixed_inverse import fixed_inverse
from famm_core.inference.clusters import Clusters, Contributions
from famm_core.inference.inflation import inflation, inflation_by_lanczos
from famm_core.progress import tick
from famm_core.protocols.solver import Factorisation

_MOST_RANDOM_COEFFICIENTS = 4000
_CURVES_AT_ONCE = 64
_CELLS_AT_ONCE, _PAIRS_AT_ONCE = 1 << 19, 512  # for a batch of clusters: numbers, and pairs of levels in H⁻¹
_SPARE_STEPS = 30  # of Lanczos's method, beyond one for each random coefficient
_FEWEST_ALIKE = 4  # Fewer clusters are quicker one by one.


def inflated_scores(factorisation: Factorisation, curves: Contributions, clusters: Clusters) -> Matrix:
    """Give the G x p matrix whose rows are Φ_c'(I − P_c)^(-1/2) r_c.

    With D'D = Φ_c'Φ_c and C = H⁻¹ on the coefficients that the cluster touches, this is
    u + D'g(DCD')DCu for g(x) = ((1 − x)^(-1/2) − 1)/x, which needs no matrix of points by points.
    """
    scores, fixed = curves.by_cluster(clusters), factorisation.system.parts[0].width
    scores.sort_indices()
    # A row stores each coefficient of each level that it touches, even where the score is zero.
    sizes = np.diff(scores.indptr)
    if sizes.max() - fixed > _MOST_RANDOM_COEFFICIENTS:
        raise ModelError(
            f"A cluster of {clusters.name} spans {sizes.max():,} coefficients, too many for CL2. "
            'Use cov="cluster", or a finer grouping.'
        )
    among_fixed, done = fixed_inverse(factorisation), 0
    for chosen, members, levels in _alike(curves, clusters):
        tick("correcting for leverage", done, clusters.count)
        cells = scores.indptr[chosen, None] + np.arange(sizes[chosen[0]])
        inverse = _Inverse.of(factorisation, among_fixed, levels)
        scores.data[cells] += _corrections(curves, members, levels, inverse, scores.data[cells])
        done += len(chosen)
    return scores


def _alike(curves: Contributions, clusters: Clusters) -> Iterator[tuple[Array, Array, list[Array]]]:
    """Give batches of clusters with equal numbers of curves and of levels, with those curves and levels."""
    design, lists, counts = (
        curves.rows.design,
        [np.argsort(clusters.codes, kind="stable")],
        [np.bincount(clusters.codes)],
    )
    for part, codes in zip(design.parts, curves.rows.codes, strict=True):
        owners, levels = np.divmod(np.unique(clusters.codes * part.levels + codes), part.levels)
        lists.append(levels)
        counts.append(np.bincount(owners))
    starts, shapes = np.cumsum(counts, axis=1) - counts, np.array(counts)
    order = np.lexsort(shapes)
    for same in np.split(order, np.flatnonzero(np.diff(shapes[:, order]).any(axis=0)) + 1):
        shape = shapes[:, same[0]]
        random = shape[2:] @ [part.width for part in design.parts[1:]]
        cells = shape[0] * design.t_size * (random + _SPARE_STEPS) + random * (design.parts[0].width + random)
        step = max(int(min(_CELLS_AT_ONCE // cells, _PAIRS_AT_ONCE // shape[1:].max() ** 2)), 1)
        for chosen in np.array_split(same, -(-len(same) // step)):
            members, *own = (
                each[start[chosen, None] + np.arange(size)]
                for each, start, size in zip(lists, starts, shape, strict=True)
            )
            yield chosen, members, own


def _corrections(
    curves: Contributions, members: Array, levels: list[Array], inverse: "_Inverse", scores: Array
) -> Array:
    """Give D'g(DCD')DCu for a batch of clusters: all at once where that converges, and else one by one."""
    corrections, converged = np.empty_like(scores), np.zeros(len(scores), bool)
    if len(scores) >= _FEWEST_ALIKE:
        roots = _Roots.of(curves, members, levels)
        inflated, converged = inflation_by_lanczos(
            lambda vectors: roots.times(inverse.times(roots.transposed_times(vectors))),
            roots.times(inverse.times(scores)),
            inverse.of_random.shape[1] + _SPARE_STEPS,
        )
        corrections = roots.transposed_times(inflated)
    for c in np.flatnonzero(~converged).tolist():
        root = _root(curves, members[c], [each[c] for each in levels])
        reach = root @ inverse.of_cluster(c)
        corrections[c] = inflation(reach @ root.T, reach @ scores[c]) @ root
    return corrections


@attrs.frozen(eq=False)
class _Inverse:
    """C for a batch of clusters: the block that they share, and each one's rows for its random effects."""

    among_fixed: Array
    of_random: Array

    @classmethod
    def of(cls, factorisation: Factorisation, among_fixed: Array, levels: list[Array]) -> Self:
        """Look up H⁻¹ among the clusters x m `levels` of each part."""
        count, blocks = len(levels[0]), dict[tuple[int, int], Array]()
        for b, a in list(itertools.combinations_with_replacement(range(len(levels)), 2))[1:]:
            m, k = levels[a].shape[1], levels[b].shape[1]
            pairs = factorisation.inverse_blocks(a, np.repeat(levels[a], k), b, np.tile(levels[b], m).ravel())
            _, height, width = pairs.shape
            pairs = pairs.reshape(count, m, k, height, width).transpose(0, 1, 3, 2, 4)
            blocks[a, b] = pairs.reshape(count, m * height, k * width)
            blocks[b, a] = blocks[a, b].transpose(0, 2, 1)
        rows = [[blocks[a, b] for b in range(len(levels))] for a in range(1, len(levels))]
        return cls(among_fixed, np.block(rows) if rows else np.zeros((count, 0, len(among_fixed))))

    def times(self, vectors: Array) -> Array:
        """Multiply each cluster's vector by its C."""
        fixed = len(self.among_fixed)
        upper = vectors[:, :fixed] @ self.among_fixed
        if vectors.shape[1] == fixed:
            return upper
        upper += (vectors[:, None, fixed:] @ self.of_random[:, :, :fixed])[:, 0]
        return np.hstack([upper, (self.of_random @ vectors[:, :, None])[..., 0]])

    def of_cluster(self, c: int) -> Array:
        """Give one cluster's C."""
        rows = self.of_random[c]
        return np.vstack([np.hstack([self.among_fixed, rows[:, : len(self.among_fixed)].T]), rows])


@attrs.frozen(eq=False)
class _Roots:
    """D for a batch of clusters, with L rows for each curve, in factored form.

    Attributes
    ----------
    x : ndarray, shape (clusters, curves, covariates)
        The covariates of all parts, once for each of the cluster's levels, times the roots of the weights.
    psi : ndarray, shape (L, L) or (clusters, curves, L, L)
        The square roots of ψ'Wψ.
    cells : ndarray of int
        Each coefficient's place among covariates x L.
    """

    x: Array
    psi: Array
    cells: Array

    @classmethod
    def of(cls, curves: Contributions, members: Array, levels: list[Array]) -> Self:
        """Gather the clusters x curves `members`."""
        rows, covariates, cells, first = curves.rows, [], [], 0
        for part, x, codes, own in zip(rows.design.parts, rows.x, rows.codes, levels, strict=True):
            covariates.append(row_tensor(codes[members][..., None] == own[:, None], x[members]))
            x_index = first + x.shape[1] * np.arange(own.shape[1])[:, None] + part.x_index
            cells.append((x_index * rows.design.t_size + part.t_index).ravel())
            first += covariates[-1].shape[2]
        return cls(
            np.concatenate(covariates, axis=2) * np.sqrt(curves.weights[members])[..., None],
            rows.psi[0] if len(rows.psi) == 1 else rows.psi[members],
            np.concatenate(cells),
        )

    def times(self, coefficients: Array) -> Array:
        """Multiply each cluster's vector by its D."""
        (count, _, covariates), size = self.x.shape, self.psi.shape[-1]
        by_covariate = np.zeros((count, covariates * size))
        by_covariate[:, self.cells] = coefficients
        of_psi = self.x @ by_covariate.reshape(count, covariates, size)
        rows = of_psi.reshape(-1, size) @ self.psi.T if self.psi.ndim == 2 else self.psi @ of_psi[..., None]
        return rows.reshape(count, -1)

    def transposed_times(self, vectors: Array) -> Array:
        """Multiply each cluster's vector by its D'."""
        (count, curves, _), size = self.x.shape, self.psi.shape[-1]
        on_psi = vectors.reshape((-1, size) if self.psi.ndim == 2 else (count, curves, 1, size)) @ self.psi
        by_covariate = self.x.transpose(0, 2, 1) @ on_psi.reshape(count, curves, size)
        return np.take(by_covariate.reshape(count, -1), self.cells, axis=1)


def _root(curves: Contributions, members: Array, levels: list[Array]) -> Array:
    """Give D, with no more rows than columns."""
    rows, pieces = curves.rows, list[Array]()
    for start in range(0, len(members), _CURVES_AT_ONCE):
        some, columns = members[start : start + _CURVES_AT_ONCE], []
        psi = (rows.psi if len(rows.psi) == 1 else rows.psi[some]) * np.sqrt(curves.weights[some, None, None])
        for part, x, codes, own in zip(rows.design.parts, rows.x, rows.codes, levels, strict=True):
            values = psi[..., part.t_index] * x[some][:, None, part.x_index]
            placed = values[:, :, None] * (codes[some, None] == own)[:, None, :, None]
            columns.append(placed.reshape(len(some) * psi.shape[1], len(own) * part.width))
        root = np.vstack([*pieces, np.hstack(columns)])
        pieces = [np.asarray(np.linalg.qr(root, mode="r")) if len(root) > root.shape[1] else root]
    return pieces[0]
