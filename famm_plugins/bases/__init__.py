"""The built-in bases."""

from famm_core.extend import Factories
from famm_plugins.bases.pspline import CyclicPSpline, PSpline

__all__ = ["CyclicPSpline", "PSpline"]

FACTORIES: Factories = {"ps": PSpline, "cp": CyclicPSpline}
