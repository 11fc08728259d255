import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from famm_core import Curves, DataError, DataWarning, Registry, default_registry
from famm_core.data.wide import as_curves
from famm_core.reading.ingest import as_variables

Y = np.arange(12.0).reshape(3, 4)
FRAME = pd.DataFrame(Y, index=list("abc"), columns=[0, 0.5, 1, 2])


def variables(data):
    return as_variables(data, default_registry())


def test_plain_entries_are_untouched_and_need_no_reader(tmp_path):
    np.save(tmp_path / "y.npy", Y)
    entries = {
        "Y": Y,
        "mapped": np.load(tmp_path / "y.npy", mmap_mode="r"),
        "curves": Curves(Y),
        "Q": sparse.eye_array(3),
        "neighbours": {"a": ["b"]},
        "ragged": [[1], [0, 2], [1]],
        "limits": lambda s, t: s <= t,
        "k": 5,
    }
    data = as_variables(entries, None)
    assert all(data[name] is entry for name, entry in entries.items())


@pytest.mark.parametrize(
    "dtype", ["Int64", "Float32", "UInt8", "object", "Sparse[float]", "int64[pyarrow]", "double[pyarrow]"]
)
def test_nullable_numbers_become_floats(dtype):
    if "pyarrow" in dtype:
        pytest.importorskip("pyarrow")
    column = variables(pd.DataFrame({"x": pd.Series([1, None, 3], dtype=dtype)}))["x"]
    assert column.dtype == float
    assert_array_equal(column, [1, np.nan, 3])


def test_factors_keep_their_levels_and_gaps():
    data = variables(
        {
            "text": pd.Series(["b", None, "a"], dtype="string"),
            "list": ["b", np.nan, "a"],
            "levels": pd.Series(pd.Categorical(["b", None, "a"], ["b", "a"])),
            "truth": pd.Series([True, None, False], dtype="boolean"),
            "ids": pd.Series([2**60, None, 2**60 + 1], dtype="Int64"),
        }
    )
    assert list(data["text"]) == list(data["list"]) == ["b", None, "a"]
    assert list(data["levels"].codes) == [0, -1, 1]
    assert list(data["truth"].codes) == [1, -1, 0]
    assert list(data["ids"]) == [str(2**60), None, str(2**60 + 1)]


def test_arrow_dictionaries_and_lists():
    pa = pytest.importorskip("pyarrow")
    table = pa.table({"g": pa.array(["b", None, "a"]).dictionary_encode(), "Y": Y.tolist(), "s": list("xyz")})
    data = variables(table.to_pandas(types_mapper=pd.ArrowDtype))
    assert list(data["g"].codes) == [0, -1, 1]
    assert list(data["s"]) == ["x", "y", "z"]
    assert_array_equal(data["Y"], Y)


def test_cells_holding_arrays_and_faults_in_unused_columns():
    data = variables(pd.DataFrame({"Y": [Y[0], None, Y[2]], "bad": [[1], [1, 2], [1]]}))
    assert_array_equal(data["Y"], [Y[0], [np.nan] * 4, Y[2]])
    with pytest.raises(DataError, match="bad has rows of different lengths"):
        data["bad"]


def test_labelled_entries_follow_the_curves():
    data = variables({"x": pd.Series([3, 1, 2], index=list("cab")), "Y": FRAME, "X": FRAME[::-1]})
    assert_array_equal(data["x"], [1, 2, 3])
    assert_array_equal(as_curves(data["X"], "X").values, Y)


@pytest.mark.parametrize("labels", [list("abd"), list("aab"), range(3)])
def test_labels_that_disagree_are_refused(labels):
    data = variables({"Y": FRAME, "x": pd.Series([1, 2, 3], index=labels), "X": FRAME.set_axis(labels)})
    with pytest.raises(DataError, match=r"x .*Y"):
        data["x"]
    with pytest.raises(DataError, match=r"X .*Y"):
        as_curves(data["X"], "X")


def test_the_order_of_unlabelled_entries_is_never_assumed_silently():
    x = pd.Series([3, 1, 2], index=list("cab"))
    with pytest.raises(DataError, match="order of Y"):
        variables({"Y": Y, "z": x.sort_index(), "x": x})["x"]
    with pytest.warns(DataWarning, match="Check that g"):
        variables({"Y": FRAME, "g": np.arange(3), "x": x})["x"]


def test_tables_of_levels_are_handed_on():
    precision = pd.DataFrame(np.eye(3), index=list("cab"), columns=list("cab"))
    places = pd.DataFrame({"lat": [1, 2, 3], "lon": [4, 5, 6]}, index=list("xyz"))
    data = variables({"places": places, "Q": precision, "Y": FRAME, "g": pd.Series(list("zyx"), list("abc"))})
    assert data["Q"] is precision
    assert data["places"].equals(places)
    assert list(data["g"]) == ["z", "y", "x"]


def test_a_frame_as_curves():
    curves = as_curves(FRAME.iloc[:, [2, 0, 3, 1]].astype("Float64"), "Y")
    assert_array_equal(curves.grid, [0, 0.5, 1, 2])
    assert_array_equal(curves.values, Y)
    assert isinstance(as_curves(pd.DataFrame(Y), "Y"), np.ndarray)
    with pytest.raises(DataError, match="'age' beside"):
        as_curves(FRAME.assign(age=1), "Y")


@pytest.mark.parametrize("data", [None, Y, [1, 2], "study.csv"])
def test_other_data_are_refused(data):
    with pytest.raises(DataError, match="The data are"):
        as_variables(data, Registry())
