"""Checks for limits of integration."""

from typing import Any

import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame
from famm_core.data.table import Table
from famm_core.protocols.limits import Limits
from famm_core.testing.common import Check, named, reloaded, require, sample_data

_S, _T, _ROWS = np.linspace(0, 1, 15), np.linspace(0, 1, 9), np.arange(48)


def limits_checks(limits: Limits) -> list[Check]:
    """List the checks of limits, which may use the variables of `sample_data`."""
    return named([_subsets, _saving], limits)


def _mask(limits: Any, rows: Array, t: Array) -> Array:
    mask = limits.contains(_S, t[None, :, None], Frame(Table(sample_data()), rows, t, np.ones(len(rows))))
    shapes = [(count, len(t), len(_S)) for count in (1, len(rows))]
    require(mask.dtype == bool and mask.shape in shapes, "contains must give (1 or n) x W x H booleans.")
    return np.broadcast_to(mask, shapes[1])


def _subsets(limits: Limits) -> None:
    same = np.array_equal(_mask(limits, _ROWS[5:8], _T[2:6]), _mask(limits, _ROWS, _T)[5:8, 2:6])
    require(same, "The limits must depend on their own curve and t alone.")


def _saving(limits: Limits) -> None:
    same = np.array_equal(_mask(reloaded(limits, limits), _ROWS, _T), _mask(limits, _ROWS, _T))
    require(same, "Loading changes the limits.")
