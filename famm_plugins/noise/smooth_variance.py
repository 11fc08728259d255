"""Errors whose variance is a smooth function of t."""

from numbers import Integral
from typing import Any, Self

import attrs
import numpy as np

from famm_core import ModelError, Noise
from famm_core.extend import Array, BoundBasis, as_floats

_LEAST_SHARE = 1e-6  # of the mean variance, for the t at which all curves agree
_LOG_SMOOTHING = (-12.0, 15.0)  # relative to the information on each coefficient


@attrs.frozen(eq=False)
class LogVariance:
    """log σ²(t) as a spline on `span`, or as a constant if there is no basis."""

    basis: BoundBasis | None
    coefficients: Array
    span: tuple[float, float]
    edf: float


@attrs.frozen
class SmoothVariance(Noise):
    """Errors with a variance σ²(t) that the fit estimates: ``"smooth_variance"``.

    Parameters
    ----------
    k : int, optional
        The number of B-splines for log σ²(t). Their second differences are penalised, by REML.
    """

    k: int = attrs.field(default=20, kw_only=True)
    _spline: LogVariance | None = attrs.field(default=None, kw_only=True, repr=False)

    @k.validator
    def _check_size(self, _: Any, k: Any) -> None:
        if not isinstance(k, Integral) or k < 4:
            raise ModelError(f"k={k!r:.40} is invalid. Give a whole number from 4 up.")

    @property
    def description(self) -> str:
        """The name, and the variance function's edf."""
        return "a smooth variance along t" + (f" (edf {self.edf:.1f})" if self._spline else "")

    @property
    def edf(self) -> float:
        """The effective number of parameters of log σ²(t); 0 before it is estimated."""
        return 0.0 if self._spline is None else self._spline.edf

    def variance(self, t: Any) -> Array:
        """Give the noise variance.

        Parameters
        ----------
        t : array_like
            Any points. Beyond the data, the variance stays at its last value.

        Returns
        -------
        ndarray
            σ²(t) at unit weight, in the shape of `t`.
        """
        spline, t = self._fitted(), as_floats(t, "t")
        if not np.isfinite(t).all():
            raise ModelError("t holds a missing or infinite value. Give finite points.")
        rows = (
            np.ones((t.size, 1))
            if spline.basis is None
            else spline.basis.evaluate(t.ravel().clip(*spline.span))
        )
        return np.exp(rows @ spline.coefficients).reshape(t.shape)

    def with_variance(self, t: Array, squares: Array, freedom: Array) -> Self:
        """Estimate σ² from sums of squares at increasing `t`, each about σ²(t) times a χ² on `freedom`."""
        from famm_plugins.bases.pspline import PSpline

        level, span = max(squares.sum() / freedom.sum(), 1e-200), (float(t[0]), float(t[-1]))
        if len(t) == 1:
            return attrs.evolve(self, spline=LogVariance(None, np.log([level]), span, 1.0))
        size = min(self.k, len(t))
        basis = PSpline(k=size, m=(min(2, size - 2), min(2, size - 1))).bind(t)
        shares = np.maximum(squares / level, _LEAST_SHARE * freedom)
        coefficients, edf = _smooth_log_variance(basis.evaluate(t), basis.penalty, shares, freedom)
        # B-splines sum to one.
        return attrs.evolve(self, spline=LogVariance(basis, coefficients + np.log(level), span, edf))

    def _fitted(self) -> LogVariance:
        if self._spline is None:
            raise ModelError("The variance function is not known yet. Use that of a fitted model.")
        return self._spline


def _smooth_log_variance(rows: Array, penalty: Array, squares: Array, freedom: Array) -> tuple[Array, float]:
    """Fit a gamma regression with known shapes by Laplace REML, and give its coefficients and edf."""
    from scipy.optimize import minimize_scalar

    information = rows.T * freedom / 2 @ rows
    penalty = penalty * np.trace(information) / np.trace(penalty)
    rank = np.linalg.matrix_rank(penalty, hermitian=True)

    def criterion(log_smoothing: float) -> float:
        value = _mode(rows, np.exp(log_smoothing) * penalty, squares, freedom)[1]
        return (
            2 * value
            + np.linalg.slogdet(information + np.exp(log_smoothing) * penalty)[1]
            - rank * log_smoothing
        )

    log_smoothing = minimize_scalar(
        criterion, bounds=_LOG_SMOOTHING, method="bounded", options={"xatol": 1e-3}
    ).x
    edf = np.trace(np.linalg.solve(information + np.exp(log_smoothing) * penalty, information))
    return _mode(rows, np.exp(log_smoothing) * penalty, squares, freedom)[0], float(edf)


def _mode(rows: Array, penalty: Array, squares: Array, freedom: Array) -> tuple[Array, float]:
    """Minimise the convex ½ Σ (freedom log σ² + squares/σ²) + ½ β'Sβ by Newton's method."""

    def loss(beta: Array) -> float:
        logs = (rows @ beta).clip(-200)
        return float(freedom @ logs + squares @ np.exp(-logs) + beta @ penalty @ beta) / 2

    beta = np.zeros(rows.shape[1])
    value = loss(beta)
    for _ in range(100):
        ratios = squares * np.exp(-rows @ beta)
        gradient = rows.T @ (freedom - ratios) / 2 + penalty @ beta
        step = -np.linalg.solve(rows.T * (ratios + 1e-6 * freedom) / 2 @ rows + penalty, gradient)
        step /= max(np.abs(step).max() / 3, 1)
        while loss(beta + step) > value and np.abs(step).max() > 1e-8:
            step /= 2
        beta, before = beta + step, value
        value = loss(beta)
        if before - value < 1e-12 * freedom.sum():
            break
    return beta, value
