"""Aligning the labelled entries of a mapping with one another."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.curves import Curves
from famm_core.data.headers import whole_run
from famm_core.errors import DataError, DataWarning, listing, warn
from famm_core.protocols.reader import Labelled


def row_labels(entry: Any) -> pd.Index | None:
    """Give the labels of an entry that may have one row for each curve."""
    if isinstance(entry, Labelled):
        return None if entry.labels is None else pd.Index(entry.labels)
    if isinstance(entry, pd.Series) or (isinstance(entry, pd.DataFrame) and not is_between_levels(entry)):
        return entry.index
    return None


def is_between_levels(frame: pd.DataFrame) -> bool:
    """Tell whether a table has the same labels on both axes, as a precision matrix has."""
    return frame.shape[0] == frame.shape[1] and set(map(str, frame.index)) == set(map(str, frame.columns))


def aligned_rows(name: str, entries: Mapping[str, Any]) -> Array | None:
    """Give the rows that put one of `entries` in the curves' order; None if it is in that order.

    The first labelled functional variable of the same length sets the order, or else the first column.
    """
    labels = row_labels(entries[name])
    if labels is None:
        return None
    peers = {
        other: found
        for other, entry in entries.items()
        if (found := row_labels(entry)) is not None and len(found) == len(labels)
    }
    if all(labels.equals(found) for found in peers.values()):
        return None
    leader = min(peers, key=lambda other: _rank(entries[other]))
    wanted = peers[leader]
    if labels.equals(wanted):
        return None
    remedy = "Give them the same labels, or pass plain arrays to match rows by position."
    strangers = labels[~labels.to_flat_index().isin(wanted.to_flat_index())]
    if len(strangers):
        raise DataError(f"{name} has rows labelled {listing(strangers)}, which {leader} lacks. {remedy}")
    if not (labels.is_unique and wanted.is_unique):
        raise DataError(
            f"{name} and {leader} list their rows in different orders, and labels repeat. {remedy}"
        )
    bare = [other for other, entry in entries.items() if _unlabelled_length(entry) == len(labels)]
    if bare and _rank(entries[leader]):
        raise DataError(
            f"{name} and {leader} list their rows in different orders, so the order of {listing(bare)}, "
            "without labels, is unknown. Label every variable, or put them all in one order."
        )
    if bare:
        warn(
            f"{name} was put in the order of {leader} by its labels. Check that {listing(bare)}, "
            "without labels, follows that order too.",
            DataWarning,
        )
    return labels.get_indexer(wanted)


def _rank(entry: Any) -> int:
    if isinstance(entry, pd.DataFrame):
        return 0 if whole_run(list(entry.columns)) else 2
    return 0 if len(getattr(entry.values, "shape", ())) == 2 else 1


def _unlabelled_length(entry: Any) -> int | None:
    if isinstance(entry, Labelled) and entry.labels is None:
        entry = entry.values
    if isinstance(entry, list | Curves | pd.Categorical) or (isinstance(entry, np.ndarray) and entry.ndim):
        return len(entry)
    return None
