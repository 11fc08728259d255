"""R's serialization format, as a tree of nodes.

A workspace is one stream with no index, so every object must be parsed to reach the next: models, functions,
byte code and environments too. The parsers on PyPI stop at some of these. Nothing is ever evaluated.
"""

import bz2
import codecs
import gzip
import lzma
import re
import struct
from collections.abc import Generator
from typing import Any, TypeAlias

import attrs
import numpy as np

from famm_core import DataError
from famm_core.extend import Array

MISSING_INTEGER = -(2**31)
MISSING_PAYLOAD = 1954  # in the low bits of R's NA, which is one NaN among others
_MISSING_DOUBLE = struct.unpack(">d", struct.pack(">II", 0x7FF80000, MISSING_PAYLOAD))[0]
_UNPACK: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.decompress,
    b"BZh": bz2.decompress,
    b"\xfd7zXZ": lzma.decompress,
}

_SYMBOL, _PAIRS, _ENVIRONMENT, _CALL, _TEXT, _STRINGS, _BYTE_CODE = 1, 2, 4, 6, 9, 16, 21
_POINTER, _WEAK_REFERENCE, _RAW, _S4, _ALTREP, _NULL, _REFERENCE = 22, 23, 24, 25, 238, 254, 255
_SHARED_USE, _SHARED_CELL = 243, 244  # within byte code
_CELLS_WITH_ATTRIBUTES = (239, 240)
_CELLS = (_PAIRS, 3, 5, _CALL, 17)  # also closures, promises and dots
_PRIMITIVES, _LISTS, _BY_NAME = (7, 8), (19, 20), (247, 248, 249)  # the last are packages and namespaces
_SINGLETONS = (241, 242, 250, 251, 252, 253)  # fixed environments, and markers of absent values
_VECTORS = {10: ("logical", "i4"), 13: ("integer", "i4"), 14: ("double", "f8"), 15: ("complex", "c16")}
_HAS_ATTRIBUTES, _HAS_TAG = 1 << 9, 1 << 10

Text: TypeAlias = tuple[bytes, int] | None  # the bytes, and the flags that give their encoding
# A step of the parse asks for a part by yielding its steps, so that deep objects need no deep stack.
_Steps: TypeAlias = Generator[Any, Any, Any]


@attrs.define(eq=False)
class Node:
    """An R object. `value` is an array, a list of `Text`, of nodes or of (name, node) pairs, as `kind` says."""

    kind: str
    value: Any = None
    attributes: dict[str, "Node"] = attrs.Factory(dict)


@attrs.frozen
class Parsed:
    """A file's object, whether that is a workspace, and the encoding of the session that saved it."""

    root: Node
    is_workspace: bool
    encoding: str | None


def parse(data: bytes) -> Parsed:
    """Parse the bytes of an .RData or .rds file."""
    for mark, unpack in _UNPACK.items():
        data = unpack(data) if data.startswith(mark) else data
    head = re.match(rb"(RD[XAB][23]\r?\n)?([XAB])\r?\n", data)
    if head is None:
        raise DataError(
            "It is not a file of R's save() or saveRDS(), packed with gzip, bzip2 or xz, if at all."
        )
    stream = _Ascii(data[head.end() :]) if head[2] == b"A" else _Binary(data, head.end(), head[2] == b"X")
    version, _, _ = stream.integer(), stream.integer(), stream.integer()
    if version not in (2, 3):
        raise DataError(f"It is in version {version} of R's format. Save it with version = 3.")
    encoding = stream.text(stream.integer()).decode() if version == 3 else None
    stack, result = [_Parser(stream).item()], None
    while stack:
        try:
            stack.append(stack[-1].send(result))
            result = None
        except StopIteration as done:
            stack.pop()
            result = done.value
    assert isinstance(result, Node)
    return Parsed(result, bool(head[1]), encoding)


class _Binary:
    def __init__(self, data: bytes, place: int, big_endian: bool) -> None:
        self._data, self._place, self._order = data, place, ">" if big_endian else "<"
        self._integer = struct.Struct(self._order + "i").unpack_from

    def integer(self) -> int:
        self._place += 4
        return self._integer(self._data, self._place - 4)[0]

    def text(self, length: int) -> bytes:
        self._place += length
        if length < 0 or self._place > len(self._data):
            raise EOFError("the file ends too early")
        return self._data[self._place - length : self._place]

    def array(self, kind: str, length: int) -> Array:
        values = np.frombuffer(self._data, self._order + kind, length, self._place)
        self._place += values.nbytes
        return values.astype(kind)


class _Ascii:
    def __init__(self, data: bytes) -> None:
        self._words, self._place = data.split(), 0

    def _take(self, count: int) -> list[bytes]:
        self._place += count
        if self._place > len(self._words):
            raise EOFError("the file ends too early")
        return self._words[self._place - count : self._place]

    def integer(self) -> int:
        return MISSING_INTEGER if (word := self._take(1)[0]) == b"NA" else int(word)

    def text(self, length: int) -> bytes:
        if not length:
            return b""
        escaped = re.sub(rb"\\(.)", lambda match: b"?" if match[1] == b"?" else match[0], self._take(1)[0])
        return codecs.decode(escaped, "unicode_escape").encode("latin-1")

    def array(self, kind: str, length: int) -> Array:
        if kind == "i4":
            return np.array([self.integer() for _ in range(length)], kind)
        words = [word.decode() for word in self._take(length * (2 if kind == "c16" else 1))]
        if kind == "u1":
            return np.array([int(word, 16) for word in words], kind)
        numbers = [
            _MISSING_DOUBLE if w == "NA" else float.fromhex(w) if "x" in w else float(w) for w in words
        ]
        return np.array(numbers, float).view(kind)


class _Parser:
    def __init__(self, stream: _Binary | _Ascii) -> None:
        self._stream, self._integer = stream, stream.integer
        self._known: list[Node] = []  # what later references point to

    def item(self, flags: int | None = None) -> _Steps:
        flags = self._integer() if flags is None else flags
        code = flags & 0xFF
        if code == _NULL or code in _SINGLETONS:
            return Node("null" if code == _NULL else "other")
        if code == _REFERENCE:
            return self._known[((flags >> 8) or self._integer()) - 1]
        if code in _CELLS:
            return (yield self._chain(flags))
        if code == _SYMBOL:
            return self._remember(Node("symbol", self._text(self._integer())))
        if code in _BY_NAME:
            self._integer()
            self._strings()
            return self._remember(Node("other"))
        if code == _ENVIRONMENT:
            self._integer()
            node = self._remember(Node("other"))
            for _ in ("enclosure", "frame", "table", "attributes"):
                yield self.item()
            return node
        if code == _ALTREP:
            node = Node("compact", ((yield self.item()), (yield self.item())))
        else:
            node = yield from self._content(code, flags)
        if code == _ALTREP or flags & _HAS_ATTRIBUTES:
            node.attributes = _by_name((yield self.item()))
        return node

    def _content(self, code: int, flags: int) -> _Steps:
        if code in _VECTORS:
            kind, dtype = _VECTORS[code]
            return Node(kind, self._stream.array(dtype, self._length()))
        if code == _STRINGS:
            return Node("character", self._strings())
        if code in _LISTS:
            members = []
            for _ in range(self._length()):
                members.append((yield self.item()))
            return Node("list" if code == _LISTS[0] else "other", members)
        node = Node("S4" if code == _S4 else "other")
        if code == _RAW:
            self._stream.array("u1", self._length())
        elif code == _TEXT or code in _PRIMITIVES:
            self._text(flags)
        elif code == _BYTE_CODE:
            self._integer()
            yield self._byte_code()
        elif code in (_POINTER, _WEAK_REFERENCE):
            self._remember(node)
            for _ in ("protected", "tag") if code == _POINTER else ():
                yield self.item()
        elif code != _S4:
            raise ValueError(f"R has no objects of type {code}")
        return node

    def _chain(self, flags: int) -> _Steps:
        """Read linked cells as (name, node) pairs, with a last pair for any value that ends them."""
        node = Node("pairs" if flags & 0xFF == _PAIRS else "other", [])
        while flags & 0xFF in _CELLS:
            if flags & _HAS_ATTRIBUTES:
                yield self.item()
            tag = (yield self.item()) if flags & _HAS_TAG else None
            name = tag.value if tag is not None and tag.kind == "symbol" else None
            node.value.append((name, (yield self.item())))
            flags = self._integer()
        if (last := (yield self.item(flags))).kind != "null":
            node.value.append((None, last))
        return node

    def _byte_code(self) -> _Steps:
        yield self.item()
        for _ in range(self._integer()):
            code = self._integer()
            yield self._byte_code() if code == _BYTE_CODE else self._expression(code)

    def _expression(self, code: int) -> _Steps:
        """Pass over a constant of byte code, where calls are written in a form of their own."""
        if code in (_SHARED_USE, _SHARED_CELL):
            self._integer()
            if code == _SHARED_USE:
                return
            code = self._integer()
        if code in _CELLS_WITH_ATTRIBUTES:
            yield self.item()
        yield self.item()
        if code in (_PAIRS, _CALL, *_CELLS_WITH_ATTRIBUTES):
            yield self._expression(self._integer())
            yield self._expression(self._integer())

    def _remember(self, node: Node) -> Node:
        self._known.append(node)
        return node

    def _length(self) -> int:
        length = self._integer()
        length = (self._integer() << 32) + (self._integer() & 0xFFFFFFFF) if length == -1 else length
        if length < 0:
            raise ValueError("a length is negative")
        return length

    def _text(self, flags: int) -> Text:
        length = self._integer()
        return None if length == -1 else (self._stream.text(length), flags >> 12)

    def _strings(self) -> list[Text]:
        return [self._text(self._integer()) for _ in range(self._length())]


def _by_name(pairs: Node) -> dict[str, Node]:
    return {name[0].decode("latin-1"): node for name, node in pairs.value or () if name}
