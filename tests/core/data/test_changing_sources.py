"""Sources that give other rows in a later pass, broken readers, and grids that were made up."""

import itertools

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import famm_core as famm
from famm_core.data.fingerprints import fingerprints
from famm_core.estimator import FunctionalRegressor

RNG = np.random.default_rng(0)
U = RNG.normal(size=60)
Y = 2 * U[:, None] + 0.1 * RNG.normal(size=(60, 21))
FRAME = pd.DataFrame(Y).add_prefix("Y_").assign(u=U, g=np.arange(60).astype(str))


def test_partitions_whose_rows_come_in_any_order_give_the_right_fit():
    dask_frame = pytest.importorskip("dask.dataframe")
    seeds = itertools.count()
    frame = dask_frame.from_pandas(FRAME, npartitions=3)
    frame = frame.map_partitions(lambda part: part.sample(frac=1, random_state=next(seeds)))
    assert famm.fit("Y ~ u", frame).sigma2 == pytest.approx(famm.fit("Y ~ u", FRAME).sigma2)
    with pytest.raises(famm.DataError, match="differs from the first pass"):
        famm.fit("Y ~ u", frame.map_partitions(lambda part: part.assign(Y_3=next(seeds))))


@pytest.mark.parametrize(
    "change",
    [
        lambda blocks: [blocks[0][::-1], blocks[1]],
        lambda blocks: blocks[::-1],
        lambda blocks: [blocks[0], blocks[1].assign(Y_7=0.0)],
        lambda blocks: [blocks[0], blocks[1].assign(u=0.0)],
        lambda blocks: [*blocks, blocks[0]],
        lambda blocks: blocks[:1],
    ],
)
def test_blocks_that_change_are_refused(change):
    blocks = [FRAME[:30], FRAME[30:]]
    passes = itertools.chain([blocks], itertools.repeat(change(blocks)))
    with pytest.raises(famm.DataError, match="differs from the first pass"):
        famm.fit("Y ~ u", lambda: next(passes))


class Drifting:
    chunks, dtype, shape, reads = None, Y.dtype, Y.shape, itertools.count()

    def __getitem__(self, rows):
        return Y[rows] + next(self.reads)


@pytest.mark.parametrize("through_dask", [False, True])
def test_arrays_that_change_are_refused(through_dask):
    values = Drifting()
    if through_dask:
        values = pytest.importorskip("dask.array").from_array(Y, (20, 21))
        values = values.map_blocks(lambda block: block + next(Drifting.reads))
    with pytest.raises(famm.DataError, match=r"Row \d+ of Y differs"):
        famm.fit("Y ~ u", {"Y": values, "u": U})


def test_fingerprints_see_signs_and_order_but_not_layout():
    rows = np.array([[1.0, 2.0], [-1.0, -2.0], [2.0, 1.0], [0.0, 0.0]])
    assert len(set(fingerprints(rows)) - {0}) == 4
    assert list(fingerprints(np.asfortranarray(rows))) == list(fingerprints(rows))


def test_new_curves_without_a_grid_take_that_of_the_training():
    x = RNG.normal(size=(60, 23))
    model = famm.fit("Y ~ ff(X)", {"Y": Y + x[:, 3:4], "X": famm.Curves(x, np.linspace(1, 12, 23))})
    unplaced = famm.read({"X": x[:5]})
    assert unplaced["X"].grid_is_made_up
    assert_allclose(model.predict(unplaced).mean, model.fitted()[:5])
    numbered = pd.DataFrame(x[:5], columns=[f"X_{i}" for i in range(1, 24)])
    with pytest.warns(famm.DataWarning, match="numbered columns of X"):
        assert_allclose(model.predict(numbered).mean, model.fitted()[:5])
    for shorter in (famm.read({"X": x[:5, :12]}), numbered.iloc[:, :12]):
        with pytest.raises(famm.DataError, match="had 23"):
            model.predict(shorter)


def test_dates_and_durations_are_grids():
    weeks = np.datetime64("1970-01-04") + 7 * np.arange(21)
    model = famm.fit("Y ~ 1", {"Y": Y, "week": weeks}, grid="week")
    assert_allclose(model.predict(grid=pd.DatetimeIndex(weeks[:2])).mean.grid, [3, 10])
    assert_allclose(famm.Curves(Y[:, :2], pd.to_timedelta([0, 90], unit="min")).grid, [0, 1.5])


def test_a_broken_reader_stops_no_other(tmp_path):
    def needy():
        raise ImportError("needs a library")

    registry = famm.Registry()
    registry.add("reader", "needy", needy)
    for name in ("a.csv", "a.odd"):
        (tmp_path / name).write_text("id,x\na,1\nb,2\n")
    assert list(famm.read(tmp_path / "a.csv", registry=registry)["x"]) == [1, 2]
    for options in ({}, {"reader": "needy"}):
        with pytest.raises(famm.FammError, match=r"'needy' is broken.*needs a library"):
            famm.read(tmp_path / "a.odd", registry=registry, **options)


def test_an_offset_keeps_the_axis_that_it_had_in_training():
    along_t, points = RNG.normal(size=21), 21
    model = famm.fit("Y ~ u", {"Y": Y, "u": U, "o": along_t}, offset="o")
    assert_allclose(model.predict({"u": U[:points], "o": along_t}).mean, model.fitted()[:points])
    assert_allclose(model.predict({"u": U[:points]}, offset=along_t).mean, model.fitted()[:points])
    model = famm.fit("Y ~ u", {"Y": Y, "u": U, "o": U**2}, offset="o")
    with pytest.raises(famm.DataError, match="o has 21 rows"):
        model.predict({"u": U[:5], "o": along_t})


def test_columns_cut_from_a_shuffled_frame_are_refused():
    whole = pytest.importorskip("dask.dataframe").from_pandas(FRAME, npartitions=3)
    frame, curves = whole.shuffle("g", shuffle_method="disk"), list(FRAME.columns[:21])
    for data, options in [({"Y": frame[curves], "u": frame["u"]}, {}), (frame, {"offset": frame["u"]})]:
        with pytest.raises(famm.DataError, match="another order each time"):
            famm.fit("Y ~ u", data, **options)
    kept = frame.persist()
    assert_allclose(famm.fit("Y ~ u", {"Y": kept[curves], "u": kept["u"]}).coef("u").estimate, 2, atol=0.02)


def test_arrays_beside_a_shuffled_frame_are_refused():
    whole = pytest.importorskip("dask.dataframe").from_pandas(FRAME, npartitions=3)
    frame = whole.shuffle("g", shuffle_method="disk")
    model = famm.fit("Y ~ u", frame, offset="u", weights=np.ones(21))
    for call in (
        lambda: famm.fit("Y ~ u", frame, offset=U),
        lambda: famm.fit("Y ~ u", frame, weights=Y**2),
        lambda: famm.fit("Y ~ u", frame, cov="cluster", cluster=np.arange(60) // 2),
        lambda: model.bootstrap(20, by=np.arange(60) // 2),
        lambda: model.predict(frame, offset=U),
        lambda: FunctionalRegressor("R ~ u").fit(frame, Y),
    ):
        with pytest.raises(famm.DataError, match="paired by position"):
            call()
    kept = frame.persist()
    offset = kept["u"].compute().to_numpy()
    assert_allclose(famm.fit("Y ~ u", kept, offset=offset).coef("u").estimate, 1, atol=0.02)


def test_the_score_pairs_the_rows_of_a_frame_that_come_in_any_order():
    frame, seeds = pytest.importorskip("dask.dataframe").from_pandas(FRAME, npartitions=3), itertools.count()
    frame = frame.map_partitions(lambda part: part.sample(frac=1, random_state=next(seeds)))
    estimator = FunctionalRegressor("Y ~ u").fit(FRAME)
    assert estimator.score(frame) == pytest.approx(estimator.score(FRAME))


def test_arrays_that_change_after_the_fit():
    y, u = Y.copy(), U.copy()
    model = famm.fit("Y ~ u", {"Y": y, "u": u})
    u[:] = 0
    assert np.std(np.asarray(model.residuals())) < 0.11
    y -= y.mean(axis=0)
    with pytest.warns(famm.DataWarning, match="Y was changed in place"):
        model.residuals()
