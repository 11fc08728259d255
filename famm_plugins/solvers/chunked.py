"""The solver for data outside memory."""

from collections.abc import Callable

import attrs

from famm_core import Solver
from famm_core.extend import Array, Estimate, Factorisation, Layout, System
from famm_plugins.solvers.blocked import Blocked
from famm_plugins.solvers.cholmod import Cholmod
from famm_plugins.solvers.dense import Dense


@attrs.frozen
class Chunked:
    """Gives the statistics of data outside memory, added up block by block, to the quickest built-in algebra."""

    streams = True

    def estimate(self, layout: Layout) -> Estimate:
        """Estimate the cost of a fit."""
        estimate = _quickest(layout)[1]
        return attrs.evolve(estimate, note=f"reads blocks of curves, then {estimate.note}")

    def prepare(self, system: System) -> Callable[[Array], Factorisation]:
        """Give the function that factorises for given λ."""
        return _quickest(system.layout)[0].prepare(system)


def _quickest(layout: Layout) -> tuple[Solver, Estimate]:
    solvers: list[Solver] = [Dense(), Blocked(), Cholmod()]
    answers = [(solver, solver.estimate(layout)) for solver in solvers]
    able = [(solver, answer) for solver, answer in answers if isinstance(answer, Estimate)]
    return min(able, key=lambda pair: pair[1].seconds)
