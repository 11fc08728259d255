"""From curves to their principal components (Yao, Müller and Wang, 2005, for sparse curves)."""

from numbers import Real
from typing import Any

import numpy as np

from famm_core import Curves, DataError, ModelError
from famm_core.extend import Array, warn, whole_number
from famm_plugins.fpca._components import FPCA
from famm_plugins.fpca._moments import (
    Products,
    as_curves,
    noise_between_neighbours,
    sum_products,
    sum_values,
    working_grid,
)
from famm_plugins.fpca._smoothing import pointwise_mean, smooth_covariance, smooth_mean
from famm_plugins.quadrature import integration_weights

_LEAST_SPLINES, _MOST_SPLINES = 4, 60
# Variances below this share of the total are rounding error.
_NEGLIGIBLE = 1e-10
_COMPLETE_FILL = 0.99
_WELL_OBSERVED = 0.9


def fpca(
    curves: Any,
    *,
    grid: Any = None,
    npc: int | None = None,
    pve: float = 0.99,
    smooth: bool = True,
    k: int | None = None,
    center: bool = True,
) -> FPCA:
    """Estimate the functional principal components of dense, gappy or sparse curves.

    Parameters
    ----------
    curves : Curves or array_like, shape (n, T)
        One curve a row, with NaN for missing points. They are read in slices of rows.
    grid : array_like, optional
        For an array, the points of its columns; 1 to T by default. For `Curves`, the points to estimate
        on, each taking the observations nearest to it. By default these are the curves' own, unless
        there are over 2000 (then 1001 even points) or, for irregular curves, over 201 (then 201).
    npc : int, optional
        The number of components; by default the fewest that explain `pve`.
    pve : float, optional
        The share of the variance, noise excluded, to explain.
    smooth : bool, optional
        Smooth the covariance without its diagonal, which separates white noise, and a gappy mean.
        Otherwise use the sample moments; every pair of points must then be observed together.
    k : int, optional
        The number of B-splines along each side of the covariance, from 4 to 60, and so the most
        components. By default a fifth of the grid's points, but from 20 to 35. Never more than the points.
    center : bool, optional
        Estimate the mean; otherwise take it to be zero.

    Returns
    -------
    FPCA

    Examples
    --------
    >>> t = np.linspace(0, 1, 30)
    >>> fpca(np.outer([-2, -1, 0, 3], np.sin(3 * t)), grid=t)
    FPCA(1 components on 30 points, explaining 100.0% of the variance)
    """
    if npc is not None:
        npc = whole_number(npc, "npc", 1, 10**6)
    if k is not None:
        k = whole_number(k, "k", _LEAST_SPLINES, _MOST_SPLINES)
    if not isinstance(pve, Real) or not 0 < pve <= 1:
        raise ModelError(f"pve is {pve!r}. Give a share above 0 and at most 1, such as 0.99.")
    asked = grid if isinstance(curves, Curves) else None
    curves = as_curves(curves, grid)
    grid = working_grid(curves, asked)
    if len(grid) < 2:
        raise DataError("The curves have a single point. Principal components need at least two.")
    if smooth and len(grid) < _LEAST_SPLINES:
        warn(f"The curves have only {len(grid)} points, so their covariance was not smoothed.")
        smooth = False

    mean = _mean(curves, grid, smooth) if center else np.zeros(len(grid))
    products = sum_products(curves, grid, mean)
    _require_variation(products, mean)
    weights = integration_weights(grid, "trapezoid")
    if smooth:
        size = min(k or int(np.clip(len(grid) // 5, 20, 35)), len(grid))
        basis, coefficients = smooth_covariance(grid, products, size)
        eigenvalues, vectors = _smoothed_spectrum(weights, basis, coefficients)
        rough = _noise(curves, grid, mean, products, basis @ coefficients @ basis.T)
    else:
        eigenvalues, vectors = _raw_spectrum(grid, weights, products)
        rough = np.zeros(2)
    unbiased = products.curves / (products.curves - 1) if center else 1
    eigenvalues = eigenvalues[::-1] * unbiased
    noise, missed = (rough * unbiased).tolist()

    shares = _shares(eigenvalues)
    count = _count(shares, npc, pve)
    functions = vectors[:, ::-1][:, :count] / np.sqrt(weights)[:, None]
    # Negative eigenvalues measure the error of the estimate; counting them keeps sparse curves' scores tame.
    omitted = max(np.abs(eigenvalues[count:]).sum(), _NEGLIGIBLE * eigenvalues[0]) / weights.sum()
    return FPCA(
        grid.copy(),
        mean,
        _signed(functions),
        eigenvalues[:count],
        shares[:count],
        noise,
        float(missed + omitted),
    )


def _mean(curves: Curves, grid: Array, smooth: bool) -> Array:
    sums, counts = sum_values(curves, grid)
    if not counts.any():
        raise DataError("The curves have no observed values. Give at least two curves with data.")
    # Any detail that smoothing took from the mean would return as a component, so it is done only for gaps.
    gappy = counts.min() < _WELL_OBSERVED * len(curves)
    return (smooth_mean if smooth and gappy else pointwise_mean)(grid, sums, counts)


def _require_variation(products: Products, mean: Array) -> None:
    if products.curves < 2:
        raise DataError(f"{products.curves} curve(s) have data. Principal components need at least two.")
    if np.trace(products.sums) <= 1e-26 * (np.diag(products.counts) @ mean**2):
        raise _no_variation()


def _no_variation() -> DataError:
    return DataError("The curves do not vary, beyond noise, so they have no principal components.")


def _smoothed_spectrum(weights: Array, basis: Array, coefficients: Array) -> tuple[Array, Array]:
    """Decompose ``W½ B Θ B' W½`` within the span of B."""
    span, triangle = np.linalg.qr(basis * np.sqrt(weights)[:, None])
    eigenvalues, rotation = np.linalg.eigh(triangle @ coefficients @ triangle.T)
    return eigenvalues, span @ rotation


def _noise(curves: Curves, grid: Array, mean: Array, products: Products, covariance: Array) -> Array:
    """Find the variance of the white noise, and of all that the smooth `covariance` misses."""
    counts = np.diag(products.counts)
    noise = excess = (np.trace(products.sums) - counts @ np.diag(covariance)) / counts.sum()
    # With gaps, squares and products average different curves, and their difference is largely error.
    if counts.sum() < _COMPLETE_FILL * products.curves * len(grid):
        noise = noise_between_neighbours(curves, grid, mean, covariance)
    return np.array([max(noise, 0), max(noise, excess, 0)])


def _raw_spectrum(grid: Array, weights: Array, products: Products) -> tuple[Array, Array]:
    """Decompose ``W½ C W½``, where each entry of C averages the curves that have both its points."""
    if not products.counts.all():
        s, t = grid[np.argwhere(products.counts == 0)[0]]
        where = f"at {s:g}" if s == t else f"at both {s:g} and {t:g}"
        raise DataError(f"No curve is observed {where}, so the covariance has a gap. Use smooth=True.")
    root = np.sqrt(weights)
    eigenvalues, vectors = np.linalg.eigh(products.sums / products.counts * root * root[:, None])
    return eigenvalues, vectors


def _shares(eigenvalues: Array) -> Array:
    positive = eigenvalues[eigenvalues > _NEGLIGIBLE * np.abs(eigenvalues).max()]
    if not positive.size:
        raise _no_variation()
    return positive / positive.sum()


def _count(shares: Array, npc: int | None, pve: float) -> int:
    if npc is None:
        return min(int(np.searchsorted(np.cumsum(shares), pve - 1e-12)) + 1, len(shares))
    if npc > len(shares):
        warn(f"Only {len(shares)} components have any variance, so npc was reduced from {npc}.")
    return min(npc, len(shares))


def _signed(functions: Array) -> Array:
    # The sign of the peak itself would be left to rounding in an antisymmetric function.
    size = np.abs(functions)
    first = (size >= 0.4999 * size.max(axis=0)).argmax(axis=0)
    return functions * np.sign(functions[first, np.arange(functions.shape[1])])
