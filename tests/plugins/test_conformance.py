import importlib.util

import pytest

import famm_core as famm
from famm_core import testing

REGISTRY = famm.Registry()
TERMS = {"s": ["z"], "re": ["g"], "ff": ["X"], "te": ["z", "u"]}


def checks(kind, kit, skip=()):
    return [
        pytest.param(check, id=f"{name}{check.__name__}")
        for name, entry in REGISTRY.entries(kind).items()
        if entry.distribution == "famm" and name not in skip
        for check in kit(entry.factory())
    ]


@pytest.mark.parametrize(
    "check",
    checks("penalty", testing.penalty_checks)
    + checks("solver", testing.solver_checks, [] if importlib.util.find_spec("sksparse") else ["cholmod"]),
)
def test_penalties_and_solvers(check):
    check()


@pytest.mark.parametrize("name", [name for name in REGISTRY.entries("basis") if name != "fpc"])
def test_bases(name):
    for check in testing.basis_checks(REGISTRY.create("basis", name)):
        check()


@pytest.mark.parametrize("name", REGISTRY.entries("family"))
def test_families(name):
    for check in testing.family_checks(REGISTRY.create("family", name)):
        check()


@pytest.mark.parametrize("name", TERMS)
def test_terms(name):
    made = REGISTRY.create("term", name, *TERMS[name])
    for check in testing.term_checks(made[0] if isinstance(made, list) else made):
        check()
