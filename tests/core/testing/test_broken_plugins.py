"""Each check of the kit fails on a plugin with just that fault."""

import attrs
import numpy as np
import pytest

import famm_core as famm
from famm_core import testing
from famm_core.extend import PointMargin, TensorTerm
from famm_plugins.families import Poisson
from famm_plugins.solvers import Dense


@attrs.frozen(eq=False)
class FaultyBasis:
    fault: str
    held: object = None

    def bind(self, x):
        return self

    @property
    def penalty(self):
        faults = {"penalty": np.triu(np.ones((2, 2))), "rank": np.diag([1, 1e-11]), "shapes": np.eye(3)}
        return faults.get(self.fault, np.eye(2))

    def evaluate(self, x):
        return np.column_stack([np.ones(len(x)), x - x.mean() * (self.fault == "subsets")])


@attrs.frozen
class FaultyPenalty:
    fault: str
    held: object = None

    def weights(self, eigenvalues):
        return [eigenvalues[0] - (self.fault == "weights")]


@attrs.frozen
class FaultyLimits:
    fault: str
    held: object = None
    variables = ()

    def contains(self, s, t, data):
        return s < t - t.mean() * (self.fault == "subsets")


@attrs.frozen
class FaultyMargin(PointMargin):
    fault: str
    held: object

    def rows(self, data):
        u = data.numbers("u")
        t = data.t[:1] if self.fault == "points" else data.t
        return ((u - u.mean() * (self.fault == "subsets"))[:, None] * t)[..., None]

    def basis_at(self, coordinates):
        return np.ones((1, 1 + (self.fault == "fits")))


@attrs.frozen
class FaultyTerm(TensorTerm):
    fault: str
    held: object = None
    covariates = ("u",)

    def blocks(self, data, context):
        return [self.block(FaultyMargin(self.fault, self.held), context)]


@attrs.frozen
class FaultyFamily(Poisson):
    fault: str = ""
    held: object = None

    def mean_slope(self, eta):
        return super().mean_slope(eta) * (1 + (self.fault == "link"))

    def unit_deviance(self, y, mean):
        return super().unit_deviance(y, mean) * (1 + (self.fault == "deviance"))


@attrs.frozen
class FaultySolver(Dense):
    fault: str
    held: object = None

    def prepare(self, system):
        factorise = super().prepare(system)
        return lambda smoothing: factorise(1.01 * smoothing)


KITS = {
    FaultyBasis: testing.basis_checks,
    FaultyPenalty: testing.penalty_checks,
    FaultyLimits: testing.limits_checks,
    FaultyTerm: testing.term_checks,
    FaultyFamily: testing.family_checks,
    FaultySolver: testing.solver_checks,
}
FAULTS = [(kind, check.__name__.lstrip("_")) for kind, kit in KITS.items() for check in kit(kind(fault=""))]


def fails(check):
    try:
        check()
    except (AssertionError, famm.PluginError):
        return True
    return False


@pytest.mark.parametrize(("kind", "fault"), FAULTS)
def test_only_the_check_of_the_fault_fails(kind, fault):
    checks = KITS[kind](kind(fault=fault, held=len if fault == "saving" else None))
    assert [check.__name__.lstrip("_") for check in checks if fails(check)] == [fault]
