"""The residual covariance within the levels of a grouping whose covariates change along t."""

import numpy as np

from famm_core.arrays import Array
from famm_core.results.variation.contrasts import Contrasts, groupings
from famm_core.results.variation.residuals import Residuals

_MOST_CELLS = 1 << 23


def within_levels(residuals: Residuals, contrasts: Contrasts, variances: Array) -> Array:
    """Give the K x K covariance with these `variances` and the correlations of what each level's contrasts leave.

    At each node the contrasts H span other directions, so that the products of what they leave have
    tr((I − HH')(I − H̃H̃')) degrees of freedom, which is fewer between two nodes than at either.
    """
    loadings, size = residuals.study.loadings, len(residuals.bins)
    members = next(each for each in groupings(loadings) if any(loadings[a].concurrent for a in each))
    codes, q = loadings[members[0]].codes, sum(residuals.study.widths[a] for a in members)
    # The first levels are enough where the curves are very many.
    kept = codes <= np.searchsorted(np.cumsum(np.bincount(codes)), _MOST_CELLS // (size * q))
    pieces = []
    for batch in residuals:
        own = contrasts.of(batch)
        h = np.concatenate([own[a] for a in members], axis=2)
        pieces.append([each[kept[batch.curves]] for each in (h, batch.conditional, batch.seen)])
    h, left, seen = map(np.concatenate, zip(*pieces, strict=True))
    taken = np.sum(h**2, axis=2).T @ seen
    freedom = seen.T @ seen - taken - taken.T
    for level in np.split(np.argsort(codes[kept], kind="stable"), np.cumsum(np.bincount(codes[kept]))[:-1]):
        left[level] -= np.einsum("ika,ka->ik", h[level], np.einsum("ika,ik->ka", h[level], left[level]))
        flat = h[level].reshape(len(level), -1)
        freedom += np.sum((flat.T @ flat).reshape(size, q, size, q) ** 2, axis=(1, 3))
    covariance = left.T @ left / freedom.clip(1)
    scales = np.sqrt(variances.clip(0) / np.diag(covariance).clip(1e-300))
    return covariance * scales * scales[:, None]
