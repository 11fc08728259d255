"""The built-in solvers."""

from famm_core.extend import Factories
from famm_plugins.solvers.blocked import Blocked
from famm_plugins.solvers.cholmod import Cholmod
from famm_plugins.solvers.chunked import Chunked
from famm_plugins.solvers.dense import Dense
from famm_plugins.solvers.split import Split

__all__ = ["Blocked", "Cholmod", "Chunked", "Dense", "Split"]

FACTORIES: Factories = {
    "dense": Dense,
    "blocked": Blocked,
    "cholmod": Cholmod,
    "split": Split,
    "chunked": Chunked,
}
