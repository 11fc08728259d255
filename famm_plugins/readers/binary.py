"""Parquet and NumPy files. Nothing in them is ever unpickled."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core import Curves, DataError
from famm_plugins.readers.support import has_suffix, library

_PICKLED = (
    "holds Python objects, which are not loaded because that can run code. Save numbers, or text as str."
)

_BLOCK_CELLS = 1 << 22


@attrs.frozen
class ParquetReader:
    """Reads .parquet and .pq files."""

    def accepts(self, source: Any) -> bool:
        """Accept .parquet and .pq files."""
        return has_suffix(source, ".parquet", ".pq")

    def read(self, source: Path) -> pd.DataFrame:
        """Read the table."""
        with source.open("rb") as file:
            return _to_frame(library("pyarrow.parquet", "Parquet").ParquetFile(file).read(), 0)

    def blocks(self, source: Path) -> Iterator[pd.DataFrame]:
        """Read the table a few thousand rows at a time."""
        with source.open("rb") as file:
            parquet = library("pyarrow.parquet", "Parquet")
            table = parquet.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
            rows = int(np.clip(_BLOCK_CELLS // table.metadata.num_columns, 256, 8192))
            done = 0
            for batch in table.iter_batches(rows):
                yield _to_frame(batch.replace_schema_metadata(table.schema_arrow.metadata), done)
                done += len(batch)


def _to_frame(table: Any, first_row: int) -> pd.DataFrame:
    """Convert some rows of a file, with the index that pandas stored for them."""
    frame = table.to_pandas(integer_object_nulls=True)
    for index in (table.schema.pandas_metadata or {}).get("index_columns", ()):
        # Evenly spaced ids are stored as a range, which Arrow restores only for all rows at once.
        if isinstance(index, dict) and index["kind"] == "range" and index["name"] is not None:
            places = np.arange(first_row, first_row + len(frame))
            frame.index = pd.Index(index["start"] + index["step"] * places, name=index["name"])
    if frame.index.names == [None] and frame.index.dtype.kind not in "iu" and "row" not in frame:
        frame.index.name = "row"
    return frame


@attrs.frozen
class NumpyReader:
    """Reads the arrays of an .npz file, or maps an .npy file into memory without reading it."""

    def accepts(self, source: Any) -> bool:
        """Accept .npz and .npy files, and structured arrays."""
        if isinstance(source, np.ndarray):
            return source.dtype.names is not None
        return has_suffix(source, ".npz", ".npy")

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
        if source.ndim not in (2, 3) or source.dtype.kind not in "fiub":
            raise DataError(
                f"It holds {source.dtype} values of shape {source.shape}. Save an n x T array of numbers."
            )
        return Curves(source) if source.ndim == 2 else source


def _without_pickle(name: str, load: Any, *arguments: Any) -> Any:
    try:
        return load(*arguments)
    except ValueError as error:
        if "object" in str(error).lower():
            raise DataError(f"{name} {_PICKLED}") from None
        raise
