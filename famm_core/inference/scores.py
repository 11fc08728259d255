"""Each cluster's score u_c = Φ_c'W r_c, plain or with the correction CL2 of Bell and McCaffrey."""

import functools
from collections.abc import Iterator

import numpy as np
from scipy import sparse

from famm_core.arrays import Array, Matrix
from famm_core.data.frame import Frame, on_common_grid, subset
from famm_core.design.design import Design
from famm_core.design.rows import Rows, cells_per_curve
from famm_core.fitting.accumulate import OwnCurves, WorkingModel
from famm_core.fitting.autocorrelation import Autocorrelation
from famm_core.fitting.reweighting import batches_for_variances, rows_of
from famm_core.progress import tick
from famm_core.results.fitted import Fitted
from famm_core.results.working import residual_model

_LEAST_REMAINDER = (
    1e-8  # of a direction after its leverage; one that is fitted exactly has no residual to inflate
)


def cluster_scores(fit: Fitted, clusters: Array, *, adjusted: bool) -> Matrix:
    """Give the scores as the columns of a sparse p x G matrix."""
    design, count = fit.design, int(clusters.max()) + 1
    if adjusted and count < len(clusters):
        pieces = [_adjusted_cluster(fit, members, c) for c, members in enumerate(_members(clusters))]
    else:
        work = functools.partial(_batch_scores, design, residual_model(fit), fit.solution.autocorrelation)
        own_psi = not on_common_grid(fit.frame) or fit.solution.autocorrelation is not None
        cells = cells_per_curve(design, fit.frame, own_psi=own_psi, own_blocks=False)
        pieces, start = [], 0
        for positions, values in _adjusted_curves(fit) if adjusted else fit.frame.map(work, cells):
            columns = np.repeat(clusters[start : start + len(values)], values.shape[1])
            pieces.append((values.ravel(), positions.ravel(), columns))
            start += len(values)
    values, rows, columns = map(np.concatenate, zip(*pieces, strict=True))
    return sparse.csc_array((values, (rows, columns)), shape=(design.size, count))


def _members(clusters: Array) -> list[Array]:
    return np.split(np.argsort(clusters, kind="stable"), np.cumsum(np.bincount(clusters))[:-1])


def _positions(rows: Rows) -> Array:
    """Give the coefficients that each curve touches."""
    pairs = zip(rows.design.parts, rows.codes, strict=True)
    return np.hstack(
        [part.offset + codes[:, None] * part.width + np.arange(part.width) for part, codes in pairs]
    )


def _batch_scores(
    design: Design, model: WorkingModel, ar1: Autocorrelation | None, batch: Frame
) -> tuple[Array, Array]:
    rows = rows_of(design, batch)
    return _positions(rows), np.hstack(
        rows.spread(OwnCurves.of(rows, model(batch, rows), batch.t, ar1).on_psi())
    )


def _inflate(scores: Array, gram: Array, inverse: Array) -> Array:
    """Give Φ'(I − ΦVΦ')^(−1/2) r from u = Φ'r, A = Φ'Φ and V, for a stack of each.

    With V = RR' and R'AR = QΛQ', it is u + ARQ g(Λ) Q'R'u, where g(x) = ((1 − x)^(−1/2) − 1)/x.
    """
    scale = np.sqrt(np.einsum("...kk->...k", inverse).clip(1e-300))[..., None]
    values, vectors = np.linalg.eigh(inverse / scale / scale.swapaxes(-1, -2))
    root = scale * vectors * np.sqrt(values.clip(0))[..., None, :]
    leverages, rotation = np.linalg.eigh(root.swapaxes(-1, -2) @ gram @ root)
    remainder = np.sqrt((1 - leverages).clip(_LEAST_REMAINDER))
    gain = np.where(1 - leverages > _LEAST_REMAINDER, 1 / (remainder * (1 + remainder)), 0)
    root = root @ rotation
    return scores + (gram @ (root @ (gain[..., None] * (root.swapaxes(-1, -2) @ scores[..., None]))))[..., 0]


def _adjusted_curves(fit: Fitted) -> Iterator[tuple[Array, Array]]:
    """Adjust clusters of one curve, whose hat blocks live in the few dimensions of ψ."""
    model, solution = residual_model(fit), fit.solution
    for batch, rows in batches_for_variances(fit.design, fit.frame):
        curves = OwnCurves.of(rows, model(batch, rows), batch.t, solution.autocorrelation)
        inverse = rows.psi_covariances(solution.factorisation.inverse_blocks)
        on_psi = _inflate(curves.on_psi(), curves.kernels(), (inverse + inverse.swapaxes(1, 2)) / 2)
        yield _positions(rows), np.hstack(rows.spread(on_psi))


def _adjusted_cluster(fit: Fitted, members: Array, cluster: int) -> tuple[Array, Array, Array]:
    """Adjust a cluster of several curves, in the space of the coefficients that it touches."""
    design, solution, model = fit.design, fit.solution, residual_model(fit)
    pieces = []
    for batch, rows in batches_for_variances(design, subset(fit.frame, members)):
        curves = OwnCurves.of(rows, model(batch, rows), batch.t, solution.autocorrelation)
        x = np.hstack(rows.spread(np.ones((len(batch), design.t_size))))
        pieces.append((_positions(rows), x, curves.on_psi(), curves.kernels()))
    positions, x, on_psi, kernels = map(np.concatenate, zip(*pieces, strict=True))
    touched, places = np.unique(positions, return_inverse=True)
    t_index = np.concatenate([part.t_index for part in design.parts])
    scores, gram = np.zeros(len(touched)), np.zeros((len(touched),) * 2)
    for place, own_x, own_on_psi, kernel in zip(
        places.reshape(positions.shape), x, on_psi, kernels, strict=True
    ):
        scores[place] += own_x * own_on_psi[t_index]
        gram[np.ix_(place, place)] += np.outer(own_x, own_x) * kernel[np.ix_(t_index, t_index)]
    levels = [
        (
            a,
            np.unique(
                (touched[(touched >= part.offset) & (touched < part.span.stop)] - part.offset) // part.width
            ),
        )
        for a, part in enumerate(design.parts)
        if part.width
    ]
    inverse = np.block([[_inverse_between(fit, *left, *right) for right in levels] for left in levels])
    tick("adjusting clusters", cluster)
    return _inflate(scores, gram, inverse), touched, np.full(len(touched), cluster)


def _inverse_between(fit: Fitted, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
    pairs = np.repeat(levels_a, len(levels_b)), np.tile(levels_b, len(levels_a))
    blocks = fit.solution.factorisation.inverse_blocks(a, pairs[0], b, pairs[1])
    blocks = blocks.reshape(len(levels_a), len(levels_b), *blocks.shape[1:]).transpose(0, 2, 1, 3)
    return blocks.reshape(blocks.shape[0] * blocks.shape[1], -1)
