"""Difference penalties on neighbouring coefficients (Eilers and Marx, 1996)."""

import numpy as np

from famm_core.extend import Array


def difference_penalty(size: int, order: int, *, cyclic: bool = False) -> Array:
    """Form ``D'D``, where D takes differences of neighbouring coefficients.

    Parameters
    ----------
    size : int
        The number of coefficients.
    order : int
        How often they are differenced; 0 gives a ridge.
    cyclic : bool, optional
        Make the last coefficient a neighbour of the first.

    Returns
    -------
    ndarray, shape (size, size)
    """
    differences = np.eye(size)
    for _ in range(order):
        differences = np.diff(np.vstack([differences, differences[:1]]) if cyclic else differences, axis=0)
    return differences.T @ differences
