"""HDF5 files of arrays and groups."""

from pathlib import Path
from typing import Any

import attrs
import numpy as np

from famm_core import DataError
from famm_plugins.readers.nested.members import Columns, select, variables
from famm_plugins.readers.support import has_suffix, library


@attrs.frozen
class Hdf5Reader:
    """Reads the datasets of an .h5, .hdf5 or .hdf file."""

    yields_name = True

    def accepts(self, source: Any) -> bool:
        """Accept .h5, .hdf5 and .hdf files."""
        return has_suffix(source, ".h5", ".hdf5", ".hdf")

    def read(self, source: Path, *, object: str | None = None) -> dict[str, Any]:
        """Read the file's variables.

        Parameters
        ----------
        source : Path
            The file.
        object : str, optional
            The group or dataset to read, such as ``"study/visits"``; by default all.
        """
        skipped: list[str] = []
        with library("h5py", "HDF5").File(source, "r") as file:
            nodes = own_members(file) if object is None else select(own_members(file), object, own_members)
            objects = _converted(nodes, skipped, (file,))
        return variables(objects, None, skipped)


def own_members(group: Any) -> dict[str, Any]:
    """Give the groups and datasets in a group, but none that another file holds."""
    h5py = library("h5py", "HDF5")
    if not isinstance(group, h5py.Group):
        return {}
    members = {
        name: group.get(name)
        for name in group
        if not isinstance(group.get(name, getlink=True), h5py.ExternalLink)
    }
    elsewhere = [name for name in group if name not in members]
    elsewhere += [
        n for n, m in members.items() if isinstance(m, h5py.Dataset) and (m.external or m.is_virtual)
    ]
    if elsewhere:
        raise DataError(
            f"{elsewhere[0]} is stored in another file. Read that one, or copy the data into this one."
        )
    return {name: member for name, member in members.items() if isinstance(member, h5py.Group | h5py.Dataset)}


def _converted(nodes: dict[str, Any], skipped: list[str], above: tuple[Any, ...]) -> dict[str, Any]:
    objects = {}
    for name, node in nodes.items():
        if "pandas_type" in node.attrs:
            raise DataError(
                f"{name} was written by pandas, which pickles text, and loading that can run code. "
                "Open it with pandas.read_hdf, and pass the DataFrame."
            )
        if hasattr(node, "dtype"):
            found = _dataset(node)
        else:  # A link may lead back up.
            found = None if node in above else _converted(own_members(node), skipped, (*above, node))
        if found is None:
            skipped.append(name)
        else:
            objects[name] = found
    groups = {name: found for name, found in objects.items() if type(found) is dict}
    if len(groups) > 1 and len(set(map(frozenset, groups.values()))) == 1:
        _add_attributes(groups, nodes)
    return objects


def _add_attributes(groups: dict[str, dict[str, Any]], nodes: dict[str, Any]) -> None:
    """Make members of the single values that like groups carry, such as each subject's age."""
    members = set(next(iter(groups.values())))
    for key in dict.fromkeys(key for name in groups for key in nodes[name].attrs if key not in members):
        cells = {name: _single(nodes[name].attrs.get(key)) for name in groups}
        if any(cell is not None for cell in cells.values()):
            for name, cell in cells.items():
                groups[name][key] = cell


def _single(attribute: Any) -> Any:
    array = np.asarray(attribute)
    value = array.item() if array.size == 1 else None
    value = value.decode("utf-8", "backslashreplace") if isinstance(value, bytes) else value
    return value if isinstance(value, str | int | float) else None


def _dataset(node: Any) -> Any:
    if node.shape is None:
        return None
    if node.dtype.names:
        table = node[()]
        columns = {name: _values(np.asarray(table[name]), node.dtype[name]) for name in node.dtype.names}
        return Columns({name: column for name, column in columns.items() if column is not None})
    values = _values(np.asarray(node[()]), node.dtype)
    if isinstance(values, np.ndarray) and values.dtype.kind in "fiu":
        # These attributes are netCDF's conventions.
        for code in (node.attrs[name] for name in ("_FillValue", "missing_value") if name in node.attrs):
            values = np.where(np.isin(values, code), np.nan, values)
        if {"scale_factor", "add_offset"} & set(node.attrs):
            scale, offset = node.attrs.get("scale_factor", 1), node.attrs.get("add_offset", 0)
            values = values.astype(float) * np.squeeze(scale) + np.squeeze(offset)
    return values


def _values(array: Any, dtype: Any) -> Any:
    h5py = library("h5py", "HDF5")
    if labels := h5py.check_enum_dtype(dtype):
        array = np.vectorize({code: label for label, code in labels.items()}.get, otypes=[object])(array)
    elif h5py.check_string_dtype(dtype):
        array = np.vectorize(lambda text: text.decode("utf-8", "backslashreplace"), otypes=[object])(array)
    elif h5py.check_vlen_dtype(dtype):
        return list(array)
    elif array.dtype.kind not in "fiub":
        return None
    array = array.squeeze() if array.ndim > 1 and array.size > 1 else array
    return array.item() if array.ndim == 0 else array.astype(array.dtype.newbyteorder("="), copy=False)
