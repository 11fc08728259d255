"""The manual's noise model is short, and finds the truth."""

import re
import sys
import types
from pathlib import Path

import numpy as np
import pytest
from support.algebra import assert_same_fit

import famm_core as famm

PAGE = Path(__file__).resolve().parents[2] / "docs" / "examples" / "continuous-ar1.md"
BLOCKS = re.findall(r"^```python\n(.*?)^```", PAGE.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.fixture
def example(monkeypatch):
    module = types.ModuleType("example")
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec("\n".join(BLOCKS), module.__dict__)
    yield module
    famm.default_registry.cache_clear()


def test_the_model_takes_under_60_lines_of_public_names():
    assert len(BLOCKS[0].splitlines()) < 60
    assert not re.search(r"famm_core\.|famm_plugins|\._[a-z]", BLOCKS[0])


def test_it_finds_the_range_and_equals_ar1_at_that_range(example):
    model, (noise,) = example.model, example.model.noise
    assert noise.range == pytest.approx(0.1, rel=0.15)
    assert model.sigma2 == pytest.approx(0.25, rel=0.1)
    assert_same_fit(model, famm.fit("Y ~ u", example.data, rho=np.exp(-noise.spacing / noise.range)))


def test_it_saves_and_refits(example, tmp_path):
    example.model.save(tmp_path / "m")
    loaded = famm.load(tmp_path / "m")
    assert "continuous-time AR(1)" in str(loaded.summary())
    assert loaded.cross_validate(2).rmse == pytest.approx(example.model.cross_validate(2).rmse)
