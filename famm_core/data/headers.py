"""Finding the runs among a table's headers: which columns belong together, and at what points."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, TypeAlias

import attrs
import numpy as np

from famm_core.data.numerals import QUANTITY, is_even, to_number
from famm_core.data.respelling import FEWEST_POINTS, LONGEST_LABEL, SUFFIX, Respelled, respell
from famm_core.data.times import kind_of_time

_NUMBERED = re.compile(
    r"(?P<stem>.*?[^-−–_.\s\[(])(?P<mark>[_.\s\[(]*)"
    r"(?P<point>\d{1,3}:\d\d(?::\d\d)?|\d{4}-\d\d-\d\d|\d\d?/\d\d?/\d{2,4}"
    rf"|[-−–]?\d+(?:[.,]\d+)?(?:e[-+]\d+)?){SUFFIX}"
)
_RANGE = re.compile(r"\d+[-–]\d+")
_LOOSE = re.compile(r"(?P<before>\D*?)(?P<point>(?:(?<![^\W_])-)?\d+(?:\.\d+)?)(?P<after>\D*)")
# What programs put in place of the characters that their names cannot hold.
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
    sure: bool | None = None  # as in `Respelled`

    def negated(self) -> "_Member":
        return self._replace(point="-" + self.point, respelled=True)


# By stem, and by what stands between it and the point; for bare times, by "" and their kind.
_Groups: TypeAlias = dict[tuple[str, str], list[_Member]]


def find_runs(headers: Iterable[Any]) -> list[Run]:
    """Find the runs among `headers`, the longest first."""
    headers = list(headers)
    groups = _group(headers, respell(headers))
    _merge_signed(groups)
    runs = [
        _run(name, found)
        for (stem, mark), members in groups.items()
        for alike in _by_unit(members)
        for name, found in _split(stem, mark, alike).items()
        if len(found) >= FEWEST_POINTS
    ]
    return sorted(runs, key=lambda run: -len(run.headers))


def find_loose_runs(headers: Iterable[Any]) -> list[Run]:
    """Find the headers that differ only by a number with any text around it, as ``280K`` and ``t0_glucose`` do."""
    groups = defaultdict(list)
    for header in headers:
        if match := _LOOSE.fullmatch(str(header).strip()):
            groups[match["before"], match["after"]].append((header, match["point"]))
    runs = []
    for (before, after), members in groups.items():
        if len(members) >= FEWEST_POINTS:
            bare = not before.strip("X_") and "_" not in after
            stem = "" if bare else "_".join(re.findall(r"[^\W_]+", f"{before} {after}"))
            found, points = zip(*members, strict=True)
            runs.append(Run(stem, found, points, f"The header {found[0]!r} is read as {points[0]}"))
    return runs


def whole_run(headers: Sequence[Any]) -> Run | None:
    """Give the run that all of `headers` form, if they do."""
    runs = find_runs(headers)
    return runs[0] if runs and len(runs[0].headers) == len(headers) else None


def _group(headers: list[Any], respelled: dict[int, Respelled]) -> _Groups:
    groups: _Groups = defaultdict(list)
    for place, header in enumerate(headers):
        text, sure = respelled.get(place, (header, None))
        changed = place in respelled
        if len(str(text)) > LONGEST_LABEL:
            continue
        if isinstance(text, str) or not kind_of_time(text):
            text = _CLOCK.sub(r"\1:\2", _DATE.sub(r"\1-\3-\4", str(text).strip()))
        if kind := kind_of_time(text):
            match = QUANTITY.fullmatch(text) if kind == "number" and isinstance(text, str) else None
            point, unit = (match["number"], match["unit"] or "") if match else (text, "")
            groups["", kind].append(_Member(place, header, point, unit, changed, sure))
        elif (match := _NUMBERED.fullmatch(text)) and not _RANGE.fullmatch(text):
            member = _Member(place, header, match["point"], match["unit"] or "", changed, sure)
            groups[match["stem"], match["mark"]].append(member)
    return groups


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
    sure = example.sure
    if sure is None:
        sure = _are_numbers(members) and _numbers(members).max() >= 0 and is_even(_numbers(members))
    return Run(stem, headers, points, f"The header {example.header!r} is read as {example.point}", sure)


def _are_numbers(members: list[_Member]) -> bool:
    return all(kind_of_time(member.point) == "number" for member in members)


def _numbers(members: list[_Member]) -> Any:
    return np.array([to_number(str(member.point)) for member in members])
