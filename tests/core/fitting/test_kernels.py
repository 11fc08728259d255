"""The shortcuts to each curve's ψ'Wψ, against the plain sum over its points."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

import famm_core as famm
from famm_core.fitting.kernels import ProductTable

T = np.linspace(0, 1, 600)
SPLINES = BSpline.design_matrix(T, np.arange(-3, 31) / 27, 3).toarray()


def plain(psi, weights):
    return (psi.T * weights[:, None]) @ psi


def test_stretches_are_differences_of_running_sums():
    used = np.ones((5, len(T)), bool)
    used[1, :50] = used[2, -1] = used[3, 100:300] = used[3, 302:400] = False
    used[4] = np.arange(len(T)) == 500
    found, expected = ProductTable(SPLINES, 5).over_stretches(used), plain(SPLINES, used)
    np.testing.assert_allclose(found, expected, atol=1e-12)
    np.testing.assert_array_equal(found == 0, expected == 0)


@pytest.mark.parametrize("smooth", [True, False])
def test_the_table_is_compressed_only_where_that_is_exact(smooth):
    rng = np.random.default_rng(0)
    psi = SPLINES @ rng.normal(size=(30, 30)) if smooth else rng.normal(size=SPLINES.shape)
    sizes, weights = np.logspace(-6, 6, 30), rng.uniform(size=(4, len(T)))
    table = ProductTable(psi * sizes, curves=10**6)
    np.testing.assert_allclose(
        table.weighted(weights) / np.outer(sizes, sizes), plain(psi, weights), atol=1e-10
    )
    assert (table._factors[1] is not None) == smooth


def test_a_fit_with_long_gaps_is_the_fit_that_gives_those_points_no_weight():
    rng = np.random.default_rng(0)
    u, gaps = rng.normal(size=20), np.abs(T - rng.uniform(size=(20, 1))) < 0.1
    y, weights = np.outer(u, np.sin(3 * T)) + rng.normal(size=gaps.shape), 1 + rng.uniform(size=20)
    found = famm.fit("Y ~ u", {"Y": np.where(gaps, np.nan, y), "u": u}, grid=T, weights=weights, sp=1.0)
    expected = famm.fit("Y ~ u", {"Y": y, "u": u}, grid=T, weights=weights[:, None] * ~gaps, sp=1.0)
    np.testing.assert_allclose(found.coef("u")[["estimate", "se"]], expected.coef("u")[["estimate", "se"]])
    assert found.reml == pytest.approx(expected.reml)
