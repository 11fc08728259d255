"""The built-in penalties."""

from famm_core.extend import Factories

FACTORIES: Factories = {}
