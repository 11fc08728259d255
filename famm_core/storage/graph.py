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
from famm_core.protocols import UNSAVED
from famm_core.protocols.solver import Factorisation
from famm_core.protocols.system import System
from famm_core.storage.classes import Classes

MOST_DEPTH = 100
_COLLECTIONS = {"tuple": tuple, "list": list, "set": set, "frozenset": frozenset}
_SPARSE = {"csr": sparse.csr_array, "csc": sparse.csc_array}


def _is_saved(field: Any) -> bool:
    return not UNSAVED.items() <= field.metadata.items()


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

    def _node(self, value: Any, where: str) -> list[Any]:
        def each(*items: Any) -> list[Any]:
            return [self.encode(item, where) for item in items]

        if isinstance(value, Factorisation):
            return ["factorisation", *each(value.system, value.smoothing)]
        if attrs.has(type(value)):
            cls = type(value)
            fields = {
                field.name.lstrip("_"): self.encode(
                    getattr(value, field.name), f"{cls.__name__}.{field.name}"
                )
                for field in filter(_is_saved, attrs.fields(cls))
            }
            return ["object", self._classes.name(cls), fields]
        if isinstance(value, np.ndarray):
            if value.dtype.kind in "OT":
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
        if isinstance(value, slice):
            return ["slice", *each(value.start, value.stop, value.step)]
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


def decode(
    nodes: Sequence[list[Any]],
    root: Any,
    arrays: Sequence[Array],
    classes: Classes,
    factorise: Callable[[System, Array], Factorisation],
) -> Any:
    """Rebuild the value `root`. Malformed nodes raise whatever they provoke."""
    built: list[Any] = []
    depths: list[int] = []

    def value(item: Any) -> Any:
        return built[item[0]] if isinstance(item, list) else item

    for kind, *items in nodes:
        children = items[1].values() if kind == "object" else items
        depths.append(1 + max((depths[item[0]] for item in children if isinstance(item, list)), default=0))
        if depths[-1] > MOST_DEPTH:
            raise ValueError(f"it is nested more than {MOST_DEPTH} deep")
        if kind == "object":
            built.append(_instance(classes.resolve(items[0]), {k: value(v) for k, v in items[1].items()}))
        elif kind == "array":
            built.append(arrays[items[0]])
        elif kind == "factorisation":
            built.append(factorise(*map(value, items)))
        else:
            built.append(_plain(kind, [value(item) for item in items]))
    return value(root)


def _plain(kind: str, items: list[Any]) -> Any:
    if kind in ("set", "frozenset", "dict"):
        for key in items[:: 2 if kind == "dict" else 1]:
            # Hashing tuples that share tuples can take exponential time.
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
        case "float":
            return float(*items)
        case "bytes":
            return bytes.fromhex(*items)
        case "date":
            return datetime.date.fromisoformat(*items)
        case "time":
            return pd.Timestamp(items[0])
    raise ValueError(f"it has a node of the unknown kind {kind!r:.40}")


def _instance(cls: type, saved: dict[str, Any]) -> Any:
    instance: Any = object.__new__(cls)
    if old := {"Design": ("strips", "placements"), "System": ("smoothers", "operators")}.get(cls.__name__):
        saved = {old[1] if key == old[0] else key: value for key, value in saved.items()}
    for field in attrs.fields(cls):
        name, default = field.name.lstrip("_"), field.default
        if not _is_saved(field):
            value = None
        elif name in saved:
            value = saved.pop(name)
        elif default is attrs.NOTHING:
            raise ValueError(f"{cls.__name__} lacks its {name}")
        elif hasattr(default, "takes_self"):
            value = default.factory(instance) if default.takes_self else default.factory()
        else:
            value = default
        object.__setattr__(instance, field.name, value)
    if saved:
        raise PluginError(
            f"This model's {cls.__name__} has the field {next(iter(saved))!r:.40}, which the installed "
            f"{cls.__module__.partition('.')[0]} lacks. Upgrade that package."
        )
    return instance
