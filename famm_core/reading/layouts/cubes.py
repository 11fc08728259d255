"""Three-way arrays, such as trials x time x channels, as a matrix for each layer."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from famm_core.data.guesses import guess
from famm_core.data.headers import whole_run
from famm_core.errors import DataWarning, listing, warn
from famm_core.protocols.reader import Cube
from famm_core.reading.ingest import Dataset


def split_cubes(entries: Mapping[str, Any], layer_axis: int | None) -> Dataset:
    """Put in place of each three-way array its layers, called by their labels or else ``Y.1``, ``Y.2``, ..."""
    result = entries.like() if isinstance(entries, Dataset) else Dataset()
    vectors = [entry for entry in entries.values() if len(getattr(entry, "shape", ())) == 1]
    # Text that never repeats may as well name the layers.
    lengths = {len(v) for v in vectors if v.dtype.kind in "fiub" or len(pd.unique(np.asarray(v))) < len(v)}
    for name, entry in entries.items():
        if isinstance(entry, np.ndarray) and entry.ndim == 3 and entry.dtype.kind in "fiub":
            entry = Cube(entry)
        if not isinstance(entry, Cube):
            result[name] = entry
            continue
        axis = _layer_axis(entry, lengths, name) if layer_axis is None else int(layer_axis) - 1
        rows, columns = (entry.labels[other] for other in range(3) if other != axis)
        labels = range(1, entry.shape[axis] + 1) if entry.labels[axis] is None else entry.labels[axis]
        if len(set(labels)) < len(labels):
            labels = range(1, len(labels) + 1)
        names = []
        for label, layer in zip(map(str, labels), np.moveaxis(entry.values, axis, 0), strict=True):
            free = not (label in entries or label in result or label.isdigit())
            names.append(label if free else f"{name}.{label}")
            bare = rows is None and columns is None
            result[names[-1]] = layer if bare else pd.DataFrame(layer, index=rows, columns=columns)
        result.unlisted[str(name)] = entry.values
        guess(f"{name}, of shape {entry.shape}, is cut along axis {axis + 1} into {listing(names)}.")
    return result


def _layer_axis(cube: Cube, lengths: set[int], name: str) -> int:
    """Take the last axis, unless it is that of the curves or of their points."""
    shape, last = cube.shape, cube.labels[2]
    known = [size in lengths for size in shape]
    run = None if last is None else whole_run(list(last))
    timed = run is not None and not run.stem
    if shape[2] == min(shape) or (known[0] and known[1]) or (last is not None and not timed and not known[2]):
        return 2
    axis = min((0, 1), key=lambda each: (known[each], shape[each]))
    sure = known[2] or timed
    if not known[2] and shape[2] < max(shape):
        # A shorter axis may as well hold the layers, as in channels x time x trials.
        axis, sure = 2, shape[axis] >= shape[2] or cube.labels[axis] is not None
    if not sure:
        warn(
            f"{name} has shape {shape}, and its {shape[axis]} layers along axis {axis + 1} are taken as "
            "variables. Confirm or change this with layer_axis=1, 2 or 3.",
            DataWarning,
        )
    return axis
