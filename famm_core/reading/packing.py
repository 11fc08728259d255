"""Text that a reader has packed as factors or bytes. A long table is reshaped before it is unpacked."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from famm_core.data.columns import mostly_numbers, unpacked
from famm_core.reading.request import Request

_SAMPLE = 1000


def unpack_table(table: pd.DataFrame, request: Request | None) -> pd.DataFrame:
    """Give a table with plain text, but for the columns that the long table of a `request` can use packed."""
    columns = {}
    for place, (name, series) in enumerate(table.items()):
        column = series.array if isinstance(series.dtype, pd.CategoricalDtype) else series.to_numpy()
        if request is None or not _may_stay(str(name), column, request):
            column = unpacked(column)
        columns[place] = pd.Series(column, dtype=column.dtype, copy=False)
    return pd.DataFrame(columns, copy=False).set_axis(table.columns, axis=1)


def _may_stay(name: str, column: Any, request: Request) -> bool:
    if isinstance(request.options.get("na"), Mapping) or name in request.values:
        return False
    if isinstance(column, np.ndarray):
        return name == request.t
    return name in request.curve or not mostly_numbers(unpacked(column[:_SAMPLE]))
