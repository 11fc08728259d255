import numpy as np
import pytest
from support.studies import study

import famm


def test_summary_agrees_with_the_residuals():
    data = study(gaps=0.1)
    model = famm.fit("Y ~ u + s(z) + b + re(g)", data, grid=data["t"])
    summary, points = model.summary(), model.to_frame()
    r, y = points["residual"].to_numpy(), points["observed"].to_numpy()
    same = np.diff(points["curve"]) == 0
    assert summary.explained == pytest.approx(1 - r @ r / len(y) / y.var())
    assert summary.lag_one_correlation == pytest.approx(
        np.corrcoef(r[1:][same], r[:-1][same])[0, 1], abs=1e-3
    )
    assert summary.variance_components["sd"]["residual"] == pytest.approx(0.3, rel=0.1)
    assert (summary.terms["p_value"].iloc[1:3] < 1e-6).all()
    assert "too narrow" not in str(summary)
    assert model.bic > model.aic > len(r) * (np.log(2 * np.pi * np.mean(r**2)) + 1) + 2 * model.edf.sum()


def test_advice_is_given_until_a_remedy_is_used():
    data = study()
    assert "too narrow" in str(famm.fit("Y ~ u", data, grid=data["t"]).summary())
    assert "too narrow" not in str(famm.fit("Y ~ u", data, grid=data["t"], cov="cluster").summary())
