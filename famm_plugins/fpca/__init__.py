"""Functional principal component analysis of dense, gappy and sparse curves."""

from famm_plugins.fpca._components import FPCA
from famm_plugins.fpca._estimate import fpca

__all__ = ["FPCA", "fpca"]
