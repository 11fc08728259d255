import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.lab import SUBJECTS, TIMES, Y, assert_study, long, read_aloud, saved, tall, wide

import famm_core as famm


@pytest.fixture
def folder(tmp_path):
    for name, rows in long().groupby("id"):
        saved(tmp_path, rows[["time", "Y"]], f"study/{name}.csv")
    for name in ("README.txt", "setup.png", ".hidden.csv", "~$M00.csv"):
        saved(tmp_path, "no data", f"study/{name}")
    return tmp_path / "study"


def test_a_folder_a_pattern_a_list_and_an_archive_read_alike(folder):
    archive = shutil.make_archive(str(folder), "zip", folder)
    for source in (folder, str(folder / "M*.csv"), sorted(folder.glob("M*"), reverse=True), archive):
        data = famm.read(source, t="time", subjects=SUBJECTS)
        assert_study(data, TIMES)
        assert list(data["file"]) == list(SUBJECTS.id)


def test_the_table_of_subjects_may_lie_among_the_files(folder):
    assert_study(
        famm.read(folder, t="time", subjects=saved(folder, SUBJECTS, "animals.csv"), key="id"), TIMES
    )


def test_subfolders_are_a_variable_and_tell_like_names_apart(tmp_path):
    for row, values in enumerate(Y):
        saved(
            tmp_path,
            pd.DataFrame({"time": TIMES, "Y": values}),
            f"{SUBJECTS.id[row // 2]}/trial{row % 2}.csv",
        )
    data = famm.read(tmp_path, t="time")
    assert_study(data, TIMES, covariates=())
    assert list(data["folder"]) == list(SUBJECTS.id[:6].repeat(2))
    assert data["file"][1] == "M00/trial1"


def test_files_that_number_their_own_trials_are_not_merged(tmp_path):
    for name, rows in long().assign(trial=np.repeat(np.arange(12) % 6, 8)).groupby(np.arange(96) // 48):
        saved(tmp_path, rows, f"{name}.csv")
    assert_study(famm.read(tmp_path, curve="trial", t="time"), TIMES)


def test_a_curve_may_go_on_in_the_next_file(tmp_path):
    for name, rows in long().groupby(long().time > 2):
        saved(tmp_path, rows, f"{name}.csv")
    data, said = read_aloud(tmp_path, curve="id", t="time")
    assert_study(data, TIMES)
    assert "joined into one curve" in said


def test_files_of_any_layout_are_stacked_in_natural_order(tmp_path):
    for number, rows in ((2, slice(5)), (10, slice(5, 12))):
        saved(tmp_path, wide()[rows], f"wide/{number}.csv")
        saved(tmp_path, tall()[["time", *SUBJECTS.id[rows]]], f"tall/{number}.csv")
        np.savez(tmp_path / f"{number}.npz", Y=Y[rows], time=TIMES, weight=SUBJECTS.weight[rows], site=number)
    assert_study(famm.read(tmp_path / "wide"))
    assert_study(famm.read(tmp_path / "tall", t="time", subjects=SUBJECTS), TIMES)
    data = famm.read(tmp_path / "*.npz")
    assert_study(data, TIMES, covariates=["weight"])
    assert list(data["site"]) == [2] * 5 + [10] * 7


def test_files_that_differ_are_named(folder):
    saved(folder, pd.DataFrame({"time": TIMES + 0.25, "Y": Y[0], "X": Y[1]}), "M12.csv")
    saved(folder, "a\tb\n1\t2\n", "other.tsv")
    data, said = read_aloud(folder, t="time")
    assert_allclose(data["Y"].values[12, 1::2], Y[0])
    assert "X is not in M00.csv" in said and "not other.tsv" in said
    saved(folder, "t,Y\n1,2\n", "M13.csv")
    with pytest.raises(famm.DataError, match=r"M13\.csv: t= names 'time'"):
        read_aloud(folder, t="time")
    with pytest.raises(famm.DataError, match="no file"):
        famm.read(folder / "*.xlsx")


@pytest.mark.parametrize("lazy", [False, True])
def test_partitioned_parquet_keeps_its_keys_and_its_index(tmp_path, lazy):
    pytest.importorskip("pyarrow")
    table = wide().assign(site=["a b"] * 6 + ["c/d"] * 6, wave=[1] * 3 + [2] * 6 + [10] * 3)
    table.set_index("id").to_parquet(tmp_path / "study", partition_cols=["site", "wave"])
    data = famm.read(tmp_path / "study", lazy=lazy)
    assert_study(data)
    assert (list(data["site"]), list(data["wave"])) == (list(table.site), list(table.wave))
    assert "file" not in data


def test_a_range_of_ids_survives_lazy_reading(tmp_path):
    pytest.importorskip("pyarrow")
    ids = pd.RangeIndex(100, 20100, 2, name="id")
    pd.DataFrame(np.random.default_rng(0).normal(size=(10000, 3)), ids).add_prefix("Y_").to_parquet(
        tmp_path / "a.pq"
    )
    assert list(famm.read(tmp_path / "a.pq", lazy=True)["id"]) == list(ids)
