"""Tables and arrays that could be misread, for which a message names the cause."""

import numpy as np
import pytest
from support.lab import SUBJECTS, TIMES, Y, assert_study, read_aloud, saved, tall, wide

import famm_core as famm

NAMES = ["ann", "bob", "cy", "di", "ed", "flo", "gus", "hal", "ivy", "jo", "kai", "lu"]
NOISE = np.random.default_rng(1).random(8).round(3)


@pytest.mark.parametrize("name", ["Err", "Stabw", "MW", "Avg1", "hajonta", "Temp (°C)"])
def test_a_column_named_unlike_the_curves(name):
    table = tall().assign(**{name: NOISE})
    assert repr(name) in read_aloud(table, t="time")[1]
    assert len(famm.read(table, t="time", text="curve")["Y"]) == 13


@pytest.mark.parametrize(
    ("place", "values", "statistic"),
    [(13, np.median(Y, 0), "median"), (13, Y.std(0), "divisor n"), (1, Y.mean(0), "mean of those below")],
)
def test_a_summary_among_names_is_told_by_its_values(place, values, statistic):
    table = tall(NAMES)
    table.insert(place, "x", values.round(4))
    assert statistic in read_aloud(table, t="time")[1]


def test_a_second_header_with_other_points(tmp_path):
    first, second = (wide(list(range(0, 8 * step, step))).to_csv(index=False) for step in (1, 2))
    assert "like a second header" in read_aloud(saved(tmp_path, first + second))[1]


@pytest.mark.parametrize("code", [0, -555, -9999.99])
def test_any_code_far_from_the_curves(code):
    table = wide()
    table.loc[[2, 5], "Y_3"] = code
    assert f"na={code}" in read_aloud(table)[1]
    assert np.isnan(famm.read(table, na=code)["Y"].values).sum() == 2


def test_a_baseline_of_zero_is_no_code():
    assert not read_aloud(wide().assign(Y_0=0.0))[1]


@pytest.mark.parametrize("mark", ["?", ".", "n.a.", "-999", '"'])
def test_a_mark_among_labels(mark):
    table = wide().assign(group=[mark, *SUBJECTS.group[1:]])
    assert "may stand for a missing value" in read_aloud(table)[1]
    assert famm.read(table, na={"group": mark})["group"][0] is None


def test_signs_are_levels():
    assert not read_aloud(wide().assign(group=["+", "-"] * 6))[1]


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        ({"Y": np.c_[TIMES, Y.T]}, {}, "first column of Y"),
        ({"Y": np.c_[TIMES, Y.T]}, {"transpose": True}, "first row of Y"),
        ({"Ly": Y, "Lt": np.tile(TIMES, (12, 1))}, {}, "t='Lt'"),
        ({"Y": tall().drop(columns="time")}, {}, "named like M00"),
        (dict(zip(SUBJECTS.id, Y, strict=True)), {}, "transpose=True"),
    ],
)
def test_arrays_that_may_lie_otherwise(source, options, message):
    assert message in read_aloud(source, **options)[1]


@pytest.mark.parametrize("axis", [1, 2, 3])
def test_the_axis_of_the_layers_can_be_given(axis):
    layers = np.stack([k * Y for k in range(1, 11)], axis=axis - 1)
    data = famm.read({"F": layers}, layer_axis=axis)
    assert_study(data, None, "F.1", ())
    assert np.array_equal(data["F.10"].values, 10 * Y)


def test_curves_with_times_of_their_own_are_not_put_on_the_first():
    pairs = {}
    for i in range(3):
        pairs |= {f"time {'abc'[i]}": TIMES + i / 10, NAMES[i]: Y[i]}
    with pytest.raises(famm.DataError, match="its own column of times"):
        famm.read(pairs, t="time a")


def test_a_bare_column_keeps_its_first_value(tmp_path):
    path = saved(tmp_path, "\n".join(map(str, Y[0])))
    with pytest.raises(famm.DataError, match="header=0"):
        famm.read(path, transpose=True)
    assert famm.read(path, transpose=True, header=0)["Y"].values.tolist() == [list(Y[0])]


def test_one_name_over_several_replicates(tmp_path):
    path = saved(tmp_path, "time,sham,,,,,,drug,,,,,\n" + tall().to_csv(index=False, header=False))
    data = famm.read(path, t="time")
    assert_study(data, TIMES, covariates=())
    assert list(data["group"]) == ["sham"] * 6 + ["drug"] * 6
