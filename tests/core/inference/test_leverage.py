"""CL2 for many clusters at once, against eigendecompositions."""

import numpy as np
import pytest
from support.studies import study

import famm_core as famm
from famm_core.inference import leverage
from famm_core.inference.inflation import inflation, inflation_by_lanczos


def test_lanczos_finds_large_leverages_among_small_ones():
    rng = np.random.default_rng(0)
    leverages = rng.uniform(0, 1e-3, size=(5, 40))
    leverages[1, :4], leverages[2, :2], leverages[3] = (
        1 - np.logspace(-1, -6, 4),
        (1, 0.5),
        rng.uniform(size=40),
    )
    vectors, pulled = np.linalg.qr(rng.normal(size=(5, 40, 40)))[0], rng.normal(size=(5, 40))
    hat, pulled[4] = vectors * leverages[:, None] @ vectors.transpose(0, 2, 1), 0
    for steps, finished in ((20, [True, True, True, False, True]), (50, [True] * 5)):
        found, converged = inflation_by_lanczos(lambda v: (hat @ v[..., None])[..., 0], pulled, steps)
        assert converged.tolist() == finished
        np.testing.assert_allclose(found[converged], inflation(hat, pulled)[converged], rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(
    ("terms", "cluster", "gaps"),
    [
        ("u + s(z, k=4)", None, 0),
        ("u + re(g) + re(g, u)", "g", 0),
        ("u + re(g) + re(b)", "g", 0.2),
        ("lone + re(g)", "g", 0),
    ],
)
def test_clusters_in_batches_equal_clusters_one_by_one(terms, cluster, gaps, monkeypatch):
    data = study(groups=30, per_group=3, points=20, gaps=gaps)
    data["lone"] = (data["g"] == "g003").astype(float)

    def covariance():
        with pytest.warns(famm.ModelWarning) if "lone" in terms else np.errstate():
            return famm.fit(f"Y ~ {terms}", data, cov="cl2", cluster=cluster, sp=0.1)._fit.covariance.fixed

    found = covariance()
    monkeypatch.setattr(leverage, "_SPARE_STEPS", 2)
    with_few_steps = covariance()
    monkeypatch.setattr(leverage, "_FEWEST_ALIKE", np.inf)
    expected = covariance()
    for each in (found, with_few_steps):
        np.testing.assert_allclose(each, expected, atol=1e-8 * np.abs(expected).max())
