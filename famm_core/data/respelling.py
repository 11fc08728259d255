"""Labels that stand for points without saying them as plain numbers, clock times or dates.

Each rule looks at the labels that share a prefix, as one alone proves nothing.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from famm_core.data.numerals import UNIT, is_monotone

# Two numbered columns are two covariates far more often than they are a curve.
FEWEST_POINTS = 3
LONGEST_LABEL = 200
SUFFIX = rf"(?P<unit>[\s_.]*[(\[]?{UNIT})?[\]).]?"
_DECIMAL = r"\d+(?:\.\d+)?"
_SMALLER = {"d": ("h", 24), "h": ("min", 60), "m": ("s", 60)}


class Respelled(NamedTuple):
    """A label as it was meant. Where `sure` is None, evenly spaced points bear it out."""

    text: str
    sure: bool | None = True


_Labels: TypeAlias = dict[int, str]
_Found: TypeAlias = Iterator[tuple[int, Respelled]]


def respell(labels: Sequence[Any]) -> dict[int, Respelled]:
    """Write out, by place, the labels that spell their points in a roundabout way."""
    texts = {
        place: label.strip()
        for place, label in enumerate(labels)
        if isinstance(label, str) and len(label) <= LONGEST_LABEL
    }
    joined, found = "\n".join(texts.values()), dict[int, Respelled]()
    for sign, rule in _RULES:
        if re.search(sign, joined, re.MULTILINE):
            found = dict(rule(texts)) | found
    return found


def _by_prefix(labels: _Labels, pattern: str) -> dict[str, dict[int, re.Match[str]]]:
    """Group the labels that end in a `pattern` by what stands before it."""
    whole, groups = re.compile(rf"(?P<prefix>(?:.*?\D)??)(?:{pattern})"), defaultdict(dict)  # type: ignore[var-annotated]
    for place, label in labels.items():
        if match := whole.fullmatch(label):
            groups[match["prefix"]][place] = match
    return groups


def _bins(labels: _Labels) -> _Found:
    """Put ``0-5``, ``5-10``, and R's ``X0.5``, ``X5.10``, at their middles, if each starts where the last ends."""
    pattern = rf"(?P<low>-?{_DECIMAL})(?P<mark>\s*(?:[-–]|to)\s*|[_.])(?P<high>-?{_DECIMAL}){SUFFIX}"
    for prefix, members in _by_prefix(labels, pattern).items():
        members = {place: match for place, match in members.items() if prefix or match["mark"] != "."}
        low, high = (np.array([float(match[end]) for match in members.values()]) for end in ("low", "high"))
        if len(members) >= FEWEST_POINTS and _adjoin(low, high):
            for (place, match), middle in zip(members.items(), (low + high) / 2, strict=True):
                yield place, Respelled(f"{prefix}{middle:.12g}{match['unit'] or ''}", match["mark"] != ".")


def _clock_bins(labels: _Labels) -> _Found:
    for prefix, members in _by_prefix(labels, r"(\d\d?):(\d\d)\s*[-–]\s*(\d\d?):(\d\d)").items():
        fields = np.array([match.groups()[1:] for match in members.values()], int)
        low, high = (fields[:, [0, 2]] * 60 + fields[:, [1, 3]]).T
        lengths = (high - low) % 1440
        if len(members) >= FEWEST_POINTS and set((low[1:] - high[:-1]) % 1440) in ({0}, {1}):
            for place, seconds in zip(members, (60 * low + 30 * lengths) % 86400, strict=True):
                yield place, Respelled(f"{prefix}{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}")


def _adjoin(low: Any, high: Any) -> bool:
    return bool((high > low).all()) and set(low[1:] - high[:-1]) in ({0}, {1})


def _thousands(labels: _Labels) -> _Found:
    """Read ``1k``. A capital is for kelvin, unless plain numbers stand beside it."""
    for prefix, members in _by_prefix(labels, rf"(?P<number>{_DECIMAL})\s*(?P<k>[kK])?").items():
        plain = any(not match["k"] for match in members.values())
        for place, match in members.items():
            if match["k"] == "k" or (match["k"] and plain):
                yield place, Respelled(f"{prefix}{1000 * float(match['number']):.12g}")


def _exponents(labels: _Labels) -> _Found:
    """R writes both 1e-05 and 1e+05 as ``X1e.05``. Take the signs that put the points in order."""
    for prefix, members in _by_prefix(labels, rf"(?P<digits>{_DECIMAL})(?:e\.(?P<power>\d\d))?").items():
        digits = np.array([float(match["digits"]) for match in members.values()])
        powers = np.array([float(match["power"] or 0) for match in members.values()])
        if not powers.any():
            continue
        # The sign changes at most once along points that are in order.
        order = np.cumsum(powers > 0)
        options = [
            side * np.where(order <= last, -1, 1) for last in range(order[-1], 0, -1) for side in (1, -1)
        ]
        ordered = [signs for signs in options if is_monotone(digits * 10 ** (signs * powers))]
        rising = [signs for signs in ordered if np.diff(digits * 10 ** (signs * powers)).sum() > 0]
        fitting = rising or ordered
        sure = len({tuple(signs * powers) for signs in fitting}) == 1 and not powers.all()
        for (place, match), power in zip(members.items(), (fitting or options)[0] * powers, strict=True):
            if power:
                yield place, Respelled(f"{prefix}{match['digits']}e{power:+03.0f}", sure)


def _compounds(labels: _Labels) -> _Found:
    """Read ``1h30`` and ``2min30s``: as clock times beside whole hours alone, and else in the smaller unit."""
    pattern = (
        rf"(?P<first>\d+)\s*(?P<unit>{UNIT})?"
        r"(?:(?<=[a-z])\s*(?P<second>[0-5]?\d)\s*(?P<last>h|min|m|sec|s)?)?"
    )
    for prefix, members in _by_prefix(labels, pattern).items():
        compound = {place: match for place, match in members.items() if _is_compound(match)}
        hourly = all(match["unit"] in ("h", "hr") or not int(match["first"]) for match in members.values())
        for place, match in (members if compound and hourly else compound).items():
            first, second = int(match["first"]), int(match["second"] or 0)
            unit, size = ("", 0) if hourly else _SMALLER[match["unit"][0]]
            yield (
                place,
                Respelled(prefix + (f"{first}:{second:02}" if hourly else f"{first * size + second}{unit}")),
            )


def _is_compound(match: re.Match[str]) -> bool:
    if not match["second"] or match["unit"] not in ("d", "h", "hr", "m", "min"):
        return False
    if match["last"]:
        return match["last"][0] == _SMALLER[match["unit"][0]][0][0]
    return match["unit"] != "d" and len(match["second"]) == 2


def _named_hours(labels: _Labels) -> _Found:
    if any(re.search(r"(?i)\d:\d\d|\d\s*[ap]\.?m", label) for label in labels.values()):
        hours = {"noon": "12:00", "midday": "12:00", "midnight": "0:00"}
        yield from (
            (i, Respelled(hours[text.lower()])) for i, text in labels.items() if text.lower() in hours
        )


def _months(labels: _Labels) -> _Found:
    """Date ``2020-01``, ``2020M01`` and ``2020Q1`` by their first day."""
    pattern = r"(?P<year>(?:19|20)\d\d)(?:[-/M](?P<month>\d\d)|[-_. ]?Q(?P<quarter>[1-4]))"
    for prefix, members in _by_prefix(labels, pattern).items():
        months = [int(match["month"] or 3 * int(match["quarter"]) - 2) for match in members.values()]
        if len(members) >= FEWEST_POINTS and 1 <= min(months) <= max(months) <= 12:
            for (place, match), month in zip(members.items(), months, strict=True):
                yield place, Respelled(f"{prefix}{match['year']}-{month:02}-01")


def _dotted_dates(labels: _Labels) -> _Found:
    """Read R's ``X1.28.20``, whose marks no longer tell whether the day comes first."""
    members = _by_prefix(labels, r"([0-3]?\d)\.([0-3]?\d)\.((?:19|20)?\d\d)").get("X", {})
    # X08.30.00 is a clock time.
    if len(members) >= FEWEST_POINTS and all(
        int(m[2]) and int(m[3]) and m[4] != "00" for m in members.values()
    ):
        yield from ((place, Respelled(f"X{m[2]}/{m[3]}/{m[4]}")) for place, m in members.items())


def _decimal_points(labels: _Labels) -> _Found:
    """Read ``t_0_5`` and ``t0p5`` as ``t_0.5`` and ``t0.5``, where that makes one rising run."""
    for prefix, members in _by_prefix(labels, rf"(?P<whole>-?\d+)(?:[_p](?P<fraction>\d+))?{SUFFIX}").items():
        fractions = {place: match for place, match in members.items() if match["fraction"]}
        if not fractions or len(members) < FEWEST_POINTS:
            continue
        steps = np.diff([float(f"{match['whole']}.{match['fraction'] or 0}") for match in members.values()])
        wholes = [int(match["whole"]) for match in members.values()]
        # X1_1, X1_2, X1_3, X2_1, ... rise too, but are two variables.
        plain_beside = len(fractions) < len(members) == max(members) - min(members) + 1
        no_runs = max(map(wholes.count, set(wholes))) < FEWEST_POINTS
        from_zero = (
            min(wholes) <= 0 and np.ptp(steps) < 1e-9 and (len(set(wholes)) > 1 or not prefix.isalpha())
        )
        if ((steps > 0).all() or (steps < 0).all()) and (plain_beside or no_runs or from_zero):
            for place, match in fractions.items():
                yield (
                    place,
                    Respelled(f"{prefix}{match['whole']}.{match['fraction']}{match['unit'] or ''}", None),
                )


# Each rule runs only if some label shows its sign. An earlier rule wins.
_RULES = (
    (r"\d{4}(?:[-/M]\d\d|.?Q\d)$", _months),
    (r"^X\d+\.\d+\.\d+$", _dotted_dates),
    (r":\d\d\s*[-–]", _clock_bins),
    (r"\d\s*(?:[-–_.]|to)\s*-?\d", _bins),
    (r"\d\s*[kK]$", _thousands),
    (r"\de\.\d\d$", _exponents),
    (r"\d\s*(?:d|hr?|m|min)\s*\d", _compounds),
    (r"(?i)^(?:noon|midday|midnight)$", _named_hours),
    (r"\d[_p]\d", _decimal_points),
)
