from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from famm_core import DataError, DataWarning
from famm_core.reading.read import read

FILES = Path(__file__).parent / "r_files"


@pytest.mark.parametrize("name", ["frame.RData", "frame.rds"])
def test_data_frame_with_matrix_columns_and_factors(name):
    data = read(FILES / name)
    expected = np.arange(1, 13).reshape(4, 3).T / 4
    expected[1, 2] = np.nan
    assert_array_equal(data["Y"].values * 1.0, expected)  # R's own NA would warn here
    assert_array_equal(data["X"].values, np.arange(1, 16).reshape(5, 3).T)
    assert_array_equal(data["w"].values, [[1, 4, 7], [2, 5, 8], [3, 6, 9]])
    assert list(data["id"]) == ["007", "Zoë", None]
    assert list(data["sex"].categories) == ["male", "female"]
    assert list(data["sex"].codes) == [0, -1, 1]
    assert list(data["flag"].codes) == [1, -1, 0]
    assert_array_equal(data["score"], [1, np.nan, 3])


def test_column_names_are_the_grid():
    counts = read(FILES / "matrix.rda")["counts"]
    assert_array_equal(counts.grid, [-1.5, 0, 2, 10])
    assert_array_equal(counts.values, [[1, 3, 5, 7], [2, 4, 6, np.nan]])


def test_list_with_curves_in_columns_is_turned_split_and_aligned():
    data = read(FILES / "list.rda")
    assert_array_equal(data["heat"].values, np.arange(1, 13).reshape(3, 4))
    assert_array_equal(data["rain"].values, np.arange(13, 25).reshape(3, 4))
    assert list(data["region"]) == ["n", "s", "n"]
    assert_array_equal(data["height"], [10, 200, 900])
    assert_array_equal(data["lon"], [4, 5, 6])
    assert isinstance(data["Q"], pd.DataFrame)
    assert data["Q"].loc["Lakeside", "Lakeside"] == 2


def test_several_tables_need_a_choice():
    with (
        pytest.warns(DataWarning, match="helper"),
        pytest.raises(DataError, match=r"visits, growth.*object="),
    ):
        read(FILES / "several.RData")
    with pytest.raises(DataError, match="Did you mean 'visits'"):
        read(FILES / "several.RData", object="visit")
    visits = read(FILES / "several.RData", object="visits", curve="id", t="day")
    assert_array_equal(visits["y"].grid, [10, 12, 15])


def test_t_names_the_axis_of_a_list():
    size = read(FILES / "several.RData", object="growth", t="age")["size"]
    assert_array_equal(size.grid, [1, 1.5, 3, 8])
    assert_array_equal(size.values, [[1, 2, 3, 4], [5, 6, 7, 8]])


@pytest.mark.parametrize("suffix", [".rda", ".rds", ".xlsx", ".parquet", ".npz", ".npy", ".csv.gz"])
@pytest.mark.parametrize("length", [0, 60])
def test_damaged_files_are_named(tmp_path, suffix, length):
    path = tmp_path / f"broken{suffix}"
    path.write_bytes((FILES / "frame.RData").read_bytes()[:length])
    with pytest.raises(DataError, match="broken"):
        read(path)


def layout(name, **options):
    return read(FILES / "layouts.RData", object=name, **options)


def test_curves_in_columns_are_told_by_the_times_that_name_the_rows():
    growth, knee, series = layout("growth"), layout("gait")["knee"], layout("series")["series"]
    assert_array_equal(growth["boys"].values, np.arange(1, 21).reshape(5, 4))
    assert_array_equal(growth["girls"].grid, [1, 1.5, 2, 4])
    assert_array_equal(knee.values, np.arange(13, 25).reshape(3, 4))
    assert_array_equal(series.grid, [0, 0.5, 1, 1.5])
    assert layout("repeated")["repeated"].shape == (4, 3)


def test_a_model_in_the_workspace_is_left_out():
    with pytest.warns(DataWarning, match="Left out.*: fit"):
        assert list(read(FILES / "with_model.RData")) == ["id", "day", "y"]
    assert list(read(FILES / "with_model.RData", object="fit$model")) == ["y", "id"]


def test_the_curves_of_other_packages():
    stations = layout("stations")
    assert (list(stations["altitude"]), stations["temp"].shape) == ([5, 1], (2, 4))
    with pytest.warns(DataWarning, match="last has 1 infinite"):
        tidy = layout("tidy")
    assert_array_equal(tidy["even"].values, [[1, 2, 3, 4], [np.nan] * 4, [5, 6, 7, 8]])
    assert tidy["own"].to_long().query("curve == 2")[["t", "value"]].to_numpy().tolist() == [[0, 3], [3, 9]]
    assert_array_equal(tidy["cells"].values[1], [2, 3, 4, 5])
    with pytest.warns(DataWarning, match=r"smooth \(evaluate it with eval.fd"):
        assert list(layout("basis")) == ["u"]


def test_time_stamps_keep_their_zone():
    glucose = layout("cgm", curve="id", t="time", since="midnight")["glucose"]
    assert_array_equal(glucose.grid, [0, 1, 22, 23])


@pytest.mark.parametrize(
    ("name", "options", "unit"),
    [("zoo", {}, ""), ("xts", {}, ""), ("long", {"curve": "id", "t": "time"}, "min")],
)
def test_series_keep_their_times(name, options, unit):
    curves = read(FILES / "series.rds", object=name, **options)["Y" if options else name]
    assert_array_equal(curves.values, [[1, 4, 2, 8], [5, 7, 3, 9]])
    assert_array_equal(curves.grid, [0, 5, 10, 20])
    assert curves.unit == unit


def test_a_period_counts_with_all_its_parts():
    data = read(FILES / "classes.rds", object="periods", curve="id", t="time")
    assert data["Y"].grid == pytest.approx([8, 8.505, 9.76])
    assert_array_equal(data["wait"] / np.timedelta64(1, "s"), data["seconds"])


def test_codes_that_all_have_labels_do_not_pass_for_amounts():
    with pytest.warns(DataWarning, match=r"has a label: site\. "):
        assert list(read(FILES / "classes.rds", object="sites")["site"]) == [1, 3, 2]
