"""What passes over the training data have found."""

from typing import Any, Literal, TypeAlias

import attrs

from famm_core.arrays import Array
from famm_core.data.given_values import GivenValues

Finding: TypeAlias = Literal[
    "rows",
    "fingerprint",
    "lag_one_correlation",
    "log_likelihood",
    "deviance",
    "null_deviance",
    "explained",
    "corrected_edf",
    "column_means",
    "saturated_terms",
    "covariances",
    "new_curves",
    "population_covariance",
]


@attrs.define(eq=False, repr=False)
class Findings:
    """Results that are computed once, and that a model keeps when it is saved without its data.

    A field is None until `Fitted.remember` has filled it.

    Attributes
    ----------
    weights : GivenValues or None
        The weights or trials, which prediction intervals need.
    family_parameters : float
        How many of a family's parameters were estimated, the scale included.
    rows : int
        How many the data had, used or not.
    fingerprint : ndarray
        Sums of the response and the weights, by which `compare` knows that fits share them.
    log_likelihood, deviance : float
        Of a family that is not linear. A linear one's follow from the statistics.
    explained : float
        The share of the variance that a fit with a noise model explains.
    column_means : ndarray
        Of the design, for the uncertainty of the overall mean.
    saturated_terms : tuple of str
        The fixed terms whose basis is too small.
    level_covariances : dict
        By the name of a random block, the covariance of a new level's coefficients.
    zero_tests : dict
        By term and the description of the errors, the `TestResult` that the term is zero.
    population_covariance : Covariance
        CR2, where the fit has other errors and the test of an effect between levels needs it.
    level_means : dict
        By random part and whether clusters hold its levels, its `LevelMeans`. They need no data, and are not saved.
    level_shares, level_scatters : dict
        What `famm_core.results.level_scatter` has found, by placement and by part. Nor are these saved.
    covariances, new_curves
        What `famm_core.results.variation` has learned along t, or in words why it could not.
    """

    weights: GivenValues | None = None
    family_parameters: float = 1.0
    rows: int | None = None
    fingerprint: Array | None = None
    lag_one_correlation: float | None = None
    log_likelihood: float | None = None
    deviance: float | None = None
    null_deviance: float | None = None
    explained: float | None = None
    corrected_edf: float | None = None
    column_means: Array | None = None
    saturated_terms: tuple[str, ...] | None = None
    level_covariances: dict[str, Array] = attrs.Factory(dict)
    zero_tests: dict[tuple[str, str], Any] = attrs.Factory(dict)
    population_covariance: Any = None
    level_means: dict[tuple[int, bool], Any] = attrs.Factory(dict)
    level_shares: dict[tuple[Any, tuple[int, ...]], float] = attrs.Factory(dict)
    level_scatters: dict[int, Any] = attrs.Factory(dict)
    covariances: Any = None
    new_curves: Any = None
