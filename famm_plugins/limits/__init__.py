"""The built-in limits."""

from famm_core.extend import Factories

FACTORIES: Factories = {}
