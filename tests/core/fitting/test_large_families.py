"""The shortcuts that families take on many points give the fit of the plain way."""

import attrs
import numpy as np
import pytest
from scipy import special
from support.algebra import assert_same_fit, multiplied_out

import famm_core as famm
from famm_core.design.rows import Rows
from famm_core.fitting import by_point, pieces, sampled_start
from famm_plugins.families import Binomial

FORMULA = 'Y ~ u + s(z, bs="ps", k=4) + c(v)'
BASES = {"t_basis": 6, "intercept_basis": 9}


def curves(family, n=900):
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 12)
    data = {"u": rng.normal(size=n), "z": rng.uniform(size=n), "v": rng.normal(size=n)}
    eta = np.sin(5 * t) + np.outer(data["u"], t**2) / 2 + np.sin(4 * data["z"][:, None] - 2 * t)
    y = rng.uniform(size=eta.shape) < special.expit(eta)
    if family != "binomial":
        y = rng.poisson(np.exp(eta) * rng.gamma(4, 1 / 4, eta.shape))
    return data | {"Y": np.where(rng.uniform(size=eta.shape) < 0.1, np.nan, y)}


@pytest.fixture
def sample_always(monkeypatch):
    """Give the function that turns sampling on, and the list of whether each start then came from a sample."""
    used, step_from = [], sampled_start._step_from

    def recorded(*arguments):
        used.append((scheme := step_from(*arguments)) is not None)
        return scheme

    def turn_on():
        monkeypatch.setattr(sampled_start, "_is_worth_sampling", lambda problem: True)
        monkeypatch.setattr(sampled_start, "_step_from", recorded)
        return used

    return turn_on


@pytest.mark.parametrize("family", ["binomial", "negative_binomial"])
def test_a_start_from_a_sample_and_small_pieces_end_at_the_same_fit(family, sample_always, monkeypatch):
    data = curves(family)
    options = BASES | {"family": family, "offset": data["v"] / 10}
    plain, used = famm.fit(FORMULA, data, **options), sample_always()
    monkeypatch.setattr(pieces, "PIECE", 3000)
    assert_same_fit(plain, famm.fit(FORMULA, data, **options), tolerance=0.02)
    assert used == [True]


@pytest.mark.parametrize("sampled_events", [None, 0.0])
def test_a_sample_that_lacks_a_level_or_its_events_is_set_aside(sample_always, sampled_events):
    data = curves("binomial")
    sampled = np.isin(np.arange(900), np.random.default_rng(0).choice(900, 90, replace=False))
    rare = (np.arange(900) < 60) & (~sampled | (sampled_events is not None))
    data["Y"][rare & sampled] = sampled_events
    data["arm"] = np.where(rare, "rare", "usual")
    plain, used = famm.fit("Y ~ arm", data, family="binomial", **BASES), sample_always()
    assert_same_fit(plain, famm.fit("Y ~ arm", data, family="binomial", **BASES), tolerance=1e-9)
    assert not any(used)


def test_products_by_point_are_those_of_the_design_multiplied_out():
    data = curves("binomial", n=200)
    model = famm.fit(FORMULA, data, **BASES)
    (design, _), observed = multiplied_out(model), ~np.isnan(data["Y"])
    rows, rng = Rows.of(model._fit.design, model._fit.frame), np.random.default_rng(1)
    weights, root = rng.uniform(size=observed.shape) * observed, rng.normal(size=(design.shape[1], 3))
    assert by_point.is_quicker_by_point(rows)
    gram, variances = by_point.gram_by_point(rows, weights), by_point.variances_by_point(rows, root @ root.T)
    np.testing.assert_allclose(gram, design.T * weights[observed] @ design, atol=1e-9)
    np.testing.assert_allclose(variances[observed], np.sum((design @ root) ** 2, axis=1))


def test_a_subclass_with_a_link_of_its_own_does_not_inherit_the_canonical_shortcut():
    @attrs.frozen
    class Probit(Binomial):
        predictor, mean, mean_slope = map(
            staticmethod,
            (Binomial("probit").predictor, Binomial("probit").mean, Binomial("probit").mean_slope),
        )

    data = curves("binomial", n=100)
    assert_same_fit(
        *(famm.fit("Y ~ u", data, family=each, **BASES) for each in (Probit(), Binomial("probit")))
    )
