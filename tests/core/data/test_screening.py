import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal
from support.lab import SUBJECTS, TIMES, Y, assert_study, long, read_aloud, saved, tall, wide

import famm_core as famm

CSV = wide().to_csv(index=False)


def line(labels, values):
    return ",".join([labels, *map(str, np.round(values, 3))]) + "\n"


@pytest.mark.parametrize(
    "below",
    [
        *(
            line(f"{label},,", Y.mean(0))
            for label in ["SEM", "AVG", "Mean (n=12)", "S.E.M.", "Group mean", "SD", ""]
        ),
        line(",Mean,", Y.mean(0)),
        line("Mean,,25.1", Y.mean(0)) + line("SD,,3", Y.std(0)) + line("N,,12", [12] * 8),
        line(",,", Y.mean(0)) + line(",,", Y.std(0)),
        "\n"
        + "".join(line(f"{a},{g},25", Y.mean(0)) for a in ("Mean", "SD") for g in ("control", "treated")),
    ],
)
def test_summaries_below_a_table_are_left_out_aloud(tmp_path, below):
    data, said = read_aloud(saved(tmp_path, CSV + below))
    assert_study(data)
    assert "eft out" in said


def test_summaries_amid_numeric_ids_and_in_long_tables(tmp_path):
    lines = wide().assign(id=range(12)).to_csv(index=False).splitlines(keepends=True)
    data, said = read_aloud(
        saved(tmp_path, "".join([*lines[:7], line("Mean,control,25", Y[:6].mean(0)), *lines[7:]]))
    )
    assert_study(data, covariates=["group", "weight"])
    assert_array_equal(data["id"], np.arange(12))
    assert "as text" not in said
    means = pd.DataFrame({"id": "Average", "time": TIMES, "Y": Y.mean(0)})
    assert_study(read_aloud(pd.concat([long(), means]), curve="id", t="time")[0])


def test_subjects_and_levels_with_such_names_stay():
    table = wide().assign(
        id=["Max", "SD", *SUBJECTS.id[2:]], group=["poor"] * 4 + ["good"] * 4 + ["average"] * 4
    )
    assert_study(famm.read(table), covariates=())
    assert_study(famm.read(wide().assign(id=[*SUBJECTS.id[1:], "Mean"]), text="id"), covariates=())


def test_a_mean_with_an_ordinary_label_is_found_by_its_values(tmp_path):
    assert (
        "Row 12 of Y (counted from 0) is the mean"
        in read_aloud(saved(tmp_path, CSV + line("X,control,25", Y.mean(0))))[1]
    )


@pytest.mark.parametrize("labels", [",,", "time (ms),,", ",,t"])
def test_a_row_of_times_gives_the_grid(tmp_path, labels):
    first, rest = CSV.split("\n", 1)
    data, said = read_aloud(saved(tmp_path, f"{first}\n{line(labels, 100 * TIMES)}{rest}"))
    assert_study(data, 100 * TIMES)
    assert "taken as times" in said


def test_a_second_header_of_words_is_left_out_aloud(tmp_path):
    first, rest = CSV.split("\n", 1)
    data, said = read_aloud(saved(tmp_path, f"{first}\nAnimal,Arm,Body weight{',Signal' * 8}\n{rest}"))
    assert_study(data)
    assert "second header: line 2" in said


def test_a_counter_is_not_a_point_of_the_curves(tmp_path):
    path = saved(tmp_path, pd.DataFrame(Y, range(1, 13)).to_csv(header=False))
    assert "give text='1'" in read_aloud(path, header=0)[1]
    assert_study(famm.read(path, header=0, text="1"), covariates=())


def test_tables_that_were_pasted_twice():
    assert "12 of 24 curves repeat" in read_aloud(pd.concat([wide(), wide()]))[1]
    assert "1 of 13 curves repeat" in read_aloud(pd.concat([wide(), wide()[3:4]]))[1]
    for table, options in ((long(), {"curve": "id"}), (tall(), {})):
        data, said = read_aloud(pd.concat([table, table]), t="time", **options)
        assert_study(data, TIMES, covariates=())
        assert "count once" in said


@pytest.mark.parametrize("code", [-999, 999, -9999, -99, -9, -1, 99.9, -999.25, 65535])
def test_codes_for_missing_values_are_noticed_and_settled(code):
    table = wide()
    table.loc[2, "Y_3"] = code
    assert f"Give na={code}" in read_aloud(table)[1]
    assert np.argwhere(np.isnan(famm.read(table, na=code)["Y"].values)).tolist() == [[2, 3]]
    assert famm.read(table, na="")["Y"].values[2, 3] == code


def test_codes_are_noticed_in_covariates_and_in_single_precision():
    assert "-999 looks like" in read_aloud(wide().assign(weight=[-999, *SUBJECTS.weight[1:]]))[1]
    values = np.where(Y.max() == Y, -999.9, Y).astype("f4")
    assert "na=-999.9" in read_aloud({"Y": values})[1]
    assert np.isnan(famm.read({"Y": values}, na=-999.9)["Y"].values).sum() == 1


def test_na_spares_times_and_ids_and_can_name_a_variable(tmp_path):
    table = pd.DataFrame({"id": np.repeat([-1, 1], 3), "t": [-1, 0, 1] * 2, "y": [2, -1, 3, 4, 5, 6]})
    table = table.assign(side=table.id, sex=["NA"] * 3 + ["f"] * 3)
    data = famm.read(saved(tmp_path, table), curve="id", t="t", na=-1)
    assert_array_equal(data["y"].values, [[2, np.nan, 3], [4, 5, 6]])
    assert (list(data["id"]), list(data["sex"])) == ([-1, 1], [None, "f"])
    assert list(famm.read(table, curve="id", t="t", na={"y": -1})["side"]) == [-1, 1]
    with pytest.raises(famm.DataError, match="na= names 'Y'"):
        famm.read(table, curve="id", t="t", na={"Y": -1})


def test_na_works_on_text_factors_blocks_and_mapped_files(tmp_path):
    data = famm.read({"x": ["1.5", "lost", "2"], "g": pd.Categorical(["a", "lost", "b"])}, na="lost")
    assert_array_equal(data["x"], [1.5, np.nan, 2])
    assert list(data["g"].categories) == ["a", "b"]
    np.save(tmp_path / "y.npy", Y)
    for source in (tmp_path / "y.npy", [wide()[:5], wide()[5:]]):
        assert np.isnan(famm.read(source, na=Y[7, 2])["Y"].values[7, 2])


@pytest.mark.parametrize(
    "label", ["Control", "control.", "control ", "ｃｏｎｔｒｏｌ", "con-trol", "control\u200b"]
)
def test_levels_that_differ_by_a_slip(label):
    table = wide().assign(group=[label, *SUBJECTS.group[1:]])
    assert "differ only by" in read_aloud(table)[1]
    assert famm.read(table, text="group")["group"][0] == label


@pytest.mark.parametrize(
    "levels", ["CS+ CS- CS", "AA Aa aa", "1.1 11 1.11", "<5 >5 5", "+/+ +/- -/-", "-1 1 +1"]
)
def test_levels_that_signs_tell_apart(levels):
    assert len(set(famm.read(wide().assign(group=levels.split() * 4))["group"])) == 3


@pytest.mark.parametrize("error", ["#REF!", "#NAME?", "#DIV/0!", "#WERT!", "Err:502"])
def test_spreadsheet_errors_are_no_levels(tmp_path, error):
    data, said = read_aloud(saved(tmp_path, wide().assign(group=[error, *SUBJECTS.group[1:]])))
    assert data["group"][0] is None
    assert error in said


def test_the_warnings_of_reading_reach_the_summary():
    data, _ = read_aloud({"Y": np.where(Y.max() == Y, -999, Y).repeat(3, axis=1), "u": SUBJECTS.weight})
    assert "-999 looks like" in " ".join(famm.fit("Y ~ u", data).summary().notes)


@settings(max_examples=150)
@given(
    st.integers(0, 10**6),
    st.integers(1, 40),
    st.integers(3, 40),
    st.sampled_from(["smooth", "white", "counts", "binary"]),
)
def test_clean_studies_raise_no_warning(seed, n, points, kind):
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, points)
    values = {
        "smooth": (rng.normal(size=(n, 3)) @ np.cos(np.outer(range(3), 3 * t))).round(4),
        "white": rng.normal(size=(n, points)),
        "counts": rng.poisson(3, (n, points)),
        "binary": rng.integers(2, size=(n, points)),
    }[kind]
    table = pd.DataFrame(values).add_prefix("Y_").assign(id=range(n), side=rng.choice([-1, 1], n))
    assert_array_equal(famm.read(table)["Y"].values, values)
    assert_array_equal(famm.read({"Y": values, "t": t, "u": rng.normal(size=n)}, t="t")["Y"].values, values)


def test_columns_of_other_objects_do_not_matter():
    assert_study(famm.read(wide().assign(settings=[{"gain": 2}] * 12), na=-1))


def test_a_code_among_the_times():
    table = long().assign(time=lambda rows: rows.time.mask(rows.index == 3, -999))
    assert "na=-999" in read_aloud(table, curve="id", t="time")[1]


@pytest.mark.parametrize(("name", "slip"), [("group", "Control"), ("weight", 52.4)])
def test_a_slip_in_one_row_of_a_long_table(name, slip):
    table = long()
    table.loc[3, name] = slip
    assert f"{name} is constant in most curves" in read_aloud(table, curve="id", t="time")[1]


def test_means_of_groups_with_no_id_are_found_by_their_values(tmp_path):
    means = [line(f",{group},", Y[SUBJECTS.group == group].mean(0)) for group in ("control", "treated")]
    said = read_aloud(saved(tmp_path, CSV + "".join(means)))[1]
    assert "Rows 12, 13 of Y (counted from 0) are summaries of the others with the same group" in said
    assert not read_aloud(saved(tmp_path, CSV + line(",control,", Y[0] + 0.3)))[1]


@pytest.mark.parametrize("width", [1, 2])
def test_the_first_line_of_a_recording_is_not_taken_for_a_header(tmp_path, width):
    values = np.sort(Y[:width] + 20, axis=0)
    path = saved(tmp_path, "".join(line(str(time), row) for time, row in zip(TIMES, values.T, strict=True)))
    with pytest.raises(famm.DataError, match="header=0"):
        famm.read(path)
    assert_array_equal(famm.read(path, header=0, t="1")["Y"].grid, TIMES)


def test_the_times_of_a_second_table_are_noticed(tmp_path):
    lines = wide().to_csv(index=False).splitlines()
    lines.insert(7, ",,," + ",".join(map(str, TIMES)))
    assert "Row 6 of Y (counted from 0) has no id" in read_aloud(saved(tmp_path, "\n".join(lines)))[1]


@pytest.mark.parametrize("code", [9.9e37, -9.9e37, 9.91e37])
def test_the_overloads_of_instruments_are_noticed(code):
    values = np.where(Y.max() == Y, code, Y)
    assert f"Give na={code:g}" in read_aloud({"Y": values})[1]
    assert np.isnan(famm.read({"Y": values}, na=code)["Y"].values).sum() == 1


def test_checks_log_no_guess_about_a_column_that_stays_as_it_is(caplog):
    with caplog.at_level("INFO", "famm.guesses"):
        famm.read(wide().assign(day=[f"2024-01-{day}" for day in range(13, 25)]))
    assert caplog.text and "dates" not in caplog.text
