import datetime
import zipfile
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from support.lab import TIMES, Y, assert_study, read_aloud, wide

import famm_core as famm

openpyxl = pytest.importorskip("openpyxl")


def test_merged_cells_count_in_each_of_their_rows(tmp_path):
    table = wide().assign(cage=np.repeat(list("abc"), 4), litter=np.repeat([1, 2] * 3, 2))
    table.set_index(["cage", "litter", "id"]).to_excel(tmp_path / "a.xlsx", startrow=2)
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    book.active["A1"] = "A title over two rows and all columns"
    book.active.merge_cells("A1:M2")
    book.save(tmp_path / "a.xlsx")
    data = famm.read(tmp_path / "a.xlsx")
    assert_study(data)
    assert (list(data["cage"]), list(data["litter"])) == (list(table.cage), list(table.litter))


@pytest.mark.parametrize(
    ("stored", "message"), [("", "no stored value"), ("0", "never computed"), ("2.5", "")]
)
def test_formulas_that_were_never_computed_are_named(tmp_path, stored, message):
    wide().assign(Y_7="=J2").to_excel(tmp_path / "a.xlsx", index=False, engine="openpyxl")
    with zipfile.ZipFile(tmp_path / "a.xlsx") as old, zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new:
        for name in old.namelist():
            content = old.read(name).replace(b"<v />", b"<v></v>").replace(b"<v/>", b"<v></v>")
            new.writestr(name, content.replace(b"<v></v>", f"<v>{stored}</v>".encode()))
    data, said = read_aloud(tmp_path / "b.xlsx")
    assert_allclose(data["Y"].values[:, 7], float(stored or "nan"))
    assert (message in said and "K2" in said) if message else not said


@pytest.mark.parametrize("epoch", [datetime.datetime(1899, 12, 30), datetime.datetime(1904, 1, 1)])
@pytest.mark.parametrize(
    ("shown", "first"), [("h:mm", 8), ("h:mm", 22), ("[h]:mm:ss", 22), ("[h]:mm", -1), ("h:mm", -1)]
)
def test_times_and_durations_are_hours(tmp_path, epoch, shown, first):
    book = openpyxl.Workbook()
    book.epoch = epoch
    for row in [["time", *"abcdefghijkl"], *np.column_stack([(first + TIMES) / 24, Y.T]).tolist()]:
        book.active.append(row)
    for cell in book.active["A"][1:]:
        cell.number_format = shown
    book.save(tmp_path / "a.xlsx")
    assert_study(famm.read(tmp_path / "a.xlsx", t="time"), first + TIMES, covariates=())


def test_the_old_format_follows_the_same_rules():
    pytest.importorskip("python_calamine")
    data = famm.read(Path(__file__).parent / "xls_files" / "study.xls")
    assert (list(data["id"]), list(data["visit"])) == (["Zoë", "Zoë", "007"], [1, 2, 1])
    assert_allclose(data["Y"].grid, [8.5, 9.5, 10.5])
    assert_allclose(data["Y"].values, [[1.234 + row, 0, -row] for row in range(3)])


def test_hidden_rows_are_read_aloud(tmp_path):
    wide().to_excel(tmp_path / "a.xlsx", index=False)
    book = openpyxl.load_workbook(tmp_path / "a.xlsx")
    book.active.row_dimensions[4].hidden = book.active.row_dimensions[40].hidden = True
    book.save(tmp_path / "a.xlsx")
    data, said = read_aloud(tmp_path / "a.xlsx")
    assert_study(data)
    assert "like the others: 4. " in said
