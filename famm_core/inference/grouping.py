"""The groups of curves that robust errors, the bootstrap and cross-validation treat as units."""

from numbers import Integral
from typing import Any

import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import row_numbers, table_of
from famm_core.errors import DataError, ModelError, concerning
from famm_core.protocols.term import GroupMargin
from famm_core.results.fitted import Fitted


def units_of(fit: Fitted, given: Any, option: str) -> Array:
    """Number the training curves' groups from 0, by a variable, an array of labels, or None for single curves."""
    frame, name = fit.frame, given if isinstance(given, str) else f"<{option}>"
    with concerning(f"{option}="):
        if given is not None and not isinstance(given, str):
            table_of(frame).put(name, np.asarray(given))
        codes = np.arange(len(frame)) if given is None else frame.factor(name).codes
        if (codes < 0).any():
            raise DataError(
                f"{name} is missing in row {row_numbers(frame)[np.argmin(codes)]}. Give every curve a label."
            )
        units = np.unique(codes, return_inverse=True)[1]
        if not units.any():
            raise DataError("All curves are in one group. It needs at least two, and better twenty.")
    return units


def levels_of(fit: Fitted, part: int) -> Array:
    """Give each training curve's level in a part."""
    margins = (strip.block.margin for strip in fit.design.strips_of(part))
    margin = next((margin for margin in margins if isinstance(margin, GroupMargin)), None)
    return (
        np.zeros(len(fit.frame), np.intp)
        if margin is None
        else fit.frame.positions(margin.group, margin.levels)
    )


def enclosing(inner: Array, outer: Array, size: int) -> Array | None:
    """Give the outer group of each of `size` inner groups (-1 if empty), or None if one straddles two."""
    owner = np.full(size, -1)
    owner[inner] = outer
    return owner if np.array_equal(owner[inner], outer) else None


def whole_number(value: Any, name: str, least: int) -> int:
    """Refuse anything but a whole number from `least` up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise ModelError(f"{name}={value!r:.40} is invalid. Give a whole number from {least} up.")
    return int(value)
