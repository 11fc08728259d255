"""Curves of one variable that seem to be in different units, of time or of measurement."""

import re

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.columns import is_column
from famm_core.data.curves import grid_origin, held_values, storage
from famm_core.data.numerals import UNIT
from famm_core.errors import DataWarning, listing, warn
from famm_core.reading.files import FILE
from famm_core.reading.ingest import Dataset
from famm_core.reading.request import Request
from famm_core.reading.screening.summaries import curves_in

_MOST_CURVES, _MOST_POINTS = 2000, 200
_AMOUNT = r"[nuµμmcdk]?(?:g|[lL]|mol|M|m|s|V|U|IU)|min|h"
_STATED = re.compile(
    rf".*[(\[]((?!w\W|y\W){UNIT}|(?:{_AMOUNT})(?:/(?:{_AMOUNT}))?|[mk]?N(?:m)?|[pnuµμm]A|[uµμ][VS]|bpm|°F)[)\]]"
)
# Radians and degrees, and fractions and percentages or metres and centimetres.
_FACTORS, _GLUCOSE = (57.3, 100.0), 18.0


def doubt_units(data: Dataset, request: Request) -> None:
    """Warn of headers that state different units, and of curves that fall into two scales of time."""
    if "curve" not in request.text and is_column(data.get("curve")):
        _doubt_headers(pd.unique(data["curve"][:_MOST_CURVES]))
    for curves in list(curves_in(data).values())[:1]:
        complete = storage(curves) is not None and not np.isnan(held_values(curves)).any()
        if not (complete or curves.unit or grid_origin(curves) != "given"):
            rows = np.arange(0, len(curves), len(curves) // _MOST_CURVES + 1)
            t, values = curves[rows].padded()
            _doubt_times(np.where(np.isnan(values), np.nan, t), rows, data, request)


def _doubt_headers(labels: Array) -> None:
    stated = {match[1]: label for label in labels if (match := _STATED.fullmatch(str(label)))}
    if len(stated) > 1:
        warn(
            f"The columns {listing(map(repr, stated.values()))} state different units, but are read as curves of "
            "one variable. Convert them to one unit, read them apart, or confirm them with text='curve'.",
            DataWarning,
        )


def _doubt_times(times: Array, rows: Array, data: Dataset, request: Request) -> None:
    """Warn where both the steps and the lengths of some curves are a multiple of the others'."""
    counts = np.isfinite(times).sum(axis=1)
    times, rows, counts = times[counts > 2], rows[counts > 2], counts[counts > 2]
    spans = np.fmax.reduce(times, axis=1) - np.fmin.reduce(times, axis=1)
    if (long := _larger_group(spans)) is None:
        return
    factor = _ratio(spans, long)
    # A subject who left early has a short span too, but on the times of the others.
    shared = np.isin(times[~long], times[long]).sum() / counts[~long].sum()
    if shared < 0.7 and 1 / 2 < _ratio(counts, long) < 2:
        name = next((each for each in (*request.curve, FILE, "curve") if is_column(data.get(each))), None)
        labels = rows if name is None else np.asarray(data[name])[rows]
        warn(
            f"The times of {_fewer(labels, long, factor)} those of the other curves, with about as many points "
            f"(named by {name or 'row, from 0'}). If they are in another unit, such as ms for s, convert them.",
            DataWarning,
        )


def doubt_scales_of_files(data: Dataset, files: Array) -> None:
    """Warn where the level and the spread of some files differ from the others' as a change of unit would make them."""
    for name, curves in curves_in(data).items():
        rows = np.arange(0, len(curves), len(curves) // _MOST_CURVES + 1)
        values = curves[rows].padded()[1]
        table = pd.DataFrame(values[:, :: values.shape[1] // _MOST_POINTS + 1].T)
        levels = table.abs().median().to_numpy()
        spreads = (table - table.median()).abs().median().to_numpy()
        known = (levels > 0) & (spreads > 0) & np.isfinite(levels + spreads)
        if (large := _larger_group(levels[known])) is None:
            continue
        factor, labels = _ratio(levels[known], large), files[rows[known]]
        usual = (*_FACTORS, _GLUCOSE) if re.search("(?i)gl[uy][ck]|^(?:sgv|bg|gl|glu)$", name) else _FACTORS
        converts = factor > 500 or any(2 / 3 < factor / each < 3 / 2 for each in usual)
        by_file = not set(labels[large]) & set(labels[~large])
        if converts and by_file and 1 / 3 < _ratio(spreads[known], large) / factor < 3:
            warn(
                f"The values of {name} in the files {_fewer(labels, large, factor)} those in the others. "
                "If they are in another unit, convert them.",
                DataWarning,
            )


def _larger_group(sizes: Array) -> Array | None:
    """Mark the larger of some positive sizes, if a gap parts them that is wider than either group."""
    if len(sizes) < 3:
        return None
    logs = np.sort(np.log(sizes))
    cut = np.argmax(np.diff(logs))
    gap, widest = logs[cut + 1] - logs[cut], max(logs[cut] - logs[0], logs[-1] - logs[cut + 1])
    return np.log(sizes) > logs[cut] + gap / 2 if gap > max(np.log(5), widest) else None


def _ratio(sizes: Array, large: Array) -> float:
    return float(np.median(sizes[large]) / np.median(sizes[~large]))


def _fewer(labels: Array, large: Array, factor: float) -> str:
    """Say which are in the minority, and how they compare."""
    few = large if 2 * large.sum() <= len(large) else ~large
    rounded = float(f"{factor:.2g}")
    size = f"{rounded:g} times" if few is large else f"1/{rounded:g} of"
    return f"{listing(pd.unique(labels[few]))} are about {size}"
