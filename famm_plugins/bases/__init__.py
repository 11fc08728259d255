"""The built-in bases."""

from famm_core.extend import Factories

FACTORIES: Factories = {}
