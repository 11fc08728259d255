"""The model multiplied out, for checks by plain dense algebra."""

import importlib.util

import numpy as np
import pytest
from scipy import linalg

from famm_core.data.frame import response_values
from famm_core.design.rows import Rows

needs_cholmod = pytest.mark.skipif(importlib.util.find_spec("sksparse") is None, reason="needs scikit-sparse")
SOLVERS = ["dense", "blocked", "chunked", "cholmod"]


def multiplied_out(model):
    """Give Φ and y at the observed points, by multiplying the design with each unit vector."""
    fit = model._fit
    (batch,) = fit.frame.batches()
    rows = Rows.of(fit.design, batch)
    design = np.column_stack([rows.times(unit)[batch.observed] for unit in np.eye(fit.design.size)])
    return design, response_values(batch)[batch.observed]


def constrained(model):
    """Give an orthonormal basis Z of the constraints' null space, and each Z'SZ."""
    system = model._fit.solution.factorisation.system
    null = linalg.null_space(system.constraint_rows()) if system.constraints else np.eye(system.layout.size)
    return null, [null.T @ penalty.toarray() @ null for penalty in system.penalties]


def assert_same_fit(first, second, tolerance=1e-3, rows=None):
    """Compare predictors in standard errors, and errors relatively. `rows` maps the second's curves to the first's."""
    a, b = first.to_frame(se=True), second.to_frame(se=True)
    if rows is not None:
        b = b.assign(curve=np.asarray(rows)[b["curve"]]).sort_values(["curve", "t"])
    assert first.converged and second.converged
    assert np.abs((a["eta"].to_numpy() - b["eta"].to_numpy()) / a["se"].to_numpy()).max() < tolerance
    np.testing.assert_allclose(a["se"], b["se"], rtol=tolerance)
    assert first.edf.sum() == pytest.approx(second.edf.sum(), rel=tolerance)
