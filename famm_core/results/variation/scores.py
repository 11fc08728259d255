"""The best linear predictions of all sources' scores, which are found together."""

from collections.abc import Iterator

import attrs
import numpy as np
import scipy
from scipy import sparse

from famm_core.arrays import Array, row_tensor
from famm_core.errors import ConvergenceWarning, warn
from famm_core.results.fitted import Fitted
from famm_core.results.variation.covariances import Covariances
from famm_core.results.variation.link_scale import close_fit
from famm_core.results.variation.modes import Modes, all_modes, reported_modes, with_doubt
from famm_core.results.variation.residuals import Binned, Residuals
from famm_core.results.variation.study import Study

_LEAST_NOISE = 1e-4  # of the mean variance, so that curves without noise can be solved for
_CELLS_AT_ONCE = 1 << 21


@attrs.frozen(eq=False)
class _Reduced:
    """Curves in terms of standardised scores, with their own eliminated from the normal equations.

    Attributes
    ----------
    design : sparse array
        From the groups' scores to each curve's M multiples of their eigenfunctions.
    gram, right : ndarray, shape (n, M, M) and (n, M, 1)
        The equations in those multiples.
    own : ndarray, shape (n, m, M + 1)
        A curve's own scores are the last column less the others times the multiples.
    """

    design: sparse.csr_array
    gram: Array
    right: Array
    own: Array


def best_scores(fit: Fitted, learned: Covariances) -> list[Array]:
    """Predict each source's curves, and give their levels x m inner products with its eigenfunctions."""
    widened, widths = with_doubt(learned, all_modes(learned)), learned.bins.widths
    roots = [*(each.source.metric for each in learned.groups), np.eye(1)]
    predicted = _predicted(close_fit(fit), learned, widened)
    return [
        scores @ np.einsum("kam,k,kan->mn", root @ wide.functions, widths, own.functions)
        for scores, root, wide, own in zip(predicted, roots, widened, reported_modes(learned), strict=True)
    ]


def _predicted(fit: Fitted, learned: Covariances, modes: list[Modes]) -> list[Array]:
    residuals = Residuals(fit, Study.of(fit, learned.bins), learned.bins)
    loadings = residuals.study.loadings[:-1]
    starts = np.cumsum(
        [0, *(each.count * len(own.values) for each, own in zip(loadings, modes, strict=False))]
    )
    shared = np.zeros(starts[-1])
    if len(shared):
        matrix, right = sparse.eye_array(len(shared), format="csr"), np.zeros(len(shared))
        for batch in _reduced(residuals, learned, modes, starts):
            n = len(batch.gram)
            blocks = sparse.bsr_array((batch.gram, np.arange(n), np.arange(n + 1))).tocsr()
            matrix = matrix + batch.design.T @ blocks @ batch.design
            right += batch.design.T @ batch.right.ravel()
        scaling = sparse.diags_array(1 / matrix.diagonal())
        shared, failed = scipy.sparse.linalg.cg(matrix, right, rtol=1e-9, maxiter=5000, M=scaling)
        if failed:
            warn("The scores did not converge. Treat them as approximate.", ConvergenceWarning)
    own = [
        batch.own[..., -1]
        - np.einsum("iab,ib->ia", batch.own[..., :-1], (batch.design @ shared).reshape(batch.gram.shape[:2]))
        for batch in _reduced(residuals, learned, modes, starts)
    ]
    pieces = zip(np.split(shared, starts[1:-1]), loadings, modes, strict=False)
    standard = [piece.reshape(each.count, len(mode.values)) for piece, each, mode in pieces]
    standard.append(np.concatenate(own) / np.sqrt(residuals.study.weights)[:, None])
    return [scores * np.sqrt(mode.values) for scores, mode in zip(standard, modes, strict=True)]


def _reduced(
    residuals: Residuals, learned: Covariances, modes: list[Modes], starts: Array
) -> Iterator[_Reduced]:
    scaled = [(each.functions * np.sqrt(each.values)).reshape(len(learned.bins), -1) for each in modes]
    functions, m = np.hstack(scaled), len(modes[-1].values)
    size, products = functions.shape[1], row_tensor(functions, functions)
    beyond = (np.diag(learned.smooth) - np.sum(scaled[-1] ** 2, axis=1)).clip(0)
    whole = learned.residual + sum(np.einsum("kaa->k", each.pointwise()) for each in learned.groups)
    beyond += _LEAST_NOISE * np.mean(whole) + 1e-300
    shared, own = slice(size - m), slice(size - m, size)
    concurrent = any(each.concurrent for each in residuals.study.loadings)
    step = _CELLS_AT_ONCE // ((size + 1) * max(size + 1, concurrent * len(functions))) + 1
    for batch in residuals:
        precision = batch.seen / (beyond + learned.noise / batch.counts.clip(1))
        for some in np.split(np.arange(len(precision)), range(step, len(precision), step)):
            if concurrent:
                columns = functions * _concurrent_factors(residuals.study, modes, batch, some)
                weighted = (columns * precision[some, :, None]).swapaxes(1, 2)
                gram, right = weighted @ columns, weighted @ batch.marginal[some, :, None]
            else:
                gram = (precision[some] @ products).reshape(len(some), size, size)
                right = ((precision[some] * batch.marginal[some]) @ functions)[..., None]
            sides = np.concatenate([gram[..., shared], right], axis=2)
            solved = np.linalg.solve(gram[:, own, own] + np.eye(m), sides[:, own])
            left = sides[:, shared] - gram[:, shared, own] @ solved
            design = _design(residuals.study, modes, batch.curves.start + some, starts)
            yield _Reduced(design, left[..., :-1], left[..., -1:], solved)


def _concurrent_factors(study: Study, modes: list[Modes], batch: Binned, some: Array) -> Array:
    """Give what multiplies each eigenfunction at each node. Other covariates go into `_design`."""
    factors = [
        z[some] if loading.concurrent else np.ones((*batch.counts[some].shape, z.shape[2]))
        for loading, z in zip(study.loadings, batch.z, strict=True)
    ]
    return np.concatenate(
        [z.repeat(len(mode.values), axis=2) for z, mode in zip(factors, modes, strict=True)], axis=2
    )


def _design(study: Study, modes: list[Modes], curves: Array, starts: Array) -> sparse.csr_array:
    values, columns = [np.zeros((len(curves), 0))], [np.zeros((len(curves), 0), np.intp)]
    for loading, mode, start in zip(study.loadings[:-1], modes, starts, strict=False):
        m, q = len(mode.values), loading.z.shape[1]
        values.append(
            (np.ones((len(curves), q)) if loading.concurrent else loading.z[curves]).repeat(m, axis=1)
        )
        columns.append(start + loading.codes[curves, None] * m + np.tile(np.arange(m), q))
    entries, places = np.hstack(values).ravel(), np.hstack(columns).ravel()
    return sparse.csr_array((entries, places, np.arange(len(entries) + 1)), shape=(len(entries), starts[-1]))
