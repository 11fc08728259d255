"""The built-in solvers."""

from famm_core.extend import Factories

FACTORIES: Factories = {}
