"""The built-in bases."""

from typing import TYPE_CHECKING

from famm_core.extend import DeferredFactories, Factories, deferred_names

if TYPE_CHECKING:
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

_HOMES = {
    "AdaptiveSpline": "adaptive",
    "BSpline": "bspline",
    "CubicSpline": "cubic",
    "CyclicCubicSpline": "cubic",
    "CyclicPSpline": "pspline",
    "FPCBasis": "fpc",
    "PSpline": "pspline",
    "ThinPlate": "thin_plate",
}
__getattr__, __dir__ = deferred_names(__name__, _HOMES)

_NAMES = {
    "default": "PSpline",
    "ps": "PSpline",
    "ad": "AdaptiveSpline",
    "cp": "CyclicPSpline",
    "bs": "BSpline",
    "tp": "ThinPlate",
    "cr": "CubicSpline",
    "cc": "CyclicCubicSpline",
    "fpc": "FPCBasis",
}
FACTORIES: Factories = DeferredFactories(__name__, _NAMES)
