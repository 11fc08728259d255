"""A plugin of each kind that is saved, written as a third party would against the first release."""

import attrs
import numpy as np
from scipy import linalg, special

import famm_core as famm
from famm_core import extend


@attrs.frozen
class BoundCosines:
    k: int
    low: float
    high: float

    @property
    def penalty(self):
        return np.diag(np.arange(self.k) ** 4.0)

    def evaluate(self, x):
        return np.cos(np.pi * np.outer((x - self.low) / (self.high - self.low), np.arange(self.k)))


@attrs.frozen
class Cosines:
    k: int = 4

    def bind(self, x):
        return BoundCosines(self.k, float(x[0]), float(x[-1]))


@attrs.frozen
class OneLambda:
    def weights(self, eigenvalues):
        return [sum(eigenvalues)]


@attrs.frozen
class Around:
    reach: float = 0.3
    variables = ()

    def contains(self, s, t, data):
        return np.abs(s - t) <= self.reach


@attrs.frozen(eq=False)
class PeakMargin(extend.CurveMargin):
    variable: extend.FunctionalVariable
    _centre: float

    def rows(self, data):
        return np.nanmax(self.variable.read(data).padded()[1], axis=1, keepdims=True) - self._centre


@attrs.frozen(eq=False)
class Peak(extend.TensorTerm):
    name = "peak"

    variable: str

    @property
    def covariates(self):
        return [self.variable]

    def blocks(self, data, context):
        variable = extend.FunctionalVariable.bind(data, self.variable)
        return [self.block(PeakMargin(variable, 1.0), context)]


@attrs.frozen
class Normal(famm.Family):
    linear = True

    def predictor(self, mean):
        return mean

    def mean(self, eta):
        return eta

    def mean_slope(self, eta):
        return np.ones_like(eta)

    def unit_variance(self, mean):
        return np.ones_like(mean)

    def unit_deviance(self, y, mean):
        return (y - mean) ** 2

    def log_density(self, y, mean, weights, scale):
        return -(weights * (y - mean) ** 2 / scale + np.log(2 * np.pi * scale / weights)) / 2

    def cdf(self, y, mean, weights, scale):
        return special.ndtr((y - mean) * np.sqrt(weights / scale))


@attrs.frozen
class TwoVariances(Normal):
    """One variance before t = 0.5, and another after."""

    early: float = 1.0
    late: float = 1.0
    edf = 2.0

    def variance(self, t):
        return np.where(np.asarray(t) < 0.5, self.early, self.late)

    def with_variance(self, t, squares, freedom):
        early, late = (float(squares[half].sum() / freedom[half].sum()) for half in (t < 0.5, t >= 0.5))
        return TwoVariances(early, late)


class NullSpaceFactor(extend.Factorisation):
    def __init__(self, system, smoothing):
        super().__init__(system, smoothing)
        self.rows = system.constraint_rows()
        self.null = linalg.null_space(self.rows) if len(self.rows) else np.eye(system.layout.size)
        matrix = system.gram()
        for weight, smoother in zip(smoothing, system.smoothers, strict=True):
            span = system.parts[smoother.part].span
            matrix[span, span] += weight * np.diag(np.tile(smoother.diagonal, smoother.levels))
            if smoother.precision is not None:
                matrix[span, span] += weight * np.kron(
                    smoother.precision.toarray(), np.diag(smoother.coupling)
                )
        self.factor = linalg.cho_factor(self.null.T @ matrix @ self.null)

    def log_determinant(self):
        return 2 * np.log(np.diag(self.factor[0])).sum() + np.linalg.slogdet(self.rows @ self.rows.T)[1]

    def solve(self, right):
        return self.null @ linalg.cho_solve(self.factor, self.null.T @ right)


@attrs.frozen
class NullSpace:
    def estimate(self, layout):
        return extend.Estimate(seconds=1e3, bytes=80 * layout.size**2)

    def prepare(self, system):
        return lambda smoothing: NullSpaceFactor(system, smoothing)


def registry():
    own = famm.Registry()
    own.add("basis", "cos", Cosines)
    own.add("penalty", "one", OneLambda)
    own.add("limits", "around", Around)
    own.add("term", "peak", Peak)
    own.add("family", "two_variances", TwoVariances)
    own.add("solver", "null_space", NullSpace)
    return own
