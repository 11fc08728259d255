"""The solver whose cost is linear in the functions of t."""

from collections.abc import Callable

import attrs

from famm_core.extend import Array, Estimate, Factorisation, Layout, System, quickest_solver
from famm_plugins.solvers.blocked import Blocked
from famm_plugins.solvers.cholmod import Cholmod
from famm_plugins.solvers.dense import Dense


@attrs.frozen
class Split:
    """Solves a scalar mixed model for each function of t, where those are orthogonal.

    `autofit` chooses such functions. The curves must share their points, but for a few gaps.
    """

    def estimate(self, layout: Layout) -> Estimate | str:
        """Estimate the cost of a fit."""
        if not (layout.orthogonal_functions or layout.all_orthogonal):
            return (
                "it needs the bases of autofit, white Gaussian noise, equal weights along t, "
                "and curves that share nearly all their points"
            )
        from famm_plugins.solvers.splitting.costs import split_estimate

        return split_estimate(layout)

    def prepare(self, system: System) -> Callable[[Array], Factorisation]:
        """Restate the system as scalar models, and give the function that factorises for given λ."""
        from famm_plugins.solvers.splitting.preparation import prepare_split

        others = Dense(), Blocked(), Cholmod()
        return prepare_split(system) or quickest_solver(others, system.layout)[0].prepare(system)
