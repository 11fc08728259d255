"""The records are complete, and let classes change without breaking files."""

import importlib
import inspect
import json
import pkgutil
import zipfile
from pathlib import Path

import attrs
import numpy as np
import pytest
from support import saved_studies, third_party

import famm_core as famm
import famm_plugins
from famm_core import extend
from famm_core.protocols.record import mismatched_fields
from famm_core.storage import schema
from famm_plugins import records

RECORDS = schema.RECORDS | records.RECORDS
THIRD_PARTY = Path(__file__).parent / "version_1" / "third_party.famm"


@pytest.mark.parametrize("tag", [tag for tag in RECORDS if ":" not in tag])
def test_a_record_lists_the_fields_of_its_class(tag):
    fields = mismatched_fields(RECORDS[tag])
    assert not fields, (
        f"The record {tag!r} and {RECORDS[tag].cls.__name__} disagree on {sorted(fields)}. List a new field in the "
        "record, and give it a default; for a renamed one, write key=new_name. See docs/saving.md."
    )


def test_every_built_in_plugin_class_has_a_record():
    bases = famm.Family, famm.Noise, extend.Margin
    modules = pkgutil.walk_packages(famm_plugins.__path__, "famm_plugins.")
    classes = {
        cls
        for module in modules
        for name, cls in inspect.getmembers(importlib.import_module(module.name), inspect.isclass)
        if cls.__module__ == module.name
        and attrs.has(cls)
        and not name.startswith("_")
        and not inspect.isabstract(cls)
    }
    saved = {cls for cls in classes if issubclass(cls, bases)}
    saved |= {cls for cls in classes if any(hasattr(cls, name) for name in ("bind", "evaluate", "contains"))}
    missing = sorted(cls.__name__ for cls in saved - {record.cls for record in RECORDS.values()})
    assert not missing, f"Add a Record for each of {missing} to famm_plugins/records.py. See docs/saving.md."


def test_a_file_names_no_class_of_famm(tmp_path):
    saved_studies.fitted("third_party").save(tmp_path / "m")
    with zipfile.ZipFile(tmp_path / "m") as file:
        tags = {node[1] for node in json.loads(file.read("model.json"))["nodes"] if node[0] == "object"}
    assert {"fit", "term.re", "support:PeakMargin"} <= tags
    assert not [tag for tag in tags if tag.startswith("famm")]


@attrs.frozen
class Waves:
    """`BoundCosines` in a later release of its package, with another name and other fields."""

    size: int
    start: float
    length: float

    def evaluate(self, x):
        return np.cos(np.pi * np.outer((x - self.start) / self.length, np.arange(self.size)))


def with_length(values, version):
    assert version == 1
    return {"k": values["k"], "low": values["low"], "length": values["high"] - values["low"]}


def later_registry():
    registry = third_party.registry()
    record = extend.Record(Waves, "k=size low=start length", version=2, migrate=with_length)
    registry.add("record", "support:BoundCosines", record)
    return registry


def test_values_of_an_older_version_are_refused_without_a_migration():
    record = extend.Record(Waves, "k=size low=start high=length", version=2)
    with pytest.raises(famm.PluginError, match="needs migrate="):
        record({"k": 3, "low": 1.0, "high": 2.0}, version=1)


def test_a_plugin_migrates_its_own_class(tmp_path):
    term, old = "z", famm.load(THIRD_PARTY, registry=third_party.registry())
    migrated = famm.load(THIRD_PARTY, registry=later_registry())
    migrated.save(tmp_path / "m")
    for model in (migrated, famm.load(tmp_path / "m", registry=later_registry())):
        assert isinstance(model._fit.placements_of(term)[0].block.margin.factors[0].basis.basis, Waves)
        np.testing.assert_allclose(model.coef(term), old.coef(term))
    with pytest.raises(famm.PluginError, match=r"version 2.*Upgrade"):
        famm.load(tmp_path / "m", registry=third_party.registry())


def test_a_field_with_a_default_may_be_absent_and_no_other():
    @attrs.frozen
    class Grown:
        old: int
        new: list = attrs.Factory(list)

    assert extend.Record(Grown, "old new")({"old": 1}) == Grown(1)
    with pytest.raises(ValueError, match="lacks its old"):
        extend.Record(Grown, "old new")({})
    with pytest.raises(famm.PluginError, match="newer"):
        extend.Record(Grown, "old new")({"old": 1, "newer": 2})
