import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from famm_core import DataError, default_registry
from famm_core.data.curves import is_out_of_core
from famm_core.data.wide import as_curves
from famm_core.reading.ingest import as_variables
from famm_core.reading.read import read

Y = np.arange(12.0).reshape(3, 4)
GRID = [0, 0.5, 1, 3]


def variables(data):
    return as_variables(data, default_registry())


def test_polars():
    pl = pytest.importorskip("polars")
    frame = pl.DataFrame(
        {
            **{f"Y_{j}": Y[:, j] for j in range(4)},
            "cells": Y.tolist(),
            "fixed": Y,
            "count": [1, None, 3],
            "name": ["a", None, "b"],
            "dose": pl.Series(["low", "high", None], dtype=pl.Enum(["low", "high"])),
        }
    )
    for data in (variables(frame), read(frame.lazy())):
        for name in ("Y", "cells", "fixed"):
            assert_array_equal(np.asarray(data[name]), Y)
        assert_array_equal(data["count"], [1, np.nan, 3])
        assert list(data["name"]) == ["a", None, "b"]
        assert list(data["dose"].codes) == [0, 1, -1]
    labelled = pd.Series([1, 2, 3], index=list("abc"))
    mixed = variables({"Y": frame[:, :4], "name": frame["name"], "x": labelled})
    assert_array_equal(as_curves(mixed["Y"], "Y").values, Y)
    assert list(mixed["name"]) == ["a", None, "b"]


def test_arrow():
    pa = pytest.importorskip("pyarrow")
    table = pa.table({"Y": Y.tolist(), "x": [1, None, 3]})
    assert_array_equal(variables(table)["Y"], Y)
    assert_array_equal(variables({"x": table["x"]})["x"], [1, np.nan, 3])


@pytest.mark.parametrize("axis", ["time", "node"])
@pytest.mark.parametrize("order", [1, -1])
def test_xarray_dataset_either_way_round(axis, order):
    xr = pytest.importorskip("xarray")
    dataset = xr.Dataset(
        {"Y": (("id", axis), Y), "age": ("id", [30, 40, 50])}, {"id": [7, 3, 5], axis: [0, 1, 2, 6]}
    ).transpose(*("id", axis)[::order])
    for data in (variables(dataset), read(dataset)):
        assert_array_equal(data["Y"].values, Y)
        assert_array_equal(data["Y"].grid, [0, 1, 2, 6])
        assert_array_equal(data["id"], [7, 3, 5])
        assert_array_equal(data["age"], [30, 40, 50])


def test_data_arrays_are_aligned_and_stay_lazy():
    xr, _ = pytest.importorskip("xarray"), pytest.importorskip("dask.array")
    array = xr.DataArray(Y, {"id": list("abc"), "t": GRID})
    data = variables({"Y": array.chunk(), "X": array[::-1], "x": pd.Series([3, 1, 2], index=list("cab"))})
    assert is_out_of_core(data["Y"])
    assert_array_equal(data["X"].values, Y)
    assert_array_equal(data["x"], [1, 2, 3])


class FDataType(pd.api.extensions.ExtensionDtype):
    name, type = "fdata", object


class FDataGrid(pd.api.extensions.ExtensionArray):
    """Stands in for scikit-fda's class, which is not a dependency. Like it, this is a pandas array."""

    __module__ = "skfda.representation.grid"
    dtype = FDataType()

    def __init__(self, matrix, grid, sample_names=(None,) * 3):
        self.data_matrix, self.grid_points, self.sample_names = np.atleast_3d(matrix), (grid,), sample_names

    def __len__(self):
        return len(self.data_matrix)

    def __getitem__(self, rows):
        return FDataGrid(self.data_matrix[rows], *self.grid_points)

    def copy(self):
        return self


@pytest.fixture(params=["stand-in", "scikit-fda"])
def fdata(request):
    return FDataGrid if request.param == "stand-in" else pytest.importorskip("skfda").FDataGrid


def test_fdatagrid(fdata):
    x = pd.Series([3, 1, 2], index=list("cab"))
    data = variables({"Y": fdata(Y, GRID, sample_names=list("abc")), "x": x})
    assert_array_equal(data["Y"].grid, GRID)
    assert_array_equal(data["x"], [1, 2, 3])
    assert_array_equal(read(fdata(Y, GRID))["Y"].values, Y)
    assert_array_equal(variables(pd.DataFrame({"Y": fdata(Y, GRID)}))["Y"].values, Y)
    with pytest.raises(DataError, match=r"X: .*vector-valued"):
        variables({"X": fdata(np.zeros((3, 4, 2)), GRID)})["X"]
