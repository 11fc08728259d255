import gzip

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from famm_core import DataError, DataWarning, FammError
from famm_core.errors import collect_warnings
from famm_core.reading.read import read
from famm_plugins.readers.tables import large

CLEAN = """id,site,age,Y_1,Y_2,Y_3
007,Zürich,31.5,0.25,-1.5,2
010,Genève,NA,1.125,NA,3
113,None,40,0.5,1200.5,4
"""
LINES = CLEAN.splitlines()
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
SAVED = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "cr": CLEAN.replace("\n", "\r").encode(),
    "decimal commas": EUROPEAN.encode(),
    "thousands": EUROPEAN.replace("1200,5", "1.200,5").encode(),
    "declared": ("sep=;\n" + EUROPEAN).encode(),
    "spaces": CLEAN.replace(",", "  ").encode(),
    "padded": CLEAN.replace(",", " , ").encode(),
    "title": ("Study 4, wave 2\n\n" + CLEAN).encode(),
    "padded title": ("Study 4;;;;;\nExported:;2024;;;;\n;;;;;\n" + EUROPEAN).encode(),
    "title with commas": ("Our study, a, b, c, d, e\n" + CLEAN).encode(),
    "comment": ("# a, b, c, d, e, f\n" + CLEAN).encode(),
    "blank rows": CLEAN.replace("\n", "\n\n,,,,,\n").encode(),
    "trailing delimiter": CLEAN.replace("\n", ",\n").encode(),
    "index": "\n".join(f"{i or ''},{line}" for i, line in enumerate(LINES)).encode(),
    "write.table": "\n".join([LINES[0], *(f"{i},{line}" for i, line in enumerate(LINES[1:], 1))]).encode(),
    "guarded ids": CLEAN.replace("007", '="007"').encode(),
    "full width": CLEAN.replace("31.5", "３１．５").encode(),
    "minus sign": CLEAN.replace("-", "−").encode(),
    **{f"missing {na!r}": CLEAN.replace("NA", na).encode() for na in ["", ".", "-", "n/a", "#N/A", "NULL"]},
}


@pytest.fixture
def load(tmp_path):
    def load(content, name="study.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read(tmp_path / name, **options)

    return load


def assert_clean(data):
    assert list(data) == ["id", "site", "age", "Y", "Y_1", "Y_2", "Y_3"]
    assert list(data["id"]) == ["007", "010", "113"]
    assert list(data["site"]) == ["Zürich", "Genève", "None"]
    assert_array_equal(data["age"], [31.5, np.nan, 40])
    assert_array_equal(data["Y"].values, [[0.25, -1.5, 2], [1.125, np.nan, 3], [0.5, 1200.5, 4]])


@pytest.mark.parametrize("form", SAVED)
def test_every_saved_form_reads_alike(load, form):
    assert_clean(load(SAVED[form]))


def test_packed_and_oddly_named_files(load):
    assert_clean(load(gzip.compress(CLEAN.encode()), "study.csv.gz"))
    assert_clean(load(CLEAN, "study.out", reader="csv"))


def test_a_code_page_is_guessed_aloud(load):
    with pytest.warns(DataWarning, match="Line 2.*'Zürich'.*encoding="):
        assert_clean(load(CLEAN.encode("cp1252")))
    with pytest.warns(DataWarning, match="Line 3"):
        assert_clean(load(CLEAN.encode().replace("è".encode(), b"\xe8")))
    assert load("site,x\nŁódź,1\n".encode("cp1250"), encoding="cp1250")["site"][0] == "Łódź"


@pytest.mark.parametrize(
    "content",
    [
        CLEAN + "Total,,71.5,1.875,1199,9\n",
        CLEAN + "\nSource: our own\n",
        "\n".join([LINES[0], ",,years,mV,mV,mV", *LINES[1:]]),
        "\n".join([*LINES[:2], LINES[0], *LINES[2:]]),
    ],
)
def test_rows_that_are_not_data_are_left_out_aloud(load, content):
    with pytest.warns(DataWarning, match="Left out.*line"):
        assert_clean(load(content))


def test_an_ambiguous_comma_needs_the_option(load):
    content = "id;x\na;1,234\nb;5,678\n"
    with pytest.raises(DataError, match=r"Line 2.*'1,234'.*decimal="):
        load(content)
    assert_array_equal(load(content, decimal=",")["x"], [1.234, 5.678])
    assert_array_equal(load(content, decimal=".")["x"], [1234, 5678])


def test_a_stray_word_does_not_quietly_make_a_factor(load):
    content = "id,x\na,1.5\nb,<0.1\nc,2\nd,-999.0\n"
    with pytest.warns(DataWarning, match="'x'.*line 3.*'<0.1'"):
        load(content)
    assert_array_equal(load(content, na=["<0.1", -999])["x"], [1.5, np.nan, 2, np.nan])
    assert load(content, text="x")["x"][0] == "1.5"


def test_ids_stay_what_they_are(load):
    data = load("long,country\n12345678901234567891,NA\n12345678901234567892,US\n", na="")
    assert list(data["long"]) == ["12345678901234567891", "12345678901234567892"]
    assert list(data["country"]) == ["NA", "US"]
    assert list(load("subjectID,x\n1.1,1.5\n1.10,1.50\n")["subjectID"]) == ["1.1", "1.10"]


def test_a_last_curve_without_values_is_not_a_note(load):
    assert len(load("id,Y1,Y2,Y3\nmouse a,1,2,3\nmouse b,,,\n")["Y"]) == 2


def test_a_missing_header_is_noticed(load):
    content = "0.3,0.1,0.7,0.2\n0.5,0.9,0.4,0.6\n"
    with pytest.raises(DataError, match="header=0"):
        load(content)
    assert_array_equal(load(content, header=0)["Y"].values, [[0.3, 0.1, 0.7, 0.2], [0.5, 0.9, 0.4, 0.6]])


def test_ragged_lines_are_named(load):
    with pytest.raises(DataError, match="Line 3 has 7 cells"):
        load(CLEAN.replace("Genève", "Genève,CH"))
    with pytest.raises(DataError, match=r"Line 2.*quotation"):
        load(CLEAN.replace("Zürich", '"Zürich'))
    with pytest.warns(DataWarning, match="fewer cells.*: 3"):
        load(CLEAN.replace("NA,3", "3"))


@pytest.mark.parametrize("form", SAVED)
def test_large_files_read_like_small_ones(load, form, monkeypatch):
    monkeypatch.setattr(large, "_LARGE", 0)
    assert_clean(load(SAVED[form]))


@settings(max_examples=150)
@given(st.lists(st.sampled_from([*'01.,;\t\n\n"- #a', "NA", "Y_1,Y_2,Y_3", "1:00"]), max_size=25))
def test_any_text_gives_data_or_a_considered_error(tmp_path, pieces):
    (tmp_path / "any.csv").write_text("".join(pieces))
    try:
        with collect_warnings(silent=True):
            assert isinstance(read(tmp_path / "any.csv"), dict)
    except FammError as error:
        assert error.__cause__ is None
