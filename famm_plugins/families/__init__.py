"""The built-in families."""

from famm_core.extend import Factories
from famm_plugins.families.gaussian import Gaussian

__all__ = ["Gaussian"]

FACTORIES: Factories = {"gaussian": Gaussian}
