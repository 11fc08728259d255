"""The built-in families."""

from famm_core.extend import Factories

FACTORIES: Factories = {}
