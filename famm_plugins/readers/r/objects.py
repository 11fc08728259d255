"""From parsed R objects to arrays, pandas objects and curves."""

import re
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from famm_core import Curves, DataError, DataWarning
from famm_core.extend import Cube, guess, listing, warn
from famm_plugins.readers.nested.members import Columns
from famm_plugins.readers.r.compact import expanded
from famm_plugins.readers.r.matrix_classes import from_slots
from famm_plugins.readers.r.serialization import MISSING_INTEGER, Node, Text
from famm_plugins.readers.r.times import from_fields, from_seconds, in_zone

_LATIN1, _UTF8 = 1 << 2, 1 << 3
_VECTORS = ("character", "double", "integer", "logical")
# Lists whose numbers would pass for data. Other results give themselves away by holding code.
_RESULTS = re.compile("htest|histogram|density|prcomp|kmeans|fpca|recordedplot|gg|trellis|basisfd")
_DIFFTIME_UNITS = {"secs": "s", "mins": "min", "hours": "h", "days": "d", "weeks": "wk"}
_PERIOD_SECONDS = {"minute": 60, "hour": 3600, "day": 86400, "month": 2629800, "year": 31557600}
_COEFFICIENTS = {"fd": "eval.fd()", "fdSmooth": "eval.fd()", "tfb": "tfd()"}


@attrs.define
class Converter:
    """Converts the nodes of one parsed file, and notes those that hold no data, and the units of others."""

    encoding: str
    skipped: list[str] = attrs.Factory(list)
    units: dict[str, str] = attrs.Factory(dict)
    coded: list[str] = attrs.Factory(list)  # numbers that all have labels

    def convert(self, node: Node, name: str, *, chosen: bool = False) -> Any:
        """Give the Python form of an R object; None if it has none. A `chosen` list is opened whatever it is."""
        node = expanded(node)
        classes = self.attribute(node, "class", [])
        remedy = next((f" (evaluate it with {_COEFFICIENTS[k]})" for k in classes if k in _COEFFICIENTS), "")
        found = None
        if node.kind in _VECTORS:
            found = self._array(node, name, set(classes))
        elif node.kind == "list" and not remedy and (chosen or not _is_result(node, classes)):
            found = self._collection(node, name, classes)
        elif node.kind == "S4" and len(classes):
            found = self._formal_object(node, name, classes[0])
        if found is None and node.kind != "null":
            self.skipped.append((name or "the object") + remedy)
        return found

    def members(self, node: Node) -> dict[str, Node]:
        """Give the nodes in a workspace, a list or a data frame by name."""
        node = expanded(node)
        if node.kind == "pairs":
            return {self._text(name) or "": member for name, member in node.value}
        if node.kind != "list":
            return {}
        given = self.attribute(node, "names", [None] * len(node.value))
        members = {
            key or f"V{i + 1}": member for i, (key, member) in enumerate(zip(given, node.value, strict=True))
        }
        if len(members) < len(given):
            repeated = pd.Index(given)[pd.Index(given).duplicated()]
            raise DataError(
                f"Several columns or members are called {listing(repeated.unique())}. Rename them in R."
            )
        return members

    def attribute(self, node: Node, name: str, default: Any = None) -> Any:
        """Give an attribute that is a vector."""
        found = expanded(node.attributes.get(name, Node("null")))
        return self._vector(found) if found.kind in _VECTORS else default

    def _array(self, node: Node, name: str, classes: set[str]) -> Any:
        values = self._typed(node, name, classes)
        shape = tuple(self.attribute(node, "dim", [len(values)]))
        labels = self._labels(node.attributes.get("dimnames"), len(shape))
        if len(shape) == 1 or shape[1:] == (1,):
            names = self.attribute(node, "names", labels[0])
            # Names that repeat or are blank cannot be labels.
            labelled = names is not None and len(set(names) - {"", None}) == len(names) > 0
            return pd.Series(values, index=names) if labelled else values
        numbers = values.dtype.kind in "fiub" or node.kind == "logical" or "integer64" in classes
        array = np.asarray(values, dtype=float if numbers else None).reshape(shape, order="F")
        if len(shape) == 2 and (series := self.attribute(node, "tsp")) is not None:
            labels[0] = pd.Index(np.linspace(series[0], series[1], shape[0]), name="time")
        if len(shape) == 2 and "zoo" in classes and "index" in node.attributes:
            index = expanded(node.attributes["index"])
            # xts keeps bare seconds since 1970.
            kinds = {"POSIXct"} if "xts" in classes else set(self.attribute(index, "class", []))
            labels[0] = pd.Index(self._typed(index, name, kinds), name="time")
        if len(shape) == 3 and numbers:
            return Cube(array, labels)
        return _matrix(array, *labels) if len(shape) == 2 else array

    def _typed(self, node: Node, name: str, classes: set[str]) -> Any:
        if "integer64" in classes and node.kind == "double":  # Its bits are those of integers.
            return _long_integers(node.value.view(np.int64), name)
        values = self._vector(node)
        if "factor" in classes:
            levels = self.attribute(node, "levels", np.empty(0, object))
            labels = np.array([*levels, None], dtype=object)[np.nan_to_num(values, nan=0).astype(int) - 1]
            return pd.Categorical(labels, pd.unique(levels[pd.notna(levels)]), ordered="ordered" in classes)
        if "Date" in classes:
            return from_seconds(np.asarray(values, dtype=float) * 86400, name)
        if "POSIXct" in classes:
            return in_zone(from_seconds(values, name), self.attribute(node, "tzone", [None])[0], name)
        if "Period" in classes:  # The vector holds the seconds alone.
            guess(f"{name} is a period, and is read as a duration.")
            parts = (size * self.attribute(node, part, 0) for part, size in _PERIOD_SECONDS.items())
            return from_seconds(values + sum(parts), name, "timedelta64")
        if classes & {"hms", "ITime"}:
            return from_seconds(values, name, "timedelta64")
        if "difftime" in classes and (unit := _DIFFTIME_UNITS.get(self.attribute(node, "units", [""])[0])):
            self.units[name] = unit
            guess(f"{name} is a difftime, and keeps its numbers, in {unit}.")
        if "haven_labelled_spss" in classes and node.kind != "character":
            low, high = self.attribute(node, "na_range", [np.inf, np.inf])
            declared = np.isin(values, self.attribute(node, "na_values", [])) | (values >= low) & (
                values <= high
            )
            values = np.where(declared, np.nan, values)
        if classes & {"haven_labelled", "labelled"} and node.kind != "character":
            present = values[~pd.isna(values)]
            if len(present) and np.isin(present, self.attribute(node, "labels", [])).all():
                self.coded.append(name)
        return values

    def _collection(self, node: Node, name: str, classes: Any) -> Any:
        if "tfd" in classes:
            return self._tidyfun_curves(node, name)
        nodes = self.members(node)
        if "POSIXlt" in classes:
            fields = {key: self._vector(member) for key, member in nodes.items()}
            return from_fields(fields, self.attribute(node, "tzone", [None])[0], name)
        if "fdata" in classes:
            values, grid = (np.asarray(self.convert(nodes[key], name)) for key in ("data", "argvals"))
            return Curves(values.reshape(-1, len(grid)), grid)
        if "data.frame" in classes:
            return self._data_frame(node, nodes)
        members = {key: self.convert(member, key) for key, member in nodes.items()}
        if "names" not in node.attributes and all(getattr(v, "ndim", 1) == 1 for v in members.values()):
            return list(members.values())
        return {key: found for key, found in members.items() if found is not None}

    def _data_frame(self, node: Node, nodes: dict[str, Node]) -> Columns:
        """Its rows match by position, whatever names its columns carry."""
        columns = Columns()
        for key, member in nodes.items():
            classes = set(self.attribute(member, "class", []))
            if member.kind == "list" and classes <= {"AsIs", "list", "vctrs_list_of", "vctrs_vctr"}:
                columns[key] = [_unlabelled(self.convert(cell, key)) for cell in member.value]
            elif (found := self.convert(member, key)) is not None:
                columns[key] = _unlabelled(found)
        if (names := self.attribute(node, "row.names")) is not None and names.dtype == object:
            columns.setdefault("row", names)
        return columns

    def _tidyfun_curves(self, node: Node, name: str) -> Curves:
        """Each curve is its values on the shared ``arg``, or a list of its own ``arg`` and ``value``."""
        shared = node.attributes.get("arg", Node("null"))
        pieces = []
        for member in map(expanded, node.value):
            parts = self.members(member)
            if "value" in parts:
                pieces.append((self._vector(parts["arg"]), self._vector(parts["value"])))
            elif member.kind in _VECTORS and len(member.value) > 1:
                points = (
                    shared.value[min(len(pieces), len(shared.value) - 1)] if shared.kind == "list" else shared
                )
                pieces.append((self._vector(points), self._vector(member)))
            else:
                pieces.append((np.empty(0), np.empty(0)))
        return _own_points(pieces, name)

    def _formal_object(self, node: Node, name: str, kind: str) -> Any:
        slots = {key: found for key in node.attributes if (found := self.attribute(node, key)) is not None}
        if kind in ("funData", "irregFunData"):
            grids = [self._vector(each) for each in node.attributes["argvals"].value]
            if kind == "funData":
                return Curves(slots["X"].reshape(len(grids[0]), -1).T, grids[0]) if len(grids) == 1 else None
            return _own_points(
                list(zip(grids, map(self._vector, node.attributes["X"].value), strict=True)), name
            )
        if kind != "spam" and not (kind.endswith("Matrix") and "Dim" in slots):
            return None
        matrix = from_slots(slots, logical=kind[0] in "ln")
        rows, columns = self._labels(node.attributes.get("Dimnames"), 2)
        if "uplo" in slots and "diag" not in slots:
            rows = columns = columns if rows is None else rows
        if rows is None and columns is None:
            return matrix
        return _matrix(matrix.toarray() if sparse.issparse(matrix) else matrix, rows, columns)

    def _labels(self, node: Node | None, rank: int) -> list[Any]:
        if node is None or (node := expanded(node)).kind != "list":
            return [None] * rank
        axes = zip(map(expanded, node.value), self.attribute(node, "names", [None] * rank), strict=True)
        return [
            pd.Index(self._vector(a), name=name or None) if a.kind == "character" else None
            for a, name in axes
        ]

    def _vector(self, node: Node) -> Any:
        node = expanded(node)
        values = node.value
        if node.kind == "character":
            texts = {text: self._text(text) for text in set(values)}
            return np.array([texts[text] for text in values], dtype=object)
        if node.kind == "double":
            # R's NA is a signalling NaN, on which arithmetic warns.
            return np.where(np.isnan(values), np.nan, values)
        if not (missing := values == MISSING_INTEGER).any():
            return values.astype(bool if node.kind == "logical" else np.int64)
        if node.kind == "logical":
            return pd.Categorical.from_codes(np.where(missing, -1, values != 0), pd.Index([False, True]))
        return np.where(missing, np.nan, values)

    def _text(self, text: Text) -> str | None:
        if text is None:
            return None
        data, flags = text
        encoding = (
            "utf-8" if flags & _UTF8 or data.isascii() else "cp1252" if flags & _LATIN1 else self.encoding
        )
        try:
            return data.decode(encoding)
        except (UnicodeDecodeError, LookupError):
            if flags & _LATIN1:
                return data.decode("latin-1")
            raise DataError(
                f"The text {data!r:.60} is not in {self.encoding}. Give encoding=, such as 'cp1252'."
            ) from None


def _is_result(node: Node, classes: Any) -> bool:
    """Tell a fitted model, a test or a plot from data."""
    if not len(classes) or "data.frame" in classes or "fdata" in classes:
        return False
    return any(map(_RESULTS.fullmatch, classes)) or any(member.kind == "other" for member in node.value)


def _long_integers(whole: Any, name: str) -> Any:
    # A negative one has the bits of a NaN, which a file in ASCII writes as just that.
    lost = whole == np.float64("nan").view(np.int64)
    if lost.any():
        warn(
            f"{name} has lost its negative values, which are now missing. Save it with ascii = FALSE.",
            DataWarning,
        )
    return np.where(lost | (whole == np.iinfo(np.int64).min), None, whole.astype(object))  # type: ignore[call-overload]


def _own_points(pieces: list[tuple[Any, Any]], name: str) -> Curves:
    """Make curves of each one's points and values. A curve with none keeps its row."""
    known = [t for t, _ in pieces if len(t)]
    if not known:
        raise DataError(f"{name} has no curve with any point. Remove it in R.")
    pieces = [(t, values) if len(t) else (known[0][:1], [np.nan]) for t, values in pieces]
    rows = np.repeat(np.arange(len(pieces)), [len(t) for t, _ in pieces])
    return Curves.from_long(rows, *(np.concatenate(part) for part in zip(*pieces, strict=True)))


def _matrix(values: Any, rows: Any, columns: Any) -> Any:
    if rows is None and columns is None:
        return values
    return pd.DataFrame(values, index=rows, columns=columns)


def _unlabelled(column: Any) -> Any:
    if isinstance(column, pd.Series):
        return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
    if isinstance(column, pd.DataFrame):
        return (
            column.to_numpy() if isinstance(column.columns, pd.RangeIndex) else column.reset_index(drop=True)
        )
    if isinstance(column, Cube):
        return Cube(column.values, [None, *column.labels[1:]])
    return pd.DataFrame(column) if isinstance(column, Columns) else column
