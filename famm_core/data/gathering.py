"""Putting the results of batches together as curves."""

from collections.abc import Iterable

import numpy as np

from famm_core.arrays import Array
from famm_core.data.curves import Curves, with_values
from famm_core.data.frame import Frame, response_curves, row_numbers, table_of, width


def gather(frame: Frame, pieces: Iterable[tuple[Frame, Array]]) -> Curves:
    """Join each batch's n x W values, with NaN in the rows of the data that `frame` leaves out."""
    padded = np.full((table_of(frame).size or 0, width(frame)), np.nan)
    for batch, values in pieces:
        padded[row_numbers(batch), : values.shape[1]] = values
    response = response_curves(frame)
    return Curves(padded, frame.grid) if response is None else with_values(response, padded)
