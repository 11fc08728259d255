"""How unusual each cluster's covariates are, which finds the few whose leverage needs care among very many."""

import numpy as np

from famm_core.arrays import Array, row_dots, sum_by


def covariate_leverages(x: Array, weights: Array, codes: Array, count: int) -> Array:
    """Give each cluster's leverage in least squares, or that between or within clusters if it is greater.

    Random effects move a fit from the first towards the other two.
    """
    totals = np.bincount(codes, weights, count) + 1e-300
    overall = np.bincount(codes, _leverages(x * np.sqrt(weights)[:, None]), count)
    if len(x) == count:
        return np.maximum(overall, _leverages(x)[np.argsort(codes)]) if np.ptp(weights) else overall
    means = sum_by(codes, x * weights[:, None], count) / totals[:, None]
    deviations = (x - means[codes]) * np.sqrt(weights)[:, None]
    varies = np.einsum("iq,iq->q", deviations, deviations) > 1e-20 * (totals @ means**2)
    within = np.bincount(codes, _leverages(deviations[:, varies]), count)
    return np.max([overall, _leverages(means), within], axis=0)


def _leverages(x: Array) -> Array:
    gram = x.T @ x
    sizes = np.sqrt(np.diag(gram) + 1e-300)
    inverse = np.linalg.pinv(gram / np.outer(sizes, sizes), 1e-13, hermitian=True) / np.outer(sizes, sizes)
    return row_dots(x @ inverse, x)
