"""Telling when the data do not bound a predictor."""

import numpy as np

from famm_core.arrays import Array
from famm_core.errors import ModelWarning, warn
from famm_core.fitting.laplace import leveraged
from famm_core.fitting.pieces import mapped
from famm_core.fitting.reweighting import Reweighted
from famm_core.fitting.solution import Solution
from famm_core.planning.problem import Problem

_NEAR_EDGE = 1e-4  # A mean is on an edge of the range at this share of the average's distance from it.
_UNBOUNDED_VARIANCE = 100  # A predictor with a standard error above 10 is not bounded by the data.


def warn_of_separation(problem: Problem, working: Reweighted, solution: Solution) -> None:
    """Look for means that sit on an edge of the range, with a predictor that the data no longer bound."""
    family, count = solution.family, 0
    edges = [edge for edge in family.support if np.isfinite(edge)]
    reach = _NEAR_EDGE * min((abs(working.average - edge) for edge in edges), default=0)

    def on_edge(y: Array, eta: Array) -> tuple[Array]:
        near = np.abs(family.mean(eta) - y) < reach
        return (near & np.isin(y, edges) if near.any() else near,)

    inverse_blocks = solution.factorisation.inverse_blocks
    for batch in leveraged(problem, working, inverse_blocks, solution.coefficients) if edges else ():
        (exact,) = mapped(on_edge, batch.points.y, batch.eta)
        if exact.any():
            count += int(np.count_nonzero(exact & (batch.variance * solution.scale > _UNBOUNDED_VARIANCE)))
    if count:
        warn(
            f"{problem.formula.response} shows separation: at {count:,} points the fitted mean is all but "
            f"{' or '.join(f'{edge:g}' for edge in edges)}, and the data do not bound the predictor. Effects "
            "and errors there mean little. Merge levels whose response never varies, make them random "
            "effects, or leave out the t at which it never does.",
            ModelWarning,
        )
