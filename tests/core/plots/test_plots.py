import io

import numpy as np
import pytest
from matplotlib import pyplot
from support.studies import study

import famm_core as famm
from famm_core.plots.diagnostics import residual_moments

pytestmark = pytest.mark.filterwarnings("ignore::famm_core.ModelWarning")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def model():
    return famm.fit("Y ~ u + re(g)", study(gaps=0.1))


def panels(figure):
    return [ax for ax in figure.axes if ax.get_title("left")]


@pytest.mark.parametrize(
    ("term", "count"),
    [
        ("c(b)", 1),
        ("b", 2),
        ("u:v", 1),
        ("c(s(z))", 1),
        ("s(z, by=a)", 2),
        ("s(z, by=u)", 1),
        ("te(z, v)", 3),
        ("c(te(z, v))", 1),
        ("W", 1),
        ("s(W)", 1),
        ("ff(X)", 1),
        ("sff(X)", 3),
        ("ffpc(X)", 1),
        ("re(g, u)", 1),
        ("c(re(g))", 1),
        ('s(g, bs="re")', 1),
        ("pcre(g)", 1),
    ],
)
def test_each_shape_of_effect_has_its_panels_and_its_check(term, count):
    model = famm.fit(f"Y ~ {term}", study())
    assert len(panels(model.plot(model.edf.index[-1]))) == count
    assert len(panels(model.check())) == 6


def test_a_curve_and_its_band_are_those_of_coef(model):
    figure, ax = pyplot.subplots()
    assert model.plot("u", ax=ax, level=0.8) is figure
    table = model.coef("u", level=0.8)
    np.testing.assert_allclose(ax.lines[0].get_xydata(), table[["t", "estimate"]])
    edge = ax.collections[0].get_paths()[0].vertices[:, 1]
    np.testing.assert_allclose([edge.min(), edge.max()], [table.lower.min(), table.upper.max()])


def test_a_historical_surface_is_centred_and_masked():
    mesh = famm.fit('Y ~ ff(W, limits="s<=t")', study()).plot("W").axes[0].collections[0]
    assert mesh.norm.vmin == -mesh.norm.vmax
    unused = np.ma.getmaskarray(mesh.get_array())
    assert unused[np.tril_indices(24, -1)].all() and not unused[np.triu_indices(24, 1)].any()


def test_many_levels_are_sampled_and_say_so():
    ax = famm.fit("Y ~ re(g)", study(groups=200, per_group=2)).plot("g").axes[0]
    assert len(ax.lines) == 150 + 1
    assert "150 of 200" in ax.texts[0].get_text()


def test_levels_stay_text():
    data = study(groups=3)
    data["g"] = np.array(["_hidden", r"$\nonsense{$", "<script>"])[
        np.unique(data["g"], return_inverse=True)[1]
    ]
    figure = famm.fit("Y ~ re(g)", data).plot("g")
    figure.savefig(io.BytesIO())
    labels = [text.get_text() for text in figure.axes[0].get_legend().get_texts()]
    assert len(labels) == 3 and "_hidden" in labels


def test_fitted_curves_are_those_of_the_model(model):
    for ax, row in zip(model.plot_fitted([7, 2]).axes, [7, 2], strict=True):
        np.testing.assert_allclose(ax.lines[1].get_ydata(), np.asarray(model.fitted())[row])


def test_irregular_counts_are_drawn_on_their_own_points():
    rng = np.random.default_rng(0)
    curve = np.repeat(np.arange(40), rng.integers(1, 9, 40))
    t = rng.uniform(10, 20, len(curve))
    model = famm.fit("Y ~ 1", {"Y": famm.Curves.from_long(curve, t, rng.poisson(t / 4))}, family="poisson")
    np.testing.assert_allclose(model.plot_fitted(3).axes[0].lines[1].get_xdata(), np.sort(t[curve == 3]))
    assert len(panels(model.check())) == 6


def test_residual_moments_are_the_samples_on_a_full_grid():
    values = np.random.default_rng(0).normal(size=(30, 6)).cumsum(axis=1)
    mean, covariance, correlation = residual_moments(values, np.tile(np.arange(6), (30, 1)), 6)
    np.testing.assert_allclose(mean, values.mean(axis=0))
    np.testing.assert_allclose(covariance, np.cov(values.T, bias=True))
    np.testing.assert_allclose(correlation, np.corrcoef(values.T))


def test_mistakes_are_named(model):
    with pytest.raises(famm.ModelError, match="3 panels"):
        model.plot(ax=pyplot.subplots()[1])
    with pytest.raises(famm.ModelError, match="matplotlib Axes"):
        model.check(ax="left")
    with pytest.raises(famm.DataError, match="no curve 99"):
        model.plot_fitted(99)
