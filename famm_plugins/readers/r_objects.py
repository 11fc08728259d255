"""From R objects, as rdata parses them, to arrays and pandas objects.

rdata's own conversion fails on data frames with matrix columns, so it is not used.
"""

from collections import UserDict
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from famm_core import Curves, DataError
from famm_core.extend import listing

_LATIN1, _UTF8 = 1 << 2, 1 << 3


def _resolve(node: Any) -> Any:
    while node.referenced_object is not None:
        node = node.referenced_object
    return node


def kind_of(node: Any) -> str:
    """Name a node's type, such as ``"REAL"``."""
    return _resolve(node).info.type.name


@attrs.define
class Converter:
    """Converts the nodes of one parsed file, and notes those that hold no data."""

    encoding: str
    skipped: list[str] = attrs.Factory(list)

    def convert(self, node: Any, name: str) -> Any:
        """Give the Python form of an R object; None if it has none."""
        node, kind = _resolve(node), kind_of(node)
        attributes = self.pairs(node.attributes)
        classes = list(self._vector(attributes["class"])) if "class" in attributes else []
        if kind == "VEC":
            return self._collection(node, name, classes)
        if kind == "S4" and classes and classes[0] in ("dgCMatrix", "dsCMatrix"):
            return self._sparse_matrix(attributes, symmetric=classes[0] == "dsCMatrix")
        if kind not in ("STR", "REAL", "INT", "LGL"):
            if kind not in ("NIL", "NILVALUE"):
                self.skipped.append(name or "the object")
            return None
        values = self._typed(self._vector(node), attributes, classes)
        shape = tuple(self._vector(attributes["dim"])) if "dim" in attributes else (len(values),)
        labels = self._labels(attributes.get("dimnames"), len(shape))
        if len(shape) == 1 or shape[1:] == (1,):
            names = self._vector(attributes["names"]) if "names" in attributes else labels[0]
            # Names that repeat or are blank cannot be labels.
            labelled = names is not None and len(set(names) - {"", None}) == len(names)
            return pd.Series(values, index=names) if labelled else values
        array = np.asarray(values, dtype=float if values.dtype.kind in "fiub" or kind == "LGL" else None)
        array = array.reshape(shape, order="F")
        if len(shape) == 3:
            layers = range(1, shape[2] + 1) if labels[2] is None else labels[2]
            return Layers({str(k): _matrix(array[..., i], *labels[:2]) for i, k in enumerate(layers)})
        return _matrix(array, *labels) if len(shape) == 2 else array

    def _collection(self, node: Any, name: str, classes: Any) -> Any:
        members = {key: self.convert(member, key) for key, member in self.members(node).items()}
        if "fdata" in classes:
            return Curves(np.asarray(members["data"]), np.asarray(members["argvals"]))
        if "data.frame" in classes:
            # Its rows match by position, whatever names they carry.
            columns = {key: _unlabelled(found) for key, found in members.items() if found is not None}
            names = self.pairs(node.attributes).get("row.names")
            if names is not None and kind_of(names) == "STR":
                columns.setdefault("row", self._vector(names))
            return columns
        if "names" not in self.pairs(node.attributes) and all(
            getattr(v, "ndim", 1) == 1 for v in members.values()
        ):
            return list(members.values())
        return {key: found for key, found in members.items() if found is not None}

    def members(self, node: Any) -> dict[str, Any]:
        """Give the nodes in a list or a data frame by name."""
        node = _resolve(node)
        if kind_of(node) != "VEC":
            return {}
        names = self.pairs(node.attributes).get("names")
        given = [None] * len(node.value) if names is None else self._vector(names)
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
        """Give the nodes in a pairlist, such as a workspace or a set of attributes, by name."""
        found = {}
        while node is not None and kind_of(node) == "LIST":
            node = _resolve(node)
            if node.tag is not None:
                found[self._text(_resolve(node.tag).value) or ""] = node.value[0]
            node = node.value[1]
        return found

    def _labels(self, node: Any, rank: int) -> Any:
        if node is None or kind_of(node) != "VEC":
            return [None] * rank
        return [self._vector(axis) if kind_of(axis) == "STR" else None for axis in _resolve(node).value]

    def _vector(self, node: Any) -> Any:
        node = _resolve(node)
        if kind_of(node) == "STR":
            return np.array([self._text(item) for item in node.value], dtype=object)
        values = node.value
        if values.dtype.kind == "f":
            # R's NA is a signalling NaN, on which arithmetic warns.
            return np.where(np.isnan(values), np.nan, values)
        if not np.ma.is_masked(values):
            return np.asarray(values, dtype=bool if values.dtype == bool else np.int64)
        if values.dtype == bool:
            return pd.Categorical.from_codes(values.astype(int).filled(-1), pd.Index([False, True]))
        return values.astype(float).filled(np.nan)

    def _typed(self, values: Any, attributes: dict[str, Any], classes: Any) -> Any:
        if "factor" in classes:
            levels = self._vector(attributes["levels"])
            labels = np.array([*levels, None], dtype=object)[np.nan_to_num(values, nan=0).astype(int) - 1]
            return pd.Categorical(labels, pd.unique(levels[pd.notna(levels)]), ordered="ordered" in classes)
        if "Date" in classes or "POSIXct" in classes:
            return pd.to_datetime(values, unit="D" if "Date" in classes else "s").to_numpy()
        if "hms" in classes:
            return pd.to_timedelta(values, unit="s").to_numpy()
        if "integer64" in classes:
            whole = values.view(np.int64)
            return np.where(whole == np.iinfo(np.int64).min, None, whole.astype(object))  # type: ignore[call-overload]
        return values

    def _sparse_matrix(self, slots: dict[str, Any], *, symmetric: bool) -> Any:
        parts = tuple(self._vector(slots[slot]) for slot in "xip")
        matrix = sparse.csc_array(parts, shape=tuple(self._vector(slots["Dim"])))
        if symmetric:
            matrix = sparse.csc_array(matrix + matrix.T - sparse.diags_array(matrix.diagonal()))
        rows, columns = self._labels(slots.get("Dimnames"), 2)
        if rows is None and columns is None:
            return matrix
        if symmetric:
            rows = columns = columns if rows is None else rows
        return _matrix(matrix.toarray(), rows, columns)

    def _text(self, node: Any) -> str | None:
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


class Layers(UserDict[str, Any]):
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
