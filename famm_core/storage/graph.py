"""Objects as a flat list of JSON nodes. A value is a JSON scalar, or ``[i]`` for the earlier node i."""

import datetime
import math
from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
import pandas as pd
from scipy import sparse

from famm_core.arrays import Array
from famm_core.errors import PluginError
from famm_core.protocols.solver import Factorisation
from famm_core.protocols.system import System
from famm_core.storage.classes import Classes

MOST_DEPTH = 100
_COLLECTIONS = {"tuple": tuple, "list": list, "set": set, "frozenset": frozenset}
_SPARSE = {"csr": sparse.csr_array, "csc": sparse.csc_array}


class Encoder:
    """Collects the `nodes` and `arrays` of the values that it is given."""

    def __init__(self, classes: Classes) -> None:
        self.nodes: list[list[Any]] = []
        self.arrays: list[Array] = []
        self._classes = classes
        self._seen: dict[int, tuple[Any, int]] = {}  # Holding each object keeps its id from being reused.

    def encode(self, value: Any, where: str = "the model") -> Any:
        """Give the scalar or the reference that stands for `value`."""
        if isinstance(value, np.generic) and value.dtype.kind in "biufU":
            value = value.item()
        if (
            value is None
            or isinstance(value, str | int)
            or (isinstance(value, float) and math.isfinite(value))
        ):
            return value
        if id(value) not in self._seen:
            self.nodes.append(self._node(value, where))
            self._seen[id(value)] = value, len(self.nodes) - 1
        return [self._seen[id(value)][1]]

    def encode_if_possible(self, value: Any) -> Any:
        """Do the same, but give None and leave no trace if `value` holds what cannot be saved."""
        nodes, arrays, seen = len(self.nodes), len(self.arrays), dict(self._seen)
        try:
            return self.encode(value)
        except (PluginError, RecursionError):
            del self.nodes[nodes:], self.arrays[arrays:]
            self._seen = seen
            return None

    def _node(self, value: Any, where: str) -> list[Any]:
        def each(*items: Any) -> list[Any]:
            return [self.encode(item, where) for item in items]

        if isinstance(value, Factorisation):
            return ["factorisation", *each(value.system, value.smoothing)]
        if attrs.has(type(value)):
            tag, record = self._classes.writer(type(value))
            fields = {
                key: self.encode(item, f"{type(value).__name__}.{key}")
                for key, item in record.values_of(value).items()
            }
            return ["object", tag, fields, record.version]
        if isinstance(value, pd.Series):
            return ["series", *each(value.to_numpy(), _labels(value.index))]
        if isinstance(value, pd.DataFrame):
            columns = (column.to_numpy() for _, column in value.items())
            return ["table", *each(_labels(value.index), _labels(value.columns), *columns)]
        if isinstance(value, np.ndarray):
            if value.dtype.hasobject or value.dtype.kind == "T":
                return ["labels", *each(value.shape, *value.ravel())]
            self.arrays.append(value)
            return ["array", len(self.arrays) - 1]
        if sparse.issparse(value):
            matrix = value if value.format in _SPARSE else value.tocsr()
            return [matrix.format, *each(matrix.shape, matrix.data, matrix.indices, matrix.indptr)]
        if type(value) in _COLLECTIONS.values():
            return [type(value).__name__, *each(*value)]
        if isinstance(value, dict):
            return ["dict", *each(*(item for pair in value.items() for item in pair))]
        if isinstance(value, slice | range):
            return [type(value).__name__, *each(value.start, value.stop, value.step)]
        if isinstance(value, float):
            return ["float", str(value)]
        if isinstance(value, bytes):
            return ["bytes", value.hex()]
        if isinstance(value, datetime.date):
            return ["time" if isinstance(value, datetime.datetime) else "date", value.isoformat()]
        raise PluginError(
            f"{where} holds a {type(value).__name__}, which cannot be saved. Use frozen attrs objects of "
            "arrays, numbers, text, tuples and dicts, or mark the field UNSAVED."
        )


def _labels(index: pd.Index) -> Any:
    return (
        range(index.start, index.stop, index.step) if isinstance(index, pd.RangeIndex) else index.to_numpy()
    )


class Decoder:
    """Rebuilds nodes in their order, as far as is needed. Malformed ones raise whatever they provoke."""

    def __init__(
        self,
        nodes: Sequence[list[Any]],
        arrays: Sequence[Array],
        classes: Classes,
        factorise: Callable[[System, Array], Factorisation],
    ) -> None:
        self._nodes, self._arrays, self._classes, self._factorise = nodes, arrays, classes, factorise
        self._built: list[Any] = []
        self._depths: list[int] = []

    def decode(self, item: Any) -> Any:
        """Give the value that a scalar or a reference stands for."""
        while isinstance(item, list) and len(self._built) <= item[0]:
            self._built.append(self._node(*self._nodes[len(self._built)]))
        return self._value(item)

    def _value(self, item: Any) -> Any:
        return self._built[item[0]] if isinstance(item, list) else item

    def _node(self, kind: str, *items: Any) -> Any:
        children = items[1].values() if kind == "object" else items
        self._depths.append(
            1 + max((self._depths[each[0]] for each in children if isinstance(each, list)), default=0)
        )
        if self._depths[-1] > MOST_DEPTH:
            raise ValueError(f"it is nested more than {MOST_DEPTH} deep")
        if kind == "object":
            fields = {key: self._value(each) for key, each in items[1].items()}
            return self._classes.reader(items[0])(fields, items[2] if len(items) > 2 else 1)
        if kind == "array":
            return self._arrays[items[0]]
        values = [self._value(item) for item in items]
        return self._factorise(*values) if kind == "factorisation" else _plain(kind, values)


def _plain(kind: str, items: list[Any]) -> Any:
    if kind in ("set", "frozenset", "dict"):
        for key in items[:: 2 if kind == "dict" else 1]:
            # A crafted file could nest shared tuples so that hashing the key takes exponential time.
            if isinstance(key, tuple) and any(
                isinstance(part, tuple) or attrs.has(type(part)) for part in key
            ):
                raise ValueError("it has a nested key")
    if kind in _COLLECTIONS:
        return _COLLECTIONS[kind](items)
    if kind in _SPARSE:
        matrix = _SPARSE[kind](tuple(items[1:]), shape=items[0])
        matrix.check_format(full_check=True)
        return matrix
    match kind:
        case "dict":
            return dict(zip(items[::2], items[1::2], strict=True))
        case "labels":
            return np.fromiter(items[1:], object).reshape(items[0])
        case "slice":
            return slice(*items)
        case "range":
            return range(*items)
        case "series":
            return pd.Series(*items)
        case "table":
            return pd.DataFrame(dict(enumerate(items[2:])), items[0]).set_axis(items[1], axis=1)
        case "float":
            return float(*items)
        case "bytes":
            return bytes.fromhex(*items)
        case "date":
            return datetime.date.fromisoformat(*items)
        case "time":
            return pd.Timestamp(items[0])
    raise ValueError(f"it has a node of the unknown kind {kind!r:.40}")
