import numpy as np
import pytest
from support.studies import study, waves

import famm_core as famm
from famm_core.inference.basis_size import basis_table
from famm_core.inference.residual_sample import Sample


def flagged(formula, data, **options):
    table = basis_table(Sample.of(famm.fit(formula, data, **options)._fit))
    return set(table.loc[table.verdict == "pattern left", ["term", "along"]].itertuples(False, None))


def with_effect(effect, seed=0):
    data = study(seed, per_group=20, points=40)
    data["Y"] = effect(data) + 0.3 * np.random.default_rng([seed, 1]).normal(size=data["Y"].shape)
    return data


def test_a_small_t_margin_is_found_and_a_larger_one_passes():
    data = with_effect(lambda d: np.outer(d["u"], np.sin(18 * d["t"])))
    assert flagged("Y ~ u + v", data) == {("u", "t")}
    assert flagged("Y ~ u + v", data, t_basis={"k": 20}) == set()


def test_a_small_covariate_margin_is_found():
    data = with_effect(lambda d: np.outer(np.sin(18 * d["z"]), 1 + d["t"]))
    assert [along for _, along in flagged("Y ~ s(z, k=5)", data)] == ["z"]
    assert flagged("Y ~ s(z, k=20)", data) == set()


@pytest.mark.parametrize(("rank", "expected"), [(2, set()), (10, {("re(g)", "t")})])
def test_rough_random_curves_are_found(rank, expected):
    def effect(d):
        return waves(np.random.default_rng(5), 8, d["t"], rank)[np.unique(d["g"], return_inverse=True)[1]]

    assert flagged("Y ~ re(g)", with_effect(effect)) == expected


def test_correlated_residuals_raise_few_alarms():
    p_values = []
    for seed in range(30):
        data = study(seed)
        data["Y"] = np.random.default_rng([seed, 2]).normal(size=data["Y"].shape).cumsum(axis=1)
        p_values += list(basis_table(Sample.of(famm.fit("Y ~ u + s(z)", data)._fit)).p_value.dropna())
    assert len(p_values) >= 90 and np.mean(np.array(p_values) < 0.05) < 0.1
