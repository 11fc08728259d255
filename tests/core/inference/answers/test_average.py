"""Window means against t tests, peaks and rates against known truths, and power against its formula."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from support.balanced import T, as_study, bumps, smooth_noise, two_samples

import famm_core as famm


def window_means(curves):
    return integrate.trapezoid(curves[:, 20:41], axis=1) / 20


@pytest.fixture(scope="module")
def paired():
    return famm.autofit(*as_study(*two_samples(True, 10), True), grid=T)


@pytest.mark.parametrize("is_paired", [True, False])
def test_the_mean_is_that_of_a_t_test_of_window_means(is_paired):
    samples = two_samples(is_paired, 10)
    first, second = map(window_means, samples)
    row = famm.autofit(*as_study(*samples, is_paired), grid=T).average("x", between=(20, 40)).iloc[0]
    test = (stats.ttest_rel if is_paired else stats.ttest_ind)(first, second)
    assert row["estimate"] / row["se"] == pytest.approx(test.statistic, rel=0.02)
    np.testing.assert_allclose(row[["lower", "upper"]], test.confidence_interval(), atol=0.06 * row["se"])
    assert np.log(row["p_value"]) == pytest.approx(np.log(test.pvalue), rel=0.06)
    cohen = (first.mean() - second.mean()) / np.sqrt((first.var(ddof=1) + second.var(ddof=1)) / 2)
    assert row["effect_size"] == pytest.approx(cohen, rel=0.01)


def test_the_area_is_the_integral_and_that_of_a_rate_is_the_change(paired):
    fine = np.linspace(20.5, 40.25, 400)
    curve = paired.coef("x", grid=fine)["estimate"].to_numpy()
    area = paired.average("x", between=fine[[0, -1]], kind="area")
    assert area["estimate"].item() == pytest.approx(integrate.trapezoid(curve, fine), rel=2e-3)
    change = paired.average("x", between=fine[[0, -1]], kind="area", derivative=1)
    assert change["estimate"].item() == pytest.approx(curve[-1] - curve[0], abs=5e-3)


@pytest.mark.parametrize("options", [{}, {"cov": "cluster"}, {"cov": "cr2"}])
def test_a_window_of_one_point_is_coef_or_contrast_there(options):
    rng, columns = np.random.default_rng(0), ["estimate", "se", "lower", "upper"]
    z, a, w = rng.uniform(size=60), np.tile(list("uv"), 30), rng.normal(size=(60, 20))
    data = {"Y": rng.normal(size=(60, 20)) + z[:, None], "z": z, "a": a, "W": w}
    model = famm.fit("Y ~ a + s(z) + W", data, **options)
    found = model.average("z", at={"z": [0.2, 0.7]}, between=(4, 4))
    expected = model.coef("z", z=[0.2, 0.7], t=4, with_mean=False)
    np.testing.assert_allclose(found[["z", *columns]], expected[["z", *columns]], rtol=1e-5)
    settings = {"a": "v", "z": 0.3, "W": w[0]}, {"a": "u", "z": 0.6, "W": w[1]}
    expected = model.contrast(*settings, grid=[4])
    np.testing.assert_allclose(
        model.average(*settings, between=(4, 4))[columns], expected[columns], rtol=1e-5
    )
    with pytest.raises(famm.ModelError, match="each value of z"):
        model.average("z")
    with pytest.raises(famm.ModelError, match="own rate of change"):
        model.average(*settings, derivative=1)


def test_peaks_and_troughs_cover_their_truths():
    rng, hits, widths = np.random.default_rng(0), [], []
    for _ in range(25):
        model = famm.autofit("Y ~ 1", {"Y": (bumps(2) + smooth_noise(rng, 20))[:, ::2]}, grid=T[::2])
        for kind, height, time in (("peak", 2, 30), ("trough", -1.8, 72)):
            row = model.average("Intercept", kind=kind).iloc[0]
            hits.append(
                [row["lower"] < height < row["upper"], row["peak_t_lower"] < time < row["peak_t_upper"]]
            )
            widths.append([row["upper"] - row["lower"], row["peak_t_upper"] - row["peak_t_lower"]])
    assert (np.mean(hits, axis=0) >= 0.93).all()
    assert (np.median(widths, axis=0) < [1.4, 12]).all()


@pytest.mark.parametrize(
    "t", [np.linspace(0, 2, 60), 2 * np.linspace(0.1, 1, 60) ** 3], ids=["even", "uneven"]
)
def test_rates_are_those_of_the_true_curve(t):
    rng, x = np.random.default_rng(0), np.tile([0.0, 1.0], 30)
    y = np.outer(x, np.sin(2 * t)) + rng.normal(0, 0.003, (60, 60))
    model = famm.autofit("Y ~ x", {"Y": y, "x": x}, grid=t)
    rate = model.coef("x", derivative=1)
    assert np.median(np.abs(rate["estimate"] - 2 * np.cos(2 * t))) < 0.02
    assert np.mean((rate["lower"] < 2 * np.cos(2 * t)) & (2 * np.cos(2 * t) < rate["upper"])) > 0.8


def test_the_error_of_a_rate_is_that_of_the_subjects_rates():
    y = smooth_noise(np.random.default_rng(0), 12)
    model = famm.autofit("Y ~ 1", {"Y": y}, grid=T, intercept_basis=40, sp=[1e-8])
    expected = stats.sem(np.gradient(y, axis=1))
    np.testing.assert_allclose(model.coef("Intercept", derivative=1)["se"][1:-1], expected[1:-1], rtol=0.03)


def test_surfaces_and_random_effects_have_rates_and_constants_have_none():
    rng = np.random.default_rng(0)
    data = {
        "Y": rng.normal(size=(40, 20)),
        "z": rng.uniform(size=40),
        "u": rng.normal(size=40),
        "g": np.arange(40) % 5,
    }
    data["Y"] += np.outer(data["z"] + data["g"], np.arange(20))
    model = famm.fit("Y ~ s(z) + c(u) + re(g)", data)
    for term in ("z", "g"):
        before, after = (model.coef(term, t=t)["estimate"] for t in (5.99, 6.01))
        np.testing.assert_allclose(
            model.coef(term, t=6, derivative=1)["estimate"], (after - before) / 0.02, atol=1e-4
        )
    with pytest.raises(famm.ModelError, match="constant over t"):
        model.coef("u", derivative=1)


def test_the_power_of_a_mean_is_that_of_the_paired_t_test(paired):
    deviation = np.std(np.subtract(*map(window_means, two_samples(True, 10))), ddof=1)
    counts = np.array([6, 10, 40])
    squares = [np.exp(stats.chi2(9).expect(np.log)), *stats.chi2.ppf([0.025, 0.975], 9)]
    shift = 0.7 * np.sqrt(counts * np.c_[squares] / 9) / deviation
    critical = stats.t.ppf(0.975, counts - 1)
    expected = stats.nct.sf(critical, counts - 1, shift) + stats.nct.sf(critical, counts - 1, -shift)
    found = paired.power("x", groups=counts, effect=0.7, between=(20, 40))
    np.testing.assert_allclose(found[["power", "lower", "upper"]].T, expected, atol=0.01)


def test_pilots_of_seven_do_not_promise_too_much():
    rng, x = np.random.default_rng(0), np.arange(7) % 2
    size = 1.8 * np.sqrt(1 / 3 + 1 / 4)
    studies = rng.normal(size=(50_000, 7)) + size * x
    t_values = stats.ttest_ind(studies[:, x == 1], studies[:, x == 0], axis=1, equal_var=False).statistic
    observed = np.mean(np.abs(t_values) > stats.t.ppf(0.975, 4.45))
    pilots = [famm.fit("y ~ x", {"y": each, "x": x}, cov="cr2") for each in studies[:120]]
    for effect, slack in ((size, 0.08), (None, 0.1)):
        found = pd.concat([each.power("x", groups=7, effect=effect) for each in pilots])
        assert found["power"].mean() == pytest.approx(observed, abs=slack)
        assert np.mean((found["lower"] <= observed) & (observed <= found["upper"])) > 0.88


def test_a_rate_does_not_take_up_the_detail_of_the_mean():
    rng, x = np.random.default_rng(0), np.arange(40) % 2
    peak = 4 * np.exp(-0.5 * ((T - 30) / 2) ** 2)
    noise = smooth_noise(rng, 40) + 0.3 * rng.normal(size=(40, len(T)))
    ripple = 0.03 * np.sin(T * 0.9) * (T > 50)
    rates = [
        famm.autofit("Y ~ x", {"Y": noise + np.outer(x, peak) + shared, "x": x}, grid=T).coef(
            "x", derivative=1
        )
        for shared in (ripple, -ripple)
    ]
    assert np.max(np.abs(rates[0]["estimate"] - rates[1]["estimate"]) / rates[0]["se"]) < 0.3


def test_power_rests_on_the_subjects_whatever_the_fits_errors(paired):
    plain = famm.fit(*as_study(*two_samples(True, 10), True), grid=T, t_basis=20)
    found = [
        each.power("x", groups=20, effect=0.7, between=(20, 40))["power"].item() for each in (plain, paired)
    ]
    assert found[0] == pytest.approx(found[1], abs=0.03)


def test_the_power_of_a_curve_is_that_of_new_studies():
    pilot = famm.autofit(*as_study(*two_samples(False, 60, height=1), False), grid=T)
    studies = (as_study(*two_samples(False, 10, height=1, seed=seed), False) for seed in range(120))
    frozen = {"grid": T, "t_basis": 16, "intercept_basis": 16, "sp": [1e-3] * 2, "cov": "cr2"}
    observed = np.mean([famm.fit(*each, **frozen).test("x").p_value < 0.05 for each in studies])
    assert 0.3 < observed < 0.85
    assert pilot.power("x", groups=20, effect=bumps(1))["power"].item() == pytest.approx(observed, abs=0.1)
    assert pilot.power("x", groups=20, effect=0)["power"].item() == pytest.approx(0.05, abs=0.025)


def test_noise_in_the_pilot_is_not_taken_for_an_effect():
    models = [famm.autofit(*as_study(*two_samples(False, 8, 0, seed), False), grid=T) for seed in range(5)]
    assert np.median([model.power("x", groups=64)["power"].item() for model in models]) < 0.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": [2]}, "from 4 up"),
        ({"groups": []}, "from 4 up"),
        ({"effect": [1, 2]}, "101 finite values"),
    ],
)
def test_mistakes_of_power_are_named(paired, options, message):
    with pytest.raises(famm.FammError, match=message):
        paired.power("x", **options)
