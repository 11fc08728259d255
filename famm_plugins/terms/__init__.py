"""The built-in terms."""

from famm_core.extend import Factories

FACTORIES: Factories = {}
