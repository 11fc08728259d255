"""The containers of polars, Arrow, xarray and scikit-fda, none of which is imported here."""

from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core import Curves, DataError
from famm_core.extend import Cube, Labelled, as_times

_TIME_AXES = ("t", "s", "time", "times")


def _is(source: Any, package: str, *classes: str) -> bool:
    return any(
        k.__module__.partition(".")[0] == package and k.__name__ in classes for k in type(source).__mro__
    )


@attrs.frozen
class PolarsReader:
    """Reads polars DataFrames, LazyFrames and Series."""

    def accepts(self, source: Any) -> bool:
        """Accept polars containers."""
        return _is(source, "polars", "DataFrame", "LazyFrame", "Series")

    def read(self, source: Any) -> Any:
        """Give the columns, without copying those of plain numbers."""
        if _is(source, "polars", "Series"):
            return self._column(source)
        frame = source.collect() if _is(source, "polars", "LazyFrame") else source
        columns = {column.name: self._column(column) for column in frame.get_columns()}
        cells = {name: list(column) if column.ndim > 1 else column for name, column in columns.items()}
        return Labelled(pd.DataFrame(cells, copy=False), None)

    def _column(self, series: Any) -> Any:
        kind = type(series.dtype).__name__
        if kind == "Enum":
            return pd.Categorical(series.to_list(), series.dtype.categories.to_list())
        if kind.startswith("Float") or (
            kind.startswith(("Int", "UInt", "Array")) and not series.null_count()
        ):
            return series.to_numpy()
        return np.fromiter(series.to_list(), dtype=object, count=len(series))


@attrs.frozen
class ArrowReader:
    """Reads Arrow tables and arrays."""

    def accepts(self, source: Any) -> bool:
        """Accept pyarrow containers."""
        return _is(source, "pyarrow", "Table", "RecordBatch", "Array", "ChunkedArray")

    def read(self, source: Any) -> Any:
        """Give the table or the column."""
        return Labelled(source.to_pandas(integer_object_nulls=True), None)


@attrs.frozen
class XarrayReader:
    """Reads xarray Datasets and DataArrays. The coordinate along a curve is its grid."""

    def accepts(self, source: Any) -> bool:
        """Accept xarray containers."""
        return _is(source, "xarray", "Dataset", "DataArray")

    def read(self, source: Any) -> Any:
        """Give a Dataset's variables and coordinates, or a DataArray's one variable."""
        if _is(source, "xarray", "DataArray"):
            return self._variable(
                source, [c.dims[0] for n, c in source.coords.items() if c.ndim == 1 and n not in c.dims]
            )
        described = [
            array.dims[0]
            for name, array in source.variables.items()
            if array.ndim == 1 and name not in array.dims
        ]
        found = {str(name): self._variable(source[name], described) for name in source.variables}
        # The variables of a Dataset are aligned already.
        return {name: entry.values if isinstance(entry, Labelled) else entry for name, entry in found.items()}

    def _variable(self, array: Any, described: list[Any]) -> Any:
        if array.ndim == 0:
            return array.item()
        if array.ndim == 3 and array.dtype.kind in "fiub" and isinstance(array.data, np.ndarray):
            return self._cube(array)
        if array.ndim > 2:
            return array.data
        if array.ndim == 1:
            values = array.data if isinstance(array.data, pd.Categorical) else array.to_numpy()
            return Labelled(values, array.indexes.get(array.dims[0]))
        rows, columns = (array.indexes.get(dim) for dim in array.dims)
        timed = {str(dim).lower() for dim in array.dims} & set(_TIME_AXES)
        if not timed and rows is not None and columns is not None and set(rows) == set(columns):
            return array.to_pandas()  # a matrix between levels

        def like_time(dim: Any) -> tuple[bool, bool, int, bool]:
            kind = array[dim].dtype.kind
            return kind in "fiumM", str(dim).lower() in _TIME_AXES, -described.count(dim), kind in "fmM"

        if like_time(array.dims[0]) > like_time(array.dims[1]) and like_time(array.dims[1])[0] | (
            rows is not None
        ):
            array, rows, columns = array.T, columns, rows
        if columns is None or array.dtype.kind not in "fiub":
            return Labelled(array.data, rows)
        if columns.dtype.kind not in "fiumM":
            return Labelled(array.to_pandas(), rows)
        grid = as_times(columns.to_numpy(), f"The coordinate {array.dims[1]}")
        order = np.argsort(grid)
        return Labelled(
            Curves(array.data if (np.diff(order) == 1).all() else array.data[:, order], grid[order]), rows
        )

    def _cube(self, array: Any) -> Cube:
        """Label a three-way array, with its curves' axis before that of time if the names tell them."""
        timed = [dim for dim in array.dims if str(dim).lower() in _TIME_AXES][:1]
        others = [dim for dim in array.dims if dim not in timed]
        if timed and array.dims[2] == timed[0]:
            others.sort(key=lambda dim: -array.sizes[dim])
        array = array.transpose(others[0], *timed, *others[1:])
        return Cube(array.data, [None, *(array.indexes.get(dim) for dim in array.dims[1:])])


@attrs.frozen
class FDataReader:
    """Reads scikit-fda's FDataGrid."""

    def accepts(self, source: Any) -> bool:
        """Accept scikit-fda's functional data."""
        return _is(source, "skfda", "FData", "FDataGrid")

    def read(self, source: Any) -> Labelled:
        """Give the curves, labelled if their samples are named."""
        if not hasattr(source, "data_matrix"):
            raise DataError("It is not on a grid. Convert it with .to_grid().")
        if len(source.grid_points) != 1 or source.data_matrix.shape[-1] != 1:
            raise DataError(
                "It holds surfaces or vector-valued curves. Give one of its .coordinates, over one axis."
            )
        names = list(source.sample_names)
        return Labelled(
            Curves(source.data_matrix[..., 0], source.grid_points[0]), None if None in names else names
        )
