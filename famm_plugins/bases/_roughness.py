"""Keeping a roughness matrix's null space distinguishable from its smallest eigenvalues."""

import numpy as np

from famm_core.extend import Array

# Eigenvalues below 1e-11 of the largest are taken for zeros, which would leave rough functions unpenalised.
LEAST_EIGENVALUE = 1e-9


def well_separated(penalty: Array, null_space: Array) -> Array:
    """Raise the eigenvalues outside the span of `null_space` to `LEAST_EIGENVALUE` of the largest.

    This changes only extreme bases: hundreds of functions, or knots whose gaps differ a thousandfold.
    """
    penalty = (penalty + penalty.T) / 2
    nullity = null_space.shape[1]
    if nullity == len(penalty):
        return np.zeros_like(penalty)
    eigenvalues = np.linalg.eigvalsh(penalty)
    floor = LEAST_EIGENVALUE * eigenvalues[-1]
    if eigenvalues[nullity] >= floor:
        return penalty
    penalised = np.linalg.qr(null_space, mode="complete")[0][:, nullity:]
    eigenvalues, vectors = np.linalg.eigh(penalised.T @ penalty @ penalised)
    root = penalised @ vectors * np.sqrt(np.maximum(eigenvalues, floor))
    return root @ root.T
