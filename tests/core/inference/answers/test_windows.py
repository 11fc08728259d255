"""Windows against the band, spm1d, and sign flips and permutations written out by hand."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, stats
from support.balanced import T, as_study, bumps, smooth_noise, two_samples

import famm_core as famm

SPM1D = json.loads((Path(__file__).parent / "spm1d" / "results.json").read_text())["cases"]
UNSMOOTHED = {"t_basis": 40, "intercept_basis": 40, "sp": [1e-8, 1e-8], "grid": T}


def inside(table, t):
    return ((table["start"].to_numpy()[:, None] <= t) & (t <= table["end"].to_numpy()[:, None])).any(axis=0)


@pytest.fixture(scope="module")
def paired():
    return famm.autofit(*as_study(*two_samples(True, 10), True), grid=T)


@pytest.mark.parametrize("case", SPM1D, ids=lambda case: f"{case['paired']}-{case['count']}")
def test_thresholds_and_windows_are_those_of_spm1d(case):
    model = famm.autofit(*as_study(*two_samples(case["paired"], case["count"]), case["paired"]), grid=T)
    band = model.coef("x", simultaneous=True)
    np.testing.assert_allclose((band["upper"] - band["estimate"]) / band["se"], case["threshold"], rtol=0.03)
    np.testing.assert_allclose(model.windows("x")[["start", "end"]], case["windows"], atol=1)


@pytest.mark.parametrize("derivative", [0, 1])
def test_windows_are_where_the_band_excludes_zero(paired, derivative):
    table = paired.windows("x", derivative=derivative, level=0.9)
    band = paired.coef("x", simultaneous=True, derivative=derivative, level=0.9)
    assert len(table) >= 2
    np.testing.assert_array_equal(inside(table, T), (band["lower"] > 0) | (band["upper"] < 0))
    np.testing.assert_allclose(table["peak"], band.set_index("t").loc[table["peak_t"], "estimate"])


def test_a_window_vanishes_at_its_p_value(paired):
    least = paired.windows("x")["p_value"].min()
    assert len(paired.windows("x", level=1 - 1.02 * least)) == 1
    none = paired.windows("x", level=1 - 0.98 * least)
    assert none.empty and list(none) == ["start", "end", "peak_t", "peak", "p_value"]


def test_a_narrower_search_finds_more_of_a_window(paired):
    whole, narrow = paired.windows("x").iloc[0], paired.windows("x", between=(20, 40)).iloc[0]
    assert narrow["start"] < whole["start"] and narrow["p_value"] < whole["p_value"]


def largest_mass(t_values, threshold):
    weights = np.r_[0.5, np.ones(len(T) - 2), 0.5]
    masses = [0]
    for excess in (t_values - threshold, -t_values - threshold):
        labels, count = ndimage.label(excess > 0)
        masses += list(ndimage.sum(excess * weights, labels, range(1, count + 1)))
    return max(masses)


def test_paired_clusters_are_those_of_flipping_the_differences():
    treated, control = two_samples(True, 9, height=1.7)
    model = famm.autofit("Y ~ 1", {"Y": treated - control}, **UNSMOOTHED | {"sp": [1e-8]})
    signs = np.array(list(itertools.product([1, -1], repeat=9)))
    t_values = stats.ttest_1samp(signs[:, :, None] * (treated - control), 0, axis=1).statistic
    masses = np.array([largest_mass(each, stats.t.ppf(0.975, 8)) for each in t_values])
    expected = np.mean(masses >= masses[0] - 1e-9)
    assert 2 / 512 < expected < 0.3
    assert model.windows("Intercept", method="cluster", level=0.7)["p_value"].min() == pytest.approx(expected)
    mixed = famm.autofit(*as_study(treated, control, True), grid=T).windows("x", method="cluster", level=0.7)
    assert mixed["p_value"].min() == pytest.approx(expected, abs=0.015)


def test_clusters_between_groups_are_those_of_permuting_the_subjects():
    treated, control = two_samples(False, 6, height=1.5)
    model, y = famm.autofit(*as_study(treated, control, False), **UNSMOOTHED), np.vstack([treated, control])
    splits = np.array([np.isin(range(12), each) for each in itertools.combinations(range(12), 6)])
    groups = y[np.argsort(~splits, axis=1, kind="stable")]
    t_values = stats.ttest_ind(groups[:, :6], groups[:, 6:], axis=1).statistic
    masses = np.array([largest_mass(each, stats.t.ppf(0.975, 10)) for each in t_values])
    expected = np.mean(masses >= masses[0] - 1e-9)
    assert 2 / 924 < expected < 0.3
    found = model.windows("x", method="cluster", level=0.7)["p_value"].min()
    assert found == pytest.approx(expected, abs=3 * np.sqrt(expected / 5000))


def test_the_cluster_test_keeps_its_size_in_an_unbalanced_design_with_a_covariate():
    rng, found = np.random.default_rng(0), []
    for _ in range(100):
        x, z = (np.arange(11) < 4) * 1.0, rng.normal(size=11)
        y = (smooth_noise(rng, 11) + np.outer(z, bumps(2)))[:, ::5]
        model = famm.fit(
            "Y ~ x + z", {"Y": y, "x": x, "z": z}, t_basis=12, intercept_basis=12, sp=[1e-4] * 3, cov="cr2"
        )
        found.append(len(model.windows("x", method="cluster", level=0.8)) > 0)
    assert 0.1 < np.mean(found) < 0.3


def test_the_cluster_test_needs_no_robust_fit():
    study = as_study(*two_samples(True, 10), True)
    sizes = {"grid": T, "t_basis": 20, "intercept_basis": 20}
    plain, auto = famm.fit(*study, **sizes), famm.fit(*study, **sizes, cov="cr2")
    ends = [each.windows("x", method="cluster", level=0.9)[["start", "end"]] for each in (plain, auto)]
    np.testing.assert_allclose(*ends, atol=0.5)
    with pytest.warns(famm.ModelWarning, match="correlated along t"):
        plain.windows("x")


def test_the_curves_of_one_term_share_the_error_rate():
    rng, arm = np.random.default_rng(1), np.repeat(list("abc"), 15)
    model = famm.autofit(
        "Y ~ arm", {"Y": smooth_noise(rng, 45) + np.outer(arm == "b", bumps(2.5)), "arm": arm}
    )
    both, one = model.windows("arm"), model.windows("arm", at={"arm": "b"})
    assert set(both["arm"]) == {"b"}
    np.testing.assert_allclose(both["p_value"], 2 * one["p_value"])
    np.testing.assert_allclose(model.windows({"arm": "b"}, {"arm": "a"}), one.drop(columns="arm"))


def test_simulated_clusters_are_those_of_new_normal_studies():
    treated, control = two_samples(False, 20, height=0.9)
    formula, data = as_study(treated, control, False)
    # Subjects who are seen at one point make the curves sparse, and tell nothing of the rest of t.
    unseen = np.where(T == 0, smooth_noise(np.random.default_rng(0), 30), np.nan)
    data = {"Y": np.vstack([data["Y"], unseen]), "x": np.r_[data["x"], np.arange(30) % 2]}
    found = famm.autofit(formula, data, **UNSMOOTHED).windows("x", method="cluster", level=0.6)
    nulls = smooth_noise(np.random.default_rng(1), 40_000).reshape(2, 20, -1, len(T))
    threshold = stats.t.ppf(0.975, 38)
    masses = np.array([largest_mass(each, threshold) for each in stats.ttest_ind(*nulls).statistic])
    expected = np.mean(masses >= largest_mass(stats.ttest_ind(treated, control).statistic, threshold))
    assert 0.01 < expected < 0.3
    assert found["p_value"].min() == pytest.approx(expected, rel=0.4)


def test_the_cluster_test_allows_for_each_of_two_crossed_groupings():
    rng, (g, h) = np.random.default_rng(0), np.divmod(np.arange(100), 10)
    y = (smooth_noise(rng, 10)[g] + smooth_noise(rng, 10)[h] + 0.2 * smooth_noise(rng, 100))[:, ::5]
    data = {"Y": y, "x": h % 2, "g": g, "h": h}

    def windows(formula, height):
        planted = data | {"Y": y + np.outer(data["x"], bumps(height)[::5])}
        return famm.autofit(formula, planted, grid=T[::5]).windows("x", method="cluster")

    assert len(windows("Y ~ x + re(g)", 0)) and windows("Y ~ x + re(g) + re(h)", 0).empty
    assert inside(windows("Y ~ x + re(g) + re(h)", 5), np.array([30, 50, 72])).tolist() == [True, False, True]


def test_designs_without_enough_independent_subjects_are_refused():
    rng = np.random.default_rng(0)
    with pytest.raises(famm.ModelError, match=r"6 subjects.*below 0\.1"):
        famm.autofit(*as_study(*two_samples(False, 3), False)).windows("x", method="cluster")
    data = {
        "Y": smooth_noise(rng, 36)[:, ::5],
        "x": rng.normal(size=36),
        "g": np.arange(36) % 6,
        "h": np.arange(36) // 6,
    }
    crossed = famm.autofit("Y ~ x + re(g) + re(h)", data)
    with pytest.raises(famm.ModelError, match="one grouping"):
        crossed.power("x")


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (["g"], {}, "random effect"),
        (["x", (0, 1)], {}, "between="),
        ([{"x": 1}], {}, "two settings"),
        ([{"x": 1}, {"x": 1}], {}, "differ in no term"),
        ([{"g": 1}, {"g": 2}], {}, "No fixed term"),
        (["x"], {"between": (50, 120)}, "beyond the data"),
        (["x"], {"between": (50, 20)}, "start and then the end"),
        (["x"], {"between": (5, 5)}, "single point"),
        (["x"], {"method": "clusters"}, "Did you mean"),
        (["x"], {"threshold": 0.01}, "goes with"),
        (["x"], {"derivative": 3}, "rate of change"),
        (["x"], {"at": {"t": 3}}, "between="),
    ],
)
def test_mistakes_are_named(paired, arguments, options, message):
    with pytest.raises(famm.FammError, match=message):
        paired.windows(*arguments, **options)
