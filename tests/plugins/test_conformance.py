"""Every built-in passes the conformance kit."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import famm_core as famm
from famm_core import testing

REGISTRY = famm.Registry()
GRID = np.linspace(0, 1, 30)
KITS = {
    "basis": testing.basis_checks,
    "penalty": testing.penalty_checks,
    "limits": testing.limits_checks,
    "solver": testing.solver_checks,
    "family": testing.family_checks,
    "noise": testing.noise_checks,
    "term": testing.term_checks,
}
ARGUMENTS = {
    ("basis", "fpc"): [np.cos(np.pi * np.outer(GRID, range(3))), GRID, [3, 2, 1]],
    ("limits", "window"): [0, 0.3],
    ("limits", "between"): [0, "z"],
    ("term", "|"): ["g", ["z"]],
    ("term", "poly"): ["z", 2],
    ("term", "c"): [REGISTRY.create("term", "s", "z")],
    **{("term", name): ["u", "h"] for name in (":", "linear")},
    **{("term", name): ["z", "u"] for name in ("s", "te", "ti")},
    **{("term", name): ["X"] for name in ("ff", "sff", "ffpc", "sffpc")},
    **{("term", name): ["g"] for name in ("re", "pcre")},
}
BUILT_IN = [
    (kind, name)
    for kind in KITS
    for name, entry in REGISTRY.entries(kind).items()
    if entry.distribution == "famm"
]


@pytest.mark.filterwarnings("ignore:.*the interaction alone")
@pytest.mark.parametrize(("kind", "name"), BUILT_IN)
def test_built_in(kind, name):
    made = REGISTRY.create(kind, name, *ARGUMENTS.get((kind, name), ()))
    for check in KITS[kind](made[0] if isinstance(made, list) else made):
        check()


T = np.linspace(0, 1, 20)


@pytest.mark.parametrize(
    ("term", "truth"),
    [
        ((":", "u"), lambda data: np.outer(data["u"], T**2)),
        (("s", "z"), lambda data: np.sin(3 * data["z"][:, None] + T)),
        (("ff", "X"), lambda data: np.outer(integrate.simpson(data["X"] * T, x=T), 1 + T)),
    ],
)
def test_terms_recover_a_planted_effect(term, truth):
    testing.term_checks(REGISTRY.create("term", *term), truth=truth)[-1]()


@pytest.mark.parametrize("name", ["csv", "xlsx", "parquet", "numpy"])
def test_readers(name, tmp_path):
    expected = {
        "g": ["a", "ü", "c"],
        "u": [1.5, -2, 3],
        "Y": np.array([[1.0, 2, 3], [4, np.nan, 6], [7, 8, 9]]),
    }
    table = pd.DataFrame(
        {"g": expected["g"], "u": expected["u"]} | {f"Y_{j + 1}": expected["Y"][:, j] for j in range(3)}
    )
    path = tmp_path / f"sample.{'npz' if name == 'numpy' else name}"
    if name == "numpy":
        np.savez(path, **expected)
    else:
        pytest.importorskip({"csv": "csv", "xlsx": "openpyxl", "parquet": "pyarrow"}[name])
        getattr(table, f"to_{'excel' if name == 'xlsx' else name}")(path, index=False)
    for check in testing.reader_checks(REGISTRY.create("reader", name), path, expected):
        check()
