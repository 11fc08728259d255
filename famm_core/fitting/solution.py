"""The estimates that a fit arrives at."""

from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.fitting.correlations import EstimatedParameter
from famm_core.fitting.criteria import Evaluation
from famm_core.fitting.newton import Minimum
from famm_core.fitting.noise import WHITE, CombinedNoise
from famm_core.fitting.smoothing import SmoothingSearch
from famm_core.protocols.family import Family
from famm_core.protocols.solver import Derivatives, Factorisation


@attrs.frozen(eq=False, repr=False)
class Solution:
    """Coefficients and smoothing parameters, with the factorisation of H at them.

    Attributes
    ----------
    coefficients : ndarray
        θ: the factorisation's coefficients, plus the baseline that was taken out of the response.
    scale : float
        The residual variance, or the dispersion.
    edf : dict
        Each term's effective degrees of freedom.
    criterion : float
        The minimised REML or GCV criterion, on the scale of a deviance.
    hessian : ndarray
        Its Hessian in log λ.
    free : ndarray of bool
        Which log λ were estimated, and not given.
    unpenalised : int
        The number of unpenalised directions, N₀.
    family, noise
        With their own parameters as estimated.
    parameters : tuple of EstimatedParameter
        Those of the random effects' precisions.
    """

    factorisation: Factorisation
    derivatives: Derivatives
    coefficients: Array
    scale: float
    edf: dict[str, float]
    criterion: float
    hessian: Array
    free: Array
    unpenalised: int
    converged: bool
    iterations: int
    family: Family
    noise: CombinedNoise = WHITE
    parameters: tuple[EstimatedParameter, ...] = ()

    @classmethod
    def at(
        cls, minimum: Minimum, search: SmoothingSearch, baseline: Array, noise: CombinedNoise = WHITE
    ) -> Self:
        """Read the estimates off an optimum. `baseline` is the part of θ that was taken out of the response."""
        iterate: Evaluation = minimum.iterate
        design = search.problem.design
        edf = {term: float(size) for term, size in design.term_sizes().items()}
        for term, _ in search.constraints:
            edf[term] -= 1
        for placement, span in zip(design.placements, design.penalty_spans(), strict=True):
            edf[placement.term] -= float(iterate.derivatives.traces[span].sum())
        return cls(
            iterate.factorisation,
            iterate.derivatives,
            iterate.factorisation.coefficients + baseline,
            scale=float(
                iterate.objective.scale or iterate.residual_squares / max(iterate.count - iterate.edf, 1e-8)
            ),
            edf={term: max(value, 0.0) for term, value in edf.items()},
            criterion=float(minimum.iterate.value),
            hessian=minimum.hessian,
            free=np.isnan(search.given()),
            unpenalised=search.unpenalised,
            converged=bool(minimum.converged),
            iterations=minimum.iterations,
            family=search.problem.family,
            noise=noise,
            parameters=search.correlations.parameters if search.correlations else (),
        )
