"""Every built-in passes the conformance kit."""

import importlib.util

import numpy as np
import pytest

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
    "term": testing.term_checks,
}
ARGUMENTS = {
    ("basis", "fpc"): [np.cos(np.pi * np.outer(GRID, range(3))), GRID, [3, 2, 1]],
    ("limits", "window"): [0, 0.3],
    ("limits", "between"): [0, "z"],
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
    if name == "cholmod" and importlib.util.find_spec("sksparse") is None:
        pytest.skip("needs scikit-sparse")
    made = REGISTRY.create(kind, name, *ARGUMENTS.get((kind, name), ()))
    for check in KITS[kind](made[0] if isinstance(made, list) else made):
        check()
