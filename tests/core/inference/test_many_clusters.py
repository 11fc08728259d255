"""The short cuts that large studies take, against the full computations."""

import attrs
import numpy as np
import pytest

import famm_core as famm
from famm_core.arrays import eigh_by_blocks
from famm_core.inference.population import influence, local_design, sweep

T = np.linspace(0, 1, 14)


@pytest.fixture(scope="module")
def cohort():
    """1,100 people with two visits. Four are of a rare kind, and only five changed their dose."""
    rng, g = np.random.default_rng(0), np.repeat(np.arange(1100), 2)
    dose = rng.normal(size=1100)[g] + 3.0 * ((g >= 1095) & (np.arange(2200) % 2 == 1))
    Y = 30 * rng.normal(size=(1100, 3))[g] @ np.cos(np.outer(np.arange(3), T)) + rng.normal(
        size=(2200, len(T))
    )
    return {"Y": Y, "g": g, "rare": 1.0 * (g < 4), "dose": dose, "x": rng.normal(size=2200)}


def bands(data, formula="Y ~ rare + dose + x + re(g)"):
    model = famm.autofit(formula, data, sp=1e-3)
    return np.array([model.coef(term)[["se", "upper"]] for term in ("rare", "dose", "x")])


def test_slight_leverages_change_no_error_by_half_a_percent(cohort, monkeypatch):
    quick = bands(cohort)
    monkeypatch.setattr(influence, "_MANY_CLUSTERS", np.inf)
    exact = bands(cohort)
    assert 0 < np.abs(quick[..., 0] / exact[..., 0] - 1).max() < 0.005


def test_pooled_leverages_give_the_same_degrees_of_freedom(cohort, monkeypatch):
    pooled = bands(cohort)
    monkeypatch.setattr(local_design, "_MOST_CLUSTERS", 5000)
    np.testing.assert_allclose((pooled[..., 1] - bands(cohort)[..., 1]) / pooled[..., 0], 0, atol=0.005)


@pytest.mark.parametrize("gaps", [False, True])
def test_clusters_may_be_taken_in_pieces_or_read_again(cohort, gaps, monkeypatch):
    data = {name: values[np.r_[0:300, 2100:2200]] for name, values in cohort.items()}
    data["Y"][::9, 3] = np.nan if gaps else 0
    whole = bands(data)
    monkeypatch.setattr(influence, "_CELLS_IN_CACHE", 1)
    np.testing.assert_allclose(bands(data), whole, rtol=1e-4)
    monkeypatch.setattr(sweep, "_KEPT_CELLS", 0)
    np.testing.assert_allclose(bands(data), whole, rtol=1e-4)


@pytest.mark.parametrize(
    ("shape", "columns"), [(lambda z: np.sin(5 * z), 15), (lambda z: np.sin(40 * z**2), 31)]
)
def test_precise_data_get_the_covariate_margin_that_the_shape_needs(shape, columns):
    rng = np.random.default_rng(1)
    z = rng.uniform(size=3000)
    truth = np.outer(shape(z), 1 + T)
    model = famm.autofit('Y ~ s(z, bs="ps")', {"Y": truth + 0.05 * rng.normal(size=truth.shape), "z": z})
    found = int(model.plan.terms["shape"].iloc[1].split()[0])
    assert found == columns if columns == 15 else found >= columns
    lower, upper = model.predict({"z": z[:300]}).interval()
    assert np.mean((lower <= truth[:300]) & (truth[:300] <= upper)) > 0.9


def test_a_basis_with_a_size_of_its_own_stays_whole():
    @attrs.frozen
    class Fifty:
        def bind(self, x):
            return famm.default_registry().create("basis", "ps", k=50).bind(x)

    registry = famm.Registry()
    registry.add("basis", "fifty", Fifty)
    rng = np.random.default_rng(2)
    data = {"Y": rng.normal(size=(30, 80)), "x": rng.normal(size=30)}
    model = famm.autofit("Y ~ x", data, t_basis="fifty", registry=registry)
    assert model.plan.terms.loc["x", "coefficients"] == 50


def test_a_band_is_wide_in_a_stretch_without_points():
    rng, t = np.random.default_rng(3), np.r_[np.linspace(0, 0.4, 60), np.linspace(0.6, 1, 60)]
    x = rng.normal(size=40)
    data = {"Y": np.outer(x, np.sin(25 * t)) + rng.normal(size=(40, 120)), "x": x}
    inside, outside = famm.autofit("Y ~ x", data, grid=t).coef("x", t=[0.5, 0.2])["se"]
    assert inside > 3 * outside


def test_eigenvectors_by_blocks_are_those_of_the_whole():
    rng = np.random.default_rng(4)
    blocks, root = rng.integers(9, size=70), rng.normal(size=(70, 70))
    for matrix in (
        (root + root.T) * (blocks[:, None] == blocks),
        root + root.T,
        np.eye(70, k=1) + np.eye(70, k=-1),
    ):
        values, vectors = eigh_by_blocks(matrix)
        np.testing.assert_allclose(vectors * values @ vectors.T, matrix, atol=1e-10)
        np.testing.assert_allclose(vectors.T @ vectors, np.eye(70), atol=1e-10)
