"""The sparse log-determinant against the eigenvalues of the same precision."""

import numpy as np
import pytest
from scipy import linalg
from support.algebra import assert_same_fit
from support.studies import study

import famm_core as famm
from famm_core.fitting import prior
from famm_plugins.correlation import ar1, random_walk

PRECISIONS = {
    "intrinsic": random_walk(120, 1).matrix.toarray(),
    "second order": random_walk(120, 2).matrix.toarray(),
    "proper": ar1(120, 0.6).matrix.toarray(),
    "six pieces": linalg.block_diag(*[random_walk(20, 1).matrix.toarray()] * 6),
}


def fitted(name, term="re(g, precision=Q)", **options):
    data = study(groups=120, per_group=2, points=8) | {"Q": PRECISIONS[name]}
    return famm.fit(f"Y ~ u + {term}", data, t_basis={"k": 4}, intercept_basis={"k": 6}, **options)


@pytest.mark.parametrize("name", PRECISIONS)
@pytest.mark.parametrize("term", ["re(g, precision=Q)", "re(g, z, precision=Q, center=FALSE)"])
def test_factorising_equals_the_spectrum(name, term, monkeypatch):
    placement = fitted(name, term, sp=1.0)._fit.design.placements[-1]
    spectral = prior.prior_of(placement, 120)
    monkeypatch.setattr(prior, "_DENSE_LEVELS", 0)
    factorising = prior.prior_of(placement, 120)
    assert type(spectral) is not type(factorising)
    assert len(spectral.null_space()) == len(factorising.null_space())
    origin = spectral.log_determinant(np.ones(2))[0] - factorising.log_determinant(np.ones(2))[0]
    for rho in ([1, -2], [-3, 4], [9, -8], [12, -25]):
        expected, found = spectral.log_determinant(np.exp(rho)), factorising.log_determinant(np.exp(rho))
        assert found[0] + origin == pytest.approx(expected[0], abs=1e-3)
        np.testing.assert_allclose(found[1], expected[1], atol=1e-3)
        np.testing.assert_allclose(found[2], expected[2], atol=1e-2)


def test_fit_is_the_same_either_way(monkeypatch):
    spectral = fitted("intrinsic")
    monkeypatch.setattr(prior, "_DENSE_LEVELS", 0)
    assert_same_fit(spectral, fitted("intrinsic"))
