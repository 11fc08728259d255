"""JSON and JSON Lines: records, columns, arrays, and the layouts that pandas writes."""

import json
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core import DataError
from famm_plugins.readers.nested.members import Columns, as_variable, from_records, select, variables
from famm_plugins.readers.tables.decoding import inner_suffix, read_text

_SPECIAL = {"NA": np.nan, "NaN": np.nan, "Inf": np.inf, "-Inf": -np.inf}  # as R writes them among numbers


@attrs.frozen
class JsonReader:
    """Reads .json, .jsonl and .ndjson files, also when packed with gzip, bzip2 or xz."""

    yields_name = True

    def accepts(self, source: Any) -> bool:
        """Accept the extensions of JSON."""
        return inner_suffix(source) in (".json", ".jsonl", ".ndjson")

    def read(self, source: Path, *, object: str | None = None, encoding: str | None = None) -> Any:
        """Read the file's variables.

        Parameters
        ----------
        source : Path
            The file.
        object : str, optional
            The member to read, such as ``"study.visits"``; by default all.
        encoding : str, optional
            That of a file that is not in UTF-8.
        """
        document, name = _documents(read_text(source, encoding)), None
        if object is not None:
            ((name, document),) = select(_members(document), object, _members).items()
        found = _convert(_from_pandas(document))
        if not isinstance(found, dict):
            return found if name is None else {name: found}
        return variables(found, None, [])


def _members(document: Any) -> dict[str, Any]:
    return document if isinstance(document, dict) else {}


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    members = dict(pairs)
    if len(members) < len(pairs):
        names = pd.Index([name for name, _ in pairs])
        raise DataError(
            f"An object has several members called {names[names.duplicated()][0]!r}. Rename them."
        )
    return members


def _documents(content: str) -> Any:
    """Parse one document, or a list of those that follow one another."""
    decoder, documents, place = json.JSONDecoder(object_pairs_hook=_unique), [], 0
    try:
        while place < len(content):
            if content[place].isspace():
                place += 1
            else:
                document, place = decoder.raw_decode(content, place)
                documents.append(document)
    except json.JSONDecodeError as error:
        raise DataError(f"Line {error.lineno} is not JSON ({error.msg}). Correct it.") from None
    if not documents:
        raise DataError("It is empty.")
    return documents[0] if len(documents) == 1 else documents


def _from_pandas(document: Any) -> Any:
    """Rewrite the layouts of ``DataFrame.to_json`` as records or as columns."""
    members = _members(document)
    if {"schema", "data"} == members.keys():
        return members["data"]
    if {"columns", "data"} <= members.keys() <= {"columns", "index", "data"}:
        labels = members.get("index", range(len(members["data"])))
        rows = [_unique(list(zip(map(str, members["columns"]), row, strict=True))) for row in members["data"]]
        return _with_labels(dict(enumerate(rows)), list(labels))
    inner = list(members.values())
    if len(inner) < 2 or not all(isinstance(each, dict) and each.keys() == inner[0].keys() for each in inner):
        return document
    cells = [cell for each in inner for cell in each.values()]
    if any(isinstance(cell, dict) or (isinstance(cell, list) and list in map(type, cell)) for cell in cells):
        return document
    # Each column holds one type, while a row of ids and numbers holds several.
    by_column = _is_typed(inner) and not _is_typed(
        [{k: e[key] for k, e in members.items()} for key in inner[0]]
    )
    counted = [list(keys) == list(map(str, range(len(keys)))) for keys in (members, inner[0])]
    if by_column or (_is_typed(inner) and (counted[1] or not counted[0]) and _are_single(inner)):
        rows = [{name: column[key] for name, column in members.items()} for key in inner[0]]
        return _with_labels(dict(enumerate(rows)), list(inner[0]))
    return _with_labels(members, list(members))


def _is_typed(groups: list[dict[str, Any]]) -> bool:
    kinds = [
        {float if type(c) is int else type(c) for c in each.values() if c is not None} for each in groups
    ]
    return all(len(each) < 2 for each in kinds) and not all(each == {list} for each in kinds)


def _are_single(groups: list[dict[str, Any]]) -> bool:
    return not any(isinstance(cell, list) for each in groups for cell in each.values())


def _with_labels(rows: dict[Any, dict[str, Any]], labels: list[Any]) -> list[dict[str, Any]]:
    if all(str(label).isdecimal() for label in labels[:1]) and list(map(str, labels)) == list(
        map(str, range(len(labels)))
    ):
        return list(rows.values())
    return [{"row": label} | row for label, row in zip(labels, rows.values(), strict=True)]


def _convert(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _convert(member) for name, member in value.items()}
    if not isinstance(value, list):
        return value
    if value and all(isinstance(each, dict) for each in value):
        return Columns(
            {name: _numbers(cells) for name, cells in from_records(list(map(_convert, value))).items()}
        )
    return _numbers(as_variable([_convert(each) for each in value]))


def _numbers(cells: Any) -> Any:
    """Convert a column that is text only by R's words for special numbers, or that is wholly null."""
    if not isinstance(cells, np.ndarray) or cells.dtype != object:
        return cells
    present = [cell for cell in cells if cell is not None and cell not in _SPECIAL]
    if all(type(cell) is float or (type(cell) is int and abs(cell) < 2**53) for cell in present):
        return np.array([_SPECIAL.get(cell, cell) for cell in cells], dtype=float)
    return cells
