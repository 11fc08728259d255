"""g(P)b for g(x) = ((1 − x)^(-1/2) − 1)/x and a block P of the hat matrix, whose eigenvalues lie in [0, 1]."""

from collections.abc import Callable

import numpy as np

from famm_core.arrays import Array

_RESIDUAL = 1e-10  # relative, in (I − P)z = b. The error in g(P)b is at most the largest gain times this.
_EXHAUSTED = 1e-14  # A new direction that is shorter is rounding error.


def inflation(hat: Array, pulled: Array) -> Array:
    """Give g(hat) pulled, for one symmetric matrix and vector or for stacks of them."""
    leverages, vectors = np.linalg.eigh(hat)
    left = np.sqrt((1 - leverages).clip(1e-300))
    # A direction that the cluster alone determines has no residual to inflate.
    gain = np.where(left > 1e-4, 1 / (left * (1 + left)), -1)
    return np.einsum("...ij,...j->...i", vectors, gain * np.einsum("...ij,...i->...j", vectors, pulled))


def inflation_by_lanczos(
    hat: Callable[[Array], Array], pulled: Array, most_steps: int
) -> tuple[Array, Array]:
    """Give g(P) pulled for many P that are known by their products, and which of them have converged.

    With an orthonormal basis Q of b, Pb, P²b, ..., the matrix T = Q'PQ is tridiagonal, and g(P)b = Q g(T) Q'b.
    Among many clusters most leverages are tiny, so this takes a step for each large one, and a few more.
    """
    count, size = pulled.shape
    basis, (diagonal, beside) = np.empty((count, most_steps, size)), np.zeros((2, most_steps, count))
    first = length = np.linalg.norm(pulled, axis=1)
    direction, going, residual, pivot = pulled, length > 0, np.ones(count), np.ones(count)
    for k in range(most_steps):
        basis[:, k] = newest = direction * np.divide(1, length, out=np.zeros(count), where=going)[:, None]
        direction = hat(newest)
        diagonal[k] = np.einsum("ij,ij->i", newest, direction)
        direction -= diagonal[k, :, None] * newest
        if k:
            beside[k] = length * going
            direction -= beside[k, :, None] * basis[:, k - 1]
        known = basis[:, : k + 1]
        direction -= ((known @ direction[:, :, None]).transpose(0, 2, 1) @ known)[:, 0]
        length = np.sqrt(np.einsum("ij,ij->i", direction, direction))
        # The pivots of I − T give the residual of conjugate gradients.
        pivot = (1 - diagonal[k] - beside[k] ** 2 / pivot).clip(1e-16)
        residual = (residual * length / pivot).clip(max=1e100)
        going &= (residual > _RESIDUAL) & (length > _EXHAUSTED) & (k + 1 < size)
        if not going.any():
            break
    steps = np.arange(known.shape[1])
    tridiagonal = np.zeros((count, len(steps), len(steps)))
    tridiagonal[:, steps, steps] = diagonal[steps].T
    tridiagonal[:, steps[1:], steps[:-1]] = tridiagonal[:, steps[:-1], steps[1:]] = beside[steps[1:]].T
    return (inflation(tridiagonal, first[:, None] * (steps == 0))[:, None] @ known)[:, 0], ~going
