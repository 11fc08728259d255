"""From objects that hold one another to one mapping of variables."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from famm_core import DataError, DataWarning
from famm_core.extend import guess, listing, suggest, warn

_SEPARATORS = "$/."


class Columns(dict[str, Any]):
    """The members of a table, which all have a row for each of its rows."""


def select(
    objects: Mapping[str, Any], path: str, members: Callable[[Any], Mapping[str, Any]]
) -> dict[str, Any]:
    """Follow a path such as ``study$visits``, ``study/visits`` or ``study.visits`` to one object."""
    path = path if path in objects else path.lstrip("/")
    if path in objects:
        return {path: objects[path]}
    for place, character in reversed(list(enumerate(path))):
        if character in _SEPARATORS and path[:place] in objects:
            return select(members(objects[path[:place]]), path[place + 1 :], members)
    raise DataError(f"There is no object {path!r}. {suggest(path, objects)}")


def variables(objects: dict[str, Any], path: str | None, skipped: list[str]) -> dict[str, Any]:
    """Give the variables of a file of structures, groups or records, or of the object at `path`."""
    if path is not None:
        objects = select(objects, path, lambda found: found if isinstance(found, dict) else {})
    else:
        report_skipped(skipped)
    return flatten({"": _joined_groups(_innermost(objects))}, separator="/")


def report_skipped(names: list[str]) -> None:
    """Warn of the objects that were not converted."""
    if names:
        warn(f"Left out, as not data that a model can use: {listing(dict.fromkeys(names))}.", DataWarning)


def flatten(objects: dict[str, Any], separator: str = "$") -> dict[str, Any]:
    """Open the one table or list among `objects`, and put any loose arrays beside its members."""
    tables = [name for name, found in objects.items() if isinstance(found, dict)]
    if len(tables) > 1:
        raise DataError(
            f"It holds several data frames or lists: {listing(tables, 20)}. Choose one with object=."
        )
    members = objects.pop(tables[0]) if tables else {}
    if twice := sorted(objects.keys() & members.keys()):
        raise DataError(
            f"{listing(twice)} is both an object and a member of {tables[0]}. Choose one with object=."
        )
    entries = {**members, **objects}
    if entries and all(isinstance(found, dict) for found in entries.values()):
        paths = (f"{tables[0]}{separator}{name}".lstrip(separator) for name in entries)
        raise DataError(
            f"It is a list of data frames or lists: {listing(paths, 20)}. Choose one with object=."
        )
    sizes = {size for found in entries.values() if len(shape := _shape(found)) > 1 for size in shape}
    for name, table in list(entries.items()):
        if isinstance(table, Columns) and table and _shape(next(iter(table.values())))[0] in sizes:
            guess(f"The columns of {name} are variables too, as it has a row for each curve.")
            del entries[name]
            entries |= {f"{name}.{key}" if key in entries else key: column for key, column in table.items()}
    return entries


def from_records(records: Sequence[Mapping[str, Any]]) -> Columns:
    """Make a variable of each field of some records, such as one for each subject."""
    records = [_with_inner_fields(record) for record in records]
    names = dict.fromkeys(name for record in records for name in record)
    return Columns({name: as_variable([record.get(name) for record in records]) for name in names})


def as_variable(cells: list[Any]) -> Any:
    """Make a column of single values, an array of arrays of one shape, or else leave a list."""
    cells = [None if isinstance(cell, np.ndarray) and not cell.size else cell for cell in cells]
    present = [cell for cell in cells if cell is not None]
    if all(np.isscalar(cell) for cell in present):
        if present and all(isinstance(cell, float | np.number) or _is_exact(cell) for cell in present):
            return np.array([np.nan if cell is None else cell for cell in cells])
        return np.array(cells, dtype=object)
    numbers = all(isinstance(cell, np.ndarray) and cell.dtype.kind in "fiub" for cell in present)
    if numbers and len({cell.shape for cell in present}) == 1:
        return np.stack([np.full(present[0].shape, np.nan) if cell is None else cell for cell in cells])
    return cells


def _is_exact(cell: Any) -> bool:
    return type(cell) is int and abs(cell) < 2**53


def _with_inner_fields(record: Mapping[str, Any]) -> dict[str, Any]:
    fields: dict[str, Any] = {}
    for name, value in record.items():
        inner = _with_inner_fields(value) if isinstance(value, dict) else {}
        fields |= {f"{name}.{key}": cell for key, cell in inner.items()} or {name: value}
    return fields


def _shape(found: Any) -> tuple[int, ...]:
    return (len(found),) if isinstance(found, list) else tuple(getattr(found, "shape", ()))


def _innermost(objects: dict[str, Any]) -> dict[str, Any]:
    while len(objects) == 1 and isinstance(inner := next(iter(objects.values())), dict):
        objects = inner
    return objects


def _joined_groups(objects: dict[str, Any]) -> dict[str, Any]:
    """Read groups with the same members as records, and put the members of groups that share none together."""
    groups = {name: found for name, found in objects.items() if isinstance(found, dict) and found}
    loose = {name: found for name, found in objects.items() if not isinstance(found, dict)}
    alike = len(groups) > 1 and len({frozenset(group) for group in groups.values()}) == 1
    if alike and all(len(_shape(member)) < 2 for group in groups.values() for member in group.values()):
        guess(f"The groups {listing(groups)} have the same members, and are read as a row each.")
        return loose | {"row": np.array(list(groups), dtype=object)} | from_records(list(groups.values()))
    names = [*loose, *(name for group in groups.values() for name in group)]
    if len(set(names)) < len(names) and len(groups) > 1:
        raise DataError(
            f"It holds several groups with like members: {listing(groups, 20)}. Choose one with object=."
        )
    if groups:
        guess(f"The members of {listing(groups)} are read as variables.")
    for name, group in groups.items():
        loose |= {
            f"{name}.{key}" if key in loose else key: found for key, found in _joined_groups(group).items()
        }
    return loose
