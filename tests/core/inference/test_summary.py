import numpy as np
import pytest
from support.studies import study

import famm_core as famm


def test_summary_agrees_with_the_residuals():
    data = study(gaps=0.1)
    model = famm.fit("Y ~ u + s(z) + b + re(g)", data, grid=data["t"])
    summary, points = model.summary(), model.to_frame()
    r, y, same = points["residual"].to_numpy(), points["observed"].to_numpy(), np.diff(points["curve"]) == 0
    assert summary.explained == pytest.approx(1 - r @ r / len(y) / y.var())
    assert summary.lag_one_correlation == pytest.approx(
        np.corrcoef(r[1:][same], r[:-1][same])[0, 1], abs=1e-3
    )
    assert summary.variance_components["sd"]["Residual"] == pytest.approx(0.3, rel=0.1)
    effects = model.coef("g")["estimate"]
    assert summary.variance_components["sd"]["re(g)"] == pytest.approx(
        np.sqrt(np.mean(effects**2) * 8 / 7), rel=0.02
    )
    assert f"48 curves, {len(y):,} points" in str(summary) and "too narrow" not in str(summary)


def test_advice_is_given_until_a_remedy_is_used():
    assert "too narrow" in str(famm.fit("Y ~ u", study()).summary())
    for remedy in ({"cov": "cluster"}, {"rho": "estimate"}):
        assert "too narrow" not in str(famm.fit("Y ~ u", study(), **remedy).summary())


def test_left_out_curves_and_early_stops_are_stated():
    data = study()
    data["u"][:2] = np.nan
    with pytest.warns(famm.FammWarning):
        text = str(famm.fit("Y ~ u + re(g)", data, max_iterations=1).summary())
    assert "2 curves left out" in text and "DID NOT CONVERGE" in text


def test_names_stay_text():
    data, name = study(), "<script>\x1b[2J"
    summary = famm.fit(
        f"Y ~ `{name}` + k + re(g, by=k)", data | {name: data["u"], "k": np.char.add("<b>", data["a"])}
    ).summary()
    assert "\x1b" not in str(summary)
    assert "<script>" not in summary._repr_html_() and "<b>" not in summary._repr_html_()
    assert "&lt;script&gt;" in summary._repr_html_()


@pytest.mark.parametrize("family", ["poisson", "binomial", "gamma", "heteroscedastic"])
def test_every_kind_of_family(family):
    simulated = famm.simulate(2, groups=10, per_group=3, points=20, family=family, seed=0)
    model = famm.fit(simulated.formula, simulated.data, family=family, cov="cluster")
    assert 0 < model.summary().explained < 1 and np.isfinite(model.aic)
    assert model.cross_validate(2).deviance > 0
    with pytest.warns(famm.ModelWarning, match="no account of robust errors"):
        assert model.test("g").p_value < 0.05


@pytest.mark.parametrize("options", [{"rho": 0.9}, {"family": "heteroscedastic"}])
def test_the_share_explained_is_of_the_curves_whatever_the_noise(options):
    data = study(gaps=0.1)
    model, y = famm.fit("Y ~ u", data, **options), data["Y"]
    share = 1 - np.nansum((y - np.asarray(model.fitted())) ** 2) / np.nansum((y - np.nanmean(y)) ** 2)
    assert model.summary().explained == pytest.approx(share)
