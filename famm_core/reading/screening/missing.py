"""Codes for missing values: those that the user names, and those that the values give away."""

import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.columns import holds_labels, is_numeric, labels_as_numbers
from famm_core.data.curves import Curves, held_values, is_out_of_core, map_values
from famm_core.errors import DataWarning, listing, warn
from famm_core.reading.ingest import Dataset
from famm_core.reading.names import names_time
from famm_core.reading.request import Request, as_names
from famm_core.reading.shapes import is_grid, is_matrix

_REPEATED = [float(digit * count) for digit in "789" for count in range(2, 10)]
_DECIMAL_NINES = [
    float(f"{'9' * whole}.{'9' * more}") for whole in range(2, 6) for more in range(1, 7 - whole)
]
# Instruments that speak SCPI write 9.9e37 for an overload, and 9.91e37 for no number.
_HUGE = (1e20, 1e30, 1e35, 9.96921e36, 9.9e37, 9.91e37, 3.4028235e38, 1e99)
_USUAL_CODES = np.array(
    [
        *(sign * code for code in (*_REPEATED, *_DECIMAL_NINES, 998, 9998) for sign in (1, -1)),
        *(-1, -7, -8, -9, -9.99, -999.25, -32768, -32767, 32767, 65535, -(2**31), 2**31 - 1),
        *(sign * code for code in _HUGE for sign in (1, -1)),
    ]
)
_SAMPLE = 100_000
_TOLERANCE = 2e-7  # Single precision does not hold -999.9.


def mark_missing(data: Dataset, request: Request) -> None:
    """Make the codes of ``na=`` missing. Ids keep them, and so do times that run through them."""
    given = request.options.get("na")
    if given is None:
        return
    for entries in (data, data.unlisted):
        for name, entry in entries.items():
            codes = _codes_for(name, given)
            if not isinstance(given, Mapping):
                if name in request.curve:
                    continue
                if is_numeric(entry) and (name == request.t or (names_time(name) and is_grid(entry))):
                    codes = [code for code in codes if _lies_apart(entry, _as_numbers([code]))]
            if codes:
                entries[name] = _without(entry, codes)


def _codes_for(name: str, given: Any) -> list[str]:
    return as_names(
        {str(key): codes for key, codes in given.items()}.get(name) if isinstance(given, Mapping) else given
    )


def _as_numbers(codes: list[str]) -> Array:
    spelled = np.array([code.replace(",", ".").replace("−", "-") for code in codes], dtype=object)
    numbers = np.asarray(pd.to_numeric(spelled, errors="coerce"), dtype=float)
    return numbers[~np.isnan(numbers)]


def _matches(values: Array, numbers: Array) -> Array:
    found = np.zeros(values.shape, bool)
    for number in numbers:
        exact = np.isinf(number) or (number % 1 == 0 and abs(number) < 2**53)
        found |= values == number if exact else np.abs(values - number) <= _TOLERANCE * abs(number)
    return found


def _blanked(numbers: Array, values: Array) -> Array:
    found = _matches(values, numbers)
    return np.where(found, np.nan, values) if found.any() else values


def _lies_apart(times: Array, numbers: Array) -> bool:
    rest = times[~_matches(times, numbers) & ~np.isnan(times)]
    return bool(rest.size and numbers.size and np.abs(rest - numbers[0]).min() > np.ptp(rest))


def _without(entry: Any, codes: list[str]) -> Any:
    numbers = _as_numbers(codes)
    blank = functools.partial(_blanked, numbers)
    if isinstance(entry, Curves):
        return map_values(entry, blank) if numbers.size else entry
    if is_matrix(entry) and is_out_of_core(entry):
        return map_values(Curves(entry), blank)
    if isinstance(entry, pd.DataFrame):
        return entry.mask(_matches(entry.to_numpy(), numbers)) if is_matrix(entry) else entry
    if is_numeric(entry):
        return entry if entry.dtype == bool else blank(entry)
    if not holds_labels(entry):
        return entry
    places, levels = (
        (entry.codes, entry.categories) if isinstance(entry, pd.Categorical) else pd.factorize(entry)
    )
    named = np.array([str(level).strip() in codes or level in list(numbers) for level in levels], dtype=bool)
    if not named.any():
        return entry
    if isinstance(entry, pd.Categorical):
        return entry.remove_categories(levels[named])
    kept = np.where(np.append(named, True)[places], None, entry)  # type: ignore[call-overload]
    # The code may have been all that made it text.
    return kept if all(_as_numbers([str(level)]).size for level in levels[named]) else labels_as_numbers(kept)


def doubt_codes(data: Dataset, request: Request) -> None:
    """Warn of values such as -999 that lie far from all others. An empty ``na=`` says that there are none."""
    given = request.options.get("na")
    if given is not None and not isinstance(given, Mapping) and not any(as_names(given)):
        return
    found: dict[float, list[str]] = {}
    in_curves = {str(header) for run in data.runs.values() for header in run.headers}
    for name, entry in data.items():
        if name in request.curve or name in in_curves or is_out_of_core(entry):
            continue
        if isinstance(given, Mapping) and name in given and not _codes_for(name, given):
            continue
        if isinstance(entry, Curves) or is_matrix(entry) or (is_numeric(entry) and not is_grid(entry)):
            values = held_values(entry) if isinstance(entry, Curves) else np.asarray(entry)
            for code, account in _codes_in(values) or _far_ends(values):
                found.setdefault(code, []).append(f"{name} ({account})")
    if request.t is not None:
        grid = next((entry.grid for entry in data.values() if isinstance(entry, Curves)), np.empty(0))
        for code, _ in _codes_in(grid):
            # A baseline at -1 or -7 is a time.
            if code <= -99 and grid[1] - grid[0] > 2 * (grid[-1] - grid[1]):
                found.setdefault(code, []).append(request.t)
    for code, places in found.items():
        warn(
            f"{code:.10g} looks like a code for a missing value, but is read as a number, in {listing(places, 3)}. "
            f"Give na={code:.10g}, or na='' if it is a value.",
            DataWarning,
        )


def _codes_in(values: Array) -> list[tuple[float, str]]:
    if not values.size or values.dtype == bool:
        return []
    ends = np.array([np.fmin.reduce(values, axis=None), np.fmax.reduce(values, axis=None)], dtype=float)
    if not _matches(ends, _USUAL_CODES).any():
        return []
    distinct = pd.unique(values.ravel()).astype(float)
    distinct = distinct[np.isfinite(distinct)]
    coded = _matches(distinct, _USUAL_CODES)
    rest = distinct[~coded]
    if not rest.size:
        return []
    low, high = rest.min(), rest.max()
    codes = []
    for code in distinct[coded]:
        far = max(low - code, code - high) > high - low and len(rest) >= (4 if abs(code) < 99 else 2)
        # Among counts or amounts, nothing else is negative.
        if far or (code <= -9 and low >= 0):
            count = int((values == code).sum())
            nearest = _USUAL_CODES[np.argmin(np.abs(_USUAL_CODES - code))]
            codes.append((float(nearest), f"{count} of its values; the others run from {low:g} to {high:g}"))
    return codes


def _far_ends(values: Array) -> list[tuple[float, str]]:
    """Find any whole number that repeats far beyond all other values of curves, as 0 does where a sensor drops out."""
    if values.ndim != 2 or values.dtype.kind != "f" or not values.size:
        return []
    sample = values[:: values.size // _SAMPLE + 1]
    distinct = np.unique(sample[np.isfinite(sample)])
    if len(distinct) < 30:
        return []
    found = []
    for code, rest in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
        at = sample == code
        # A point where every curve is at the same value is a baseline.
        count = int(at[:, ~(at | np.isnan(sample)).all(axis=0)].sum())
        gap = np.abs(rest[[0, -1]] - code).min() / np.ptp(rest)
        if code % 1 == 0 and count > 1 and gap > (0.5 if code == 0 else 10):
            found.append((float(code), f"the others run from about {rest[0]:g} to {rest[-1]:g}"))
    return found
