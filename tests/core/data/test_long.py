import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from famm_core import Curves, DataError, DataWarning
from famm_core.reading.layouts.grid import common_grid
from famm_core.reading.read import read

LONG = pd.DataFrame(
    {
        "id": np.repeat([2, 2, 10], 3),
        "side": np.repeat(["left", "right", "left"], 3),
        "t": np.tile([0, 0.5, 2], 3),
        "age": [30, np.nan, np.nan, np.nan, 30, 30, 40, 40, 40],
        "y": np.arange(9.0),
        "z": -np.arange(9.0),
        "note": list("abcdefghi"),
    }
)
KEYS = {"curve": ["id", "side"], "t": "t"}


@given(st.permutations(range(9)))
def test_any_order_of_rows_gives_the_same_curves(order):
    data = read(LONG.iloc[order], **KEYS)
    assert list(data) == ["id", "side", "age", "y", "z"]
    assert_array_equal(data["id"], [2, 2, 10])
    assert list(data["side"]) == ["left", "right", "left"]
    assert_array_equal(data["age"], [30, 30, 40])
    assert_array_equal(data["y"].grid, [0, 0.5, 2])
    assert_array_equal(data["y"].values, np.arange(9).reshape(3, 3))


def test_values_choose_the_curves():
    data = read(LONG, **KEYS, values=["y", "age"])
    assert isinstance(data["age"], Curves)
    with pytest.raises(DataError, match=r"z is both .* id 2, side left.*values="):
        data["z"]


def test_a_curve_without_points_keeps_its_row():
    frame = LONG.copy()
    frame.loc[3:5, ["t", "y", "z"]] = np.nan
    assert_array_equal(read(frame, **KEYS)["y"].values, [[0, 1, 2], [np.nan] * 3, [6, 7, 8]])


@pytest.mark.parametrize(
    ("frame", "options", "message"),
    [
        (LONG, {"curve": "id", "t": "t"}, "t repeats the value 0.0 in the curve with id 2"),
        (LONG, {"curve": "ID", "t": "t"}, "Did you mean 'id'"),
        (LONG, {"curve": "id"}, "Give t="),
        (LONG, {"t": "t"}, "curve="),
        (LONG, {**KEYS, "values": "note"}, "note holds 'a'"),
        (LONG, {**KEYS, "t": "note"}, "note holds 'a', which is not a time"),
        (LONG.assign(t=LONG.t.where(LONG.y != 4)), {**KEYS, "values": "y"}, "t is missing in row 4"),
        (LONG.assign(id=LONG.id.where(LONG.y != 4)), KEYS, "id is missing in row 4"),
    ],
)
def test_faults_are_named(frame, options, message):
    with pytest.raises(DataError, match=message):
        read(frame, **options)


@pytest.mark.parametrize(
    ("times", "grid"),
    [
        (["1971-01-01", "1971-01-02 12:00", "1971-01-13"], [365, 366.5, 377]),
        (["01/01/1971", "02/01/1971", "13/01/1971"], [365, 366, 377]),
        (["1/1/1971", "1/2/1971", "1/13/1971"], [365, 366, 377]),
        (["01.01.1971", "02.01.1971", "03.01.1971"], [365, 366, 367]),
        (["1 Jan 1971", "2 Jan 1971", "1 Feb 1971"], [365, 366, 396]),
        (["8:00", "08:30:36", "13:00"], [8, 8.51, 13]),
        (["01", "02", "10"], [1, 2, 10]),
        (pd.to_timedelta([0, 30, 90], unit="min"), [0, 0.5, 1.5]),
        (pd.date_range("1971-01-01", periods=3, tz="UTC"), [365, 366, 367]),
    ],
)
def test_dates_and_clock_times(times, grid):
    assert_allclose(read(LONG.assign(t=list(times) * 3), **KEYS)["y"].grid, grid)


def test_ambiguous_dates_need_a_format():
    frame = LONG.assign(t=["01/01/1971", "02/01/1971", "03/01/1971"] * 3)
    with pytest.raises(DataError, match=r"'02/01/1971'.*date_format="):
        read(frame, **KEYS)
    assert_array_equal(read(frame, **KEYS, date_format="%m/%d/%Y")["y"].grid, [365, 396, 424])


def test_a_column_for_each_curve():
    data = read(
        pd.DataFrame({"time": [2, 0, 1], "ann": [3, 1, 2], "bob": [6, 4, 5]}), t="time", values="size"
    )
    assert list(data["curve"]) == ["ann", "bob"]
    assert_array_equal(data["size"].values, [[1, 2, 3], [4, 5, 6]])


def test_subjects_join_by_key_whatever_its_type():
    subjects = pd.DataFrame(
        {"id": ["10", "2"], "arm": pd.Categorical(["b", "a"], ["b", "a"]), "age": [40, 30]}
    )
    data = read(LONG, **KEYS, subjects=subjects)
    assert list(data["arm"]) == ["a", "a", "b"]
    assert list(data["arm"].categories) == ["b", "a"]


def test_unmatched_keys_and_clashes_are_reported():
    subjects = pd.DataFrame({"id": [2, 99], "score": [5, 6], "age": [31, 50]})
    with pytest.warns(DataWarning) as caught:
        data = read(LONG, **KEYS, subjects=subjects)
    lacking, unused, clash = (str(warning.message) for warning in caught)
    assert "1 of 3 curves" in lacking and ": 10." in lacking
    assert "99" in unused
    assert "age_subjects" in clash
    assert_array_equal(data["score"], [5, 5, np.nan])
    assert_array_equal(data["age"], [30, 30, 40])


@pytest.mark.parametrize(
    ("subjects", "message"),
    [({"id": [2, 2]}, "several rows with id 2"), ({"id": ["002"]}, "No id"), ({"who": [2]}, "key=")],
)
def test_bad_joins_are_refused(subjects, message):
    with pytest.raises(DataError, match=message):
        read(LONG, **KEYS, subjects=pd.DataFrame(subjects))


@pytest.mark.parametrize("last", [0.5, 0.500001, 1e9, np.nan])
def test_many_distinct_times_keep_their_values(last):
    times = np.r_[np.random.default_rng(0).random(100_000).round(5), 0.5, last]
    places, grid = common_grid(times)
    assert_array_equal(grid, np.unique(times[~np.isnan(times)]))
    assert_array_equal(np.append(grid, np.nan)[places], times)


def test_a_copy_among_irregular_curves_is_noticed():
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"id": np.repeat(np.arange(40), 5), "t": rng.random(200), "Y": rng.random(200)})
    data = read(table, curve="id", t="t")
    with pytest.warns(DataWarning, match="repeat an earlier one"):
        read({"Y": data["Y"][[*range(40), 7]]})
