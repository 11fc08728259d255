"""Smoothing of raw variances and covariances, and the white noise on a covariance's diagonal."""

import numpy as np
import scipy

from famm_core.arrays import Array, row_tensor

_MOST_SPLINES = 12
_DIFFERENCES = 4


def smoothed_curve(values: Array, weights: Array) -> Array:
    """Fit a penalised spline to values at successive nodes."""
    basis, penalty = _splines(len(values))
    sums = basis.T * weights @ basis, basis.T @ (weights * values), weights @ values**2
    return basis @ _by_gcv(*sums, int(np.sum(weights > 0)), penalty)


def smoothed_surface(values: Array, weights: Array) -> Array:
    """Fit a penalised tensor product to values at pairs of nodes."""
    basis, penalty = _splines(len(values))
    size, pairs, unit = len(penalty), row_tensor(basis, basis), np.eye(len(penalty))
    gram = (pairs.T @ weights @ pairs).reshape((size,) * 4).swapaxes(1, 2).reshape(size**2, -1)
    sums = gram, (basis.T @ (weights * values) @ basis).ravel(), np.sum(weights * values**2)
    found = _by_gcv(*sums, int(np.sum(weights > 0)), np.kron(penalty, unit) + np.kron(unit, penalty))
    return basis @ found.reshape(size, size) @ basis.T


def white_noise(nodes: Array, covariance: Array) -> Array:
    """Give the variance at each node that its neighbours do not share, from differences that no cubic survives."""
    order = min(_DIFFERENCES, len(nodes) - 1)
    if order < 2:
        return np.zeros(len(nodes))
    near = (np.arange(len(nodes)) - order // 2).clip(0, len(nodes) - order - 1)[:, None] + np.arange(
        order + 1
    )
    t = nodes[near] / np.ptp(nodes[near], axis=1, keepdims=True)
    contrast = 1 / np.prod(t[:, :, None] - t[:, None] + np.eye(order + 1), axis=2)
    local = covariance[near[:, :, None], near[:, None]]
    noise = np.einsum("ka,kab,kb->k", contrast, local, contrast) / np.sum(contrast**2, axis=1)
    return noise.clip(0, np.diag(covariance).clip(0))


def positive_part(matrices: Array) -> Array:
    """Set the negative eigenvalues of symmetric matrices to zero."""
    values, vectors = np.linalg.eigh(matrices)
    return vectors * values.clip(0)[..., None, :] @ vectors.swapaxes(-1, -2)


def _splines(nodes: int) -> tuple[Array, Array]:
    size = min(nodes, _MOST_SPLINES)
    if nodes > size:
        knots, t = np.arange(-3.0, size + 1), np.linspace(0, size - 3, nodes)
        basis = scipy.interpolate.BSpline.design_matrix(t, knots, 3).toarray()
    else:
        basis = np.eye(size)
    differences = np.diff(np.eye(size), min(3, size - 1), axis=0)
    return basis, differences.T @ differences


def _by_gcv(gram: Array, right: Array, square: float, count: int, penalty: Array) -> Array:
    """Solve a penalised least-squares problem, with the λ of least generalised cross-validation error."""
    if not count:
        return np.zeros(len(gram))
    scale = np.trace(gram) / len(gram)
    # With both matrices diagonal, each λ costs one division.
    fits, vectors = scipy.linalg.eigh(gram, gram + scale * (penalty + 1e-9 * np.eye(len(gram))))
    fits, right = fits.clip(0, 1), vectors.T @ right
    inverses = 1 / (fits + np.logspace(-3, 3, 25)[:, None] * (1 - fits))
    misfits = square - (inverses * (2 - fits * inverses)) @ right**2
    errors = misfits / (count - inverses @ fits).clip(1e-9) ** 2
    # Smoothing what is left once more gives back the height of peaks, and so the size of eigenvalues.
    best = inverses[np.argmin(errors)]
    return vectors @ (best * (2 - fits * best) * right)
