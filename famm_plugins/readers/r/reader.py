"""R's .RData, .rda and .rds files."""

import re
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

import attrs
import pandas as pd

from famm_core import DataWarning
from famm_core.extend import Cube, TableNotes, guess, listing, warn
from famm_plugins.readers.nested.members import flatten, report_skipped, select
from famm_plugins.readers.r.objects import Converter
from famm_plugins.readers.r.serialization import parse
from famm_plugins.readers.support import has_suffix


@attrs.frozen
class RReader:
    """Reads data frames (with matrix columns too), lists of arrays, matrices and factors saved by R."""

    def accepts(self, source: Any) -> bool:
        """Accept .RData, .rda and .rds files."""
        return has_suffix(source, ".rdata", ".rda", ".rds")

    def read(self, source: Path, *, object: str | None = None, encoding: str | None = None) -> Any:
        """Read the file's variables.

        Parameters
        ----------
        source : Path
            The file.
        object : str, optional
            The data frame or list to read where there are several; ``"study$visits"`` reaches into a list.
        encoding : str, optional
            That of text for which the file declares none.
        """
        parsed = parse(source.read_bytes())
        converter = Converter(encoding or parsed.encoding or "utf-8")
        nodes = converter.members(parsed.root) if parsed.is_workspace else {"": parsed.root}
        nodes.pop(".Random.seed", None)
        if object is not None:
            nodes = select(converter.members(parsed.root), object, converter.members)
        objects = {
            name: converter.convert(node, name, chosen=len(nodes) == 1) for name, node in nodes.items()
        }
        report_skipped(converter.skipped)
        if converter.coded:
            warn(
                f"Read as numbers, though each value has a label: {listing(converter.coded)}. If they are groups, "
                "apply haven::as_factor() in R; if they are amounts, haven::zap_labels().",
                DataWarning,
            )
        objects = {name: found for name, found in objects.items() if found is not None}
        if "" in objects and not isinstance(objects[""], dict):
            return {"Y": objects[""]}
        return TableNotes(units=converter.units).attach(_respell(flatten(objects)))


def _respell(entries: dict[str, Any]) -> dict[str, Any]:
    """Give one spelling to labels that differ by a slip, place for place.

    R matches by position, so such slips ("Thunder Bay", "Thunderbay") go unnoticed in published lists.
    """
    known: list[pd.Index] = []

    def usual(labels: pd.Index) -> pd.Index:
        match = next((other for other in known if _alike(labels, other)), None)
        if match is None:
            known.append(labels)
        elif slips := [
            f"{ours!r} as {theirs!r}" for ours, theirs in zip(labels, match, strict=True) if ours != theirs
        ]:
            guess(f"Names that differ by a slip are matched by their place: {listing(slips)}.")
        return labels if match is None else match.rename(labels.name)

    for name, entry in entries.items():
        if isinstance(entry, Cube):
            entries[name] = Cube(
                entry.values, [None if axis is None else usual(axis) for axis in entry.labels]
            )
        if isinstance(entry, pd.Series | pd.DataFrame):
            entry.index = usual(entry.index)
        if isinstance(entry, pd.DataFrame):
            entry.columns = usual(entry.columns)
    return entries


def _alike(ours: pd.Index, theirs: pd.Index) -> bool:
    if len(ours) != len(theirs):
        return False
    slips = [(str(a), str(b)) for a, b in zip(ours, theirs, strict=True) if a != b]
    return 2 * len(slips) < len(ours) and all(
        a not in theirs
        and re.findall(r"\d+", a) == re.findall(r"\d+", b)
        and SequenceMatcher(None, a.casefold(), b.casefold()).ratio() >= 0.8
        for a, b in slips
    )
