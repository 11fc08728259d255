"""Reading the arguments that several terms share."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from famm_core import ModelError
from famm_core.extend import suggest


def variable_name(value: Any) -> str:
    """Refuse anything but the name of a variable."""
    if not isinstance(value, str):
        raise ModelError(
            f"{value!r:.40} is not the name of a variable. Put the values in the data, and name them."
        )
    return value


def variable_names(values: Sequence[Any]) -> tuple[str, ...]:
    """Refuse anything but one or more distinct names."""
    names = tuple(map(variable_name, values))
    if not names or len(set(names)) < len(names):
        raise ModelError("This term needs one or more variables, each named once.")
    return names


def flag(value: Any) -> bool:
    """Refuse anything but true or false."""
    if not isinstance(value, bool | np.bool_):
        raise ModelError(f"{value!r:.40} is neither true nor false. Write TRUE or FALSE.")
    return bool(value)


def by_margin(options: Mapping[str, Any], margins: int) -> list[dict[str, Any]]:
    """Deal basis options out to the margins of a tensor product: one value for all, or a list with one each."""
    dealt: list[dict[str, Any]] = [{} for _ in range(margins)]
    for key, value in options.items():
        values = list(value) if isinstance(value, list | tuple | np.ndarray) else [value]
        if len(values) not in (1, margins):
            raise ModelError(
                f"{key} has {len(values)} values for {margins} margins. Give one, or one for each."
            )
        for margin, own in zip(dealt, values * (margins // len(values)), strict=True):
            if own is not None:
                margin[key] = own
    return dealt


def as_mapping(value: Any, option: str, keys: Sequence[str] | None = None) -> dict[str, Any]:
    """Read an option written like ``list(k=5)``, with R's dots in its keys as underscores."""
    if value is None or (isinstance(value, list) and not value):
        return {}
    if not isinstance(value, Mapping):
        raise ModelError(f"{option} must be a mapping, such as list(k=5), not {value!r:.40}.")
    mapping = {str(key).replace(".", "_"): item for key, item in value.items()}
    for key in mapping:
        if keys is not None and key not in keys:
            raise ModelError(f"{option} has no entry {key!r}. {suggest(key, keys)}")
    return mapping
