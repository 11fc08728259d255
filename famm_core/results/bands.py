"""Pointwise and simultaneous bands for linear functions of a few coefficients."""

from numbers import Real
from typing import Any

import numpy as np

from famm_core.arrays import Array
from famm_core.data.checks import whole_number
from famm_core.errors import ModelError

_DRAWS = 10_000
_CELLS_AT_ONCE = 1 << 21


def checked_level(level: Any) -> float:
    """Read a band's coverage."""
    if isinstance(level, bool) or not isinstance(level, Real) or not 0 < float(level) < 1:
        raise ModelError(f"level={level!r:.40} is invalid. Give a probability such as 0.95.")
    return float(level)


def pointwise_quantile(level: Any, clusters: float | None = None) -> float:
    """Give the multiple of the standard error that covers `level`; Student's, for errors from `clusters`."""
    from famm_core.results.t_process import two_sided_quantile

    if clusters is None:
        from statistics import NormalDist

        return NormalDist().inv_cdf(0.5 + checked_level(level) / 2)
    return float(two_sided_quantile(1 - checked_level(level), clusters - 1))


def standard_draws(size: int, seed: Any, clusters: float | None = None, count: int = _DRAWS) -> Array:
    """Draw `count` standard normal vectors, as columns; multivariate t ones, for errors from `clusters`."""
    rng = np.random.default_rng(whole_number(seed, "seed", 0))
    draws = rng.standard_normal((size, count), dtype=np.float32)
    if clusters is not None:
        draws /= np.sqrt(rng.chisquare(clusters - 1, count) / (clusters - 1))
    return draws


def simultaneous_quantile(rows: Array, covariance: Array, level: float, draws: Array) -> float:
    """Give the quantile of the largest standardised error of ``rows @ θ``, with θ of this covariance."""
    scale = np.sqrt(np.where(np.diag(covariance) > 0, np.diag(covariance), 1))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    # The symmetric root, so that the draws do not depend on the signs that an eigensolver picks.
    loadings = (rows * scale) @ (vectors * np.sqrt(values.clip(0))) @ vectors.T
    errors = np.linalg.norm(loadings, axis=1)
    varies = errors > 1e-10 * errors.max(initial=0)
    loadings = (loadings[varies] / errors[varies, None]).astype(np.float32)
    largest, step = np.zeros(draws.shape[1]), max(_CELLS_AT_ONCE // draws.shape[1], 1)
    for start in range(0, len(loadings), step):
        largest = np.maximum(largest, np.abs(loadings[start : start + step] @ draws).max(axis=0))
    return max(float(np.quantile(largest, level)), pointwise_quantile(level))
