"""The solver for data outside memory."""

from collections.abc import Callable

import attrs

from famm_core.extend import Array, Estimate, Factorisation, Layout, System, quickest_solver
from famm_plugins.solvers.blocked import Blocked
from famm_plugins.solvers.cholmod import Cholmod
from famm_plugins.solvers.dense import Dense
from famm_plugins.solvers.split import Split

_ALGEBRAS = Dense(), Blocked(), Cholmod(), Split()


@attrs.frozen
class Chunked:
    """Gives the statistics of data outside memory, added up block by block, to the quickest built-in algebra."""

    streams = True

    def estimate(self, layout: Layout) -> Estimate:
        """Estimate the cost of a fit."""
        estimate = quickest_solver(_ALGEBRAS, layout)[1]
        return attrs.evolve(estimate, note=f"reads blocks of curves, then {estimate.note}")

    def prepare(self, system: System) -> Callable[[Array], Factorisation]:
        """Give the function that factorises for given λ."""
        return quickest_solver(_ALGEBRAS, system.layout)[0].prepare(system)
