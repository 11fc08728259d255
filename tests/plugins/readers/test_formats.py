import datetime

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from famm_core import DataError, DataWarning
from famm_core.data.curves import is_out_of_core
from famm_core.reading.read import read

Y = np.arange(12.0).reshape(3, 4) / 8


def workbook(path, **sheets):
    book = pytest.importorskip("openpyxl").Workbook()
    for title, rows in sheets.items():
        page = book.create_sheet(title)
        for row in rows:
            page.append(row)
    book.save(path)
    return path


def test_workbook_with_a_cover_a_title_and_clock_times(tmp_path):
    times = [datetime.time(8), datetime.time(8, 30), datetime.time(9), datetime.time(10)]
    body = [[None, name, *row] for name, row in zip(["007", "8", "x"], Y.tolist(), strict=True)]
    rows = [["Title"], [], [None, "id", *times], *body]
    data = read(workbook(tmp_path / "a.xlsx", cover=[["Read me"]], data=rows))
    assert list(data["id"]) == ["007", "8", "x"]
    assert_array_equal(data["Y"].grid, [8, 8.5, 9, 10])
    assert_array_equal(data["Y"].values, Y)


def test_sheets_are_chosen_aloud(tmp_path):
    path = workbook(tmp_path / "a.xlsx", a=[["x", "z"], [1, 2], [3, 4]], b=[["x", "z"], [5, 6], [7, 8]])
    with pytest.warns(DataWarning, match="sheet="):
        assert_array_equal(read(path)["x"], [1, 3])
    assert_array_equal(read(path, sheet="b")["x"], [5, 7])
    with pytest.raises(DataError, match="no sheet 'c'"):
        read(path, sheet="c")


def test_stored_numbers_are_not_reread_with_the_decimal_mark_of_text(tmp_path):
    path = workbook(tmp_path / "a.xlsx", a=[["x", "z"], [1.234, "0,5"], [5.678, "1,25"]])
    assert_array_equal(read(path)["x"], [1.234, 5.678])
    assert_array_equal(read(path)["z"], [0.5, 1.25])


def test_parquet_keeps_levels_lists_and_the_index(tmp_path):
    pytest.importorskip("pyarrow")
    frame = pd.DataFrame(
        {"g": pd.Categorical(list("bab"), list("ba")), "Y": list(Y), "id": ["01", "02", "03"]}
    )
    frame.set_index("id").to_parquet(tmp_path / "a.parquet")
    data = read(tmp_path / "a.parquet")
    assert list(data["g"].categories) == ["b", "a"]
    assert list(data["id"]) == ["01", "02", "03"]
    assert_array_equal(data["Y"].values, Y)


def test_npz_curves_take_the_one_grid_that_fits(tmp_path):
    np.savez(tmp_path / "a.npz", Y=Y, t=[0, 0.1, 0.5, 1], g=["a", "b", "a"], Q=np.eye(2), k=5)
    data = read(tmp_path / "a.npz")
    assert_array_equal(data["Y"].grid, [0, 0.1, 0.5, 1])
    assert_array_equal(data["Q"], np.eye(2))
    assert list(data["g"]) == ["a", "b", "a"]
    assert data["k"] == 5
    np.savez(tmp_path / "b.npz", Y=Y, t=[0, 0.1, 0.5, 1], s=[1, 2, 3, 4])
    assert isinstance(read(tmp_path / "b.npz")["Y"], np.ndarray)


def test_npy_is_mapped(tmp_path):
    np.save(tmp_path / "a.npy", Y)
    curves = read(tmp_path / "a.npy", values="steps", grid=[0, 1, 2, 4])["steps"]
    assert is_out_of_core(curves)
    assert_array_equal(curves.values, Y)
    assert not curves.values.flags.writeable


def test_pickles_are_refused(tmp_path):
    objects = np.array([{}, {}], dtype=object)
    np.savez(tmp_path / "a.npz", g=objects)
    np.save(tmp_path / "a.npy", objects)
    for name in ("a.npz", "a.npy"):
        with pytest.raises(DataError, match="Python objects"):
            read(tmp_path / name)
