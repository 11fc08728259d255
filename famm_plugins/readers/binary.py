"""Parquet and NumPy files. Nothing in them is ever unpickled."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core import Curves, DataError

_PICKLED = (
    "holds Python objects, which are not loaded because that can run code. Save numbers, or text as str."
)

_BLOCK_CELLS = 1 << 22


@attrs.frozen
class ParquetReader:
    """Reads .parquet and .pq files."""

    def accepts(self, source: Any) -> bool:
        """Accept .parquet and .pq files."""
        return isinstance(source, Path) and source.suffix.lower() in (".parquet", ".pq")

    def read(self, source: Path) -> pd.DataFrame:
        """Read the table."""
        with source.open("rb") as file:
            return _parquet().ParquetFile(file).read().to_pandas(integer_object_nulls=True)

    def blocks(self, source: Path) -> Iterator[pd.DataFrame]:
        """Read the table a few thousand rows at a time."""
        with source.open("rb") as file:
            table = _parquet().ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
            rows = int(np.clip(_BLOCK_CELLS // table.metadata.num_columns, 256, 8192))
            for batch in table.iter_batches(rows):
                yield batch.to_pandas(integer_object_nulls=True)


def _parquet() -> Any:
    try:
        from pyarrow import parquet
    except ImportError:
        raise DataError("Reading Parquet needs pyarrow: pip install 'famm[io]'.") from None
    return parquet


@attrs.frozen
class NumpyReader:
    """Reads the arrays of an .npz file, or maps an .npy file into memory without reading it."""

    def accepts(self, source: Any) -> bool:
        """Accept .npz and .npy files, and structured arrays."""
        if isinstance(source, np.ndarray):
            return source.dtype.names is not None
        return isinstance(source, Path) and source.suffix.lower() in (".npz", ".npy")

    def read(self, source: Any) -> Any:
        """Give the arrays by name, or the one array."""
        if isinstance(source, Path):
            with source.open("rb") as file:
                if not file.read(6).startswith((b"PK", b"\x93NUMPY")):
                    raise DataError("It is not a NumPy file. Write it with numpy.save or numpy.savez.")
            source = _without_pickle("It", lambda: np.load(source, mmap_mode="r", allow_pickle=False))
        if not isinstance(source, np.ndarray):
            with source as archive:
                arrays = {name: _without_pickle(name, archive.__getitem__, name) for name in archive.files}
            return {name: array.item() if array.ndim == 0 else array for name, array in arrays.items()}
        if source.dtype.names:
            return {name: np.asarray(source[name]) for name in source.dtype.names}
        if source.ndim != 2 or source.dtype.kind not in "fiub":
            raise DataError(
                f"It holds {source.dtype} values of shape {source.shape}. Save an n x T array of numbers."
            )
        return Curves(source)


def _without_pickle(name: str, load: Any, *arguments: Any) -> Any:
    try:
        return load(*arguments)
    except ValueError as error:
        if "object" in str(error).lower():
            raise DataError(f"{name} {_PICKLED}") from None
        raise
