"""Matrices whose rows are named by the ids of a plain column, but stand in another order."""

from typing import Any

import numpy as np
import pandas as pd

from famm_core.data.columns import is_column
from famm_core.data.factor import level_text
from famm_core.errors import DataWarning, warn
from famm_core.reading.ingest import Dataset
from famm_core.reading.labels import row_labels
from famm_core.reading.names import names_ids
from famm_core.reading.shapes import is_matrix


def follow_ids(entries: Dataset) -> None:
    """Put named rows in the order of the column that lists their names, or warn where that is not safe."""
    for name, entry in entries.items():
        labels = row_labels(entry) if is_matrix(entry) or isinstance(entry, pd.Series) else None
        if labels is None or isinstance(labels, pd.RangeIndex | pd.MultiIndex) or not labels.is_unique:
            continue
        names = _spelled(labels)
        # R numbers the rows of a table, and keeps those numbers when they are sorted or some are dropped.
        numbered = bool(names.str.isdecimal().all())
        places = {
            other: names.get_indexer(_spelled(column))
            for other, column in entries.items()
            if is_column(column) and not isinstance(column, pd.Series) and len(column) == len(names)
            if names.is_unique and (names_ids(other) if numbered else column.dtype.kind in "OU")
        }
        places = {other: rows for other, rows in places.items() if 2 * len(set(rows) - {-1}) > len(rows)}
        if not places or any(((rows < 0) | (rows == np.arange(len(rows)))).all() for rows in places.values()):
            continue
        other = max(places, key=names_ids)
        counted = numbered and min(map(int, names)) <= 1
        if len(set(places[other]) - {-1}) == len(names) and not counted:
            entries[name] = entry.iloc[places[other]]
            fate = f"and were put in the order of {other}. Check that other variables follow that order too"
        else:
            fate = f"and are matched by position. If the names are ids, put the rows in the order of {other}"
        warn(f"The curves of {name} are named like {other}, but stand in another order, {fate}.", DataWarning)


def _spelled(labels: Any) -> pd.Index:
    return pd.Index(["" if pd.isna(label) else level_text(label) for label in labels], dtype=object)
