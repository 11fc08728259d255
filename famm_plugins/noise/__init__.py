"""The built-in noise models."""

from famm_core.extend import Factories
from famm_plugins.noise.autoregressive import AR1
from famm_plugins.noise.smooth_variance import SmoothVariance
from famm_plugins.noise.white import White

__all__ = ["AR1", "SmoothVariance", "White"]

FACTORIES: Factories = {"white": White, "ar1": AR1, "smooth_variance": SmoothVariance, "rho": AR1}
