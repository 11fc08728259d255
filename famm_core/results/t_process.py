"""The largest |t| of a curve or surface whose standard error was itself estimated.

Between neighbouring points whose errors have the correlation cos θ, a t process on ν degrees of freedom
crosses ±u outwards about (θ/π) · mean over w in (0, θ/2) of (1 + u²/(ν cos²w))^(−(ν−1)/2) times. The
chance of a value beyond ±u anywhere is at most that at the first point plus all these crossings. Only
neighbours' correlations enter, which a handful of clusters can estimate, unlike the whole covariance.
"""

from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array

_LINES = 12  # along each axis of a surface
_MOST_ANGLES = 200
_NODES = (np.arange(6) + 0.5) / 6


def two_sided_tail(t: Array | float, freedom: Array | float) -> Array:
    """Give P(|T| > t) for Student's T."""
    from scipy import special

    return 2 * special.stdtr(freedom, -np.abs(t))


def two_sided_quantile(tail: Array | float, freedom: Array | float) -> Array:
    """Give the t that |T| exceeds with the probability `tail`."""
    from scipy import special

    if np.ndim(tail) == 0 and np.size(freedom) > 1:  # Few of them differ, and each takes a search.
        distinct, positions = np.unique(freedom, return_inverse=True)
        return -special.stdtrit(distinct, tail / 2)[positions].reshape(np.shape(freedom))
    return -special.stdtrit(freedom, np.asarray(tail) / 2)


def typical_freedom(freedom: Array) -> float:
    """Average degrees of freedom by their inverses, in which Student's quantiles are nearly linear."""
    return float(1 / np.mean(1 / freedom)) if freedom.size else 1.0


@attrs.frozen(eq=False)
class TProcess:
    """For each axis of a grid, angles between neighbours' errors, and how often each occurs along a line."""

    axes: tuple[tuple[Array, float], ...]
    freedom: float

    @classmethod
    def of(cls, x_rows: Array, t_rows: Array, covariance: Array, supported: Array, freedom: float) -> Self:
        """Measure the effect ``x_rows θ t_rows'`` where it is `supported`, an array of shape (..., len(t_rows))."""
        sizes = x_rows.shape[1], t_rows.shape[1]
        covariance = covariance.reshape(*sizes, *sizes)
        positions = np.arange(supported.size).reshape(supported.shape)
        axes = []
        for axis in np.flatnonzero(np.array(supported.shape) > 1):
            lines = np.moveaxis(positions, axis, -1).reshape(-1, supported.shape[axis])
            lines = lines[supported.flat[lines].any(axis=1)]
            lines = lines[np.random.default_rng(0).permutation(len(lines))[:_LINES]]
            angles = []
            for line in lines:
                at_x, at_t = np.divmod(line[supported.flat[line]], len(t_rows))
                if axis == supported.ndim - 1:
                    x = x_rows[at_x[0]]
                    angles.append(
                        _angles(t_rows[at_t], np.tensordot(x, covariance, 1).transpose(0, 2, 1) @ x)
                    )
                else:
                    t = t_rows[at_t[0]]
                    angles.append(_angles(x_rows[at_x], t @ (covariance @ t)))
            every = np.sort(np.concatenate([[], *angles]))
            if every.size:
                count = min(len(every), _MOST_ANGLES)
                groups = np.sort(np.arange(len(every)) % count)
                axes.append(
                    (np.bincount(groups, every) / np.bincount(groups), len(every) / count / len(lines))
                )
        return cls(tuple(axes), freedom)

    def tail(self, pointwise: Array | float) -> Array:
        """Bound the chance that some point has a two-sided p-value below `pointwise`.

        A surface multiplies its axes' factors, which is the leading term of its Euler characteristic.
        """
        pointwise = np.atleast_1d(pointwise).clip(1e-200, 1)
        u, nu = two_sided_quantile(pointwise, self.freedom)[:, None, None], self.freedom
        total = pointwise.copy()
        for angles, repeats in self.axes:
            cosines = np.cos(angles[:, None] / 2 * _NODES)
            density = np.exp(-(nu - 1) / 2 * np.log1p((u / np.sqrt(nu) / cosines).clip(max=1e150) ** 2)).mean(
                axis=2
            )
            # No step can add more than a point of its own would (Bonferroni).
            total *= 1 + repeats * np.minimum(angles / np.pi * density / pointwise[:, None], 1).sum(axis=1)
        return total

    def pointwise_tail(self, level: float) -> float:
        """Give the two-sided tail at each point for which all points are covered with the probability `level`."""
        trials = (1 - level) * np.geomspace(1e-8, 1, 81)
        return float(np.exp(np.interp(np.log(1 - level), np.log(self.tail(trials)), np.log(trials))))


def _angles(rows: Array, covariance: Array) -> Array:
    product = rows @ covariance
    variances = np.sum(product * rows, axis=1)
    varies = variances > 1e-20 * variances.max(initial=0)
    rows, product, errors = rows[varies], product[varies], np.sqrt(variances[varies])
    correlations = np.sum(product[:-1] * rows[1:], axis=1) / (errors[:-1] * errors[1:])
    return np.arccos(np.abs(correlations).clip(max=1))
