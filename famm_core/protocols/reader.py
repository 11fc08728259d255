"""The protocol for readers: from a file or another library's container to named variables."""

from collections.abc import Mapping
from typing import Any, Protocol, runtime_checkable


@runtime_checkable
class Reader(Protocol):
    """A way to read one kind of file or in-memory container."""

    def accepts(self, source: Any) -> bool:
        """Tell, without reading it, whether `source` (a ``Path`` or an object) is of this kind."""

    def read(self, source: Any, **options: Any) -> Mapping[str, Any] | Any:
        """Read `source` into a mapping of variables or a pandas DataFrame."""
