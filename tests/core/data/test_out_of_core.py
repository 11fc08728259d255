"""Data outside memory give the fit that they give in memory, without being loaded."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from support import third_party
from support.algebra import assert_same_fit
from support.studies import study, take

import famm_core as famm
from famm_core import extend

DATA = {name: values for name, values in study(gaps=0.05).items() if name not in ("t", "s")}
FORMULA = "Y ~ u + b + s(z) + ff(X) + re(g)"


def mapped(folder, name, values):
    np.save(folder / f"{name}.npy", values)
    return np.load(folder / f"{name}.npy", mmap_mode="r")


def blocks(data=DATA, cuts=(5, 5, 6, 30)):
    return [take(data, rows) for rows in np.split(np.arange(48), cuts)]


def wide(data=DATA):
    curves = [pd.DataFrame(data[name]).add_prefix(f"{name}_") for name in "YX"]
    return pd.concat([*curves, pd.DataFrame({name: data[name] for name in "ubzg"})], axis=1)


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr("famm_core.data.frame.BATCH_CELLS", 1 << 14)


@pytest.mark.parametrize(
    "formula",
    [
        FORMULA,
        "exp(Y) ~ ffpc(X) + W + pcre(g)",
        'Y ~ re(g, correlation="rw1") + re(h)',
    ],
)
@pytest.mark.parametrize("source", ["mapped", "list", "function"])
def test_same_fit_as_in_memory(tmp_path, source, formula):
    given = DATA | {name: mapped(tmp_path, name, DATA[name]) for name in "YXW"}
    given = {"mapped": given, "list": blocks(), "function": lambda: iter(blocks())}[source]
    model = famm.fit(formula, given)
    assert model.plan.solver == "chunked"
    assert_same_fit(famm.fit(formula, DATA), model)
    assert model.summary().explained == pytest.approx(famm.fit(formula, DATA).summary().explained)


@pytest.mark.parametrize("form", ["file", "folder", "lists"])
def test_parquet(tmp_path, form):
    frame = wide() if form != "lists" else wide()[list("ubzg")].assign(Y=list(DATA["Y"]), X=list(DATA["X"]))
    path = tmp_path / "study.parquet"
    if form == "folder":
        path.mkdir()
        for number in range(12):
            frame[4 * number : 4 * number + 4].to_parquet(path / f"part.{number}.parquet")
    else:
        frame.to_parquet(path, row_group_size=10)
    model = famm.fit(FORMULA, famm.read(path, lazy=True))
    assert model.plan.solver == "chunked"
    assert_same_fit(famm.fit(FORMULA, DATA), model)


def test_settings_join_the_variables_of_blocks():
    data = famm.read(blocks()) | {"Q": np.eye(8)}
    assert_same_fit(famm.fit("Y ~ re(g)", DATA), famm.fit("Y ~ re(g, precision=Q)", data))


@pytest.mark.parametrize("source", ["mapped", "function"])
def test_memory_does_not_follow_the_number_of_points(tmp_path, source):
    def peak(points):
        rng, n = np.random.default_rng(0), 2000
        data = {"u": rng.normal(size=n), "g": np.arange(n) % 50}
        data["u"][::97] = np.nan
        curves = {
            name: mapped(tmp_path, f"{name}{points}", rng.uniform(1, 2, (n, points)).astype("f4"))
            for name in "YXw"
        }
        data |= curves
        given = (
            data if source == "mapped" else lambda: (take(data, slice(k, k + 20)) for k in range(0, n, 20))
        )
        tracemalloc.start()
        with pytest.warns(famm.DataWarning, match="left out"):
            famm.fit("log(Y) ~ u + ff(X) + re(g)", given, offset="w")
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(1000) - peak(250) < 0.2 * 2000 * 750 * 8


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (lambda: iter(blocks()), "only once"),
        (list, "no blocks"),
        (lambda: [1, 2], "blocks of type int"),
        (lambda: [DATA, {"Y": DATA["Y"]}], "u is not in every block"),
        (lambda: [DATA, DATA | {"Y": DATA["X"]}], "Y has different points"),
        (lambda: [DATA | {"u": DATA["u"][:5]}], "u does not have a row for each curve"),
    ],
)
def test_bad_sources(source, message):
    with pytest.raises(famm.DataError, match=message):
        famm.fit("Y ~ u", source())


def test_a_source_that_changes_is_caught():
    passes = iter([blocks(), *[blocks(cuts=[20])] * 5])
    with pytest.raises(famm.DataError, match="differs from the first pass"):
        famm.fit("Y ~ u", lambda: next(passes))


@pytest.mark.parametrize(("seconds", "chosen"), [(0.0, "outsider"), (1e6, "chunked")])
def test_another_package_s_solver_is_chosen_if_it_is_the_quickest(seconds, chosen, tmp_path):
    class Outsider(third_party.NullSpace):
        def estimate(self, layout):
            return extend.Estimate(seconds, 1e6)

    registry = famm.Registry()
    registry.add("solver", "outsider", Outsider)
    np.save(tmp_path / "Y.npy", DATA["Y"])
    data = DATA | {"Y": np.load(tmp_path / "Y.npy", mmap_mode="r")}
    assert famm.fit("Y ~ u + re(g)", data, registry=registry).plan.solver == chosen
    assert famm.fit("Y ~ u + re(g)", data, registry=registry, solver="chunked").plan.solver == "chunked"
