"""Precisions from coordinates and a correlation that falls with distance."""

import math
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from famm_core import DataError, ModelError
from famm_core.extend import Array, as_floats, suggest, warn
from famm_plugins.correlation._precision import Levels, Precision, distinct_labels, is_unlabelled, label

_KERNELS = ("matern", "exponential", "gaussian")
_MOST_LEVELS = 10_000
_MOST_SMOOTHNESS = 30
_WORST_CONDITION = 1e8


def spatial(
    coordinates: Any, kernel: str = "matern", range: float | None = None, smoothness: float = 1.5
) -> Precision:
    """Invert the correlation of levels that lie at given coordinates.

    A nearly singular correlation, as from repeated coordinates, gets a small nugget, with a warning.

    Parameters
    ----------
    coordinates : array_like or DataFrame, shape (M, d) or (M,)
        One row a level, labelled by the index if there is one. Distances are Euclidean.
    kernel : {"matern", "exponential", "gaussian"}, optional
        With h the distance over `range`: the Matérn function of ``√(2ν) h``, ``exp(-h)`` or ``exp(-h²/2)``.
    range : float, optional
        In the coordinates' units; by default half the median distance between distinct locations.
    smoothness : float, optional
        The Matérn's ν. At 0.5 it is the exponential, and it tends to the Gaussian as ν grows.

    Returns
    -------
    Precision
    """
    if not isinstance(kernel, str) or kernel not in _KERNELS:
        raise ModelError(f"There is no correlation kernel called {kernel!r}. {suggest(kernel, _KERNELS)}")
    if range is not None and (not isinstance(range, Real) or not 0 < range < math.inf):
        raise ModelError(f"range is {range!r}. Give a positive distance in the coordinates' units.")
    if not isinstance(smoothness, Real) or not 0 < smoothness <= _MOST_SMOOTHNESS:
        raise ModelError(f"smoothness is {smoothness!r}. Give a number above 0, at most {_MOST_SMOOTHNESS}.")
    distances, levels = distances_between(coordinates)
    h = distances / (np.median(distances[distances > 0]) / 2 if range is None else range)
    precision, nugget = inverse_with_nugget(correlation_at(h, kernel, smoothness))
    if nugget:
        warn(f"The correlation is nearly singular, so a nugget of {nugget:.1g} was added. " + _why(h, levels))
    return Precision(sparse.csr_array(precision), levels)


def distances_between(coordinates: Any) -> tuple[Array, Levels]:
    """Give the Euclidean distances between the levels, and their labels."""
    points, levels = _read_coordinates(coordinates)
    distances = np.sqrt(sum((axis[:, None] - axis) ** 2 for axis in points.T))
    if not distances.any():
        raise DataError("All levels have the same coordinates. Give at least two locations.")
    return distances, levels


def correlation_at(h: Array, kernel: str, smoothness: float) -> Array:
    """Evaluate a kernel at distances in units of its range."""
    return (
        np.exp(-(h**2) / 2) if kernel == "gaussian" else _matern(h, smoothness if kernel == "matern" else 0.5)
    )


def inverse_with_nugget(correlation: Array) -> tuple[Array, float]:
    """Invert a correlation, and give the nugget that this took; 0 if it needed none."""
    eigenvalues, vectors = np.linalg.eigh(correlation)
    nugget = eigenvalues[-1] / _WORST_CONDITION
    nugget *= eigenvalues[0] < nugget
    root = vectors / np.sqrt(np.maximum(eigenvalues, 0) + nugget)
    return root @ root.T, float(nugget)


def _read_coordinates(coordinates: Any) -> tuple[Array, Levels]:
    points = as_floats(coordinates, "coordinates")
    if points.ndim not in (1, 2) or not points.size:
        raise DataError(f"coordinates has shape {points.shape}. Give one row for each level.")
    if len(points) > _MOST_LEVELS:
        raise DataError(
            f"coordinates has {len(points)} rows, too many for a dense precision. Give one row for each "
            f"level, not for each curve; beyond {_MOST_LEVELS} levels, use car()."
        )
    points, levels = points.reshape(len(points), -1), None
    if isinstance(coordinates, pd.DataFrame | pd.Series) and not is_unlabelled(coordinates.index):
        levels = distinct_labels(coordinates.index, "coordinates")
    finite = np.isfinite(points).all(axis=1)
    if not finite.all():
        level = label(levels, int(finite.argmin()))
        raise DataError(f"coordinates is missing or infinite for level {level}. Give each level a location.")
    return points, levels


def _matern(h: Array, nu: float) -> Array:
    x = math.sqrt(2 * nu) * h
    if nu in (0.5, 1.5, 2.5):
        return (1 + (nu > 1) * x + (nu > 2) * x**2 / 3) * np.exp(-x)
    from scipy.special import kv

    x = np.minimum(x, 1e3)
    with np.errstate(invalid="ignore", over="ignore"):
        values = 2 ** (1 - nu) / math.gamma(nu) * x**nu * kv(nu, x)
    return np.where(np.isfinite(values), values, 1)  # the Bessel function overflows near distance 0


def _why(h: Array, levels: Levels) -> str:
    twins = np.argwhere(np.triu(h == 0, 1))
    if not twins.size:
        return "A shorter range or a rougher kernel avoids it."
    a, b = (label(levels, i) for i in twins[0])
    return f"Levels {a} and {b} have the same coordinates, and so get the same effect."
