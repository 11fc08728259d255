"""R's .RData, .rda and .rds files."""

import re
import warnings
from difflib import SequenceMatcher
from pathlib import Path
from typing import Any

import attrs
import pandas as pd

from famm_core import DataError, DataWarning
from famm_core.extend import listing, suggest, warn
from famm_plugins.readers.r_objects import Converter, Layers, kind_of


@attrs.frozen
class RReader:
    """Reads data frames (with matrix columns too), lists of arrays, matrices and factors saved by R."""

    def accepts(self, source: Any) -> bool:
        """Accept .RData, .rda and .rds files."""
        return isinstance(source, Path) and source.suffix.lower() in (".rdata", ".rda", ".rds")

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
        from rdata.parser import parse_data

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # about the extension, which does not matter
            parsed = parse_data(source.read_bytes(), extension=".rds")
        converter = Converter(encoding or parsed.extra.encoding or "utf-8")
        workspace = kind_of(parsed.object) == "LIST"
        nodes = converter.pairs(parsed.object) if workspace else {"": parsed.object}
        nodes.pop(".Random.seed", None)
        if object is not None:
            nodes = _select(converter, nodes if workspace else converter.members(parsed.object), object)
        objects = {name: converter.convert(node, name) for name, node in nodes.items()}
        if converter.skipped:
            warn(f"Left out, as not data that a model can use: {listing(converter.skipped)}.", DataWarning)
        objects = {name: found for name, found in objects.items() if found is not None}
        if "" in objects and not isinstance(objects[""], dict | Layers):
            return {"Y": objects[""]}
        return _respell(_flatten(objects))


def _select(converter: Converter, nodes: dict[str, Any], path: str) -> dict[str, Any]:
    name, _, rest = (path, "", "") if path in nodes else path.partition("$")
    if name not in nodes:
        raise DataError(f"There is no object {name!r}. {suggest(name, nodes)}")
    return _select(converter, converter.members(nodes[name]), rest) if rest else {name: nodes[name]}


def _flatten(objects: dict[str, Any]) -> dict[str, Any]:
    """Open the one data frame or list among `objects`, and put any loose arrays beside its members."""
    tables = [name for name, found in objects.items() if isinstance(found, dict)]
    if len(tables) > 1:
        raise DataError(
            f"It holds several data frames or lists: {listing(tables, 20)}. Choose one with object=."
        )
    members = objects.pop(tables[0]) if tables else {}
    if twice := sorted(objects.keys() & members.keys()):
        raise DataError(
            f"{listing(twice)} is both an object and a member of {tables[0]}. Choose one with object=."
        )
    entries = members | objects
    if entries and all(isinstance(found, dict) for found in entries.values()):
        paths = (f"{tables[0]}${name}".lstrip("$") for name in entries)
        raise DataError(
            f"It is a list of data frames or lists: {listing(paths, 20)}. Choose one with object=."
        )
    result: dict[str, Any] = {}
    for name, found in entries.items():
        if not isinstance(found, Layers):
            result[name] = found
            continue
        for label, matrix in found.items():
            free = not (label in entries or label in result or label.isdigit())
            result[label if free else f"{name or 'Y'}.{label}"] = matrix
    return result


def _respell(entries: dict[str, Any]) -> dict[str, Any]:
    """Give one spelling to labels that differ by a slip, place for place.

    R matches by position, so such slips ("Thunder Bay", "Thunderbay") go unnoticed in published lists.
    """
    known: list[pd.Index] = []

    def usual(labels: pd.Index) -> pd.Index:
        match = next((other for other in known if _alike(labels, other)), None)
        if match is None:
            known.append(labels)
        return labels if match is None else match

    for entry in entries.values():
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
