import tracemalloc

import attrs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from famm_core import Curves, DataError, ModelError, ModelWarning
from famm_plugins.fpca import _moments, fpca
from famm_plugins.quadrature import integration_weights

GRID = np.linspace(0, 1, 40) ** 1.3
NOISE = 0.3


def truth(t):
    return np.sqrt(2) * np.stack([np.sin(2 * np.pi * t), np.cos(2 * np.pi * t)], axis=-1)


def simulate(design, n=300):
    """Give curves with eigenvalues 4 and 1 about the mean 3t, and their scores."""
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(n, 2)) * [2, 1]
    grid = np.linspace(0, 1, 2500) if design == "long" else GRID
    t = rng.uniform(size=(n, 8)) if design == "sparse" else np.tile(grid, (n, 1))
    y = 3 * t + np.einsum("itk,ik->it", truth(t), scores) + NOISE * rng.normal(size=t.shape)
    if design == "sparse":
        return Curves.from_long(np.repeat(np.arange(n), 8), t.ravel(), y.ravel()), scores
    if design == "gappy":
        y[rng.uniform(size=y.shape) < 0.2] = np.nan
    return Curves(y, grid), scores


each_design = pytest.mark.parametrize("design", ["dense", "gappy", "sparse"])


@pytest.mark.parametrize(("design", "n"), [("dense", 500), ("gappy", 500), ("sparse", 3000), ("long", 300)])
def test_a_known_expansion_is_recovered(design, n):
    curves, scores = simulate(design, n)
    result = fpca(curves, npc=2)
    functions, weights = result.eigenfunctions, integration_weights(result.grid, "trapezoid")
    assert len(result.grid) == {"sparse": 201, "long": 1001}.get(design, 40)
    assert_allclose(functions.T * weights @ functions, np.eye(2), atol=1e-10)
    assert_allclose(functions.T * weights @ truth(result.grid), np.eye(2), atol=0.12)
    assert_allclose(result.eigenvalues, scores.var(axis=0), rtol=0.1)
    assert result.noise_variance == pytest.approx(NOISE**2, rel=0.2)
    signal = 3 * result.grid + scores @ truth(result.grid).T
    assert np.mean((result.reconstruct(curves) - signal) ** 2) < NOISE**2 / (1 if design == "sparse" else 5)


def test_unsmoothed_components_are_the_singular_vectors():
    y = simulate("dense")[0].values
    result = fpca(y, grid=GRID, smooth=False, pve=1)
    root = np.sqrt(integration_weights(GRID, "trapezoid"))
    _, singular, vectors = np.linalg.svd((y - y.mean(axis=0)) * root, full_matrices=False)
    assert_allclose(result.eigenvalues, singular**2 / (len(y) - 1))
    assert_allclose(np.abs(result.eigenfunctions), np.abs(vectors / root).T, atol=1e-7)
    assert_allclose(result.reconstruct(y), y, atol=1e-5)
    uncentred = fpca(y, grid=GRID, smooth=False, center=False, npc=1)
    assert uncentred.eigenvalues[0] == pytest.approx(np.linalg.norm(y * root, 2) ** 2 / len(y))


@each_design
def test_scores_are_conditional_expectations_row_by_row(design):
    curves = simulate(design)[0]
    result = fpca(curves)
    scores = result.scores(curves)
    for row in (0, 7):
        points = curves[row].to_long()
        functions = result.eigenfunctions_at(points.t)
        cross = result.eigenvalues[:, None] * functions.T
        covariance = functions @ cross + result.residual_variance * np.eye(len(points))
        deviations = points.value - np.interp(points.t, result.grid, result.mean)
        assert_allclose(scores[row], cross @ np.linalg.solve(covariance, deviations), atol=1e-9)
        assert_allclose(result.scores(curves[row])[0], scores[row], atol=1e-9)
    assert not result.scores(np.full((1, len(result.grid)), np.nan)).any()


@given(design=st.sampled_from(["dense", "gappy", "sparse"]), a=st.integers(-6, 9), b=st.integers(-6, 9))
def test_row_order_and_units_change_nothing(design, a, b):
    curves, value_unit, t_unit = simulate(design, 60)[0], 10.0**a, 10.0**b
    points = curves.to_long()
    other = Curves.from_long(-points.curve, (points.t + 5) * t_unit, (points.value + 100) * value_unit)
    plain, changed = fpca(curves, k=8), fpca(other, k=8)
    assert_allclose(changed.eigenfunctions * np.sqrt(t_unit), plain.eigenfunctions, atol=1e-5)
    assert_allclose(changed.reconstruct(other)[::-1] / value_unit - 100, plain.reconstruct(curves), atol=1e-5)


@each_design
def test_slices_add_up(design, monkeypatch):
    curves = simulate(design, 101)[0]
    whole = fpca(curves).reconstruct(curves)
    monkeypatch.setattr(_moments, "CELLS_AT_ONCE", 2002)
    assert_allclose(fpca(curves).reconstruct(curves), whole, atol=1e-7)


def test_mapped_curves_are_neither_loaded_whole_nor_kept(tmp_path, monkeypatch):
    np.save(tmp_path / "y.npy", simulate("dense", 20_000)[0].values)
    mapped = np.load(tmp_path / "y.npy", mmap_mode="r")
    monkeypatch.setattr(_moments, "CELLS_AT_ONCE", 10_000)
    tracemalloc.start()
    result = fpca(mapped, grid=GRID, k=8)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < mapped.nbytes / 3
    assert sum(np.size(field) for field in attrs.astuple(result)) < 1000


def test_truncation():
    curves = simulate("dense")[0]
    assert [len(fpca(curves, pve=pve).eigenvalues) for pve in (0.5, 0.95)] == [1, 2]
    assert_allclose(fpca(curves, npc=2).explained, [0.8, 0.2], atol=0.04)
    with pytest.warns(ModelWarning, match="npc was reduced from 9"):
        assert len(fpca(curves[:3], npc=9, smooth=False).eigenvalues) == 2


def test_awkward_designs_fit():
    y = simulate("dense")[0].values.copy()
    with pytest.warns(ModelWarning, match="not smoothed"):
        assert fpca(y[:, :3]).noise_variance == 0
    y[:, 20], y[5] = np.nan, np.nan
    assert np.isfinite(fpca(y[:, 18:23]).reconstruct(y[:, 18:23])).all()
    errors = fpca(y, grid=GRID).reconstruct(y)[:, 20] - simulate("dense")[0].values[:, 20]
    assert np.delete(errors, 5).std() < 1.2 * NOISE
    with pytest.raises(DataError, match="smooth=True"):
        fpca(y, smooth=False)


@pytest.mark.parametrize(
    ("values", "options", "error", "message"),
    [
        (np.ones((5, 9)), {}, DataError, "do not vary"),
        (np.tile(np.sin(np.arange(200.0) ** 2), (5, 1)), {}, DataError, "do not vary"),
        (np.arange(9.0)[None], {}, DataError, "at least two"),
        (np.full((5, 9), np.nan), {}, DataError, "no observed"),
        (np.full((5, 9), np.inf), {}, DataError, "infinite"),
        (np.where(np.eye(9), np.arange(9) ** 2 % 5, np.nan), {"center": False}, DataError, "0 pairs"),
        (np.eye(9), {"pve": 99}, ModelError, "pve"),
        (np.eye(9), {"npc": 0}, ModelError, "npc"),
        (np.eye(9), {"k": 500}, ModelError, "k is"),
    ],
)
def test_bad_input_is_named(values, options, error, message):
    with pytest.raises(error, match=message):
        fpca(values, **options)


def test_points_outside_the_grid_are_refused():
    with pytest.raises(DataError, match="point 2 lies outside"):
        fpca(simulate("dense")[0]).scores(Curves([[1, 1]], [0.5, 2]))
