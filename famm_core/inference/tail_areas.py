"""The result of a test, and the tail areas behind its p-value."""

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.results.fitted import Fitted


@attrs.frozen
class TestResult:
    """The result of a test.

    Attributes
    ----------
    method : str
        The test and its null hypothesis, in words.
    statistic : float
        On the scale of a χ².
    df : float
        The mean of the statistic under the null hypothesis, or its degrees of freedom.
    p_value : float
    """

    __test__ = False

    method: str
    statistic: float
    df: float
    p_value: float

    def __str__(self) -> str:
        return (
            f"{self.method}: statistic {self.statistic:.4g}, df {self.df:.3g}, p {readable_p(self.p_value)}"
        )


def readable_p(p_value: float) -> str:
    """Write a p-value to two digits, or as below 10⁻¹⁶."""
    return "< 1e-16" if p_value < 1e-16 else f"{p_value:.2g}"


def chi_square_tail(fit: Fitted, statistic: float, df: float, freedom: float | None = None) -> float:
    """Give the tail of a χ², allowing for a variance that was estimated from residuals or from clusters.

    `freedom` is that of the variance, where it is known.
    """
    from scipy import special

    solution, units = fit.solution, fit.covariance.clusters
    if freedom is not None:
        return float(special.fdtrc(df, freedom, statistic / df))
    if units is not None:  # Hotelling's T²
        remaining = max(units - df, 1)
        return float(special.fdtrc(df, remaining, statistic * remaining / (df * (units - 1))))
    if solution.family.scale is not None:
        return float(special.chdtrc(df, statistic))
    return float(special.fdtrc(df, max(fit.plan.points - sum(solution.edf.values()), 1), statistic / df))


def weighted_chi_square_tail(fit: Fitted, statistic: float, weights: Array) -> float:
    """Give the tail of Σ w χ²₁, from the shifted and scaled χ² that shares its first three moments."""
    first, second, third = (np.sum(weights**power) for power in (1, 2, 3))
    df = second**3 / third**2
    return chi_square_tail(fit, max((statistic - first) * second / third + df, 0), df)
