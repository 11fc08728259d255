"""A table seen as variables: its columns, and the curves that its numbered columns form."""

import contextlib
import functools
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import pandas as pd

from famm_core.data.columns import as_column, is_column, mostly_numbers
from famm_core.data.curves import Curves
from famm_core.data.guesses import guess
from famm_core.data.headers import Run, find_loose_runs, find_runs
from famm_core.data.numerals import QUANTITY, UNIT, to_number
from famm_core.data.times import UNSTATED, Notation
from famm_core.data.wide import flat_headers, run_curves
from famm_core.errors import DataError, DataWarning, concerning, warn
from famm_core.protocols.reader import Labelled
from famm_core.reading.names import BASELINE, names_time
from famm_core.reading.sources import open_extension
from famm_core.registry import Registry

# The columns of a longer run can be asked for by name, but are not listed.
MOST_LISTED = 10
_CALENDAR = re.compile("(?i:min|minutes?|hours?|hrs?|days?|weeks?|wks?|months?|mo|years?|yrs?)")
_INITIALS = ("h", "d", "w", "m")  # of ever longer periods


class Sheet(Mapping[str, Any]):
    """The columns of a table and the curves that its numbered columns form, each made when first asked for.

    `column` gives the converted entry under a header. `bare_name` names curves whose headers are bare times.
    Only the `candidates`, if given, may be points. They must hold curves, so their headers are read more loosely.
    """

    def __init__(
        self,
        headers: list[Any],
        column: Callable[[Any], Any],
        *,
        candidates: list[Any] | None = None,
        bare_name: str = "Y",
        notation: Notation = UNSTATED,
    ) -> None:
        self._column = functools.cache(column)
        self._headers = {str(header): header for header in headers}
        self._notation = notation
        self._made: dict[str, Curves] = {}
        self._notes: dict[str, str] = {}
        self.runs: dict[str, Run] = {}
        for run in find_runs(headers if candidates is None else candidates):
            if self._holds_numbers(run):
                self._name(run, run.stem or bare_name)
        for run in () if self.runs else find_loose_runs(candidates or ()):
            if self._holds_numbers(run):
                self._name(run, run.stem or bare_name)
        owners = {str(header): name for name, run in self.runs.items() for header in run.headers}
        self._note_strays(list(map(str, headers if candidates is None else candidates)), owners)
        listed: dict[str, None] = {}
        for name in self._headers:
            if name in owners:
                listed[owners[name]] = None
                run = self.runs[owners[name]]
                if len(run.headers) > MOST_LISTED or not run.stem:
                    continue
            listed[name] = None
        self._listed = list(listed)

    def __iter__(self) -> Iterator[str]:
        return iter(self._listed)

    def __len__(self) -> int:
        return len(self._listed)

    def __contains__(self, name: object) -> bool:
        return name in self._headers or name in self.runs

    def __getitem__(self, name: str) -> Any:
        if name in self._notes:
            warn(self._notes.pop(name), DataWarning)
        if name not in self.runs:
            return self._column(self._headers[name])
        if name not in self._made:
            run = self.runs[name]
            with concerning(name):
                self._made[name] = run_curves(run, [self._column(h) for h in run.headers], self._notation)
            guess(f"{name} is made of {run}.")
        return self._made[name]

    def _holds_numbers(self, run: Run) -> bool:
        votes = []
        for header in run.headers[:: max(1, len(run.headers) // 5)]:
            with contextlib.suppress(DataError):
                column = self._column(header)
                votes.append(is_column(column) and mostly_numbers(column))
        return 2 * sum(votes) >= len(votes)

    def _note_strays(self, headers: list[str], owners: dict[str, str]) -> None:
        """Note a lone column amid or beside a run, which is likely a point with a mistyped header."""
        for before, header, after in zip(["", *headers], headers, [*headers[1:], ""], strict=False):
            if header in owners:
                self._note_change_of_unit(owners.get(before), owners[header])
                continue
            for name in {owners[each] for each in (before, after) if each in owners}:
                run, amid = self.runs[name], owners.get(before) == owners.get(after)
                first = after == str(run.headers[0]) and _is_baseline(header, run)
                long = len(run.headers) > MOST_LISTED or not run.stem
                if (amid and long) or first or _is_named_like(header, run):
                    self._notes.setdefault(
                        name,
                        f"The column {header!r} stands {'amid' if amid else 'beside'} {run}, but is not part of "
                        f"{name}. If it should be, name it like them; if not, move it away from them.",
                    )

    def _note_change_of_unit(self, earlier: str | None, later: str) -> None:
        """Note ``Week 2`` after ``Day 7``."""
        if earlier and earlier != later and _goes_on(self.runs[earlier], str(self.runs[later].headers[0])):
            self._notes[earlier] = (
                f"{earlier} is made of {self.runs[earlier]} alone, and {later} of {self.runs[later]}. "
                "If they are one curve, head them like 7d and 2wk."
            )

    def _name(self, run: Run, wanted: str) -> None:
        name = wanted
        while name in self:
            name += "_curves"
        if name != wanted:
            owner = self.runs.get(wanted, "the column of that name")
            self._notes[wanted] = f"{wanted} means {owner}. The curves in {run} are called {name}."
        self.runs[name] = run


def frame_columns(
    frame: pd.DataFrame, registry: Registry, *, packed: bool = False
) -> tuple[list[Any], Callable[[Any], Any]]:
    """Give a DataFrame's headers, its named index included, and a function from header to column."""
    headers = flat_headers(frame)
    places: dict[Any, list[int]] = {}
    for place, header in enumerate(headers):
        places.setdefault(header, []).append(place)
    levels = [name for name in frame.index.names if name is not None and name not in places]

    def column(header: Any) -> Any:
        if header in levels:
            return as_column(frame.index.get_level_values(header), str(header))
        if len(places[header]) > 1:
            raise DataError(f"{len(places[header])} columns are called {str(header)!r}. Rename all but one.")
        series = frame.iloc[:, places[header][0]]
        if packed and series.dtype.kind == "S":
            return series.to_numpy()
        found = open_extension(series, str(header), registry)
        return found.values if isinstance(found, Labelled) else as_column(found, str(header))

    return levels + headers, column


def _is_baseline(header: str, run: Run) -> bool:
    """Tell whether a header is a word for the start of a run of times that has no zero of its own."""
    start = QUANTITY.fullmatch(str(run.points[0]))
    if start is None or to_number(start["number"]) <= 0:
        return False
    timed = not run.stem or bool(start["unit"]) or names_time(run.stem, perhaps=len(run.stem) > 1)
    timed = timed or bool(_CALENDAR.fullmatch(run.stem)) or run.stem.lower() in _INITIALS
    pattern = rf"(?:{re.escape(run.stem)}[\W_]?)?{BASELINE}"
    return timed and bool(re.fullmatch(pattern, header.strip(), re.IGNORECASE))


def _goes_on(run: Run, header: str) -> bool:
    """Tell whether a header counts time on in another unit, as ``Month 3`` after ``Week 8`` and ``M3`` after ``W8``."""
    if (match := re.fullmatch(r"([a-zA-Z]+)[\W_]?(\d+)", header)) is None:
        return False
    stems = [run.stem.lower(), match[1].lower()]
    if all(stem in _INITIALS for stem in stems):  # w1, w2, w3, m1, m2, m3 may be anything.
        return _INITIALS.index(stems[0]) < _INITIALS.index(stems[1]) and int(match[2]) > 1
    return all(map(_CALENDAR.fullmatch, stems))


def _is_named_like(header: str, run: Run) -> bool:
    """Tell whether a header is the run's stem and a number, but for case and a few stray characters."""
    if re.fullmatch(rf"{re.escape(run.stem)}[\W_]{{0,3}}(?:\d+ ?{UNIT} ?)+\d+ ?{UNIT}?", header):  # 1h30m15s
        return True
    if not run.stem:
        return bool(re.fullmatch(r"[\W_]{0,2}[\d¼-¾][\d¼-¾\W_]*[a-zA-Z]?\W?", header))
    if _goes_on(run, header):
        return True
    pattern = rf"{re.escape(run.stem)}[\W_]{{0,3}}(?:m|n|neg|minus)?\d[\d\W_]*(?:e\.\d+|[a-z]{{0,3}}\W?)"
    return bool(re.fullmatch(pattern, header, re.IGNORECASE))
