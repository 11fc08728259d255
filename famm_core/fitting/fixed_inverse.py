"""The fixed effects' block of H⁻¹, and its inverse."""

import numpy as np
from scipy.linalg import lapack

from famm_core.arrays import Array
from famm_core.protocols.solver import Factorisation

_ONLY_LEVEL = np.zeros(1, np.intp)


def fixed_inverse(factorisation: Factorisation) -> Array:
    """Give the fixed effects' block of H⁻¹."""
    return factorisation.inverse_blocks(0, _ONLY_LEVEL, 0, _ONLY_LEVEL)[0]


def fixed_precision_root(factorisation: Factorisation) -> Array:
    """Give W such that WW' is a generalised inverse of the fixed effects' block of H⁻¹."""
    inverse = fixed_inverse(factorisation)
    variances = np.diag(inverse)
    scale = np.maximum(variances, 1e-24 * variances.max(initial=0) + 1e-300) ** -0.5
    factor, pivots, rank, _ = lapack.dpstrf(inverse * scale * scale[:, None], tol=1e-12, lower=True)
    root = np.zeros((len(inverse), rank))
    if rank:
        root[pivots[:rank] - 1] = np.tril(lapack.dtrtri(factor[:rank, :rank], lower=True)[0]).T
    return scale[:, None] * root
