"""Telling matrices and grids among the entries of a file."""

from typing import Any

import numpy as np
import pandas as pd

from famm_core.data.columns import is_numeric
from famm_core.data.curves import Curves, is_out_of_core
from famm_core.reading.labels import is_between_levels
from famm_core.reading.names import names_ids, names_time


def is_matrix(entry: Any) -> bool:
    """Tell whether an entry is a rectangle of numbers, other than a labelled matrix between levels."""
    if isinstance(entry, pd.DataFrame):
        return all(dtype.kind in "fiub" for dtype in entry.dtypes) and not is_between_levels(entry)
    if isinstance(entry, Curves) or not (isinstance(entry, np.ndarray) or is_out_of_core(entry)):
        return False
    return len(entry.shape) == 2 and entry.dtype.kind in "fiub"


def is_grid(vector: Any) -> bool:
    """Tell whether a vector holds finite numbers that increase."""
    return (
        is_numeric(vector)
        and vector.ndim == 1
        and vector.dtype != bool
        and bool(np.isfinite(vector).all() and (vector[1:] > vector[:-1]).all())
    )


def is_axis(name: str, vector: Any) -> bool:
    """Tell whether a vector other than ids increases, or falls and is named like an axis, as wavenumbers are."""
    return (is_grid(vector) and not names_ids(name)) or (names_time(name) and is_grid(vector[::-1]))
