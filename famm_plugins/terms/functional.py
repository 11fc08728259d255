"""``ff``: the linear effect of a functional covariate, ∫ X(s) β(s, t) ds."""

import functools
from collections.abc import Mapping, Sequence
from typing import ClassVar

import attrs
import numpy as np

from famm_core import DataError, ModelError, ModelWarning
from famm_core.extend import (
    Array,
    Block,
    BoundBasis,
    Context,
    CurveMargin,
    Frame,
    Margin,
    PointMargin,
    given_smoothing,
    tensor_factor,
    warn,
)
from famm_plugins.identifiability import assess
from famm_plugins.terms.arguments import as_mapping, flag
from famm_plugins.terms.covariate import Covariate
from famm_plugins.terms.integration import Integral, IntegralTerm
from famm_plugins.terms.splines import refuse_too_large

_MOST_CHECKED_POINTS = 300


@attrs.frozen(eq=False, repr=False)
class _Surface(Margin):
    integral: Integral
    mean: Array
    basis: BoundBasis

    def penalties(self) -> Sequence[Array]:
        return [self.basis.penalty]

    def is_centred(self) -> bool:
        return bool(self.mean.any())

    def axes(self) -> Mapping[str, Array]:
        grid = self.integral.covariate.grid
        return {"s": grid if len(grid) <= 400 else np.linspace(grid[0], grid[-1], 100)}

    def basis_at(self, coordinates: Mapping[str, Array]) -> Array:
        return self.basis.evaluate(coordinates["s"])

    def supported(self, coordinates: Mapping[str, Array], t: Array) -> Array | None:
        return self.integral.supported(coordinates["s"], t)

    def _factors(self, data: Frame) -> tuple[Array, Array]:
        """Give the weighted, centred covariate (n x H) and the basis on its grid (H x K)."""
        covariate = self.integral.covariate
        return (covariate.on_grid(data, aloud=True) - self.mean) * self.integral.weights_for(
            data
        ), self.basis.evaluate(covariate.grid)


@attrs.frozen(eq=False)
class WholeIntegral(_Surface, CurveMargin):
    """The integrals of X times each basis function, over all s."""

    def rows(self, data: Frame) -> Array:
        """Give the n x K integrals."""
        return np.matmul(*self._factors(data))


@attrs.frozen(eq=False)
class LimitedIntegral(_Surface, PointMargin):
    """The same integrals within limits that move with t."""

    def rows(self, data: Frame) -> Array:
        """Give the n x W x K integrals."""
        weighted, basis = self._factors(data)
        return self.integral.within_limits(weighted[..., None] * basis, data)


@attrs.frozen(eq=False)
class Functional(IntegralTerm):
    """``ff(X)``: ∫ X(s) β(s, t) ds, with β a tensor product of P-splines.

    Parameters
    ----------
    X : str
        The functional covariate. Its gaps are imputed by FPCA, with a warning.
    xind : array_like or str, optional
        Its grid, if not its own. A bare array runs from 0 to 1 or, with `limits`, shares the response's.
    integration : {"simpson", "trapezoid", "riemann"} or array_like, optional
        The quadrature rule or its weights. Simpson's by default; with `limits`, Riemann's.
    L : array_like or str, optional
        The weights, for all curves or, by name, for each.
    limits : str, Limits or callable, optional
        ``"s<t"``, ``"s<=t"``, another plugin, or a function of arrays s and t.
    splinepars : mapping, optional
        ``bs``, ``k``, ``m`` and ``sp``, each one value or a list for s and t; ``k=5, m=(2, 1)`` by default.
    k : int or pair, optional
        Short for the ``k`` of `splinepars`.
    center : bool, optional
        Subtract the mean curve, within each level of a `by` factor. Where curves have limits or weights
        of their own it is never subtracted, as the intercept could not take its effect up.
    check_ident : bool, optional
        Warn if the covariate's effective rank is low or its kernel overlaps the penalty's null space.
    constrain : bool, optional
        Make β orthogonal to the functions of s in that overlap.
    by, t_basis, penalty
        As for every `famm_core.extend.TensorTerm`.
    """

    name = "ff"
    instead_of: ClassVar = {
        "lf": "Write ff(X), or c(ff(X)) for an effect that is constant over t.",
        "af": "Write sff(X), or c(sff(X)) for an effect that is constant over t.",
        "fpc": "Write ffpc(X), or c(ffpc(X)) for an effect that is constant over t.",
    }

    check_ident: bool = attrs.field(default=True, kw_only=True, converter=flag)
    constrain: bool = attrs.field(default=False, kw_only=True, converter=flag)

    def blocks(self, data: Frame, context: Context) -> Sequence[Block]:
        """Give the one block."""
        if self.constrain and self.limits is not None:
            raise ModelError('constrain applies to integrals without limits. Use penalty="shrinkage".')
        integral = self._integral(data, context)
        (options,), t_margin = self._margin_options(1, context)
        grid, penalty = integral.covariate.grid, context.penalty(self.penalty)
        unbound = context.basis(options, bs="ps", k=5, m=(2, 1))
        refuse_too_large([unbound], [grid], t_margin)
        basis = unbound.bind(grid)
        mean, gram, checked = _moments(
            integral.covariate, data, self.center and not integral.differs_by_curve(data)
        )
        constraints = None
        if (self.check_ident or self.constrain) and gram.any():
            on_grid, weights = basis.evaluate(grid[checked]), np.add.reduceat(integral.weights, checked)
            found = assess(gram, weights, on_grid, basis.penalty)
            overlaps = integral.limits is None and found.unidentified.size > 0
            full_rank = np.all(sum(penalty.weights(np.ix_([0.0, 1.0], [0.0, 1.0]))))
            figures = f"{self.X} has effective rank {found.effective_rank}"
            if overlaps and self.constrain:
                constraints = (on_grid @ found.unidentified).T * weights @ on_grid
            elif overlaps and not full_rank:
                warn(
                    f"{figures}, and its kernel overlaps the penalty's null space by {found.overlap:.2f}, so "
                    'β(s, t) is not identified. Pass constrain=TRUE, or penalty="shrinkage" for a full-rank penalty.',
                    ModelWarning,
                )
            elif found.effective_rank < found.basis_size and not (self.constrain or full_rank):
                warn(
                    f"{figures}, below the {found.basis_size} basis functions in s (overlap {found.overlap:.2f}), so "
                    'the penalty decides part of β(s, t). Lower k, use ffpc(), or pass penalty="shrinkage".',
                    ModelWarning,
                )
        factor = tensor_factor(basis, sums=constraints, span=(grid[0], grid[-1]))
        margin = (WholeIntegral if integral.limits is None else LimitedIntegral)(integral, mean, factor)
        sp = as_mapping(self.splinepars, "splinepars").get("sp")
        return [
            Block(
                margin,
                t_margin,
                penalty,
                smoothing=given_smoothing(sp, [(factor, grid)], t_margin, data.grid),
            )
        ]


def _moments(covariate: Covariate, data: Frame, centre: bool) -> tuple[Array, Array, Array]:
    """Give the mean that is subtracted, then X'X about it at some of the points, and those points."""
    size, count = len(covariate.grid), np.count_nonzero(data.counts)
    checked = np.arange(0, size, size // _MOST_CHECKED_POINTS + 1)
    total = sum(data.map(functools.partial(_sum, covariate), size))
    mean = np.zeros(size) + (total / count if centre else 0)
    gram = np.asarray(sum(data.map(functools.partial(_gram, covariate, mean, checked), size)))
    if np.trace(gram) <= 1e-24 * count * np.sum(mean[checked] ** 2):
        if count < len(data):  # One level of a `by` factor; the fit will name it as having no data.
            return mean, 0 * gram, checked
        raise DataError(
            f"{covariate.name} is the same for all curves, so has no effect to estimate. Remove it."
        )
    return mean, gram, checked


def _sum(covariate: Covariate, batch: Frame) -> Array:
    return (batch.counts > 0) @ covariate.on_grid(batch)


def _gram(covariate: Covariate, mean: Array, points: Array, batch: Frame) -> Array:
    centred = (covariate.on_grid(batch) - mean)[np.ix_(batch.counts > 0, points)]
    return centred.T @ centred
