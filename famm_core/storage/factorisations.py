"""Factorisations are never stored: a solver makes them again from the system and λ."""

from famm_core.arrays import Array
from famm_core.errors import PluginError
from famm_core.fitting.threads import blas_threads_for
from famm_core.protocols.solver import Estimate, Factorisation, factorise
from famm_core.protocols.system import System
from famm_core.registry import Registry


def factorise_saved(registry: Registry, preferred: str, system: System, smoothing: Array) -> Factorisation:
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
        return factorise(min(able, key=lambda pair: pair[0])[1], system, smoothing)
