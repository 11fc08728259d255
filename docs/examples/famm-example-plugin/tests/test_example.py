import numpy as np
import pytest
from famm_example import basis, limits, penalty, solver, term

import famm_core as famm
from famm_core import testing


@pytest.mark.parametrize(
    "check",
    testing.basis_checks(basis.Fourier())
    + testing.penalty_checks(penalty.Isotropic())
    + testing.limits_checks(limits.Future())
    + testing.solver_checks(solver.Bordered())
    + testing.term_checks(term.Peak("X")),
)
def test_conformance(check):
    check()


def test_the_term_in_a_formula(tmp_path):
    data = testing.sample_data()
    model = famm.fit("Y ~ u + peak(X) + re(g)", data, solver="blocked")
    model.save(tmp_path / "model.famm")
    loaded = famm.load(tmp_path / "model.famm")
    np.testing.assert_allclose(loaded.predict(data).se, model.predict(data).se)
    assert "peak(X)" in str(loaded.summary())
    assert loaded.plot("peak(X)").axes
