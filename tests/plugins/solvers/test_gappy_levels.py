"""Levels whose curves have gaps, kept in factored form, against the multiplied-out design."""

import numpy as np
import pytest
from support.algebra import multiplied_out
from support.studies import study

import famm_core as famm
from famm_core.data import frame
from famm_core.protocols.solver import factorise
from famm_plugins.solvers import borders, gappy_levels
from famm_plugins.solvers.dense import Dense

DESIGNS = {
    "one tensor": "u + s(z, k=4) + re(g)",
    "two tensors": "s(z, k=4) + s(v, k=4, t_basis=5) + c(s(u, k=4)) + re(g)",
    "slopes": "u + s(z, k=4) + re(g) + re(g, u)",
    "correlated": "s(z, k=4) + (u | g)",
    "historical": 's(z, k=4) + ff(W, limits="s<t", k=4) + re(g)',
    "crossed": "te(z, v, k=3) + re(g) + re(b)",
}


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(frame, "BATCH_CELLS", 20_000)
    monkeypatch.setattr(gappy_levels, "_FEWEST_LEVELS", 1)
    monkeypatch.setattr(gappy_levels, "_LEVELS_AT_ONCE", 7)
    monkeypatch.setattr(borders, "_SLAB_CELLS", 1)


def fitted(design, solver="blocked"):
    """Fit levels of each sort: one curve, two with the same covariates or with others, with and without gaps."""
    data = study(2, groups=40, per_group=3, points=12, gaps=0.15)
    data["g"] = np.r_[np.arange(90), np.arange(30)].astype(str)
    for name in "uzv":
        data[name][90:105] = data[name][:15]
    options = {"t_basis": {"k": 4}, "intercept_basis": {"k": 6}, "weights": 0.5 + data["v"], "sp": 2.0}
    return famm.fit(f"Y ~ {DESIGNS[design]}", data, grid=data["t"], solver=solver, **options), data


@pytest.mark.parametrize("design", DESIGNS)
def test_factored_levels_equal_dense_algebra(design, monkeypatch):
    model, data = fitted(design)
    found = model._fit.solution.factorisation
    system, size = found.system, found.system.layout.size
    assert system.cross(1, 0).by_curve is not None or design == "historical"
    assert len(gappy_levels.factored_levels(system, 1)) > 40 or design in ("historical", "crossed")

    monkeypatch.setattr(frame, "BATCH_CELLS", 1 << 20)
    X, _ = multiplied_out(model)
    weights = (0.5 + data["v"])[np.nonzero(~np.isnan(data["Y"]))[0]]
    np.testing.assert_allclose(system.gram(), X.T * weights @ X, atol=1e-9)

    expected = factorise(Dense(), system, found.smoothing)
    assert found.log_determinant() == pytest.approx(expected.log_determinant(), abs=1e-7)
    assert found.explained() == pytest.approx(expected.explained(), rel=1e-9)
    for name in ("sizes", "traces", "size_products", "trace_products"):
        np.testing.assert_allclose(
            *(getattr(each.derivatives(), name) for each in (found, expected)), atol=1e-7
        )
    rng = np.random.default_rng(0)
    cross, over_levels = system.cross(0, 1), rng.normal(size=(90, 2))
    np.testing.assert_allclose(
        cross.explicit_totals(slice(1, 3), over_levels)[0],
        np.einsum("mca,ma->ca", cross.explicit[:, :, 1:3], over_levels[cross.explicit_levels[1]]),
        atol=1e-9,
    )
    right, levels = rng.normal(size=(size, 3)), rng.integers(90, size=40)
    values = rng.normal(size=(40, system.parts[1].width))
    for result in (
        lambda each: each.solve(right),
        lambda each: each.inverse_blocks(1, levels, 1, np.sort(levels)),
        lambda each: each.from_reduced(each.reduced(1, levels, values)),
    ):
        np.testing.assert_allclose(result(found), result(expected), atol=1e-7)


def test_factored_statistics_read_like_sums_and_are_saved_whole(tmp_path):
    model, _ = fitted("one tensor")
    model.save(tmp_path / "model.famm")
    loaded = famm.load(tmp_path / "model.famm")
    system = loaded._fit.solution.factorisation.system
    sums, cross = system.statistics.explicit["1,0"], model._fit.solution.factorisation.system.cross(0, 1)
    np.testing.assert_array_equal(sums.keys, cross.explicit_levels[1])
    np.testing.assert_array_equal(sums.values, cross.explicit.transpose(0, 2, 1))
    np.testing.assert_allclose(loaded.coef("re(g)")["se"], model.coef("re(g)")["se"], rtol=1e-9)
