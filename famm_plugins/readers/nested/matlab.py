"""MATLAB's .mat files. Up to version 7 SciPy reads them, and version 7.3 is HDF5."""

import warnings
from pathlib import Path
from typing import Any

import attrs
import numpy as np
from scipy import sparse

from famm_plugins.readers.nested.hdf5 import own_members
from famm_plugins.readers.nested.members import as_variable, from_records, variables
from famm_plugins.readers.support import has_suffix, library

_NUMBERS = (
    "double",
    "single",
    "logical",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
)
_OBJECT = "{} (a table, string or other object; save it as numbers, a struct or a cellstr)"


@attrs.frozen
class MatlabReader:
    """Reads the arrays, structs, cell arrays and text of a .mat file."""

    yields_name = True

    def accepts(self, source: Any) -> bool:
        """Accept .mat files."""
        return has_suffix(source, ".mat")

    def read(self, source: Path, *, object: str | None = None) -> dict[str, Any]:
        """Read the file's variables.

        Parameters
        ----------
        source : Path
            The file.
        object : str, optional
            The struct or array to read, such as ``"study.visits"``; by default all.
        """
        from scipy.io import matlab

        skipped: list[str] = []
        with source.open("rb") as file:
            is_hdf5 = matlab.matfile_version(file)[0] == 2
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", matlab.MatReadWarning)  # Objects all bear one name.
                loaded = {} if is_hdf5 else matlab.loadmat(file, mat_dtype=False)
        objects = {name: _from_scipy(v, name, skipped) for name, v in loaded.items() if name[:2] != "__"}
        if is_hdf5:
            with library("h5py", "MATLAB's version 7.3").File(source, "r") as root:
                nodes = own_members(root)
                objects = {name: _from_hdf5(v, name, skipped) for name, v in nodes.items() if name[0] != "#"}
        return variables(_present(objects), object, skipped)


def _present(objects: dict[str, Any]) -> dict[str, Any]:
    return {name: found for name, found in objects.items() if found is not None}


def _numbers(array: Any) -> Any:
    """Make a number of a 1 x 1 matrix, and a vector of a row or a column."""
    array = array.squeeze()
    # Whole doubles are stored in the smallest type that holds them, in which arithmetic would overflow.
    small = array.dtype.kind in "iu" and array.itemsize < 8
    array = array.astype(np.int64 if small else array.dtype.newbyteorder("="), copy=False)
    return None if not array.size else array.item() if array.ndim == 0 else array


def _texts(rows: list[str]) -> Any:
    rows = [row.rstrip() for row in rows]  # A matrix of characters pads its rows.
    return np.array(rows, dtype=object) if len(rows) > 1 else "".join(rows) or None


def _structs(records: list[dict[str, Any]]) -> Any:
    return _present(records[0]) if len(records) == 1 else from_records(records)


def _cells(cells: list[Any], shape: tuple[int, ...], name: str, skipped: list[str]) -> Any:
    """Read a cell array, given row by row, as a variable or as records."""
    if cells and all(isinstance(cell, dict) for cell in cells):
        return _structs(cells)
    if sum(size > 1 for size in shape) < 2:
        return as_variable(cells) if cells else None
    found = as_variable(cells)
    if isinstance(found, np.ndarray) and found.ndim == 1 and found.dtype != object:
        return found.reshape(shape)
    skipped.append(f"{name} (a cell array with rows and columns; save each column as a variable)")
    return None


def _from_scipy(array: Any, name: str, skipped: list[str]) -> Any:
    if sparse.issparse(array):
        return sparse.csc_array(array, dtype=float) if array.dtype.kind != "c" else skipped.append(name)
    if type(array) is not np.ndarray:
        if array is not None:
            own = array[0][0] if name == "None" else name
            skipped.append(_OBJECT.format(own.decode() if isinstance(own, bytes) else own))
        return None
    if array.dtype.names:
        fields = array.dtype.names
        return _structs([{f: _from_scipy(each[f], f, skipped) for f in fields} for each in array.ravel("F")])
    if array.dtype == object:
        return _cells([_from_scipy(cell, name, skipped) for cell in array.flat], array.shape, name, skipped)
    if array.dtype.kind == "U":
        return _texts(array.ravel().tolist())
    return _numbers(array) if array.dtype.kind in "fiub" else skipped.append(f"{name} (complex)")


def _from_hdf5(node: Any, name: str, skipped: list[str]) -> Any:
    kind = node.attrs.get("MATLAB_class", b"")
    kind = kind.decode() if isinstance(kind, bytes) else kind
    if node.attrs.get("MATLAB_empty", 0):
        return None
    if "MATLAB_sparse" in node.attrs:
        starts = node["jc"][()].astype(np.int64)
        stored = [node[key][()] if key in node else np.empty(0) for key in ("data", "ir")]
        parts = stored[0].astype(float), stored[1].astype(np.int64), starts
        return sparse.csc_array(parts, shape=(int(node.attrs["MATLAB_sparse"]), len(starts) - 1))
    if kind == "struct":
        fields = own_members(node)
        # In an array of structs, each field is a list of references that has no class of its own.
        if all("MATLAB_class" in field.attrs for field in fields.values()):
            return _present({key: _from_hdf5(field, key, skipped) for key, field in fields.items()})
        columns = [[_from_hdf5(node.file[r], key, skipped) for r in f[()].flat] for key, f in fields.items()]
        return _structs([dict(zip(fields, row, strict=True)) for row in zip(*columns, strict=True)])
    if kind not in (*_NUMBERS, "char", "cell"):
        return skipped.append(_OBJECT.format(name))
    array = np.asarray(node[()]).T  # MATLAB's first index runs fastest.
    if kind == "cell":
        return _cells(
            [_from_hdf5(node.file[r], name, skipped) for r in array.flat], array.shape, name, skipped
        )
    if kind == "char":
        return _texts([row.astype("<u2").tobytes().decode("utf-16-le") for row in np.atleast_2d(array)])
    return skipped.append(f"{name} (complex)") if array.dtype.kind in "cV" else _numbers(array)
