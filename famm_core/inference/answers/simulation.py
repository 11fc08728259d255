"""New studies drawn from a fit's covariance: normal errors, and standard errors from a Wishart matrix."""

from collections.abc import Iterator, Sequence

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.inference.answers.estimand import Estimand, standardised
from famm_core.results.t_process import two_sided_quantile, two_sided_tail

_MOST_COMPONENTS = 150
# A standard error costs more to draw than an estimate, and is independent of it, so each serves several.
_BATCHES, _ERRORS_A_BATCH, _ESTIMATES_AN_ERROR = 10, 50, 10


@attrs.frozen(eq=False)
class Simulated:
    """What a curve's t values could be under no effect, where its subjects cannot be rearranged."""

    curve: Estimand

    @property
    def freedom(self) -> float:
        """That of all simulated standard errors."""
        return float(np.median(self.curve.freedom))

    @property
    def least_p_value(self) -> float:
        """That of the most extreme draw."""
        return 1 / (_BATCHES * _ERRORS_A_BATCH * _ESTIMATES_AN_ERROR)

    def observed(self) -> Array:
        """Give the t values on `freedom` that have the curve's own pointwise p-values."""
        p_values = two_sided_tail(self.curve.t_values, self.curve.freedom).clip(1e-100)
        return np.sign(self.curve.t_values) * two_sided_quantile(p_values, self.freedom)

    def draws(self, seed: int) -> Iterator[Array]:
        """Give those of many studies, in batches."""
        rng = np.random.default_rng(seed)
        (root,) = error_roots([self.curve], np.arange(len(self.curve.t)), _MOST_COMPONENTS)
        for _ in range(_BATCHES):
            se = np.linalg.norm(
                wishart_roots(rng, _ERRORS_A_BATCH, root.shape[1], self.freedom) @ root.T, axis=1
            )
            se = np.repeat(se, _ESTIMATES_AN_ERROR, axis=0)
            yield standardised(rng.standard_normal((len(se), root.shape[1])) @ root.T, se)


def error_roots(curves: Sequence[Estimand], points: Array, most: int) -> list[Array]:
    """Give each curve's loadings, at some points, on the `most` leading components of all their errors."""
    loadings = np.vstack([curve.rows[points] @ curve.combination for curve in curves])
    covariance = curves[0].effects.covariance
    scale = np.sum(loadings @ covariance * loadings, axis=1)
    scale = np.sqrt(scale.clip(1e-12 * scale.max() + 1e-300))[:, None]
    basis, factor = np.linalg.qr((loadings / scale)[:, used := loadings.any(axis=0)])
    values, vectors = np.linalg.eigh(factor @ covariance[np.ix_(used, used)] @ factor.T)
    kept = np.flatnonzero(values > 1e-6 * values.max(initial=0))[::-1][:most]
    return np.split(scale * (basis @ vectors[:, kept]) * np.sqrt(values[kept]), len(curves))


def wishart_roots(rng: np.random.Generator, count: int, size: int, freedom: float) -> Array:
    """Draw matrices R with the mean of R'R the identity, by Bartlett's decomposition."""
    left = freedom - np.arange(min(int(np.ceil(freedom)), size))
    roots = np.triu(rng.standard_normal((count, len(left), size)), 1) * np.sqrt(left.clip(max=1))[:, None]
    roots[:, *np.diag_indices(len(left))] = np.sqrt(rng.chisquare(left, (count, len(left))))
    return roots / np.sqrt(freedom)
