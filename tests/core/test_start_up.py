"""What a new process imports. Times are in tests/benchmarks/start_up.py."""

import subprocess
import sys

import pytest

import famm_core as famm
from famm_core.extend import DeferredFactories

SCRIPT = """
import sys
import numpy as np, pandas, scipy.linalg, scipy.sparse
before = set(sys.modules)
import famm_core as famm

rng = np.random.default_rng(0)
data = {"Y": rng.normal(size=(30, 12)), "X": rng.normal(size=(30, 15)), "z": rng.uniform(size=30)}
data["g"] = np.repeat(list("abcdef"), 5)
famm.fit('Y ~ ff(X) + s(z, bs="ps") + re(g)', data)
print(*set(sys.modules) - before)

model = famm.autofit("Y ~ z + re(g)", data)
model.summary(), model.windows("z")
print(*set(sys.modules) - before)

import famm_plugins
famm.simulation.Simulation, famm.inference.cross_validation.CrossValidation, famm.extend.Block
famm_plugins.bases.thin_plate.ThinPlate
"""
NOT_FOR_ANSWERS = ("matplotlib", "sksparse", "tqdm", "pooch", "dask", "scipy.stats", "famm_plugins.readers")
NOT_FOR_A_FIT = (
    *NOT_FOR_ANSWERS,
    *(f"scipy.{name}" for name in ("special", "optimize", "interpolate", "spatial")),
    *(f"famm_core.{name}" for name in ("plots", "storage", "simulation", "fitting.pirls", "data.times")),
    *(f"famm_core.results.{name}" for name in ("fixed_block", "satterthwaite")),
    *(f"famm_core.inference.{name}" for name in ("answers", "population", "summary", "tuning")),
    *(
        f"famm_plugins.{name}"
        for name in ("bases.thin_plate", "families.counts", "terms.components", "fpca", "correlation")
    ),
)


def test_a_new_process_imports_what_it_uses_and_finds_the_rest():
    output = subprocess.run([sys.executable, "-c", SCRIPT], capture_output=True, text=True, check=True)
    after_fit, after_answers = (line.split() for line in output.stdout.splitlines())
    assert "famm_plugins.terms.functional" in after_fit
    assert [name for name in after_fit if name.startswith(NOT_FOR_A_FIT)] == []
    assert [name for name in after_answers if name.startswith(NOT_FOR_ANSWERS)] == []


def test_deferred_names_are_listed_and_unknown_ones_are_refused():
    assert set(famm.__all__) <= set(dir(famm))
    with pytest.raises(AttributeError, match="no attribute 'fitt'"):
        _ = famm.fitt


def test_a_deferred_factory_that_fails_to_import_breaks_no_other():
    class Plugin:
        @famm.hookimpl
        def famm_bases(self):
            return DeferredFactories(
                "famm_plugins.bases", {"mine": "PSpline", "lost": "Absent", "ps": "BSpline"}
            )

    registry = famm.Registry()
    registry.add_plugin(Plugin(), "other")
    assert registry.names("basis")["lost"] == "other"
    assert registry.factory("basis", "mine") is registry.factory("basis", "ps")
    with pytest.raises(famm.PluginError, match=r"no basis called 'lost'.*other failed in famm_bases.*Absent"):
        registry.factory("basis", "lost")
    assert "lost" not in registry.entries("basis")
    assert len(registry.problems()) == 2
