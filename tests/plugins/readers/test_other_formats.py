import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import scipy.io
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from support.lab import SUBJECTS, TIMES, Y, assert_study, long, read_aloud, saved, wide

import famm_core as famm

h5py = pytest.importorskip("h5py")
pyreadstat = pytest.importorskip("pyreadstat")
ARRAYS = {
    "Y": Y,
    "time": TIMES,
    **{name: SUBJECTS[name].to_numpy(object if name != "weight" else float) for name in SUBJECTS},
}
RECORDS = [row | {"time": TIMES, "Y": y} for row, y in zip(SUBJECTS.to_dict("records"), Y, strict=True)]


def save_hdf5(path, objects):
    def put(group, members):
        for name, value in members.items():
            put(group.create_group(name), value) if isinstance(value, dict) else group.create_dataset(
                name, data=value
            )

    with h5py.File(path, "w") as file:
        put(file, objects)


def save_matlab_73(path, objects):
    """Write the layout of version 7.3: transposed arrays, text as numbers, and cells as references."""

    def put(group, name, value):
        if isinstance(value, dict):
            node, kind = group.create_group(name), "struct"
            for key, member in value.items():
                put(node, key, member)
        elif isinstance(value, list):
            node, kind = group.create_group(name), "struct"
            for key in value[0]:
                references(node, key, [record[key] for record in value])
        elif isinstance(value, str):
            node, kind = (
                group.create_dataset(name, data=np.frombuffer(value.encode("utf-16-le"), "<u2")[:, None]),
                "char",
            )
        elif sparse.issparse(value):
            node, kind = group.create_group(name), "double"
            node.update(
                {"data": value.data, "ir": value.indices.astype("u8"), "jc": value.indptr.astype("u8")}
            )
            node.attrs["MATLAB_sparse"] = value.shape[0]
        elif np.asarray(value).dtype == object:
            node, kind = references(group, name, value), "cell"
        else:
            node, kind = group.create_dataset(name, data=np.atleast_2d(value).T), "double"
        node.attrs["MATLAB_class"] = np.bytes_(kind)
        return node

    def references(group, name, cells):
        pool = group.file.require_group("#refs#")
        return group.create_dataset(
            name, data=[[put(pool, str(len(pool)), c).ref] for c in cells], dtype=h5py.ref_dtype
        )

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in objects.items():
            put(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def save_matlab(path, objects):
    def structs(records):
        return np.array([tuple(each.values()) for each in records], [(name, object) for name in records[0]])

    scipy.io.savemat(path, {name: structs(v) if isinstance(v, list) else v for name, v in objects.items()})


def save_json(path, objects):
    path.write_text(json.dumps(objects, default=np.ndarray.tolist))


SAVERS = [(".mat", save_matlab), (".mat", save_matlab_73), (".h5", save_hdf5), (".json", save_json)]


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.dta", lambda table, path: table.to_stata(path, write_index=False)),
        ("a.sav", pyreadstat.write_sav),
        ("a.zsav", lambda table, path: pyreadstat.write_sav(table, path, compress=True)),
        ("a.xpt", lambda table, path: pyreadstat.write_xport(table, path, file_format_version=5)),
        ("a.XPT", pyreadstat.write_xport),
        ("bare.zip", lambda table, path: table.to_csv(path, index=False)),
        ("a.csv.zip", lambda table, path: table.to_csv(path, index=False)),
        (
            "a.zip",
            lambda table, path: table.to_csv(
                path, index=False, compression={"method": "zip", "archive_name": "b.csv"}
            ),
        ),
        ("a.jsonl.gz", lambda table, path: table.to_json(path, orient="records", lines=True)),
        *(
            ("a.json", lambda table, path, orient=orient: table.to_json(path, orient=orient))
            for orient in ("records", "columns", "index", "split", "table")
        ),
    ],
)
def test_a_table_reads_alike_from_every_format(tmp_path, name, write):
    write(wide(), str(tmp_path / name))
    assert_study(famm.read(tmp_path / name), np.arange(8))
    write(long(), str(tmp_path / name))
    assert_study(famm.read(tmp_path / name, curve="id", t="time"), TIMES)
    gap = famm.read(tmp_path / name, curve="id", t="time", na=Y[3, 4])["Y"].values
    assert_array_equal(np.isnan(gap), Y[3, 4] == Y)


@pytest.mark.parametrize(("suffix", "save"), SAVERS)
def test_arrays_read_alike_from_every_format(tmp_path, suffix, save):
    path, cube = tmp_path / f"a{suffix}", np.stack([Y, -Y], axis=2)
    groups = {"signals": {"Y": Y, "time": TIMES}, "subjects": {name: ARRAYS[name] for name in SUBJECTS}}
    for objects in (ARRAYS, ARRAYS | {"Y": Y.T}, {"study": ARRAYS}, groups):
        save(path, objects)
        assert_study(famm.read(path), TIMES)
    save(path, ARRAYS | {"Y": cube})
    assert_study(famm.read(path), TIMES, "Y.1")
    save(path, {"first": ARRAYS | {"Y": -Y}, "second": ARRAYS})
    with pytest.raises(famm.DataError, match=r"first, second.*object="):
        famm.read(path)
    assert_study(famm.read(path, object="second"), TIMES)


@pytest.mark.parametrize(("suffix", "save"), SAVERS)
def test_a_record_for_each_subject(tmp_path, suffix, save):
    path = tmp_path / f"a{suffix}"
    shorter = [RECORDS[0] | {"time": TIMES[2:], "Y": Y[0, 2:]}, *RECORDS[1:]]
    for records, first in ((RECORDS, 0), (shorter, 2)):
        save(path, {each["id"]: each for each in records} if suffix == ".h5" else {"subjects": records})
        data = famm.read(path, t="time")
        assert_allclose(data["Y"].values[:, first:], Y[:, first:])
        assert np.isnan(data["Y"].values).sum() == first
        assert list(data["group"]) == list(SUBJECTS.group)


@pytest.mark.parametrize("save", [save_matlab, save_matlab_73])
def test_matlab_keeps_sparse_matrices_and_names_what_it_leaves_out(tmp_path, save):
    save(tmp_path / "a.mat", {"Q": sparse.csc_array(np.tril(Y)), "z": np.array([1j, 2]), "k": 3.0})
    data, said = read_aloud(tmp_path / "a.mat")
    assert_array_equal(data["Q"].toarray(), np.tril(Y))
    assert data["k"] == 3 and "z (complex)" in said


def test_hdf5_follows_fill_values_and_no_links_to_other_files(tmp_path):
    save_hdf5(tmp_path / "a.h5", {"Y": np.where(Y.max() == Y, -5, 1000 * Y).round().astype(">i2")})
    with h5py.File(tmp_path / "a.h5", "a") as file:
        file["Y"].attrs.update({"_FillValue": -5, "scale_factor": 0.001})
    assert_allclose(famm.read(tmp_path / "a.h5")["Y"].values, np.where(Y.max() == Y, np.nan, Y))
    with h5py.File(tmp_path / "b.h5", "w") as file:
        file["Y"] = h5py.ExternalLink("a.h5", "Y")
    with pytest.raises(famm.DataError, match="another file"):
        famm.read(tmp_path / "b.h5")


@pytest.mark.parametrize("suffix", [".dta", ".sav"])
def test_labelled_codes_are_factors_only_if_all_have_labels(tmp_path, suffix):
    table = pd.DataFrame({"arm": [2, 1, 2], "age": [30, 41, 120], "note": ["", "a", "b"]})
    labels = {"arm": {1: "sham", 2: "drug"}, "age": {120: "refused"}}
    if suffix == ".dta":
        table.to_stata(tmp_path / "a.dta", value_labels=labels, write_index=False)
    else:
        pyreadstat.write_sav(table, str(tmp_path / "a.sav"), variable_value_labels=labels)
    data, said = read_aloud(tmp_path / f"a{suffix}")
    assert (list(data["arm"]), list(data["arm"].categories)) == (["drug", "sham", "drug"], ["sham", "drug"])
    assert list(data["age"]) == [30, 41, 120] and "120 (refused)" in said
    assert list(data["note"]) == [None, "a", "b"]


def test_zeros_in_transport_files_are_zeros(tmp_path):
    pyreadstat.write_xport(
        pd.DataFrame({"x": [0.0, 1.0, np.nan]}), str(tmp_path / "a.xpt"), file_format_version=5
    )
    assert_array_equal(famm.read(tmp_path / "a.xpt")["x"], [0, 1, np.nan])


def test_json_keeps_ids_and_gaps(tmp_path):
    text = '[{"id": 9007199254740993, "Y": [1, null, "NA"]}, {"id": 9007199254740992, "Y": [2, 3, 4]}]'
    data = famm.read(saved(tmp_path, text, "a.json"))
    assert list(data["id"]) == ["9007199254740993", "9007199254740992"]
    assert_array_equal(data["Y"].values, [[1, np.nan, np.nan], [2, 3, 4]])


@pytest.mark.parametrize(
    "suffix", [".mat", ".h5", ".json", ".dta", ".sav", ".xpt", ".sas7bdat", ".xls", ".zip"]
)
@pytest.mark.parametrize("content", ["", "{not this format" * 20])
def test_damaged_files_are_named(tmp_path, suffix, content):
    with pytest.raises(famm.DataError, match="broken"):
        famm.read(saved(tmp_path, content, f"broken{suffix}"))


def test_libraries_are_imported_only_for_their_formats(tmp_path, monkeypatch):
    heavy = {"h5py", "pyreadstat", "python_calamine", "openpyxl", "scipy.io"}
    script = f"import sys, famm_core; famm_core.read(sys.argv[1]); print({heavy} & set(sys.modules))"
    done = subprocess.run(
        [sys.executable, "-c", script, saved(tmp_path, wide())], capture_output=True, text=True
    )
    assert done.stdout.strip() == "set()"
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(famm.DataError, match=r"needs h5py.*famm\[io\]"):
        famm.read(saved(tmp_path, "", "a.h5"))


def test_attributes_of_the_subjects_groups_are_covariates(tmp_path):
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for row, (name, arm, weight) in enumerate(SUBJECTS.to_numpy()):
            group = file.create_group(name)
            group["Y"] = Y[row]
            group.attrs.update(group=np.bytes_(arm), weight=[weight], id=name, gains=[1, 2])
        file["M03"].attrs["dose"] = 5
    data = famm.read(tmp_path / "a.h5")
    assert_study(data)
    assert_allclose(data["dose"], np.where(np.arange(12) == 3, 5, np.nan))


@pytest.mark.parametrize(
    ("labels", "doubted"),
    [
        ({0: "visit 1", 7: "visit 2", 28: "visit 3"}, True),
        ({0: "week 0", 7: "week 1", 28: "week 4"}, False),
        ({1: "week 0", 2: "week 1", 3: "week 4"}, False),
    ],
)
def test_codes_and_labels_that_give_different_times_are_doubted(tmp_path, recwarn, labels, doubted):
    table = pd.DataFrame({"id": [1, 1, 1, 2, 2, 2], "visit": [*labels] * 2, "y": np.arange(6.0) ** 2})
    pyreadstat.write_sav(table, str(tmp_path / "a.sav"), variable_value_labels={"visit": labels})
    famm.read(tmp_path / "a.sav", curve="id", t="visit")
    assert any("spaced otherwise: 0, 7" in str(each.message) for each in recwarn) == doubted
