import importlib
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).resolve().parents[2] / "docs" / "examples"


@pytest.fixture
def example(monkeypatch):
    """Import a script of the manual by its name."""
    monkeypatch.syspath_prepend(EXAMPLES)
    return importlib.import_module
