"""From the many types that hold a column to a NumPy array or a Categorical."""

import re
from typing import Any

import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.checks import as_floats
from famm_core.data.curves import Curves, with_storage
from famm_core.errors import DataError

_EXACT_INTEGERS = 2**53
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_PLAIN_NUMBER = re.compile(
    r"(?![-+]?[1-9]\d{0,2},\d{3}$)[-+]?(?:0|[1-9]\d{0,14})(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
)
_CELLS = (np.ndarray, list, tuple, pd.Series)

PANDAS_COLUMNS = (pd.Series, pd.Index, pd.api.extensions.ExtensionArray)


def as_column(values: Any, name: str) -> Any:
    """Convert a pandas column, a sequence or an array. Cells that hold arrays become the rows of one."""
    if isinstance(values, PANDAS_COLUMNS):
        return _from_pandas(values, name)
    if not isinstance(values, np.ndarray):
        return _from_objects(np.fromiter(values, dtype=object, count=len(values)), name)
    if isinstance(values, np.ma.MaskedArray):
        if not np.ma.is_masked(values):
            return as_column(values.data, name)
        if values.dtype.kind in "fiu" or values.ndim > 1:
            return as_floats(values, name)
        values = np.where(values.mask, None, values.data.astype(object))  # type: ignore[call-overload]
    if values.dtype.kind == "S":
        values = np.char.decode(values, "utf-8", "backslashreplace")
    if values.ndim == 1 and values.dtype.kind in "OUT":
        return _from_objects(values.astype(object, copy=False), name)
    return np.asarray(values) if isinstance(values, np.matrix) else values


def is_column(entry: Any) -> bool:
    """Tell whether a converted entry has one value for each row."""
    return isinstance(entry, np.ndarray | pd.Categorical) and entry.ndim == 1


def is_numeric(column: Any) -> bool:
    """Tell whether a converted column holds numbers or truth values."""
    return isinstance(column, np.ndarray) and column.dtype.kind in "fiub"


def holds_labels(entry: Any) -> bool:
    """Tell whether a converted entry is a factor or a column of text, and not one of lists or other objects."""
    if not is_column(entry) or entry.dtype.kind != "O":
        return False
    plain = isinstance(entry, pd.Categorical) or not pd.api.types.infer_dtype(entry).startswith("mixed")
    return plain or all(map(pd.api.types.is_hashable, entry))


def as_numbers(column: Any, name: str) -> Array:
    """Convert a column to floats, reading text that spells numbers, or name the first cell that does not."""
    if is_numeric(column) or column.dtype.kind in "mMc":
        return as_floats(column, name)
    cells = np.asarray(column, dtype=object)
    numbers = np.asarray(pd.to_numeric(cells, errors="coerce"), dtype=float)
    unread = np.flatnonzero(np.isnan(numbers) & pd.notna(cells))
    if unread.size:
        raise DataError(
            f"{name} holds {cells[unread[0]]!r:.60} in row {unread[0]} (counted from 0), where a number "
            "belongs. Correct it, or mark it missing."
        )
    return numbers


def mostly_numbers(column: Any) -> bool:
    """Tell whether a column holds numbers, but for some stray text."""
    if is_numeric(column) or not is_column(column) or column.dtype != object:
        return is_numeric(column)
    cells = column[:1000][pd.notna(column[:1000])]
    return 2 * pd.notna(pd.to_numeric(cells, errors="coerce")).sum() >= len(cells)


def labels_as_numbers(column: Any) -> Any:
    """Convert labels that all spell numbers, and that are no ids such as 007; give any others as they are."""
    codes, levels = pd.factorize(column)
    texts = [str(level).strip() for level in levels]
    if not texts or not all(map(_PLAIN_NUMBER.fullmatch, texts)):
        return column
    numbers = np.array([*(text.replace(",", ".") for text in texts), "nan"], dtype=float)
    if (
        len(set(numbers[:-1])) < len(texts)
        and len({len(text) for text in texts}) > 1
        and (numbers[:-1] % 1).all()
    ):
        return column  # 1.1 and 1.10
    whole = (codes >= 0).all() and all(text.lstrip("-").isdecimal() for text in texts)
    return numbers[codes].astype(np.int64) if whole else numbers[codes]


def unpacked(column: Any) -> Any:
    """Give a factor, or ASCII bytes that are empty where missing, as text; and any other column as it is."""
    if isinstance(column, pd.Categorical):
        return np.append(column.categories.to_numpy(dtype=object), np.array(None))[column.codes]
    if not is_column(column) or column.dtype.kind != "S":
        return column
    return np.array([cell.decode().strip() or None for cell in column.tolist()], dtype=object)


def take(entry: Any, rows: Array, name: str) -> Any:
    """Select rows of a column, a matrix or curves. Row -1 gives a missing value."""
    absent = rows < 0
    if isinstance(entry, pd.Categorical):
        return entry.take(rows, allow_fill=True)
    if not absent.any():
        return entry.iloc[rows] if isinstance(entry, pd.DataFrame) else entry[rows]
    if is_column(entry):
        return as_column(pd.api.extensions.take(entry, rows, allow_fill=True), name)
    values = np.where(absent[:, None], np.nan, as_floats(entry, name)[rows])
    return with_storage(entry, values) if isinstance(entry, Curves) else values


def _from_pandas(values: Any, name: str) -> Any:
    dtype = values.dtype
    if isinstance(dtype, np.dtype):
        return as_column(np.asarray(values), name)
    if isinstance(dtype, pd.CategoricalDtype):
        return pd.Categorical(values)
    if isinstance(dtype, pd.SparseDtype):
        return as_column(np.asarray(values), name)
    if isinstance(dtype, pd.ArrowDtype) and hasattr(dtype.pyarrow_dtype, "index_type"):
        return pd.Categorical(pd.array(values).__arrow_array__().to_pandas())
    if dtype.kind == "f":
        return values.to_numpy(dtype=float, na_value=np.nan)
    if dtype.kind in "iub" and not pd.isna(values).any():
        return values.to_numpy(dtype=dtype.numpy_dtype)
    return _from_objects(values.to_numpy(dtype=object, na_value=None), name)


def _from_objects(cells: Array, name: str) -> Any:
    if pd.api.types.infer_dtype(cells, skipna=False) == "string":
        return cells
    missing = pd.isna(cells)
    present = cells[~missing]
    if present.size and isinstance(present[0], _CELLS):
        return _stack(cells, missing, name)
    kind = pd.api.types.infer_dtype(present)
    if kind == "boolean":
        codes = np.full(len(cells), -1)
        codes[~missing] = present
        return pd.Categorical.from_codes(codes, pd.Index([False, True])) if missing.any() else codes == 1
    if kind == "integer" and max(present.max(), -int(present.min())) > _EXACT_INTEGERS:
        # These can only be ids, and floats would merge them.
        return np.where(missing, None, cells.astype(str).astype(object))  # type: ignore[call-overload]
    if kind == "integer" and not missing.any():
        return cells.astype(np.int64)
    if kind in _NUMBERS:
        return np.where(missing, np.nan, cells).astype(float)
    return np.where(missing, None, cells)  # type: ignore[call-overload]


def _stack(cells: Array, missing: Array, name: str) -> Array | Curves:
    present = cells[~missing]
    if not all(isinstance(cell, _CELLS) for cell in present):
        raise DataError(f"{name} mixes arrays with single values. Give an array, or None, in every row.")
    if all(isinstance(cell, pd.Series) for cell in present):
        table = pd.DataFrame([cell.rename(None) for cell in present]).sort_index(axis=1)
        values = np.full((len(cells), table.shape[1]), np.nan)
        values[~missing] = as_floats(table, name)
        return Curves(values, as_floats(table.columns, f"The index in the cells of {name}"))
    rows = [as_floats(cell, name) for cell in present]
    shapes = sorted({row.shape for row in rows})
    if len(shapes) > 1:
        raise DataError(
            f"{name} has rows of different lengths, from {np.prod(shapes[0])} to {np.prod(shapes[-1])}. "
            "Pad them with NaN, or use Curves.from_long."
        )
    values = np.full((len(cells), *shapes[0]), np.nan)
    values[~missing] = rows
    return values
