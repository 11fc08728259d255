"""Conversions to numbers that say what is wrong when they fail."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.errors import DataError, ModelError


def as_floats(values: Any, name: str) -> Array:
    """Convert to an array of floats with NaN for missing values.

    Parameters
    ----------
    values : array_like
        Numbers, possibly masked or of a nullable type.
    name : str
        What to call them in an error.

    Returns
    -------
    ndarray
    """
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, as_floats(values.data, name))
    try:
        array = np.asarray(values)
    except ValueError:
        raise DataError(
            f"{name} has rows of different lengths. Pad them with NaN, or use Curves.from_long."
        ) from None
    if array.dtype.kind in "fiub":
        return array.astype(float, copy=False)
    if array.dtype.kind not in "OUST":
        raise DataError(
            f"{name} holds {array.dtype} values where real numbers belong. Convert it to numbers."
        )
    array = array.astype(object)
    array[pd.isna(array)] = np.nan
    strangers = [
        value for value in array.flat if isinstance(value, str | bytes) or not hasattr(value, "__float__")
    ]
    if not strangers:
        try:
            return array.astype(float)
        except (TypeError, ValueError):
            strangers = [array.flat[0]]
    unreadable = (value for value in strangers if pd.isna(pd.to_numeric(str(value), errors="coerce")))
    example = next(unreadable, strangers[0])
    what = "the text " if isinstance(example, str) else ""
    raise DataError(
        f"{name} holds {what}{example!r:.60} where a number belongs. "
        "Convert it to numbers, with NaN for missing values."
    )


def as_points(values: Any, name: str) -> Array:
    """Convert positions along a curve to floats: dates to days since 1970 in UTC, and durations to hours."""
    if (
        isinstance(values, np.ndarray | pd.Index | pd.Series | list | tuple)
        and getattr(values, "ndim", 1) == 1
    ):
        kind = pd.api.types.infer_dtype(values)
        if kind in ("datetime64", "datetime", "date"):
            stamps = pd.DatetimeIndex(pd.to_datetime(values, utc=True)).tz_localize(None).to_numpy()
            return (stamps - np.datetime64(0, "s")) / np.timedelta64(1, "D")
        if kind in ("timedelta64", "timedelta"):
            return np.asarray(pd.to_timedelta(values) / pd.Timedelta(hours=1))
    return as_floats(values, name)


def as_grid(values: Any, name: str) -> Array:
    """Convert to a finite, strictly increasing vector.

    Parameters
    ----------
    values : array_like
        The points at which curves are observed. Dates count in days since 1970, and durations in hours.
    name : str
        What to call them in an error.

    Returns
    -------
    ndarray
    """
    grid = np.array(as_points(values, name), ndmin=1)
    if grid.ndim != 1 or not grid.size:
        raise DataError(f"{name} has shape {grid.shape}. Give one number for each point of a curve.")
    if not np.isfinite(grid).all():
        raise DataError(f"{name} has a missing or infinite value. Give a finite number for each point.")
    ordered = np.sort(grid)
    repeats = ordered[1:][np.diff(ordered) == 0]
    if repeats.size:
        raise DataError(f"{name} repeats the value {repeats[0]:g}. Give each point once, or average repeats.")
    if (ordered != grid).any():
        raise DataError(f"{name} is not increasing. Sort it, and the curves' columns with it.")
    return grid


def refuse_infinite(values: Array, name: str, rows: Array) -> None:
    """Raise if `values`, whose first axis holds the given `rows` of the data, has an infinite entry."""
    if np.isinf(values).any():
        row, *point = np.argwhere(np.isinf(values))[0]
        where = f"row {rows[row]}" + (f", point {point[0]}" if point else "")
        raise DataError(
            f"{name} is infinite at {where} (counted from 0). Correct it, or mark it missing with NaN."
        )


def whole_number(value: Any, name: str, least: int, most: int | None = None) -> int:
    """Convert an option such as 5 or 5.0 to an int, and refuse any other.

    Parameters
    ----------
    value : object
        The option as it was given.
    name : str
        What to call it in an error.
    least, most : int
        Its bounds. It need have no upper one.

    Returns
    -------
    int
    """
    number: Any = value if isinstance(value, Real) and not isinstance(value, bool) else np.nan
    if not least <= number < (np.inf if most is None else most + 1) or number % 1:
        bound = "up" if most is None else f"to {most}"
        raise ModelError(f"{name} is {value!r:.40}. Give a whole number from {least} {bound}.")
    return int(number)
