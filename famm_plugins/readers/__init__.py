"""The built-in readers."""

from famm_core.extend import Factories

FACTORIES: Factories = {}
