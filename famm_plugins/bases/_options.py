"""Checks of the options and the training values that several bases share."""

import math
from numbers import Real
from typing import Any

import numpy as np

from famm_core import ModelError
from famm_core.extend import Array, warn, whole_number

DEFAULT_SIZE = 10
MOST_FUNCTIONS = 1000
MOST_ORDER = 10

Period = float | tuple[float, float] | None


def is_default(value: Any) -> bool:
    """Tell whether an option was left open, as R's NULL and NA leave it."""
    return value is None or (isinstance(value, float | np.floating) and math.isnan(value))


def entries(value: Any) -> list[Any]:
    """List the entries of an option that may be one value or several."""
    if isinstance(value, np.ndarray):
        return value.ravel().tolist()
    return list(value) if isinstance(value, list | tuple) else [value]


def as_size(k: Any) -> int:
    """Read the number of basis functions."""
    given = entries(k)
    if len(given) != 1:
        raise ModelError(f"k is {k!r}, but this basis has one size. Give a single number.")
    if is_default(given[0]) or given[0] == -1:
        return DEFAULT_SIZE
    return whole_number(given[0], "k", 2, MOST_FUNCTIONS)


def as_orders(m: Any) -> tuple[int, int]:
    """Read a P-spline's degree less one and its order of differences; one number stands for both."""
    given = [2 if is_default(entry) else entry for entry in entries(m)]
    if len(given) not in (1, 2):
        raise ModelError(f"m is {m!r}. Give two numbers: the degree less one, and the order of differences.")
    return (
        whole_number(given[0], "The first entry of m (the degree less one)", -1, MOST_ORDER),
        whole_number(given[-1], "The second entry of m (the order of differences)", 0, MOST_ORDER),
    )


def as_period(period: Any) -> Period:
    """Read a period: its length, or its start and end."""
    if is_default(period):
        return None
    given = entries(period)
    if all(
        isinstance(entry, Real) and not isinstance(entry, bool) and math.isfinite(entry) for entry in given
    ):
        if len(given) == 1 and given[0] > 0:
            return float(given[0])
        if len(given) == 2 and given[0] < given[1]:
            return float(given[0]), float(given[1])
    raise ModelError(f"period is {period!r}. Give a positive length, or an increasing pair (start, end).")


def one_variable(x: Array, basis: str) -> Array:
    """Give the training values of a basis in one variable as a vector of at least two."""
    x = np.asarray(x, dtype=float)
    if x.ndim > 1 and x.shape[1] != 1:
        raise ModelError(
            f'The basis "{basis}" takes one variable, not {x.shape[1]}. Use te() with it, or bs="tp".'
        )
    require_variation(len(x))
    return x.ravel()


def require_variation(distinct: int) -> None:
    """Refuse a variable that is constant."""
    if distinct < 2:
        raise ModelError(
            "The variable takes a single value, so it has no smooth effect to estimate. Remove the term."
        )


def supported_size(k: int, distinct: int, also: str = "") -> int:
    """Reduce k to the number of distinct values, saying so and what `also` changes with it."""
    if distinct < k:
        warn(
            f"There are only {distinct} distinct values, so k was reduced from {k} to {distinct}{also}. "
            "Ask for that to avoid this warning."
        )
    return min(k, distinct)


def cycle(x: Array, period: Period) -> tuple[float, float]:
    """Find where the period starts and ends, and check that the values differ within it."""
    low = float(x.min())
    if isinstance(period, tuple):
        start, end = period
    else:
        start, end = low, float(x.max()) if period is None else low + period
    turns = (x - low) / (end - start)
    if np.abs(turns - np.round(turns)).max() < 1e-9:
        raise ModelError(
            f"All values fall on one point of the period from {start:g} to {end:g}. Give a longer period."
        )
    return start, end
