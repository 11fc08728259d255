import copy
import io
import json
import os
import pickle
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from support.studies import study

import famm_core as famm
from famm_core.storage import archive

DATA = study(gaps=0.05) | {"private": np.array(["confidential"] * 48)}
COUNTS = DATA | {"Y": np.random.default_rng(0).poisson(2, (48, 24)).astype(float)}
CASES = {
    "blocked": ("Y ~ u + s(z) + a + re(g)", DATA, {}),
    "dense": ("Y ~ scale(v) + ff(X)", DATA, {"solver": "dense", "rho": 0.3, "weights": "z"}),
    "cholmod": ("Y ~ u + re(g) + re(h)", DATA, {"solver": "cholmod"}),
    "cluster": ("Y ~ u + re(g)", DATA, {"cov": "cl2"}),
    "corrected": ("Y ~ s(z)", DATA, {"cov": "corrected", "offset": "v"}),
    "poisson": ("Y ~ u", COUNTS, {"family": "poisson"}),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    formula, data, options = CASES[request.param]
    return famm.fit(formula, data, **options), data


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("saved") / "model.famm"
    famm.fit("Y ~ u", DATA).save(path)
    return path


def assert_same(model, other, data):
    for part in ("mean", "se"):
        np.testing.assert_allclose(*(getattr(m.predict(data), part) for m in (model, other)), atol=1e-9)
    for term in model.edf.index:
        pd.testing.assert_frame_equal(model.coef(term), other.coef(term), atol=1e-9)


@pytest.mark.parametrize("keep", [True, False])
def test_a_loaded_model_gives_the_same_results(case, keep, tmp_path):
    model, data = case
    model.save(tmp_path / "m", data=keep)
    loaded = famm.load(tmp_path / "m")
    assert_same(model, loaded, data)
    assert str(loaded.summary()) == str(model.summary())
    if keep:
        np.testing.assert_allclose(loaded.residuals(), model.residuals())
    else:
        with pytest.raises(famm.ModelError, match="without its training data"):
            loaded.residuals()


def test_models_pickle_and_copy(case):
    model, data = case
    assert_same(model, pickle.loads(pickle.dumps(model)), data)
    assert_same(model, copy.deepcopy(model), data)


def test_a_private_registry_pickles():
    model = famm.fit("Y ~ u", DATA, registry=famm.Registry())
    assert_same(model, pickle.loads(pickle.dumps(model)), DATA)


def test_unused_columns_stay_out(saved):
    with zipfile.ZipFile(saved) as file:
        content = b"".join(map(file.read, file.namelist()))
    assert b"private" not in content
    assert DATA["v"].tobytes() not in content
    assert DATA["u"].tobytes() in content


def rewritten(saved, path, edit=lambda document: None, members=()):
    with zipfile.ZipFile(saved) as old, zipfile.ZipFile(path, "w") as new:
        document = json.loads(old.read("model.json"))
        edit(document)
        content = {name: old.read(name) for name in old.namelist()} | {"model.json": json.dumps(document)}
        for name, member in (content | dict(members)).items():
            new.writestr(name, member)
    return path


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"version": 3}, "Upgrade famm"),
        ({"format": "other"}, "not a saved famm model"),
        ({"root": 3}, "holds no fit"),
        ({"nodes": [["list"]] + [["list", [i]] for i in range(200)], "root": [200]}, "nested"),
        (
            {"nodes": [["object", "gone:Wave", {}]], "packages": {"gone": "famm-waves"}, "root": [0]},
            "famm-waves",
        ),
        ({"nodes": [["object", "subprocess:Popen", {}]]}, "needs the class Popen"),
    ],
)
def test_bad_documents_are_refused(saved, tmp_path, change, message):
    with pytest.raises(famm.FammError, match=message):
        famm.load(rewritten(saved, tmp_path / "m", lambda document: document.update(change)))


def test_an_array_cannot_claim_more_than_it_holds(saved, tmp_path):
    header = io.BytesIO()
    np.lib.format.write_array_header_1_0(header, {"descr": "<f8", "fortran_order": False, "shape": (2**40,)})
    with pytest.raises(famm.DataError, match="header claims"):
        famm.load(rewritten(saved, tmp_path / "m", members={"0.npy": header.getvalue()}))


@pytest.mark.parametrize("share", [0, 0.5, 0.999])
def test_truncated_files_are_refused(saved, tmp_path, share):
    content = saved.read_bytes()
    (tmp_path / "m").write_bytes(content[: int(share * len(content))])
    with pytest.raises(famm.DataError, match="truncated"):
        famm.load(tmp_path / "m")


def test_oversized_files_are_refused(saved, monkeypatch):
    monkeypatch.setattr(archive, "MOST_BYTES", 1000)
    with pytest.raises(famm.DataError, match="The limit is"):
        famm.load(saved)


def test_a_failed_write_keeps_the_old_file(saved, monkeypatch):
    def full(*args, **options):
        raise OSError(28, "No space left on device")

    model, before = famm.load(saved), saved.read_bytes()
    monkeypatch.setattr(np.lib.format, "write_array", full)
    with pytest.raises(famm.DataError, match="No space"):
        model.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.skipif(not hasattr(os, "O_TMPFILE"), reason="Only Linux has files without a name.")
def test_a_process_that_dies_while_saving_leaves_no_file(saved):
    script = (
        "import os, sys, numpy, famm_core; model = famm_core.load(sys.argv[1]); "
        "numpy.lib.format.write_array = lambda *_, **__: os._exit(9); model.save(sys.argv[1])"
    )
    before = saved.read_bytes()
    assert subprocess.run([sys.executable, "-c", script, saved], check=False).returncode == 9
    assert list(saved.parent.iterdir()) == [saved]
    assert saved.read_bytes() == before


@pytest.mark.parametrize("missing", ["O_TMPFILE", "link"])
def test_saving_works_without_unnamed_files(saved, tmp_path, monkeypatch, missing):
    def refuse(*args, **options):
        raise OSError(1, "Operation not permitted")

    def interrupt(*args, **options):
        raise KeyboardInterrupt

    model = famm.load(saved)
    if missing == "link":
        monkeypatch.setattr(os, "link", refuse)
    else:
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)
    model.save(tmp_path / "m")
    monkeypatch.setattr(np.lib.format, "write_array", interrupt)
    with pytest.raises(KeyboardInterrupt):
        model.save(tmp_path / "other")
    assert list(tmp_path.iterdir()) == [tmp_path / "m"]
    assert famm.load(tmp_path / "m").sigma2 == model.sigma2
