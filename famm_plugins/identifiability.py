"""Whether a functional covariate identifies β(s, t) (Scheipl, Staicu and Greven, appendix A.2).

The data say nothing about functions of s in the kernel of the covariate's covariance. The penalty
settles those, unless they also lie in its null space.
"""

from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
from scipy import linalg

from famm_core import Basis, Curves, DataError, DataWarning, ModelError, default_registry
from famm_core.extend import Array, as_floats, warn
from famm_plugins.bases import PSpline
from famm_plugins.quadrature import integration_weights

__all__ = ["Identifiability", "assess", "check_identifiability"]

_EXPLAINED = 0.995
_HARMFUL_OVERLAP = 0.95
_NULL_EIGENVALUE = 1e-11
_MOST_FOR_FULL_EIGENSYSTEM = 500


@attrs.frozen(eq=False)
class Identifiability:
    """The diagnostics of one functional covariate with one basis in s.

    Attributes
    ----------
    effective_rank : int
        The number of principal components that hold 99.5% of the variance. The rest span the kernel.
    overlap : float
        The sum of the squared cosines of the angles between the kernel and the penalty's null space:
        0 if they are orthogonal, and 1 for each function that they share.
    basis_size : int
        K. Where it exceeds `effective_rank`, the penalty decides part of the estimate.
    unidentified : ndarray, shape (K, r)
        Coefficients of orthonormal, unpenalised functions that have at least 95% of their squared norm
        in the kernel. If there are any, constrain them to zero or use a full-rank penalty.
    unidentified_variance : ndarray, shape (r,)
        The share of the covariate's variance along each of them: zero where the data say nothing at all.
    """

    effective_rank: int
    overlap: float
    basis_size: int
    unidentified: Array = attrs.field(repr=False)
    unidentified_variance: Array = attrs.field(repr=False)


def check_identifiability(X: Any, grid: Any = None, basis: Any = None) -> Identifiability:
    """Diagnose a covariate for the term ``ff(X)``.

    Parameters
    ----------
    X : Curves or array_like, shape (n, H)
        The covariate. It is centred, and its gaps are imputed by FPCA with a warning.
    grid : array_like, optional
        As for `famm_plugins.fpca.fpca`: the points of an array's columns.
    basis : Basis or mapping, optional
        The basis in s; by default ``{"bs": "ps", "k": 5, "m": (2, 1)}``.

    Returns
    -------
    Identifiability

    Examples
    --------
    >>> s = np.linspace(0, 1, 41)
    >>> check_identifiability(np.outer([1, 2, 4], np.sin(2 * np.pi * s)), s).unidentified.shape
    (5, 1)
    """
    from famm_plugins.fpca._moments import as_curves, working_grid

    if isinstance(basis, Mapping):
        options = dict(basis)
        basis = default_registry().create("basis", options.pop("bs", "ps"), **options)
    if basis is not None and not isinstance(basis, Basis):
        raise ModelError(
            f'basis is {basis!r}. Give a basis object, or a mapping like {{"bs": "ps", "k": 8}}.'
        )
    curves = as_curves(X, grid)
    if len(curves) < 2:
        raise DataError(f"X has {len(curves)} curve(s). Its covariance needs at least two.")
    grid = working_grid(curves, grid if isinstance(X, Curves) else None)
    bound = (basis or PSpline(5, (2, 1))).bind(grid)
    return assess(_gram(curves, grid), integration_weights(grid), bound.evaluate(grid), bound.penalty)


def assess(gram: Any, weights: Any, basis_matrix: Any, penalty: Any) -> Identifiability:
    """Diagnose a covariate from its cross-products.

    Parameters
    ----------
    gram : array_like, shape (H, H)
        ``X'X`` of the covariate as it enters the model, which is usually centred.
    weights : array_like, shape (H,)
        The quadrature weights.
    basis_matrix : array_like, shape (H, K)
        The basis in s on the covariate's grid.
    penalty : array_like, shape (K, K)
        Its roughness matrix.

    Returns
    -------
    Identifiability
    """
    gram, weights, basis_matrix, penalty = _checked(gram, weights, basis_matrix, penalty)
    # With functions multiplied by the root of the weights, integrals become dot products.
    root = np.sqrt(np.abs(weights))
    covariance = gram * root
    covariance *= root[:, None] / (np.diag(gram) @ root**2 or 1)

    roughness, directions = np.linalg.eigh(penalty)
    null = directions[:, roughness <= _NULL_EIGENVALUE * roughness[-1]]
    functions = (np.sign(weights) * root)[:, None] * basis_matrix @ null
    norms, rotation = np.linalg.eigh(functions.T @ functions)
    # A function that vanishes on the grid has no length to normalise, and so counts as unseen.
    rotation /= np.sqrt(
        np.where(norms > _NULL_EIGENVALUE * norms.max(initial=0), norms, norms.max(initial=1))
    )
    seen = _on_leading_components(covariance, functions @ rotation)
    in_span, principal = np.linalg.eigh(seen.T @ seen)
    in_kernel = np.clip(1 - in_span, 0, 1)
    harmful = rotation @ principal[:, in_kernel >= _HARMFUL_OVERLAP]
    lost = functions @ harmful
    variance = np.maximum((covariance @ lost * lost).sum(axis=0), 0)
    return Identifiability(len(seen), float(in_kernel.sum()), len(penalty), null @ harmful, variance)


def _on_leading_components(covariance: Array, functions: Array) -> Array:
    """Give the coordinates of `functions` on the eigenvectors that hold 99.5% of a covariance of trace 1."""
    if not covariance.any():
        return functions[:0]
    if len(covariance) > _MOST_FOR_FULL_EIGENSYSTEM:
        diagonal, subdiagonal, functions = _tridiagonalise(covariance, functions)
        eigenvalues, vectors = linalg.eigh_tridiagonal(diagonal, subdiagonal)
    else:
        eigenvalues, vectors = np.linalg.eigh(covariance)
    rank = np.count_nonzero(np.cumsum(eigenvalues[::-1], dtype=float) < _EXPLAINED) + 1
    return (vectors.T @ functions.astype(vectors.dtype))[::-1][:rank].astype(float)


def _tridiagonalise(covariance: Array, functions: Array) -> tuple[Array, Array, Array]:
    """Rotate the covariance to a tridiagonal matrix, and `functions` with it.

    That spares rotating every eigenvector back. Single precision is ample for a cut at half a percent.
    """
    packed, diagonal, subdiagonal, scales, _ = linalg.lapack.ssytrd(
        covariance.astype(np.float32).T, lower=1, lwork=32 * len(covariance), overwrite_a=1
    )
    functions = functions.copy()
    for j, scale in enumerate(scales):
        reflector = packed[j + 1 :, j]
        reflector[0] = 1
        functions[j + 1 :] -= scale * reflector[:, None] * (reflector @ functions[j + 1 :])
    return diagonal, subdiagonal, functions


def _checked(*arguments: Any) -> list[Array]:
    names = ("gram", "weights", "basis_matrix", "penalty")
    arrays = [as_floats(argument, name) for argument, name in zip(arguments, names, strict=True)]
    shapes = [array.shape for array in arrays]
    points, size = shapes[2] if len(shapes[2]) == 2 else (0, 0)
    if not points * size or shapes != [(points, points), (points,), (points, size), (size, size)]:
        raise DataError(f"{', '.join(names)} have shapes {shapes}. Give H x H, H, H x K and K x K arrays.")
    for array, name in zip(arrays, names, strict=True):
        if not np.isfinite(array).all():
            raise DataError(f"{name} has a missing or infinite value. Impute the covariate's gaps first.")
    return arrays


def _gram(curves: Curves, grid: Array) -> Array:
    """Form the centred X'X on `grid`, up to scale, imputing what is not observed there."""
    from famm_plugins.fpca import fpca
    from famm_plugins.fpca._moments import slices, sum_products, sum_values

    sums, counts = sum_values(curves, grid)
    if (counts >= len(curves)).all():
        products = sum_products(curves, grid, sums / counts)
        return products.sums / np.maximum(products.counts, 1)
    components = fpca(curves, grid=grid, pve=1)
    gram, total, imputed = np.zeros((len(grid), len(grid))), np.zeros(len(grid)), 0
    first = 0
    for t, values in slices(curves):
        filled = components.reconstruct(curves[first : first + len(values)])
        first += len(values)
        seen = ~np.isnan(values) if np.array_equal(t, grid[None]) else np.zeros(filled.shape, dtype=bool)
        if seen.any():
            filled[seen] = values[seen]
        imputed += int((~seen).sum())
        filled -= components.mean
        gram += filled.T @ filled
        total += filled.sum(axis=0)
    warn(f"{imputed} values of X were imputed by FPCA, which can lower its effective rank.", DataWarning)
    return gram - np.outer(total, total) / len(curves)
