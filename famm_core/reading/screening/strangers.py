"""Curves whose labels set them apart from the others, as those of summaries do in any language."""

import re
from collections import Counter
from typing import Any

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.errors import DataWarning, listing, warn
from famm_core.reading.names import summary_word

_MOST_ROWS = 50_000


def doubt_strangers(columns: dict[str, Any], filled: Array) -> None:
    """Warn of rows that their labels, in some `columns`, set apart. `filled` counts each row's variables."""
    texts = {name: np.asarray(column, dtype=object) for name, column in columns.items()}
    for name, labels in texts.items():
        if (repeated := np.flatnonzero(labels == name)).size and 5 * len(repeated) < len(labels):
            warn(
                f"Row {repeated[0]} (counted from 0) has {name!r} under {name}, like a second header, but is read "
                "as a curve. Remove it. If the rows below have other points, give them a file of their own.",
                DataWarning,
            )
            return
    bare = filled < np.median(filled)
    for name, labels in texts.items():
        _doubt_words(labels, name, bare | (name == "curve"))


def _doubt_words(labels: Array, name: str, suspects: Array) -> None:
    """Warn of a few words among numbered ids, if they head columns or their rows lack covariates."""
    if not suspects.any() or len(labels) > _MOST_ROWS:
        return
    shapes = {label: re.sub(r"\d+", "0", label) for label in pd.unique(labels) if isinstance(label, str)}
    counts = Counter(shapes.values())
    numbered = sum(count for shape, count in counts.items() if count > 1)
    odd = [
        label
        for label in pd.unique(labels[suspects])
        if label in shapes
        and ("0" not in shapes[label] or "°" in label or summary_word(shapes[label].replace("0", "")))
        and counts[shapes[label]] < 3
        and not summary_word(label, perhaps=True)  # Those have been judged already.
    ]
    if odd and numbered >= max(4, 2 * len(odd), len(shapes) / 2):
        usual = next(label for label, shape in shapes.items() if counts[shape] > 1 and label not in odd)
        warn(
            f"The curves whose {name} is {listing(map(repr, odd))} are named unlike those such as {usual!r}, and "
            f"may be summaries or notes, but are read as curves. Remove them, or confirm them with text={name!r}.",
            DataWarning,
        )
