import attrs
import numpy as np
import pytest

import famm_core as famm
from famm_core import testing


@attrs.frozen(eq=False)
class BadBasis:
    penalty: np.ndarray = attrs.Factory(lambda: np.triu(np.ones((2, 2))))
    closure: object = len

    def bind(self, x):
        return self

    def evaluate(self, x):
        return (x - x.mean())[:, None]


@attrs.frozen
class BadPenalty:
    closure: object = len

    def weights(self, eigenvalues):
        return [-eigenvalues[0]]


@attrs.frozen
class BadLimits:
    closure: object = len

    def contains(self, s, t, data):
        return s < t - t.mean()


class BadSolver:
    def estimate(self, layout):
        return famm.default_registry().create("solver", "dense").estimate(layout)

    def prepare(self, system):
        factorise = famm.default_registry().create("solver", "dense").prepare(system)
        return lambda smoothing: factorise(1.01 * smoothing)


@pytest.mark.parametrize(
    "check",
    testing.basis_checks(BadBasis())
    + testing.penalty_checks(BadPenalty())
    + testing.limits_checks(BadLimits())
    + testing.solver_checks(BadSolver()),
)
def test_each_check_can_fail(check):
    with pytest.raises((AssertionError, famm.PluginError)):
        check()
