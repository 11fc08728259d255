import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from famm_core import DataError, Registry
from famm_core.reading.read import read

WIDE = pd.DataFrame(np.arange(14).reshape(2, 7), columns=["Y1", "Y2", "Y3", "X1", "X2", "X3", "X4"])


class PointsReader:
    def accepts(self, source):
        return getattr(source, "suffix", None) == ".points"

    def read(self, source, *, scale=1):
        return {"id": [1, 1, 2], "t": [0, 1, 0], "y": scale * np.loadtxt(source)}


def test_a_plugin_reader_gets_the_reshaping(tmp_path):
    path = tmp_path / "a.points"
    path.write_text("1 2 3")
    registry = Registry()
    with pytest.raises(DataError, match="No reader"):
        read(path, registry=registry)
    registry.add("reader", "points", PointsReader)
    data = read(path, curve="id", t="t", scale=2, registry=registry)
    assert_array_equal(data["y"].values, [[2, 4], [6, np.nan]])
    with pytest.raises(DataError, match=r"a\.points: .*Did you mean 'scale'"):
        read(path, scales=2, registry=registry)


def test_paths_that_are_not_files(tmp_path):
    with pytest.raises(DataError, match="no file"):
        read(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="folder"):
        read(tmp_path)


def test_grid_by_length_or_by_name():
    data = read(WIDE, grid=[0, 0.1, 1])
    assert_array_equal(data["Y"].grid, [0, 0.1, 1])
    assert_array_equal(data["X"].grid, [1, 2, 3, 4])
    assert_array_equal(read(WIDE, grid={"X": [0, 1, 2, 9]})["X"].grid, [0, 1, 2, 9])
    with pytest.raises(DataError, match="Y has 3, X has 4"):
        read(WIDE, grid=[0, 1])


def test_values_names_curves_headed_by_times():
    assert list(read(pd.DataFrame(np.eye(3), columns=[-1, 0, 1]), values="cd4")) == ["cd4"]
    with pytest.raises(DataError, match="curve= and t="):
        read(WIDE, values="cd4")


def test_the_result_can_be_sent_to_another_process():
    data = pickle.loads(pickle.dumps(read(pd.DataFrame(np.eye(12)).add_prefix("Y"))))
    assert list(data) == ["Y"]
    assert_array_equal(data["Y3"], np.eye(12)[3])


def test_a_plugin_keeps_a_name_that_a_built_in_reader_has_too(tmp_path):
    (tmp_path / "a.points").write_text("1 2 3")
    registry = Registry()
    registry.add("reader", "matlab", PointsReader)
    assert list(read(tmp_path / "a.points", registry=registry)["y"]) == [1, 2, 3]
