"""Factorisations are never stored: a solver makes them again from the system and λ."""

import pickle
from typing import Any

import attrs

from famm_core.arrays import Array
from famm_core.errors import PluginError
from famm_core.fitting.system import System
from famm_core.fitting.threads import blas_threads_for
from famm_core.protocols.solver import Estimate, Factorisation
from famm_core.registry import Registry, default_registry
from famm_core.results.fitted import Fitted


def refactorise(registry: Registry, preferred: str, system: System, smoothing: Array) -> Factorisation:
    """Factorise with the solver `preferred` or, failing that, the quickest that accepts the system."""
    able = []
    for name in registry.entries("solver"):
        try:
            solver = registry.create("solver", name)
            answer = solver.estimate(system.layout)
        except Exception:  # A broken plugin must not stop a model that another solver can open.
            continue
        if isinstance(answer, Estimate):
            able.append(((name != preferred, answer.seconds), solver))
    if not able:
        raise PluginError(f"No installed solver accepts this model. Install the solver {preferred!r}.")
    with blas_threads_for(0):
        return min(able, key=lambda pair: pair[0])[1].prepare(system)(smoothing)


@attrs.frozen(eq=False)
class _Recipe:
    """Pickles as the call that makes a factorisation."""

    arguments: tuple[Registry, str, System, Array]

    def __reduce__(self) -> tuple[Any, ...]:
        return refactorise, self.arguments


def picklable(fit: Fitted) -> Fitted:
    """Give a stand-in that unpickles as `fit`. It cannot refit if its options hold a lambda or the like."""
    problem = fit.problem
    if problem is not None:
        try:
            pickle.dumps(
                (problem.formula, problem.options, problem.solver), 5, buffer_callback=lambda _: None
            )
        except (pickle.PicklingError, AttributeError, TypeError):
            problem = None
    registry = problem.options.registry if problem else default_registry()
    recipes: dict[int, _Recipe] = {}

    def replaced(holder: Any) -> Any:
        changes = {}
        for field in attrs.fields(type(holder)):
            if isinstance(value := getattr(holder, field.name), Factorisation):
                recipe = _Recipe((registry, fit.plan.solver, value.system, value.smoothing))
                changes[field.alias] = recipes.setdefault(id(value), recipe)
        return attrs.evolve(holder, **changes)

    return attrs.evolve(
        fit, solution=replaced(fit.solution), covariance=replaced(fit.covariance), problem=problem
    )
