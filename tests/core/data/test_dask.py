import os
import time

import numpy as np
import pandas as pd
import pytest
from support.algebra import assert_same_fit
from support.studies import study

import famm_core as famm

array = pytest.importorskip("dask.array")
distributed = pytest.importorskip("distributed")

DATA = study(gaps=0.05)
FORMULA = "Y ~ u + b + s(z) + ff(X) + re(g)"


def chunked(data=DATA):
    return data | {"Y": array.from_array(data["Y"], (10, 12)), "X": array.from_array(data["X"], (7, 21))}


@pytest.mark.parametrize(
    ("formula", "options"),
    [
        (FORMULA, {"cov": "cluster"}),
        ("exp(Y) ~ u + re(curve)", {}),
        ("exp(Y) ~ u + re(g)", {"family": "gamma"}),
    ],
)
def test_arrays(formula, options):
    model = famm.fit(formula, chunked(), **options)
    assert model.plan.solver == "chunked"
    assert_same_fit(famm.fit(formula, DATA, **options), model)


def test_partitions():
    frame = pd.DataFrame(DATA["Y"]).add_prefix("Y_").assign(u=DATA["u"], g=DATA["g"])
    partitioned = pytest.importorskip("dask.dataframe").from_pandas(frame, npartitions=4)
    assert_same_fit(famm.fit("Y ~ u + re(g)", DATA), famm.fit("Y ~ u + re(g)", partitioned))


def test_errors_keep_their_rows_and_left_out_curves_their_places():
    data = study()
    data["u"][12] = np.nan
    with pytest.warns(famm.DataWarning, match="rows 12"):
        assert_same_fit(famm.fit(FORMULA, data), famm.fit(FORMULA, chunked(data)))
    data["Y"][33, 2] = np.inf
    with pytest.raises(famm.DataError, match="Y is infinite at row 33, point 2"):
        famm.fit(FORMULA, chunked(data))


def test_a_cluster_of_two_workers_survives_the_death_of_one(tmp_path, monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "1")

    def read(block, block_id=None):
        """Note which process reads each chunk, and end the one that reads the third for the second time."""
        with open(tmp_path / f"{block_id[0]}.log", "a") as log:
            log.write(f"{os.getpid()}\n")
        if block_id[0] == 2 and (tmp_path / "2.log").read_text().count("\n") == 2:
            os._exit(1)
        time.sleep(0.05)
        return block

    response = array.from_array(DATA["Y"], (8, 24)).map_blocks(read, meta=np.empty((0, 0)))
    options = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster),
    ):
        model = famm.fit(FORMULA, DATA | {"Y": response})
        readers = {line for log in tmp_path.glob("*.log") for line in log.read_text().split()}
        assert len(readers) >= 2 and str(os.getpid()) not in readers
        assert (tmp_path / "2.log").read_text().count("\n") > 2
    np.testing.assert_allclose(model.predict(DATA).mean, famm.fit(FORMULA, DATA).fitted(), atol=1e-6)
