import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from famm_core.storage.classes import Classes, package_of

matplotlib.use("Agg")
settings.register_profile(
    "quick",
    derandomize=True,
    max_examples=15,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _saved_classes_have_records(monkeypatch):
    """Fail any test that saves a class of famm's own which has no record."""
    name_it = Classes.undeclared_tag

    def checked(classes, cls):
        if where := {
            "famm_core": "famm_core/storage/schema.py",
            "famm_plugins": "famm_plugins/records.py",
        }.get(package_of(cls)):
            pytest.fail(f"{cls.__name__} is saved but has no Record. Add one to {where}; see docs/saving.md.")
        return name_it(classes, cls)

    monkeypatch.setattr(Classes, "undeclared_tag", checked)
