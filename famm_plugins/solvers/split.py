"""The solver whose cost is linear in the random effects' functions of t."""

import functools
from collections.abc import Callable

import attrs
import numpy as np

from famm_core.extend import Array, Estimate, Factorisation, Layout, System, quickest_solver
from famm_plugins.solvers.blocked import Blocked
from famm_plugins.solvers.cholmod import Cholmod
from famm_plugins.solvers.dense import Dense
from famm_plugins.solvers.fill import largest_independent
from famm_plugins.solvers.scalar_arrows import ScalarArrows
from famm_plugins.solvers.scalar_models import ScalarModels
from famm_plugins.solvers.split_algebra import Scalars, SplitFactorisation
from famm_plugins.solvers.split_border import SplitBorder, corner_with_gaps
from famm_plugins.solvers.split_costs import is_sparse, split_estimate

_ORTHOGONAL = 1e-12  # the largest product of two functions of t, over the largest square


@attrs.frozen
class Split:
    """Solves a scalar mixed model for each function of t, where those of the random effects are orthogonal.

    `autofit` chooses such functions. The curves must share their points, but for a few gaps.
    """

    def estimate(self, layout: Layout) -> Estimate | str:
        """Estimate the cost of a fit."""
        if not layout.orthogonal_functions:
            return "it needs the random effects of autofit, on curves that share nearly all their points"
        return split_estimate(layout)

    def prepare(self, system: System) -> Callable[[Array], Factorisation]:
        """Restate the random effects as scalar models, and give the function that factorises for given λ."""
        if (of_t := _products_of_functions(system)) is None:
            return quickest_solver((Dense(), Blocked(), Cholmod()), system.layout)[0].prepare(system)
        models = ScalarModels.of(system, np.diag(of_t[:, system.parts[1].t_index[: len(of_t)]]))
        scalars: Scalars
        if is_sparse(system.layout):
            from famm_plugins.solvers.scalar_sparse import SparseScalars

            scalars = SparseScalars.of(system, models)
        else:
            scalars = ScalarArrows.of(system, models, largest_independent(system.layout))
        border = SplitBorder.of(system, models, of_t)
        return functools.partial(SplitFactorisation, system, corner_with_gaps(system), scalars, border)


def _products_of_functions(system: System) -> Array | None:
    """Give the random effects' rows of ψ'Wψ; None if these statistics do not split after all, as under new weights."""
    statistics, size = system.statistics, system.layout.orthogonal_functions
    if not size or (statistics.gaps is None and any(len(each.keys) for each in statistics.explicit.values())):
        return None
    if any(
        each.part and np.count_nonzero(each.within_level.reshape(-1, size).any(axis=1)) != 1
        for each in system.constraints
    ):
        return None
    own = system.parts[1].t_index[:size]
    products = (statistics.kernel if statistics.gaps is None else statistics.gaps.kernel)[own]
    among = np.abs(products[:, own])
    return products if (among - np.diag(np.diag(among))).max() <= _ORTHOGONAL * among.max() else None
