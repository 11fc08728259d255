"""The built-in limits of integration."""

from functools import partial

from famm_core.extend import Factories
from famm_plugins.limits.windows import Between, Past, Window

__all__ = ["Between", "Past", "Window"]

FACTORIES: Factories = {"s<=t": Past, "s<t": partial(Past, strict=True), "window": Window, "between": Between}
