"""Checks for solvers, against dense algebra."""

import attrs
import numpy as np
from scipy import linalg

from famm_core.api import autofit, fit
from famm_core.arrays import Array
from famm_core.protocols.solver import Estimate, Factorisation, Solver
from famm_core.protocols.system import System
from famm_core.testing.common import Check, named, require, require_close, sample_data

_TOLERANCES = {"trace_products": 1e-3}  # The protocol lets a solver approximate these.


def solver_checks(solver: Solver) -> list[Check]:
    """List the checks of a solver. It may refuse some of the designs, but not all."""
    return named([_agrees_with_dense_algebra], solver)


class _Reference(Factorisation):
    def __init__(self, system: System, smoothing: Array) -> None:
        super().__init__(system, smoothing)
        self._rows = system.constraint_rows()
        self._null = linalg.null_space(self._rows) if len(self._rows) else np.eye(system.layout.size)
        penalty = sum(w * each.toarray() for w, each in zip(smoothing, system.penalties, strict=True))
        self._matrix = self._null.T @ (system.gram() + penalty) @ self._null

    def log_determinant(self) -> float:
        return float(np.linalg.slogdet(self._matrix)[1] + np.linalg.slogdet(self._rows @ self._rows.T)[1])

    def solve(self, right: Array) -> Array:
        return self._null @ np.linalg.solve(self._matrix, self._null.T @ right)


def _agrees_with_dense_algebra(solver: Solver) -> None:
    formulas = "Y ~ u + s(z)", "Y ~ u + re(g)", "Y ~ u + re(g) + re(h)"
    systems = [fit(each, sample_data())._fit.solution.factorisation.system for each in formulas]
    systems.append(
        autofit("Y ~ u + re(g) + re(h)", sample_data(), t_basis=5)._fit.solution.factorisation.system
    )
    accepted = [system for system in systems if isinstance(solver.estimate(system.layout), Estimate)]
    require(accepted, "The solver refuses every design.")
    for system in accepted:
        smoothing = np.geomspace(0.5, 20, len(system.operators))
        found, expected = (
            _results(each) for each in (solver.prepare(system)(smoothing), _Reference(system, smoothing))
        )
        for name in expected:
            require_close(
                found[name],
                expected[name],
                f"{name} differs from dense algebra.",
                _TOLERANCES.get(name, 1e-6),
            )


def _results(factorisation: Factorisation) -> dict[str, Array | float]:
    system = factorisation.system
    results = attrs.asdict(factorisation.derivatives())
    results |= {"log_determinant": factorisation.log_determinant(), "explained": factorisation.explained()}
    results["solve"] = factorisation.solve(np.random.default_rng(0).normal(size=(system.layout.size, 3)))
    for a, b in np.ndindex(len(system.parts), len(system.parts)):
        first, second = np.arange(4) % system.parts[a].levels, np.arange(4) ** 2 % system.parts[b].levels
        results[f"inverse_blocks({a}, {b})"] = factorisation.inverse_blocks(a, first, b, second)
    for a, part in enumerate(system.parts):
        values = np.random.default_rng(0).normal(size=(4, part.width))
        results[f"reduced({a})"] = factorisation.from_reduced(
            factorisation.reduced(a, np.arange(4) % part.levels, values)
        )
    return results
