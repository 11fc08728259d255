"""CL2: each cluster's residuals, inflated by (I − P_c)^(-1/2) for its block P_c of the hat matrix."""

import itertools

import attrs
import numpy as np

from famm_core.arrays import Array, Matrix
from famm_core.errors import ModelError
from famm_core.inference.clusters import Clusters, Contributions
from famm_core.progress import tick
from famm_core.protocols.solver import Factorisation

_MOST_RANDOM_COEFFICIENTS = 4000
_CURVES_AT_ONCE = 64


def inflated_scores(factorisation: Factorisation, curves: Contributions, clusters: Clusters) -> Matrix:
    """Give the G x p matrix whose rows are Φ_c'(I − P_c)^(-1/2) r_c.

    With D'D = Φ_c'Φ_c and C = H⁻¹ on the coefficients that the cluster touches, this is
    u + D'g(DCD')DCu for g(x) = ((1 − x)^(-1/2) − 1)/x, which needs no matrix of points by points.
    """
    if clusters.count == len(clusters.codes):
        return attrs.evolve(curves, scores=_inflated_curves(factorisation, curves)).by_cluster(clusters)
    scores, parts = curves.by_cluster(clusters), factorisation.system.parts
    scores.sort_indices()
    for cluster, members in enumerate(clusters.members()):
        tick("correcting for leverage", cluster, clusters.count)
        levels = [np.unique(codes[members]) for codes in curves.rows.codes]
        # A row stores each coefficient of each level that it touches, even where the score is zero.
        score = scores.data[scores.indptr[cluster] : scores.indptr[cluster + 1]]
        if len(score) - parts[0].width > _MOST_RANDOM_COEFFICIENTS:
            raise ModelError(
                f"A cluster of {clusters.name} spans {len(score):,} coefficients, too many for CL2. "
                'Use cov="cluster", or a finer grouping.'
            )
        root = _root(curves, members, levels)
        reach = root @ _inverse_among(factorisation, levels)
        score += _inflation(reach @ root.T, reach @ score) @ root
    return scores


def _inflation(hat: Array, pulled: Array) -> Array:
    """Give g(hat) pulled, for one symmetric matrix and vector or for stacks of them."""
    leverages, vectors = np.linalg.eigh(hat)
    left = np.sqrt((1 - leverages).clip(1e-300))
    # A direction that the cluster alone determines has no residual to inflate.
    gain = np.where(left > 1e-4, 1 / (left * (1 + left)), -1)
    return np.einsum("...ij,...j->...i", vectors, gain * np.einsum("...ij,...i->...j", vectors, pulled))


def _inflated_curves(factorisation: Factorisation, curves: Contributions) -> Array:
    """Inflate clusters of one curve, many at once, in the few dimensions of ψ."""
    scores = curves.scores.copy()
    for some in np.array_split(np.arange(len(scores)), len(scores) // (4 * _CURVES_AT_ONCE) + 1):
        tick("correcting for leverage", int(some[0]), len(scores))
        rows = curves.rows.take(some)
        inverse, roots = (
            rows.psi_covariances(factorisation.inverse_blocks),
            rows.psi * np.sqrt(curves.weights[some, None, None]),
        )
        reach = roots @ (inverse + inverse.transpose(0, 2, 1)) / 2
        inflation = _inflation(reach @ roots.transpose(0, 2, 1), (reach @ scores[some, :, None])[..., 0])
        scores[some] += (inflation[:, None] @ roots)[:, 0]
    return scores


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


def _inverse_among(factorisation: Factorisation, levels: list[Array]) -> Array:
    """Give H⁻¹ among some levels of each part."""
    blocks: dict[tuple[int, int], Array] = {}
    for b, a in itertools.combinations_with_replacement(range(len(levels)), 2):
        m, k = len(levels[a]), len(levels[b])
        pairs = factorisation.inverse_blocks(a, np.repeat(levels[a], k), b, np.tile(levels[b], m))
        _, height, width = pairs.shape
        blocks[a, b] = pairs.reshape(m, k, height, width).transpose(0, 2, 1, 3).reshape(m * height, k * width)
        blocks[b, a] = blocks[a, b].T
    return np.block([[blocks[a, b] for b in range(len(levels))] for a in range(len(levels))])
