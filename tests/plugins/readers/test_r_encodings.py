"""R's encodings against what R says of them. FAMM_R_ENCODINGS may name a larger set that encodings.R wrote."""

import json
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from famm_core import DataWarning
from famm_plugins.readers.r.reader import RReader
from famm_plugins.readers.r.times import from_fields

FOLDER = Path(os.environ.get("FAMM_R_ENCODINGS", Path(__file__).parent / "r_files"))


def spelled(found):
    values = np.asarray(found.toarray() if sparse.issparse(found) else found)
    cells = list(pd.Series(found) if values.ndim == 1 else values.ravel())
    if any(isinstance(cell, pd.Timestamp) for cell in cells):
        return [None if pd.isna(cell) else cell.strftime("%Y-%m-%d %H:%M:%S") for cell in cells]
    return [
        None
        if pd.isna(cell)
        else str(cell)
        if type(cell) in (str, int)
        else f"{float(cell) + 0:.17g}".replace("inf", "Inf")
        for cell in cells
    ]


@pytest.mark.parametrize("name", ["encodings", "encodings_ascii", "encodings_2"])
def test_every_object_has_the_values_that_r_gives_it(name):
    expected = json.loads((FOLDER / "encodings.json").read_text("utf-8"))
    with pytest.warns(DataWarning) as caught:
        found = RReader().read(FOLDER / f"{name}.RData")
    *lost, skipped = (str(warning.message) for warning in caught)
    assert "fit, closure, deep" in skipped
    if name.endswith("ascii"):  # R cannot load these again either.
        assert "long_integers has lost its negative values" in lost.pop()
        expected["long_integers"] = ["5", None, "4611686018427387905", None, None]
    assert not lost
    assert list(found) == list(expected)
    assert {
        key: (spelled(found[key]), cells) for key, cells in expected.items() if spelled(found[key]) != cells
    } == {}


def test_the_fields_of_a_repeated_hour_keep_their_instants():
    # as.POSIXlt(.POSIXct(1729989000 + c(0, 3600), "Europe/Berlin")): 02:30 on 27 October 2024, twice
    fields = {"year": 124, "mon": 9, "mday": 27, "hour": 2, "min": 30, "sec": 0, "isdst": [1, 0]}
    stamps = from_fields(
        {key: np.broadcast_to(each, 2) for key, each in fields.items()}, "Europe/Berlin", "t"
    )
    assert [stamp.timestamp() for stamp in stamps] == [1729989000, 1729992600]
