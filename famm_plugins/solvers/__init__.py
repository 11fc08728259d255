"""The built-in solvers."""

from famm_core.extend import Factories
from famm_plugins.solvers.blocked import Blocked
from famm_plugins.solvers.cholmod import Cholmod
from famm_plugins.solvers.chunked import Chunked
from famm_plugins.solvers.dense import Dense

__all__ = ["Blocked", "Cholmod", "Chunked", "Dense"]

FACTORIES: Factories = {"dense": Dense, "blocked": Blocked, "cholmod": Cholmod, "chunked": Chunked}
