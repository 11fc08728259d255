"""R's .RData, .rda and .rds files.

rdata parses the file. Its own conversion is not used: it fails on matrix columns and loses an array's labels.
"""

import warnings
from collections import UserDict
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from famm_core import Curves, DataError, DataWarning
from famm_core.extend import listing, suggest, warn

_LATIN1, _UTF8 = 1 << 2, 1 << 3
_HOURS = {"secs": 1 / 3600, "mins": 1 / 60, "hours": 1.0, "days": 24.0, "weeks": 168.0}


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
        converter = _Converter(encoding or parsed.extra.encoding or "utf-8")
        workspace = _kind(parsed.object) == "LIST"
        nodes = converter.pairs(parsed.object) if workspace else {"": parsed.object}
        nodes.pop(".Random.seed", None)
        if object is not None:
            nodes = converter.select(nodes if workspace else converter.members(parsed.object), object)
        return converter.variables(nodes)


def _resolve(node: Any) -> Any:
    while node.referenced_object is not None:
        node = node.referenced_object
    return node


def _kind(node: Any) -> str:
    return _resolve(node).info.type.name


@attrs.define
class _Converter:
    encoding: str
    skipped: list[str] = attrs.Factory(list)

    def select(self, nodes: dict[str, Any], path: str) -> dict[str, Any]:
        name, _, rest = (path, "", "") if path in nodes else path.partition("$")
        if name not in nodes:
            raise DataError(f"There is no object {name!r}. {suggest(name, nodes)}")
        return self.select(self.members(nodes[name]), rest) if rest else {name: nodes[name]}

    def variables(self, nodes: dict[str, Any]) -> Any:
        """Open the one data frame or list among `nodes`, and put any loose arrays beside its members."""
        objects = {
            name: found for name, node in nodes.items() if (found := self.convert(node, name)) is not None
        }
        tables = [name for name, found in objects.items() if isinstance(found, dict)]
        if len(tables) > 1:
            raise DataError(
                f"It holds several data frames or lists: {listing(tables, 20)}. Choose one with object=."
            )
        if self.skipped:
            warn(f"Left out {listing(self.skipped)}, which hold no data that a model can use.", DataWarning)
        if list(objects) == [""] and not tables:
            found = objects[""]
            return {"Y": found} if isinstance(found, pd.DataFrame) else found
        members = objects.pop(tables[0]) if tables else {}
        for name in objects.keys() & members.keys():
            raise DataError(f"{name} is both an object and a member of {tables[0]}. Choose one with object=.")
        result: dict[str, Any] = {}
        entries = members | objects
        for name, found in entries.items():
            if isinstance(found, _Layers):
                result |= {
                    f"{name}.{k}" if k in entries or k in result or k.isdigit() else k: v
                    for k, v in found.items()
                }
            else:
                result[name] = found
        return result

    def convert(self, node: Any, name: str) -> Any:
        """Give the Python form of an R object; None if it has none."""
        node, kind = _resolve(node), _kind(node)
        attributes = self.pairs(node.attributes)
        classes = list(self.vector(attributes["class"])) if "class" in attributes else []
        if kind == "VEC":
            return self.collection(node, name, classes)
        if kind == "S4" and classes and classes[0] in ("dgCMatrix", "dsCMatrix"):
            return self.sparse_matrix(attributes, symmetric=classes[0] == "dsCMatrix")
        if kind not in ("STR", "REAL", "INT", "LGL"):
            if kind not in ("NIL", "NILVALUE"):
                self.skipped.append(name or "the object")
            return None
        values = self.typed(self.vector(node), attributes, classes)
        shape = tuple(self.vector(attributes["dim"])) if "dim" in attributes else (len(values),)
        labels = self.labels(attributes.get("dimnames"), len(shape))
        if len(shape) == 1 or shape[1:] == (1,):
            names = self.vector(attributes["names"]) if "names" in attributes else labels[0]
            # Names that repeat or are blank cannot be labels.
            labelled = names is not None and len(set(names) - {"", None}) == len(names)
            return pd.Series(values, index=names) if labelled else values
        array = np.asarray(values, dtype=float if values.dtype.kind in "fiub" or kind == "LGL" else None)
        array = array.reshape(shape, order="F")
        if len(shape) == 3:
            layers = range(1, shape[2] + 1) if labels[2] is None else labels[2]
            return _Layers({str(k): _matrix(array[..., i], *labels[:2]) for i, k in enumerate(layers)})
        return _matrix(array, *labels) if len(shape) == 2 else array

    def collection(self, node: Any, name: str, classes: Any) -> Any:
        members = {key: self.convert(member, key) for key, member in self.members(node).items()}
        if "fdata" in classes:
            return Curves(np.asarray(members["data"]), np.asarray(members["argvals"]))
        if "data.frame" in classes:
            # Its rows match by position, whatever names they carry.
            columns = {key: _unlabelled(found) for key, found in members.items() if found is not None}
            names = self.pairs(node.attributes).get("row.names")
            if names is not None and _kind(names) == "STR":
                columns.setdefault("row", self.vector(names))
            return columns
        if "names" not in self.pairs(node.attributes) and all(
            getattr(v, "ndim", 1) == 1 for v in members.values()
        ):
            return list(members.values())
        return {key: found for key, found in members.items() if found is not None}

    def members(self, node: Any) -> dict[str, Any]:
        node = _resolve(node)
        if _kind(node) != "VEC":
            return {}
        names = self.pairs(node.attributes).get("names")
        given = [None] * len(node.value) if names is None else self.vector(names)
        members = {
            key or f"V{i + 1}": member for i, (key, member) in enumerate(zip(given, node.value, strict=True))
        }
        if len(members) < len(given):
            repeated = pd.Index(given)[pd.Index(given).duplicated()]
            raise DataError(
                f"Several columns or members are called {listing(repeated.unique())}. Rename them in R."
            )
        return members

    def pairs(self, node: Any) -> dict[str, Any]:
        found = {}
        while node is not None and _kind(node) == "LIST":
            node = _resolve(node)
            if node.tag is not None:
                found[self.text(_resolve(node.tag).value) or ""] = node.value[0]
            node = node.value[1]
        return found

    def labels(self, node: Any, rank: int) -> Any:
        if node is None or _kind(node) != "VEC":
            return [None] * rank
        return [self.vector(axis) if _kind(axis) == "STR" else None for axis in _resolve(node).value]

    def vector(self, node: Any) -> Any:
        node = _resolve(node)
        if _kind(node) == "STR":
            return np.array([self.text(item) for item in node.value], dtype=object)
        values = node.value
        if values.dtype.kind == "f":
            # R's NA is a signalling NaN, on which arithmetic warns.
            return np.where(np.isnan(values), np.nan, values)
        if not np.ma.is_masked(values):
            return np.asarray(values, dtype=bool if values.dtype == bool else np.int64)
        if values.dtype == bool:
            return pd.Categorical.from_codes(values.astype(int).filled(-1), pd.Index([False, True]))
        return values.astype(float).filled(np.nan)

    def typed(self, values: Any, attributes: dict[str, Any], classes: Any) -> Any:
        if "factor" in classes:
            levels = self.vector(attributes["levels"])
            labels = np.append(levels, None)[np.nan_to_num(values, nan=0).astype(int) - 1]
            return pd.Categorical(labels, pd.unique(levels[pd.notna(levels)]), ordered="ordered" in classes)
        if "Date" in classes or "POSIXct" in classes:
            return pd.to_datetime(values, unit="D" if "Date" in classes else "s").to_numpy()
        if "hms" in classes:
            return values * _HOURS[self.vector(attributes["units"])[0]]
        if "integer64" in classes:
            whole = values.view(np.int64)
            return np.where(whole == np.iinfo(np.int64).min, None, whole.astype(object))  # type: ignore[call-overload]
        return values

    def sparse_matrix(self, slots: dict[str, Any], *, symmetric: bool) -> Any:
        parts = tuple(self.vector(slots[slot]) for slot in "xip")
        matrix = sparse.csc_array(parts, shape=tuple(self.vector(slots["Dim"])))
        if symmetric:
            matrix = sparse.csc_array(matrix + matrix.T - sparse.diags_array(matrix.diagonal()))
        rows, columns = self.labels(slots.get("Dimnames"), 2)
        if rows is None and columns is None:
            return matrix
        if symmetric:
            rows = columns = columns if rows is None else rows
        return _matrix(matrix.toarray(), rows, columns)

    def text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        flags = node.info.gp
        try:
            return node.value.decode(
                "utf-8" if flags & _UTF8 else "cp1252" if flags & _LATIN1 else self.encoding
            )
        except (UnicodeDecodeError, LookupError):
            raise DataError(
                f"The text {node.value!r:.60} is not in {self.encoding}. Give encoding=, such as 'cp1252'."
            ) from None


class _Layers(UserDict[str, Any]):
    """The matrices of a three-way array."""


def _matrix(values: Any, rows: Any, columns: Any) -> Any:
    if rows is None and columns is None:
        return values
    return pd.DataFrame(values, index=rows, columns=columns)


def _unlabelled(column: Any) -> Any:
    if isinstance(column, pd.Series):
        return column.array
    if isinstance(column, pd.DataFrame):
        return (
            column.to_numpy() if isinstance(column.columns, pd.RangeIndex) else column.reset_index(drop=True)
        )
    return pd.DataFrame(column) if isinstance(column, dict) else column
