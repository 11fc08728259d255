"""Precision matrices that correlate the levels of a random effect."""

from famm_plugins.correlation._markov import ar1, car, random_walk
from famm_plugins.correlation._precision import Precision, as_precision
from famm_plugins.correlation._spatial import spatial

__all__ = ["Precision", "ar1", "as_precision", "car", "random_walk", "spatial"]
