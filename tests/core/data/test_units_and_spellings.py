"""Curves in different units and levels in different spellings, beside clean data that resemble them."""

import numpy as np
import pandas as pd
import pytest
from support.lab import SUBJECTS, TIMES, Y, long, read_aloud, saved, tall, wide


def said_of_files(folder, change, name="Y"):
    """Read a file for each subject, of which the last two are changed."""
    for row, subject in enumerate(SUBJECTS.id):
        table = pd.DataFrame({"time": TIMES, name: Y[row]})
        saved(folder, change(table) if row > 9 else table, f"{subject}.csv")
    return read_aloud(folder, t="time")[1]


@pytest.mark.parametrize(("factor", "size"), [(1000, "1000 times"), (60, "60 times"), (1 / 24, "1/24 of")])
def test_times_in_another_unit(tmp_path, factor, size):
    expected = f"times of M10, M11 are about {size}"
    assert expected in said_of_files(tmp_path, lambda table: table.assign(time=factor * TIMES))
    table = long()
    table.loc[80:, "time"] *= factor
    assert expected in read_aloud(table, curve="id", t="time")[1]


def test_short_recordings_and_early_leavers_are_no_other_unit(tmp_path):
    longer = pd.DataFrame({"time": np.arange(80) / 2, "Y": Y[:10].ravel()})
    assert not said_of_files(tmp_path, lambda table: longer.assign(Y=longer.Y + table.Y[0] / 10))
    visits = long().assign(time=np.tile([0, 1, 2, 3, 4, 30, 90, 365], 12))
    assert not read_aloud(visits[:-3], curve="id", t="time")[1]


@pytest.mark.parametrize(
    ("name", "factor", "doubted"),
    [("Y", 1e3, True), ("Y", 1e-6, True), ("Y", 57.3, True), ("glucose", 18, True), ("Y", 18, False)],
)
def test_values_in_another_unit(tmp_path, name, factor, doubted):
    said = said_of_files(tmp_path, lambda table: table.assign(**{name: factor * table[name]}), name)
    assert ("in the files M10, M11 are about" in said) == doubted


def test_a_shift_is_no_other_unit(tmp_path):
    assert not said_of_files(tmp_path, lambda table: table.assign(Y=table.Y + 3000))


def test_headers_that_state_different_units(tmp_path):
    said = said_of_files(tmp_path, lambda table: table.rename(columns={"y (V)": "y (mV)"}), "y (V)")
    assert "'y (V)', 'y (mV)' state different units" in said
    for marks in ("mf", "mw", "LR"):
        assert not read_aloud(tall([f"M{k} ({marks[k % 2]})" for k in range(12)]), t="time")[1]


@pytest.mark.parametrize(
    ("common", "rare", "doubted"),
    [
        *(("control", slip, True) for slip in ("contorl", "contol", "controll", "cintrol", "ctrl")),
        ("high dose", "hihg dose", True),
        ("Male", "M", True),
        ("male", "female", False),
        ("typical", "atypical", False),
        ("groupA", "groupB", False),
        ("stage II", "stage III", False),
        ("dose10", "dose100", False),
        ("Iran", "Iraq", False),
    ],
)
def test_a_misspelt_level(common, rare, doubted):
    table = wide().assign(group=[rare] + [common] * 5 + ["other"] * 6)
    assert ("spelt in two ways" in read_aloud(table)[1]) == doubted
    assert not read_aloud(table, text="group")[1]


def test_like_words_that_are_both_common_are_two_levels():
    assert not read_aloud(wide().assign(group=["abduction", "adduction"] * 6))[1]


@pytest.mark.parametrize(
    ("headers", "doubted"),
    [
        ("W0 W1 W2 W4 W6 W8 M3 M6", True),
        ("BL W1 W2 W3 W4 W5 W6 W8", True),
        ("wk0 wk1 wk2 wk4 mo3 mo6 mo9 mo12", True),
        ("w1 w2 w3 w4 m1 m2 m3 m4", False),
    ],
)
def test_visits_that_go_on_in_another_unit(headers, doubted):
    assert bool(read_aloud(wide(headers.split()))[1]) == doubted


def test_a_code_among_the_times():
    table = long().assign(time=np.tile(40 * TIMES, 12))
    table.loc[3, "time"] = -999
    assert "na=-999" in read_aloud(table, curve="id", t="time")[1]


def test_a_title_or_a_temperature_among_the_curves(tmp_path):
    lines = wide().drop(columns=["group", "weight"]).to_csv(index=False).splitlines()
    lines.insert(7, "Treated" + "," * 8)
    assert "'Treated'" in read_aloud(saved(tmp_path, "\n".join(lines)))[1]
    assert "'T° 600'" in read_aloud(tall().assign(**{"T° 600": 37 + Y[0] / 10}), t="time")[1]
