"""The built-in bases."""

from famm_core.extend import Factories
from famm_plugins.bases.adaptive import AdaptiveSpline
from famm_plugins.bases.bspline import BSpline
from famm_plugins.bases.cubic import CubicSpline, CyclicCubicSpline
from famm_plugins.bases.fpc import FPCBasis
from famm_plugins.bases.pspline import CyclicPSpline, PSpline
from famm_plugins.bases.thin_plate import ThinPlate

__all__ = [
    "AdaptiveSpline",
    "BSpline",
    "CubicSpline",
    "CyclicCubicSpline",
    "CyclicPSpline",
    "FPCBasis",
    "PSpline",
    "ThinPlate",
]

FACTORIES: Factories = {
    "default": PSpline,
    "ps": PSpline,
    "ad": AdaptiveSpline,
    "cp": CyclicPSpline,
    "bs": BSpline,
    "tp": ThinPlate,
    "cr": CubicSpline,
    "cc": CyclicCubicSpline,
    "fpc": FPCBasis,
}
