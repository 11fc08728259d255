"""Large files, which pandas parses, against the same files read line by line."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
from support.lab import read_aloud, saved

import famm_core as famm
from famm_plugins.readers.tables import delimited, large

_ROWS = np.arange(600)
TABLE = pd.DataFrame(
    {
        "id": np.where(_ROWS < 300, 100 + _ROWS // 10, _ROWS // 10).astype(str),
        "site": np.where(_ROWS // 10 % 2, "Zürich", "Bern"),
        "age": 20 + _ROWS // 10,
        "time": _ROWS % 10 / 4,
        "Y": np.random.default_rng(0).normal(size=600).round(4),
    }
)
CLEAN = TABLE.to_csv(index=False, lineterminator="\n")
STAMPED = TABLE.assign(time=pd.date_range("2024-01-01", periods=600, freq="15min")).to_csv(index=False)
LINES = CLEAN.splitlines(keepends=True)


def amid(line, keep=False):
    return "".join([*LINES[:301], line, *LINES[302 - keep :]])


QUICK = {
    "clean": CLEAN,
    "crlf and a mark": "\ufeff" + CLEAN.replace("\n", "\r\n"),
    "no last line end": CLEAN.rstrip(),
    "title and notes": "Our study\n\n" + CLEAN + "\nSource: our own\n\n",
    "units": "".join([LINES[0], ",,years,s,mV\n", *LINES[1:]]),
    "european": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "index": TABLE.to_csv(),
    "quoted": CLEAN.replace("Bern", '"Bern, BE"'),
    "padded": CLEAN.replace(",", ", "),
    "late leading zero": CLEAN.replace("\n31,", "\n031,"),
    "gap": amid("30,Bern,n/a,0.0,.\n"),
    "word": amid("30,Bern,50,0.0,<0.1\n"),
    "word in a covariate": amid("30,Bern,old,0.0,1\n"),
    "thousands": amid('30,Bern,50,0.0,"1,234.5"\n'),
    "late long label": amid(f"30,{'Bern' * 5},50,0.0,1\n"),
    "late essay": amid(f"30,{'Bärn ' * 30}x,50,0.0,1\n"),
    "late padding": amid("30,Bern ,50,0.0,1\n"),
    "blank": amid("\n", keep=True),
    "empty cells": amid(",,,,\n", keep=True),
    "blank before each curve": re.sub(r"\n(?=.*,0.0,)", "\n\n", amid("30,Bern,old,0.0,1\n")),
    "padded blank": amid(",,,,\n", keep=True).replace(",", ", "),
    "stamps": STAMPED,
    "missing stamp": STAMPED.replace("2024-01-04 08:00:00", "NA"),
    "word for a stamp": STAMPED.replace("2024-01-04 08:00:00", "lost"),
    "utf-16": CLEAN.encode("utf-16"),
    "windows": CLEAN.encode("cp1252"),
}
IRREGULAR = {
    "blank and short": amid("\n30,Bern,50,0.0\n"),
    "spaces": amid("  \n", keep=True),
    "header": amid(LINES[0], keep=True),
    "comment": amid("# a, b, c, d, e\n", keep=True),
    "short": amid("30,Bern,50,0.0\n"),
    "long": amid("30,Bern,50,0.0,1,2\n"),
    "line break": amid('30,"Be\nrn",50,0.0,1\n'),
    "open quote": amid('30,"Bern,50,0.0,1\n'),
}


def outcome(path, **options):
    try:
        data, said = read_aloud(path, **options)
    except famm.DataError as error:
        return str(error)
    tables = {
        name: entry.to_long().to_numpy() for name, entry in data.items() if isinstance(entry, famm.Curves)
    }
    return {name: (column.dtype, str(column.tolist())) for name, column in (data | tables).items()}, said


@pytest.mark.parametrize("form", QUICK | IRREGULAR)
def test_both_ways_give_the_same(tmp_path, monkeypatch, form):
    content, path = (QUICK | IRREGULAR)[form], tmp_path / "a.csv.gz"
    path.write_bytes(gzip.compress(content.encode() if isinstance(content, str) else content))
    expected = outcome(path)
    monkeypatch.setattr(large, "_LARGE", 0)
    monkeypatch.setattr(large, "_CHUNK", 1000)
    if form in QUICK:
        monkeypatch.setattr(delimited, "to_table", None)
    assert outcome(path) == expected


SHUFFLED = TABLE.sample(frac=1, random_state=0).to_csv(index=False)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        (CLEAN, {}),
        (SHUFFLED, {"curve": ["site", "id"]}),
        (QUICK["late leading zero"], {"na": "Bern"}),
        (QUICK["gap"], {"text": "age"}),
        (QUICK["word"], {}),
        (QUICK["word"], {"na": {"Y": "<0.1"}}),
        (STAMPED, {}),
        (STAMPED, {"since": "start"}),
        (STAMPED, {"since": "midnight", "curve": "site"}),
        (STAMPED.replace("04 08:00", "04 08:15"), {"since": "start"}),
        (QUICK["missing stamp"], {"since": "start"}),
        (QUICK["word for a stamp"], {"since": "start"}),
    ],
    ids=lambda value: "" if isinstance(value, str) else "-".join(value),
)
def test_both_ways_give_the_same_curves(tmp_path, monkeypatch, content, options):
    path, options = saved(tmp_path, content), {"curve": "id", "t": "time"} | options
    expected = outcome(path, **options)
    monkeypatch.setattr(large, "_LARGE", 0)
    monkeypatch.setattr(delimited, "to_table", None)
    assert outcome(path, **options) == expected
