"""Joining a table of subjects to the curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from famm_core.data.columns import is_column, take
from famm_core.data.guesses import guess
from famm_core.errors import DataError, DataWarning, concerning, listing, warn
from famm_core.reading.ingest import Dataset
from famm_core.reading.layouts.long import require_column

# The variables that reading makes of the names of columns, rows and files.
_NAMES = ("curve", "recording", "file", "folder")

Key = tuple[str | None, ...]


def join(data: Dataset, subjects: Dataset, key: Sequence[str], curve: Sequence[str]) -> None:
    """Add to `data` the variables of `subjects`, matched by the `key` columns, and report unmatched keys."""
    _match_names(data, subjects, key)
    if not key:
        key = _shared_key(data, subjects, curve)
        guess(f"The table of subjects is joined by {listing(key)}.")
    ours = _keys(data, key)
    with concerning("The table of subjects"):
        theirs = _keys(subjects, key)
    title = ", ".join(key)
    places: dict[Key, int] = {}
    for row, found in enumerate(theirs):
        if None not in found and places.setdefault(found, row) != row:
            raise DataError(
                f"The table of subjects has several rows with {title} {_show([found])}. "
                "Keep one, or add to key= the column that tells them apart."
            )
    rows = np.array([places.get(found, -1) for found in ours])
    if (rows < 0).all():
        raise DataError(
            f"No {title} of the curves ({_show(ours)}) is in the table of subjects ({_show(theirs)}). "
            "Spell them alike, or choose another key=."
        )
    if (rows < 0).any():
        warn(
            f"{(rows < 0).sum()} of {len(rows)} curves have a {title} that the table of subjects lacks: "
            f"{_show([found for found in ours if found not in places])}. They lack its covariates.",
            DataWarning,
        )
    if unused := sorted(set(range(len(theirs))) - set(rows)):
        warn(
            f"{len(unused)} of {len(theirs)} rows in the table of subjects have a {title} that no curve has: "
            f"{_show([theirs[row] for row in unused])}.",
            DataWarning,
        )
    for name, entry in subjects.items():
        if name not in key and getattr(entry, "shape", ())[:1] == (len(theirs),):
            _add(data, name, take(entry, rows, name), rows >= 0)
        elif name not in key:
            data.setdefault(name, entry)
    data.unlisted = {
        name: take(entry, rows, name) for name, entry in subjects.unlisted.items()
    } | data.unlisted
    data.unusable = subjects.unusable | data.unusable


def _match_names(data: Dataset, subjects: Dataset, key: Sequence[str]) -> None:
    """Give the curves the subjects' column of ids, if they have only the names of their columns or files."""
    if len(key) > 1 or any(name in data and name in subjects for name in key or subjects):
        return
    options = [name for name in key or subjects if is_column(subjects.get(name))]
    if key and key[0] in data:  # It names the curves' side.
        options = [name for name in subjects if is_column(subjects[name])]
    matches = {
        (ours, theirs): len(set(_texts(data[ours])) & set(_texts(subjects[theirs])) - {None})
        for ours in _NAMES
        if is_column(data.get(ours))
        for theirs in options
    }
    if not matches or not (key or max(matches.values())):
        return
    ours, theirs = max(matches, key=matches.__getitem__)
    guess(f"The subjects' {theirs} is matched with the names in {ours}.")
    if key and key[0] in data:
        subjects[key[0]] = subjects[theirs]
    else:
        data[theirs] = data[ours]


def _add(data: Dataset, name: str, entry: Any, matched: Any) -> None:
    if name not in data:
        data[name] = entry
    elif not (
        is_column(entry) and is_column(data[name]) and _texts(entry[matched]) == _texts(data[name][matched])
    ):
        other = name
        while other in data:
            other += "_subjects"
        data[other] = entry
        warn(
            f"Both tables have {name}, and they differ. That of the subjects is called {other}.", DataWarning
        )


def _shared_key(data: Dataset, subjects: Dataset, curve: Sequence[str]) -> list[str]:
    shared = [
        name for name in data if name in subjects and is_column(data[name]) and is_column(subjects[name])
    ]
    key = [name for name in curve if name in shared] or shared
    if not key or (len(key) > 1 and key[0] not in curve):
        found = f"share the columns {listing(key)}" if key else "share no column"
        raise DataError(f"The curves and the table of subjects {found}. Name the one to join by with key=.")
    return key


def _keys(table: Dataset, key: Sequence[str]) -> list[Key]:
    return list(zip(*(_texts(require_column(table, name, "key")) for name in key), strict=True))


def _texts(column: Any) -> list[str | None]:
    """Spell keys so that 7, 7.0 and "7" match one another, but not "007"."""
    return [
        None if pd.isna(cell) else str(int(cell) if isinstance(cell, float) and cell.is_integer() else cell)
        for cell in column.tolist()
    ]


def _show(keys: Sequence[Key]) -> str:
    return listing(" ".join(part or "(missing)" for part in key) for key in dict.fromkeys(keys))
