"""Finding the runs among a table's headers: which columns belong together, and at what points."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from famm_core.data.numerals import QUANTITY, UNIT, is_even, to_number
from famm_core.data.times import kind_of_time

# Two numbered columns are two covariates far more often than they are a curve.
FEWEST_POINTS = 3
_LONGEST_HEADER = 200
_SUFFIX = rf"(?P<unit>[\s_.]*[(\[]?{UNIT})?[\]).]?"
_NUMBERED = re.compile(
    r"(?P<stem>.*?[^-−–_.\s\[(])(?P<mark>[_.\s\[(]*)"
    rf"(?P<point>\d\d?:\d\d(?::\d\d)?|\d{{4}}-\d\d-\d\d|[-−–]?\d+(?:[.,]\d+)?(?:e[-+]\d+)?){_SUFFIX}"
)
# What programs put in place of the characters that their names cannot hold.
_FRACTION = re.compile(rf"(?P<prefix>.*?)(?P<whole>-?\d+)(?:[_p](?P<fraction>\d+))?{_SUFFIX}")
_DATE = re.compile(r"(?<!\d)((?:19|20)\d\d)([._])([01]\d)\2([0-3]\d)$")
_CLOCK = re.compile(r"(?<![\d.])([0-2]\d)\.([0-5]\d)\.00$")
_SIGNS = {"-": r"\.|_|(?:m|n|neg|minus)[._ ]?", "+": r"\+|(?:p|pos|plus)[._ ]?"}


@attrs.frozen
class Run:
    """Columns that together hold one functional variable. The stem is empty where headers are bare times.

    `remark` tells how headers were read that do not say their point outright, and `sure` if they bear it out.
    """

    stem: str
    headers: tuple[Any, ...]
    points: tuple[Any, ...]
    remark: str = ""
    sure: bool = True

    def __str__(self) -> str:
        return f"the columns {self.headers[0]} to {self.headers[-1]}"


class _Member(NamedTuple):
    place: int
    header: Any
    point: Any
    unit: str = ""
    respelled: bool = False

    def negated(self) -> "_Member":
        return self._replace(point="-" + self.point, respelled=True)


# By stem, and by what stands between it and the point; for bare times, by "" and their kind.
_Groups: TypeAlias = dict[tuple[str, str], list[_Member]]


def find_runs(headers: Iterable[Any]) -> list[Run]:
    """Find the runs among `headers`, the longest first."""
    headers = list(headers)
    groups = _group(headers, _with_decimal_points(headers))
    _merge_signed(groups)
    runs = [
        _run(name, found)
        for (stem, mark), members in groups.items()
        for alike in _by_unit(members)
        for name, found in _split(stem, mark, alike).items()
        if len(found) >= FEWEST_POINTS
    ]
    return sorted(runs, key=lambda run: -len(run.headers))


def whole_run(headers: Sequence[Any]) -> Run | None:
    """Give the run that all of `headers` form, if they do."""
    runs = find_runs(headers)
    return runs[0] if runs and len(runs[0].headers) == len(headers) else None


def _group(headers: list[Any], respelled: dict[int, str]) -> _Groups:
    groups: _Groups = defaultdict(list)
    for place, header in enumerate(headers):
        text, changed = respelled.get(place, header), place in respelled
        if len(str(text)) > _LONGEST_HEADER:
            continue
        if isinstance(text, str) or not kind_of_time(text):
            text = _CLOCK.sub(r"\1:\2", _DATE.sub(r"\1-\3-\4", str(text).strip()))
        if kind := kind_of_time(text):
            match = QUANTITY.fullmatch(text) if kind == "number" and isinstance(text, str) else None
            point, unit = (match["number"], match["unit"] or "") if match else (text, "")
            groups["", kind].append(_Member(place, header, point, unit, changed))
        elif match := _NUMBERED.fullmatch(text):
            member = _Member(place, header, match["point"], match["unit"] or "", changed)
            groups[match["stem"], match["mark"]].append(member)
    return groups


def _with_decimal_points(headers: list[Any]) -> dict[int, str]:
    """Respell ``t_0_5`` and ``t0p5`` as ``t_0.5`` and ``t0.5``, by place, where that makes one rising run."""
    groups = defaultdict(list)
    for place, header in enumerate(headers):
        if isinstance(header, str) and (match := _FRACTION.fullmatch(header[: _LONGEST_HEADER + 1].strip())):
            groups[match["prefix"]].append((place, match))
    respelled = {}
    for prefix, members in groups.items():
        fractions = [(place, match) for place, match in members if match["fraction"]]
        if not fractions or len(members) < FEWEST_POINTS:
            continue
        steps = np.diff([float(f"{match['whole']}.{match['fraction'] or 0}") for _, match in members])
        wholes = [int(match["whole"]) for _, match in members]
        # X1_1, X1_2, X1_3, X2_1, ... rise too, but are two variables.
        plain_beside = len(fractions) < len(members) and members[-1][0] - members[0][0] == len(members) - 1
        no_runs = max(map(wholes.count, wholes)) < FEWEST_POINTS
        from_zero = (
            min(wholes) <= 0 and np.ptp(steps) < 1e-9 and (len(set(wholes)) > 1 or not prefix.isalpha())
        )
        if ((steps > 0).all() or (steps < 0).all()) and (plain_beside or no_runs or from_zero):
            for place, match in fractions:
                respelled[place] = f"{prefix}{match['whole']}.{match['fraction']}{match['unit'] or ''}"
    return respelled


def _merge_signed(groups: _Groups) -> None:
    """Join R's ``X.200`` for -200, ``t_m200`` and ``D+1`` to the run that they continue in order."""
    ending: dict[str, list[tuple[tuple[str, str], str]]] = defaultdict(list)
    for key in (key for key in groups if key[0]):
        for sign, pattern in _SIGNS.items():
            if match := re.fullmatch(f"(.+?)(?:{pattern})", "".join(key)):
                ending[match[1]].append((key, sign))
    for base in list(groups):
        signed = [(key, sign) for key, sign in ending.get("".join(base), ()) if key in groups]
        if not signed or base not in groups:
            continue
        merged = list(groups[base])
        for key, sign in signed:
            merged += [member.negated() if sign == "-" else member for member in groups[key]]
        merged.sort(key=lambda member: member.place)
        if merged[-1].place - merged[0].place >= len(merged) or not _are_numbers(merged):
            continue
        points = _numbers(merged)
        if (np.diff(points) > 0).all() and (0 in points or (points < 0).sum() > 1):
            groups[base] = merged
            for key, _ in signed:
                del groups[key]


def _by_unit(members: list[_Member]) -> list[list[_Member]]:
    """Part the points that have a unit from those that have none, unless these are zero or stand amid them."""
    places = [member.place for member in members if member.unit]
    if not places or not _are_numbers(members):
        return [members]
    alike = [
        places[0] <= member.place <= places[-1]
        or (member.place in (places[0] - 1, places[-1] + 1) and not to_number(str(member.point)))
        for member in members
    ]
    return [[m for m, inside in zip(members, alike, strict=True) if inside == want] for want in (True, False)]


def _split(stem: str, mark: str, members: list[_Member]) -> dict[str, list[_Member]]:
    """Settle whether a dash or a dot is a sign (``Y-1``), and whether a dot is a decimal point (``X1.2``)."""
    if not (stem and members and _are_numbers(members)) or any(member.respelled for member in members):
        return {stem: members}
    rising = bool((np.diff(_numbers(members)) > 0).all())
    if not mark and all(member.point[0] in "-–" for member in members):
        dashless = [member._replace(point=member.point[1:]) for member in members]
        return {stem: [member._replace(respelled=True) for member in members] if rising else dashless}
    if (
        (stem, mark) == ("X", ".")
        and (np.diff(_numbers(members)) < 0).all()
        and members[0].point[0].isdigit()
    ):
        return {stem: [member.negated() for member in members]}
    parts: dict[str, list[_Member]] = defaultdict(list)
    for member in members:
        whole, dot, fraction = member.point.partition(".")
        parts[stem + mark + whole if dot else stem].append(member._replace(point=fraction) if dot else member)
    dotted = {member.point for member in members if "." in member.point}
    clash = len({to_number(point) for point in dotted}) < len(dotted)  # X1.1 beside X1.10
    counted = not {stem, f"{stem}{mark}0"} & parts.keys() and all(
        {member.point for member in part} == {str(i + 1) for i in range(len(part))}
        and len(part) >= FEWEST_POINTS
        for part in parts.values()
    )
    return parts if clash or counted else {stem: members}


def _run(stem: str, members: list[_Member]) -> Run:
    headers = tuple(member.header for member in members)
    points = tuple(member.point + member.unit if member.unit else member.point for member in members)
    example = next((member for member in members if member.respelled), None)
    if example is None:
        return Run(stem, headers, points)
    numbers = _numbers(members)
    sure = numbers.max() >= 0 and is_even(numbers)
    return Run(stem, headers, points, f"The header {example.header!r} is read as {example.point}", sure)


def _are_numbers(members: list[_Member]) -> bool:
    return all(kind_of_time(member.point) == "number" for member in members)


def _numbers(members: list[_Member]) -> Any:
    return np.array([to_number(str(member.point)) for member in members])
