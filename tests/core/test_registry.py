"""Registering by hand, and installed plugins that misbehave."""

import sys

import attrs
import numpy as np
import pytest
from support.studies import study

import famm_core as famm
from famm_plugins.bases import PSpline

HOOK = "import famm_core\n@famm_core.hookimpl\ndef famm_{}():\n    {}\n"
BROKEN = {
    "import": ("import a_library_that_is_absent", "acme-import failed to import .ModuleNotFoundError"),
    "version": ("FAMM_API_VERSION = 99", "acme-version needs plugin API 99"),
    "name": (
        HOOK.format("bases", "return {'ps': dict}"),
        "acme-name offers the basis 'ps', which stays with famm",
    ),
    "hook": (HOOK.format("bases", "raise RuntimeError('no')"), "acme-hook failed in famm_bases"),
}


@attrs.frozen
class Straight:
    k: int = 2
    penalty = np.diag([0, 1.0])

    def bind(self, x):
        return self

    def evaluate(self, x):
        return np.column_stack([np.ones(len(x)), x])


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Lay a distribution out as pip would, and give a registry that has found it."""

    def registry_with(name, source):
        info = tmp_path / f"acme_{name}-1.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: acme-{name}\nVersion: 1\n")
        (info / "entry_points.txt").write_text(f"[famm]\nacme = acme_{name}\n")
        (tmp_path / f"acme_{name}.py").write_text(source)
        monkeypatch.syspath_prepend(tmp_path)
        return famm.Registry()

    yield registry_with
    for module in [module for module in sys.modules if module.startswith("acme_")]:
        del sys.modules[module]


@pytest.mark.parametrize("fault", BROKEN)
def test_a_broken_plugin_is_named_and_breaks_only_what_needs_it(install, fault):
    source, message = BROKEN[fault]
    registry = install(fault, source)
    assert registry.factory("basis", "ps") is PSpline
    assert famm.fit("Y ~ s(z) + re(g)", study(), registry=registry).converged
    for formula in ('Y ~ s(z, bs="acme")', "Y ~ acme(z)"):
        with pytest.raises(famm.FammError, match=message):
            famm.fit(formula, study(), registry=registry)


def test_a_solver_that_cannot_estimate_is_passed_over(install):
    registry = install("solver", HOOK.format("solvers", "return {'acme': lambda: 1 / 0}"))
    plan = famm.plan("Y ~ u", study(), registry=registry)
    assert plan.solver == "dense" and "it failed (ZeroDivisionError" in str(plan)


def test_a_private_registry_leaves_the_default_alone(tmp_path):
    registry = famm.Registry()
    registry.add("basis", "straight", Straight)
    model = famm.fit('Y ~ s(z, bs="straight")', study(), registry=registry)
    assert "Plugins (registered by hand): basis 'straight'" in str(model.plan)
    model.save(tmp_path / "model.famm")
    np.testing.assert_allclose(famm.load(tmp_path / "model.famm", registry=registry).fitted(), model.fitted())
    with pytest.raises(famm.PluginError, match="no basis called 'straight'"):
        famm.fit('Y ~ s(z, bs="straight")', study())
    with pytest.raises(famm.PluginError, match="needs the class Straight"):
        famm.load(tmp_path / "model.famm")


def test_a_notebook_may_register_again_but_not_take_a_used_name():
    try:
        famm.register("basis", "straight", dict)
        famm.register("basis", "straight", Straight)
        assert famm.plan('Y ~ s(z, bs="straight")', study()).terms["coefficients"].iloc[1] == 5
        with pytest.raises(famm.PluginError, match="belongs to famm"):
            famm.register("basis", "ps", Straight)
    finally:
        famm.default_registry.cache_clear()
