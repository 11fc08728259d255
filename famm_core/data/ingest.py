"""From whatever the user passes as `data` to a mapping of plain variables."""

from collections.abc import Mapping
from typing import Any

from famm_core.registry import Registry


def as_variables(data: Any, registry: Registry) -> Mapping[str, Any]:
    """Present `data` by name as columns, n x T arrays, `Curves` and untouched other entries."""
    return {str(name): data[name] for name in data}
