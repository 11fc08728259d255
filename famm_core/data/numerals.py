"""Points written as numbers: their signs, their decimal and thousands marks, and their units."""

import re
from collections.abc import Sequence

import numpy as np

from famm_core.arrays import Array
from famm_core.data.guesses import guess
from famm_core.errors import DataError, DataWarning, listing, warn

_SPELLINGS = {
    mark: rf"[-+−–]?(?:(?:[1-9]\d{{0,2}}(?:[{other} '’\u00a0\u202f]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
    r"(?:[eE][-+]?\d+)?"
    for mark, other in (".,", ",.")
}
NUMBER = "(?:" + "|".join(_SPELLINGS.values()) + ")"

# For each unit: what it measures, its size among the units of that, and its other spellings.
_UNITS: dict[str, tuple[str, float, str]] = {
    "ns": ("time", 1e-9, ""),
    "µs": ("time", 1e-6, "us μs usec"),
    "ms": ("time", 1e-3, "msec msecs millisecond milliseconds"),
    "s": ("time", 1, "sec secs second seconds 秒"),
    "min": ("time", 60, "mins minute minutes ' ′ 分"),
    "h": ("time", 3600, "hr hrs hour hours"),
    "d": ("time", 86400, "day days"),
    "wk": ("time", 604800, "w wks week weeks"),
    "mo": ("time", 2629800, "mos month months"),
    "yr": ("time", 31557600, "y yrs year years"),
    "nm": ("length", 1e-9, ""),
    "µm": ("length", 1e-6, "um μm"),
    "mm": ("length", 1e-3, ""),
    "cm": ("length", 1e-2, ""),
    "m": ("length", 1, ""),
    "km": ("length", 1e3, ""),
    "Hz": ("frequency", 1, ""),
    "kHz": ("frequency", 1e3, ""),
    "MHz": ("frequency", 1e6, ""),
    "mV": ("voltage", 1e-3, ""),
    "V": ("voltage", 1, ""),
    "eV": ("energy", 1, ""),
    "keV": ("energy", 1e3, ""),
    "%": ("share", 1, "pct percent ％"),
    "°": ("angle", 1, "deg degree degrees"),
    "cm⁻¹": ("wavenumber", 1, "cm-1 cm^-1 1/cm"),
    **{unit: (unit, 1, "") for unit in ("°C", "rad", "ppm", "dB", "Da", "bp", "rpm", "kPa", "mmHg")},
}
_BY_SPELLING = {each.lower(): unit for unit, (*_, more) in _UNITS.items() for each in (unit, *more.split())}
# Only their case tells these from lengths.
_MOLAR = {"nM": "nM", "uM": "µM", "µM": "µM", "μM": "µM", "mM": "mM"}
_UNITS |= {unit: ("concentration", _UNITS[unit[0] + "m"][1], "") for unit in _MOLAR.values()}
UNIT = "(?i:" + "|".join(map(re.escape, sorted(_BY_SPELLING, key=len, reverse=True))) + ")"
QUANTITY = re.compile(rf"(?P<number>{NUMBER})(?:[\s_.]*[(\[]?(?P<unit>{UNIT})[)\].]?)?")


def to_number(text: str, decimal: str | None = None) -> float:
    """Read text that matches `NUMBER`. Without `decimal`, a lone point or comma marks decimals."""
    if decimal is None:
        last = max(".,", key=text.rfind)
        decimal = last if text.count(last) == 1 else ".,".replace(last, "")
    marks = {"−": "-", "–": "-", **dict.fromkeys(".,'’ \u00a0\u202f"), decimal: "."}
    return float(text.translate(str.maketrans(marks)))


def read_quantities(texts: Sequence[str], name: str, decimal: str | None) -> tuple[Array, str]:
    """Read texts that match `QUANTITY`, in the order in which they were written, and give their unit."""
    parts = [match for text in texts if (match := QUANTITY.fullmatch(text))]
    numbers = _read_numbers([part["number"] for part in parts], name, decimal)
    units = [_MOLAR.get(part["unit"]) or _BY_SPELLING.get((part["unit"] or "").lower(), "") for part in parts]
    used = set(units) - {""}
    if "m" in used and used & {"s", "h"} and not used & {"wk", "yr"}:
        units, used = ["min" if unit == "m" else unit for unit in units], used - {"m"} | {"min"}
    if len(used) < 2:
        return numbers, "".join(used)
    unitless = any(number and not unit for number, unit in zip(numbers, units, strict=True))
    if unitless or len({_UNITS[unit][0] for unit in used}) > 1:
        raise DataError(f"{name} mixes the units {listing(sorted(used))}. Write every point in one unit.")
    least = min(used, key=lambda unit: _UNITS[unit][1])
    guess(f"{name} has the units {listing(sorted(used))}, and is read in {least}.")
    return numbers * [round(_UNITS[unit or least][1] / _UNITS[least][1], 9) for unit in units], least


def is_monotone(points: Array) -> bool:
    """Tell whether points rise throughout, or fall throughout."""
    steps = np.diff(points)
    return bool((steps > 0).all() or (steps < 0).all())


def is_even(points: Array) -> bool:
    """Tell whether points rise or fall in equal steps, but for rounding."""
    steps = np.diff(points)
    return is_monotone(points) and (not steps.size or bool(np.ptp(steps) <= 0.05 * np.abs(steps).max()))


def _read_numbers(texts: list[str], name: str, decimal: str | None) -> Array:
    """Settle ``1,000`` and ``1.000`` by the reading that puts the points in order."""
    readings = {
        mark: np.array([to_number(text, mark) for text in texts])
        for mark, spelling in _SPELLINGS.items()
        if all(map(re.compile(spelling).fullmatch, texts))
    }
    if not readings:
        return np.array([to_number(text) for text in texts])
    if len(readings) == 1 or np.array_equal(readings["."], readings[","]):
        return next(iter(readings.values()))
    if decimal in readings:
        return readings[decimal]
    example = next(text for text in texts if "," in text or "." in text)
    written = "," if "," in example else "."
    ordered = [mark for mark, points in readings.items() if is_monotone(points)]
    mark = ordered[0] if len(ordered) == 1 else written
    said = f"{name} has {example!r}, which is read as {to_number(example, mark):g}."
    if len(ordered) == 1 and mark != written:
        guess(f"{said} That puts the points in order.")
    elif written == "," or any(text.isdecimal() and len(text) == 3 for text in texts):
        warn(f"{said} Confirm or change this with decimal=',' or decimal='.'.", DataWarning)
    return readings[mark]
