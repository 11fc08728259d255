"""Each check of the kit fails on a plugin with just that fault."""

import attrs
import numpy as np
import pandas as pd
import pytest

import famm_core as famm
from famm_core import testing
from famm_core.extend import CurveMargin, PointMargin, TensorTerm
from famm_plugins.families import Gamma, Poisson, QuasiPoisson
from famm_plugins.noise import AR1
from famm_plugins.solvers import Dense


@attrs.frozen(eq=False)
class FaultyBasis:
    fault: str
    held: object = None

    def bind(self, x):
        return self

    @property
    def penalty(self):
        faults = {"penalty": np.triu(np.ones((2, 2))), "rank": np.diag([1, 1e-11]), "shapes": np.eye(3)}
        return faults.get(self.fault, np.eye(2))

    def evaluate(self, x):
        return np.column_stack([np.ones(len(x)), x - x.mean() * (self.fault == "subsets")])


@attrs.frozen
class FaultyPenalty:
    fault: str
    held: object = None

    def weights(self, eigenvalues):
        return [eigenvalues[0] - (self.fault == "weights")]


@attrs.frozen
class FaultyLimits:
    fault: str
    held: object = None
    variables = ()

    def contains(self, s, t, data):
        return s < t - t.mean() * (self.fault == "subsets")


@attrs.frozen
class FaultyMargin(PointMargin):
    fault: str
    held: object

    def rows(self, data):
        u = data.numbers("u")
        t = data.t[:1] if self.fault == "points" else data.t
        return ((u - u.mean() * (self.fault == "subsets"))[:, None] * t)[..., None]

    def basis_at(self, coordinates):
        return np.ones((1, 1 + (self.fault == "fits")))


@attrs.frozen
class FaultyKink(CurveMargin):
    centre: float
    shown_centre: float

    def rows(self, data):
        return np.abs(data.numbers("u")[:, None] - self.centre)

    def axes(self):
        return {"u": np.linspace(-1, 1, 5)}

    def basis_at(self, coordinates):
        return np.abs(coordinates["u"][:, None] - self.shown_centre)


@attrs.frozen
class FaultyTerm(TensorTerm):
    fault: str
    held: object = None
    covariates = ("u",)

    def blocks(self, data, context):
        if self.fault == "order":
            return [self.block(FaultyKink(*data.numbers("u")[[0, 0]]), context)]
        if self.fault == "coefficients":
            return [self.block(FaultyKink(0, 0.5), context)]
        return [self.block(FaultyMargin(self.fault, self.held), context)]


@attrs.frozen
class FaultyFamily(Poisson):
    fault: str = ""
    held: object = None

    def mean_slope(self, eta):
        return super().mean_slope(eta) * (1 + (self.fault == "link"))

    def unit_deviance(self, y, mean):
        return super().unit_deviance(y, mean) * (1 + (self.fault == "deviance"))

    def log_density(self, y, mean, weights, scale):
        return super().log_density(y, mean, weights, scale) + 0.01 * (self.fault == "density")

    def information(self, mean):
        return super().information(mean) * (-1 if self.fault == "information" else 1)

    def cdf(self, y, mean, weights, scale):
        return super().cdf(y - (self.fault == "cdf"), mean, weights, scale)


@attrs.frozen
class FaultySolver(Dense):
    fault: str
    held: object = None

    def prepare(self, system):
        factorise = super().prepare(system)
        return lambda smoothing: factorise(1.01 * smoothing)


KITS = {
    FaultyBasis: testing.basis_checks,
    FaultyPenalty: testing.penalty_checks,
    FaultyLimits: testing.limits_checks,
    FaultyTerm: testing.term_checks,
    FaultyFamily: testing.family_checks,
    FaultySolver: testing.solver_checks,
}
FAULTS = [(kind, check.__name__.lstrip("_")) for kind, kit in KITS.items() for check in kit(kind(fault=""))]


def fails(check):
    try:
        check()
    except (AssertionError, famm.PluginError):
        return True
    return False


@pytest.mark.parametrize(("kind", "fault"), FAULTS)
def test_only_the_check_of_the_fault_fails(kind, fault):
    checks = KITS[kind](kind(fault=fault, held=len if fault == "saving" else None))
    assert [check.__name__.lstrip("_") for check in checks if fails(check)] == [fault]


@pytest.mark.parametrize(
    ("member", "wrong"),
    [
        ("cdf", lambda self, y, *_: np.full(len(y), -7.0)),
        ("cdf", lambda self, y, mean, weights, scale: Gamma.cdf(self, y, mean, weights, 1.1 * scale)),
        ("unit_variance", lambda self, mean: 1.05 * mean**2),
        ("unit_deviance", lambda self, y, mean: Gamma.unit_deviance(self, y, mean) + 1),
        ("linear", True),
        (
            "log_density",
            lambda self, y, mean, weights, scale: Gamma.log_density(self, y, mean, np.ones(len(y)), scale),
        ),
        (
            "log_density",
            lambda self, y, mean, weights, scale: Gamma.log_density(self, y, 1.02 * mean, weights, scale),
        ),
    ],
)
def test_a_continuous_family_with_a_wrong_member_fails(member, wrong, monkeypatch):
    @attrs.frozen
    class Wrong(Gamma):
        pass

    monkeypatch.setattr(Wrong, member, wrong)
    assert any(fails(check) for check in testing.family_checks(Wrong()) if check.__name__ != "_saving")


@pytest.mark.parametrize(("shape", "failing"), [(lambda u: u, []), (np.square, ["_truth"])])
def test_a_term_must_recover_a_planted_effect(shape, failing):
    checks = testing.term_checks(
        FaultyTerm(""), truth=lambda data: np.outer(shape(data["u"]), np.arange(1, 21))
    )
    assert [check.__name__ for check in checks if fails(check)] == failing


@attrs.frozen
class FaultyNoise(AR1):
    fault: str = ""
    held: object = None

    def whiten(self, t, used, values):
        t = np.cumsum(used, axis=1) * self.step if self.fault == "gaps" else t
        t = np.broadcast_to(t[:1], t.shape) if self.fault == "curves" else t
        whitened = super().whiten(t, used, values) * (1 + (self.fault == "unit_variance"))
        return np.sign(whitened) if self.fault == "linear" else whitened

    def log_determinant(self, t, used):
        return super().log_determinant(t, used) / (1 + (self.fault == "log_determinant"))

    def variance(self, t):
        return np.ones(t.shape) + t.mean() * (self.fault == "variance")

    def from_search_scale(self, position):
        return super().from_search_scale(position) / (1 + (self.fault == "parameters"))


@pytest.mark.parametrize(
    "fault", [check.__name__.lstrip("_") for check in testing.noise_checks(FaultyNoise())]
)
def test_each_check_of_noise_finds_its_fault(fault):
    def failing(noise):
        return [check.__name__.lstrip("_") for check in testing.noise_checks(noise) if fails(check)]

    assert fault in failing(FaultyNoise(fault=fault, held=len if fault == "saving" else None))
    assert not failing(FaultyNoise())


@pytest.mark.parametrize(("rho", "failing"), [(0.5, []), (0.51, ["_correlation"])])
def test_noise_must_have_the_stated_correlation(rho, failing):
    checks = testing.noise_checks(AR1(rho, step=0.1), lambda s, t: 0.5 ** (10 * np.abs(s - t)))
    assert [check.__name__ for check in checks if fails(check)] == failing


@attrs.frozen
class PowerOfT(famm.Noise):
    def variance(self, t):
        return t**1.5


@attrs.frozen
class NeedsTwoPoints(AR1):
    def log_determinant(self, t, used):
        return np.where(used.sum(axis=1) > 1, super().log_determinant(t, used), np.nan)


@pytest.mark.parametrize(("noise", "failing"), [(PowerOfT(), []), (NeedsTwoPoints(), ["_log_determinant"])])
def test_noise_may_vanish_at_zero_but_must_allow_a_single_point(noise, failing):
    assert [check.__name__ for check in testing.noise_checks(noise) if fails(check)] == failing


@attrs.frozen
class FaultyReader:
    fault: str

    def accepts(self, source):
        return self.fault == "accepts" or getattr(source, "suffix", "") == ".pipes"

    def read(self, source):
        if self.fault == "leaves_source":
            source.write_text(source.read_text() + "\n")
        table = pd.read_csv(source, sep="|")
        return table.fillna(0) if self.fault == "values" else table

    def blocks(self, source):
        table = self.read(source)
        return [table[:1], table[1 + (self.fault == "blocks") :]]


@pytest.mark.parametrize("fault", ["", "accepts", "values", "leaves_source", "blocks"])
def test_only_the_check_of_a_reader_s_fault_fails(fault, tmp_path):
    (tmp_path / "sample.pipes").write_text("g|u\na|1.5\nb|\nc|3\n")
    expected = {"g": ["a", "b", "c"], "u": [1.5, np.nan, 3]}
    checks = testing.reader_checks(FaultyReader(fault), tmp_path / "sample.pipes", expected)
    assert [check.__name__.lstrip("_") for check in checks if fails(check)] == [fault] * bool(fault)


@pytest.mark.parametrize("fault", ["cdf", "information"])
def test_a_family_without_a_likelihood_is_still_checked(fault):
    @attrs.frozen
    class Quasi(QuasiPoisson):
        def cdf(self, y, mean, weights, scale):
            return super().cdf(y, mean, weights, scale) - 7 * (fault == "cdf")

        def information(self, mean):
            return super().information(mean) * (-1 if fault == "information" else 1)

    assert "_quasi_distribution" in [
        check.__name__ for check in testing.family_checks(Quasi()) if fails(check)
    ]
