import hashlib
from pathlib import Path

import attrs
import pooch
import pytest

from famm_core import DataError, datasets

CONTENT = (Path(__file__).parents[1] / "plugins" / "readers" / "r_files" / "frame.RData").read_bytes()
LOADERS = [(datasets.dti, "_DTI", "Johns Hopkins"), (datasets.canadian_weather, "_WEATHER", "fda")]


@pytest.fixture(autouse=True)
def server(monkeypatch, tmp_path):
    """Put a stand-in where pooch would go to the network, and the cache in a scratch folder."""
    state = {"content": CONTENT, "urls": []}

    def download(url, output, _pooch):
        state["urls"].append(url)
        if state["content"] is None:
            raise OSError("offline")
        Path(output).write_bytes(state["content"])

    retrieve = pooch.retrieve
    monkeypatch.setattr(pooch, "retrieve", lambda *a, **k: retrieve(*a, **k, downloader=download))
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setenv("FAMM_DATA", str(tmp_path))
    for _, name, _ in LOADERS:
        source = attrs.evolve(getattr(datasets, name), sha256=hashlib.sha256(CONTENT).hexdigest())
        monkeypatch.setattr(datasets, name, source)
    return state


@pytest.mark.parametrize(("load", "name", "credit"), LOADERS)
def test_a_local_file_comes_first(load, name, credit, server, tmp_path):
    (tmp_path / getattr(datasets, name).name).write_bytes(CONTENT)
    data = load()
    assert data["Y"].shape == (3, 4)
    assert credit in data["credit"]
    assert not server["urls"]


def test_a_changed_local_file_is_refused(tmp_path):
    (tmp_path / "DTI.RData").write_bytes(CONTENT + b" ")
    with pytest.raises(DataError, match="SHA-256"):
        datasets.dti()


def test_one_download_from_the_pinned_commit(server):
    assert datasets.dti()["Y"].shape == datasets.dti()["Y"].shape == (3, 4)
    (url,) = server["urls"]
    assert url.endswith("/refunders/refund/839bb350497abbade51836da6587609242ea3920/data/DTI.RData")


@pytest.mark.parametrize("content", [None, b"something else"])
def test_a_failed_download_says_what_to_do(server, content):
    server["content"] = content
    with pytest.raises(DataError, match="FAMM_DATA"):
        datasets.dti()
