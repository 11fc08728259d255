import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from famm_core import DataError, DataWarning, default_registry
from famm_core.reading.ingest import as_variables
from famm_core.reading.read import read


def table(headers):
    return pd.DataFrame(np.arange(2.0 * len(headers)).reshape(2, -1), columns=headers)


@pytest.fixture(params=[read, lambda frame: as_variables(frame, default_registry())], ids=["read", "fit"])
def view(request):
    return request.param


@pytest.mark.parametrize(
    ("headers", "name", "grid"),
    [
        (["Y_1", "Y_2", "Y_10"], "Y", [1, 2, 10]),
        (["Y.1", "Y.2", "Y.3"], "Y", [1, 2, 3]),
        (["MIN1", "MIN2", "MIN3"], "MIN", [1, 2, 3]),
        (["Y-1", "Y-2", "Y-3"], "Y", [1, 2, 3]),
        (["Y[1]", "Y[2]", "Y[3]"], "Y", [1, 2, 3]),
        (["heart rate 1", "heart rate 2", "heart rate 3"], "heart rate", [1, 2, 3]),
        (["Y_-0.5", "Y_0", "Y_0.5"], "Y", [-0.5, 0, 0.5]),
        (["t0.1", "t0.2", "t0.3"], "t", [0.1, 0.2, 0.3]),
        (["X1_1", "X1_2", "X1_3"], "X1", [1, 2, 3]),
        (["X1.1", "X1.2", "X1.3"], "X1", [1, 2, 3]),
        (["X1.1", "X1.2", "X1.10"], "X1", [1, 2, 10]),
        (["-18", "-0,5", "1e1"], "Y", [-18, -0.5, 10]),
        ([-1.5, 0, 2], "Y", [-1.5, 0, 2]),
        (["11:30 AM", "12:00 PM", "1:15 PM"], "Y", [11.5, 12, 13.25]),
        (["1970-01-02", "1970-01-03", "1970-02-01"], "Y", [1, 2, 31]),
        (list(pd.date_range("1970-01-02", periods=3)), "Y", [1, 2, 3]),
        (pd.MultiIndex.from_product([["fa"], [0, 0.5, 1]]), "fa", [0, 0.5, 1]),
    ],
)
def test_headers_give_the_name_and_the_grid(view, headers, name, grid):
    curves = view(table(headers))[name]
    assert_allclose(curves.grid, grid)
    assert_array_equal(curves.values, [[0, 1, 2], [3, 4, 5]])


@given(st.permutations(range(12)))
def test_the_order_of_columns_does_not_matter(order):
    frame = table([f"Y_{j}" for j in range(12)])
    assert_array_equal(read(frame.iloc[:, order])["Y"].values, frame.to_numpy())


def test_names_match_exactly_and_scalars_stay_scalars(view):
    long = [f"lick_{j}" for j in range(20)]
    data = view(table(["x1", "x2", "lick_rate_050", "covariate.1", "covariate.2", "covariate.3", *long]))
    assert data["lick"].shape == (2, 20)
    assert "x" not in data
    assert "lick_7" not in list(data)
    for place, name in [(1, "x2"), (2, "lick_rate_050"), (3, "covariate.1"), (13, "lick_7")]:
        assert_array_equal(as_variables(data, default_registry())[name], [place, place + 26])


def test_a_scalar_keeps_its_name_beside_numbered_columns(view):
    with pytest.warns(DataWarning, match="called Y_curves"):
        data = view(table(["Y", "Y_1", "Y_2", "Y_3"]))
        assert_array_equal(data["Y"], [0, 4])
    assert data["Y_curves"].shape == (2, 3)


def test_a_mistyped_header_amid_a_run_is_reported(view):
    with pytest.warns(DataWarning, match="'y_5' stands amid"):
        view(table([f"{'y' if j == 5 else 'Y'}_{j}" for j in range(15)]))["Y"]


def test_faults_count_only_when_the_curves_are_used(view):
    frame = table(["x", "Y_1", "Y_2", "Y_3", "Z_1", "Z_01", "Z_2"]).assign(Y_2=[1, "oops"])
    data = view(frame)
    assert_array_equal(data["x"], [0, 7])
    with pytest.raises(DataError, match=r"'Y_2' holds 'oops' in row 1"):
        data["Y"]
    with pytest.raises(DataError, match="'Z_1' and 'Z_01'"):
        data["Z"]


def test_numbered_text_is_not_a_curve(view):
    assert "code" not in view(pd.DataFrame({f"code{j}": ["a", "b"] for j in range(4)}))


def test_a_night_runs_on_past_midnight():
    with pytest.warns(DataWarning, match="midnight"):
        curves = read(table(["22:00", "23:00", "00:00", "01:00"]))["Y"]
    assert_array_equal(curves.grid, [22, 23, 24, 25])
