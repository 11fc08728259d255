import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.lab import SUBJECTS, TIMES, Y, assert_study, long, read_aloud, saved, tall, wide

import famm_core as famm

GROUPS = np.tile([0, 1], 6)
SMOOTH = np.sin(np.linspace(0, 6, 50)) + np.random.default_rng(0).normal(0, 0.05, (12, 50))


def heading(*cells):
    return ",".join(map(str, cells)) + "\n"


@pytest.mark.parametrize(
    "entries",
    [
        {"Y": Y.T, "time": TIMES},
        {"Y": Y.T, "age": TIMES, "group": GROUPS},
        {"Y": Y.T, "t": TIMES, "id": np.arange(12), "group": GROUPS},
        {"Y": pd.DataFrame(Y.T, TIMES, SUBJECTS.id)},
        {"Y": pd.DataFrame(Y.T, [f"{t} s" for t in TIMES], [f"c{k}" for k in range(12)])},
        {"Y": Y, "time": TIMES, "dose": np.linspace(0, 1, 12)},
        {"Y": Y, "time": TIMES, "mask": np.tile([0, 1], 4)},
        {"Y": pd.DataFrame(Y, np.arange(1001, 1013), TIMES)},
    ],
)
def test_vectors_and_labels_tell_the_axes(entries):
    assert_study(famm.read(entries), TIMES, covariates=())


def test_weaker_signs_are_reported_and_transpose_settles_them():
    entries = {"Y": Y.T, "group": GROUPS}
    data, said = read_aloud(entries)
    assert_study(data, covariates=())
    assert "group has a value for each column" in said
    assert_study(famm.read(entries, transpose=True), covariates=())
    assert famm.read(entries, transpose=False)["Y"].shape == (8, 12)
    assert "transpose=True" in read_aloud({"Y": SMOOTH.T})[1]
    assert famm.read({"Y": SMOOTH})["Y"].shape == (12, 50)


@pytest.mark.parametrize(
    "names", [range(101, 113), [f"S{k}" for k in range(12)], [f"mouse_{k}" for k in range(12)]]
)
@pytest.mark.parametrize("time", ["time", "Time (s)", "% gait cycle", ""])
def test_time_down_the_rows_does_not_pass_unnoticed(tmp_path, names, time):
    path = saved(tmp_path, tall(list(names)).rename(columns={"time": time}))
    assert f"t={time or 'row'!r}" in read_aloud(path)[1]
    assert_study(famm.read(path, t=time or "row"), TIMES, covariates=())
    assert len(famm.read(path, transpose=False)) > 1


def test_columns_without_times_are_curves_on_request(tmp_path):
    data = famm.read(saved(tmp_path, tall().drop(columns="time")), transpose=True, subjects=SUBJECTS)
    assert_study(data)
    assert data["Y"].grid_is_made_up
    with pytest.raises(famm.DataError, match="give t='time'"):
        famm.read(tall(list("abcdefghijkl")))["Y"]


@pytest.mark.parametrize(
    "header",
    [
        heading("", *SUBJECTS.group) + heading("time", *SUBJECTS.id),
        heading("group", *SUBJECTS.group) + heading("time", *SUBJECTS.id),
        heading("time", *SUBJECTS.id) + heading("group", *SUBJECTS.group),
        heading("time", *SUBJECTS.id) + heading("", *SUBJECTS.group) + heading("s", *["mV"] * 12),
        heading("id", *SUBJECTS.id) + heading("time", *SUBJECTS.group),
        heading("group", *SUBJECTS.group) + heading("id", *SUBJECTS.id) + heading("time", *[""] * 12),
        "Our study\n\n"
        + heading("time", *SUBJECTS.id)
        + heading("group", *SUBJECTS.group)
        + heading("weight", *SUBJECTS.weight),
    ],
)
def test_each_row_of_a_header_describes_the_curves(tmp_path, header):
    data = famm.read(saved(tmp_path, header + tall().to_csv(index=False, header=False)), t="time")
    assert_study(data, TIMES, covariates=["group"] + ["weight"] * ("weight" in header))
    assert list(data["curve"]) == list(SUBJECTS.id)


@pytest.mark.parametrize("ids", [list(SUBJECTS.id), [1, 2, 3, 4, 5, 6] * 2, list(range(101, 113)), None])
def test_a_group_may_span_its_columns(tmp_path, ids):
    groups = ["wild type"] * 6 + ["knock out"] * 6
    spanning = heading("", groups[0], *[""] * 5, groups[6], *[""] * 5)
    header = heading("time", *groups) if ids is None else spanning + heading("time", *ids)
    data = famm.read(saved(tmp_path, header + tall().to_csv(index=False, header=False)), t="time")
    assert_study(data, TIMES, covariates=())
    assert list(data["group"]) == groups
    assert len(set(data["curve"])) == 12


@pytest.mark.parametrize("suffix", [None, ".csv", ".xlsx"])
def test_tables_that_pandas_pivoted(tmp_path, suffix):
    def through(table):
        if suffix is None:
            return table
        (table.to_csv if suffix == ".csv" else table.to_excel)(tmp_path / f"pivot{suffix}")
        return tmp_path / f"pivot{suffix}"

    both = long().assign(X=lambda table: -table.Y)
    data = famm.read(through(both.pivot(index=["id", "group"], columns="time", values=["Y", "X"])))
    assert_study(data, TIMES, covariates=["id", "group"])
    assert_allclose(data["X"].values, -Y)
    data = famm.read(through(both.pivot(index="time", columns=["group", "id"], values="Y")), t="time")
    assert_study(data, TIMES, covariates=["id", "group"])


def test_variables_may_span_their_times(tmp_path):
    body = pd.concat([wide(), pd.DataFrame(-Y)], axis=1).to_csv(index=False, header=False)
    bands = ["EMG", *[""] * 7, "force", *[""] * 7]
    for above, below in ((SUBJECTS, [""] * 3), ([""] * 3, SUBJECTS)):
        data = famm.read(saved(tmp_path, heading(*above, *bands) + heading(*below, *TIMES, *TIMES) + body))
        assert_study(data, TIMES, "EMG")
        assert_allclose(data["force"].values, -Y)


@pytest.mark.parametrize("key", [None, "id"])
def test_columns_are_joined_to_subjects_by_their_names(key):
    assert_study(famm.read(tall(), t="time", subjects=SUBJECTS[::-1], key=key), TIMES)
    assert_study(
        famm.read({"Y": pd.DataFrame(Y, list(SUBJECTS.id), TIMES)}, subjects=SUBJECTS[::-1], key=key), TIMES
    )


@pytest.mark.parametrize(
    "more",
    [
        {"Mean": Y.mean(0), "SD": Y.std(0)},
        {"SEM": Y.std(0)},
        {"frame": np.arange(8)},
        {"phase": list("aaaabbbb")},
    ],
)
def test_columns_that_are_no_curves_are_left_out_aloud(more):
    data, said = read_aloud(tall().assign(**more), t="time")
    assert_study(data, TIMES, covariates=())
    assert "Left out" in said and all(name in said for name in more)


@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1), (2, 0, 1), (1, 0, 2), (2, 1, 0)])
def test_three_way_arrays_are_cut_alike_in_any_order(axes):
    cube = np.stack([Y, -Y, 2 * Y], axis=2).transpose(axes)
    data = famm.read({"F": cube, "time": TIMES, "group": GROUPS})
    assert_study(data, TIMES, "F.1", ())
    assert_allclose(data["F.3"].values, 2 * Y)
    assert data["F"] is cube


@pytest.mark.parametrize("headers", [None, list(TIMES)])
@pytest.mark.parametrize("options", [{"transpose": True}, {"t": "id"}])
def test_a_wide_table_that_was_turned_whole(tmp_path, headers, options):
    table = wide(headers)
    for order in (list(table), ["id", "weight", "group", *table.columns[3:]]):
        assert_study(famm.read(saved(tmp_path, table[order].T.to_csv(header=False)), **options), headers)


def test_rows_named_like_points_are_noticed(tmp_path):
    turned = wide().assign(id=range(101, 113)).drop(columns="group").T.to_csv(header=False)
    assert "transpose=True" in read_aloud(saved(tmp_path, turned))[1]


@pytest.mark.parametrize("turned", [False, True])
def test_falling_wavenumbers_are_the_grid(turned):
    spectra = Y[:, ::-1]
    data, said = read_aloud({"Y": spectra.T if turned else spectra, "wavenumbers": 400 + TIMES[::-1]})
    assert not said
    assert_study(data, 400 + TIMES, covariates=())


def test_channels_by_time_by_trials_are_not_cut_into_trials_in_silence():
    epochs = {"Y": np.stack([SMOOTH.T, 2 * SMOOTH.T, 3 * SMOOTH.T]), "times": np.arange(50.0)}
    assert "12 layers along axis 3" in read_aloud(epochs)[1]
    assert_allclose(famm.read({**epochs, "group": GROUPS})["Y.2"].values, 2 * SMOOTH)


@pytest.mark.parametrize(("count", "points"), [(30, 5), (30, 8), (10, 10), (9, 11), (20, 25)])
def test_a_bare_matrix_with_few_points_is_not_silently_sideways(tmp_path, count, points):
    rng = np.random.default_rng(points)
    rises = np.linspace(0, 4, points) + rng.normal(size=(count, 1)) + rng.normal(0, 0.6, (count, points))
    rises[3, 2] = np.nan
    for values, doubted in ((rises.T, True), (rises, False)):
        for source in ({"Y": values}, saved(tmp_path, pd.DataFrame(values).round(3).add_prefix("V"))):
            assert ("transpose=True" in read_aloud(source)[1]) == doubted
            assert not read_aloud(source, transpose=doubted)[1]


@pytest.mark.parametrize("name", ["id", "subj", "subject_no", "mouseID"])
def test_rising_ids_are_no_grid(name):
    data, said = read_aloud({"Y": Y.T, name: np.arange(101, 113)})
    assert_study(data, np.arange(1, 9), covariates=())
    assert f"{name} has a value for each column" in said


@pytest.mark.parametrize("ids", [SUBJECTS.id.to_numpy(object), np.arange(101, 113)])
@pytest.mark.parametrize("turned", [False, True])
def test_named_curves_follow_the_column_of_ids(ids, turned):
    shuffled = pd.DataFrame(Y, ids.astype(str), TIMES).iloc[np.roll(np.arange(12), 5)]
    entries = {"Y": shuffled.T if turned else shuffled, "id": ids, "weight": SUBJECTS.weight.to_numpy()}
    data, said = read_aloud(entries, transpose=turned)
    assert_study(data, TIMES, covariates=["weight"])
    assert "were put in the order of id" in said


def test_names_that_may_be_row_numbers_or_match_in_part_move_nothing():
    for names, ids in ((np.arange(12, 0, -1), np.arange(1, 13)), ([*SUBJECTS.id[1:], "new"], SUBJECTS.id)):
        data, said = read_aloud({"Y": pd.DataFrame(Y, list(map(str, names)), TIMES), "id": np.asarray(ids)})
        assert_study(data, covariates=())
        assert "matched by position" in said


def test_ordered_numbers_beside_smooth_columns_may_be_times_under_any_name(tmp_path):
    ages = np.array([1, 1.5, 2, 3, 5, 8, 12, 18])
    heights = np.outer(np.random.default_rng(0).normal(1, 0.04, 25), 75 + 6 * ages)
    table = pd.DataFrame(heights.T, columns=101 + 3 * np.arange(25)).assign(age=ages)
    for source in ({"Y": heights.T, "age": ages}, saved(tmp_path, table)):
        assert "t='age'" in read_aloud(source)[1]
        assert_allclose(famm.read(source, t="age")["Y"].values, heights)


def test_curves_sorted_by_dose_are_not_doubted():
    doses = np.linspace(1, 5, 40)
    values = np.outer(doses, SMOOTH[0, ::4] + 2)
    assert not read_aloud({"Y": values, "dose": doses})[1]
    assert not read_aloud({"Y": values})[1]


def test_the_names_of_the_axes_tell_them():
    def crossed(columns):  # as R's xtabs makes it
        ids = pd.Index((300 + np.arange(12) ** 2).astype(str), name=columns)
        return {"Y": pd.DataFrame(Y.T, pd.Index(list("01234567"), name="Days"), ids)}

    assert_study(famm.read(crossed("Subject")), np.arange(8), covariates=())
    assert_study(famm.read({"Y": crossed("Subject")["Y"].T}), np.arange(8), covariates=())
    assert "transpose=True" in read_aloud(crossed("Chick"))[1]


@pytest.mark.parametrize("corner", ["Time", "Dose"])
@pytest.mark.parametrize("groups", [("sham", "drug"), ("0", "10", "50"), tuple("abcdef")])
@pytest.mark.parametrize("start", [Y[:, 0], np.full(12, 3.0), np.r_[Y[0, 0], np.nan, Y[2:, 0]]])
def test_a_lone_header_of_groups_keeps_the_first_point(tmp_path, corner, groups, start):
    values, each = np.column_stack([start, Y[:, 1:]]), 12 // len(groups)
    header = ",".join([corner, *(group + "," * (each - 1) for group in groups)])
    body = pd.DataFrame(values.T, TIMES).to_csv(header=False)
    data = famm.read(saved(tmp_path, f"{header}\n{body}"), t=corner)
    np.testing.assert_allclose(data["Y"].values, values)
    assert list(map(str, data["group"])) == list(np.repeat(groups, each))


def test_one_name_over_rising_numbers_heads_the_points(tmp_path):
    text = ",Position" + "," * 7 + "\n" + pd.DataFrame(Y[:, :-1], Y[:, -1], TIMES[1:]).to_csv(index_label="0")
    data = famm.read(saved(tmp_path, text))
    assert [entry.values.shape for entry in data.values() if isinstance(entry, famm.Curves)] == [Y.shape]


def test_a_baseline_above_the_times_is_not_lost_in_silence(tmp_path):
    data, said = read_aloud(saved(tmp_path, tall().assign(time=["Baseline", *TIMES[1:]])), t="time")
    assert "not as the first point" in said and list(data["Baseline"]) == list(Y[:, 0])


def test_means_and_errors_of_groups_are_not_curves_in_silence(tmp_path):
    text = ",sham,,drug,\ntime,Mean,SD,Mean,SD\n" + tall().iloc[:, :5].to_csv(header=False, index=False)
    assert "headed Mean, SD, like summaries" in read_aloud(saved(tmp_path, text), t="time")[1]


@pytest.mark.parametrize(
    ("matrix", "edge"),
    [
        (np.column_stack([np.arange(12) % 2, SUBJECTS.weight, Y]), "first column"),
        (np.column_stack([Y, np.arange(12) % 3]), "last column"),
        (np.vstack([[0, 5, 15, 30, 45, 60, 90, 120], Y]), "first row"),
        (np.column_stack([np.zeros(12), Y]), None),
        (np.vstack([Y[0].round(), Y[1:]]), None),
        ((10 * Y).round(), None),
    ],
)
def test_codes_and_times_at_the_edge_of_a_bare_matrix_are_noticed(matrix, edge):
    said = read_aloud({"Y": matrix})[1]
    assert f"The {edge} of Y has only whole numbers" in said if edge else "whole numbers" not in said
