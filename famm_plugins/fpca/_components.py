"""Estimated principal components, and the projection of curves on them."""

from collections.abc import Iterator
from typing import Any

import attrs
import numpy as np

from famm_core.extend import Array, as_floats, row_tensor
from famm_plugins.fpca._moments import CELLS_AT_ONCE, as_curves, require_within, slices


@attrs.frozen(eq=False, repr=False)
class FPCA:
    """The expansion ``x_i(t) = μ(t) + Σ_k ξ_ik φ_k(t) + noise``, as estimated by `fpca`.

    Attributes
    ----------
    grid : ndarray, shape (T,)
        Where the functions are given. Between these points they are linear.
    mean : ndarray, shape (T,)
        μ; zero if the curves were not centred.
    eigenfunctions : ndarray, shape (T, K)
        φ, orthonormal under the trapezoid rule, each positive where it first reaches half its peak size.
    eigenvalues : ndarray, shape (K,)
        The variances of the scores ξ, in decreasing order.
    explained : ndarray, shape (K,)
        Each component's share of the variance, noise excluded.
    noise_variance : float
        The variance of the white noise; zero if the covariance was not smoothed.
    residual_variance : float
        The variance at a point that the K components leave: the noise and the omitted components.
    """

    grid: Array
    mean: Array
    eigenfunctions: Array
    eigenvalues: Array
    explained: Array
    noise_variance: float
    residual_variance: float

    def eigenfunctions_at(self, t: Any) -> Array:
        """Interpolate the eigenfunctions.

        Parameters
        ----------
        t : array_like
            Points within the range of `grid`.

        Returns
        -------
        ndarray
            The shape of `t`, followed by K.
        """
        t = as_floats(t, "t")
        require_within(t, self.grid)
        return np.stack([np.interp(t, self.grid, function) for function in self.eigenfunctions.T], axis=-1)

    def scores(self, curves: Any) -> Array:
        """Give the expected scores of each curve, given its own observed points.

        Parameters
        ----------
        curves : Curves or array_like, shape (n, T)
            Curves on any points within the range of `grid`, or an array on `grid` with NaN for gaps.

        Returns
        -------
        ndarray, shape (n, K)
            Zero for a curve with no observations.
        """
        parts = [self._expected_scores(t, values) for t, values in slices(as_curves(curves, self.grid))]
        return np.concatenate([np.empty((0, len(self.eigenvalues))), *parts])

    def reconstruct(self, curves: Any) -> Array:
        """Give the expected curves on `grid`, without noise or gaps.

        Parameters
        ----------
        curves : Curves or array_like, shape (n, T)
            As for `scores`.

        Returns
        -------
        ndarray, shape (n, T)
        """
        return self.mean + self.scores(curves) @ self.eigenfunctions.T

    def _expected_scores(self, t: Array, values: Array) -> Array:
        """Solve ``(L'L + I) z = L'(y - μ) / σ`` for ``ξ = √κ z``, with ``L = φ √κ / σ`` where seen."""
        seen = ~np.isnan(values)
        sigma, spread = np.sqrt(self.residual_variance), np.sqrt(self.eigenvalues)
        deviations = np.where(seen, values - np.interp(t, self.grid, self.mean), 0) / sigma
        t = np.where(seen.any(axis=0) if len(t) == 1 else seen, t, self.grid[0])
        size = len(spread)
        z, pending = np.empty((len(seen), size)), np.arange(len(seen))

        def loadings(points: Array) -> Array:
            return self.eigenfunctions_at(points) * (spread / sigma)

        if len(t) == 1:
            shared, complete = loadings(t[0]), seen.all(axis=1)
            z = deviations @ shared
            z[complete] = np.linalg.solve(shared.T @ shared + np.eye(size), z[complete].T).T
            pending = pending[~complete]
            if shared.size * size <= CELLS_AT_ONCE:
                squares = row_tensor(shared, shared)
                for rows in _batches(pending, size * size):
                    z[rows] = _solve_each((seen[rows] @ squares).reshape(-1, size, size), z[rows])
                return z * spread
        for rows in _batches(pending, max(t.shape[1], size) * size):
            own = (shared if len(t) == 1 else loadings(t[rows])) * seen[rows, :, None]
            z[rows] = _solve_each(
                own.transpose(0, 2, 1) @ own, np.einsum("iw,iwk->ik", deviations[rows], own)
            )
        return z * spread

    def __repr__(self) -> str:
        return (
            f"FPCA({len(self.eigenvalues)} components on {len(self.grid)} points, "
            f"explaining {self.explained.sum():.1%} of the variance)"
        )


def _batches(rows: Array, cells_each: int) -> Iterator[Array]:
    step = max(1, CELLS_AT_ONCE // cells_each)
    return (rows[first : first + step] for first in range(0, len(rows), step))


def _solve_each(grams: Array, moments: Array) -> Array:
    return np.linalg.solve(grams + np.eye(moments.shape[1]), moments[..., None])[..., 0]
