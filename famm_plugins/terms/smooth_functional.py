"""``sff``: the smooth effect of a functional covariate, ∫ F(X(s), s, t) ds."""

import functools
from collections.abc import Mapping, Sequence

import attrs
import numpy as np

from famm_core import ModelError
from famm_core.extend import (
    Array,
    Block,
    BoundBasis,
    Context,
    CurveMargin,
    Frame,
    Margin,
    PointMargin,
    row_tensor,
    tensor_factor,
)
from famm_plugins.terms.arguments import as_mapping
from famm_plugins.terms.covariate import Covariate, distinct_values
from famm_plugins.terms.integration import Integral, IntegralTerm
from famm_plugins.terms.splines import evaluate_at, refuse_too_large


@attrs.frozen(eq=False)
class _Integrand(Margin):
    """F(x, s) = (B(x) − means(s)) ⊗ B(s): taking out each s's mean centres the effect for each t."""

    integral: Integral
    x_basis: BoundBasis
    s_basis: BoundBasis
    x_range: Array
    means: Array

    def penalties(self) -> Sequence[Array]:
        return [self.x_basis.penalty, self.s_basis.penalty]

    def is_centred(self) -> bool:
        # Even uncentred, the basis in x lacks the constant if all curves share their integral.
        limits = self.integral.limits
        shared = self.integral.own_weights is None and (limits is None or not limits.variables)
        return shared or bool(self.means.any())

    def axes(self) -> Mapping[str, Array]:
        grid = self.integral.covariate.grid
        return {
            "x": np.linspace(self.x_range[0], self.x_range[1], 25),
            "s": np.linspace(grid[0], grid[-1], 25),
        }

    def basis_at(self, coordinates: Mapping[str, Array]) -> Array:
        x, s = coordinates["x"], coordinates["s"]
        means = np.column_stack(
            [np.interp(s, self.integral.covariate.grid, column) for column in self.means.T]
        )
        return row_tensor(self.x_basis.evaluate(x) - means, self.s_basis.evaluate(s))

    def supported(self, coordinates: Mapping[str, Array], t: Array) -> Array | None:
        return self.integral.supported(coordinates["s"], t)

    def _factors(self, data: Frame) -> tuple[Array, Array]:
        """Give the weighted basis in x (n x H x Kx) and the basis in s (H x Ks)."""
        covariate = self.integral.covariate
        of_x = evaluate_at(self.x_basis, covariate.on_grid(data, aloud=True)[..., None]) - self.means
        return of_x * self.integral.weights_for(data)[..., None], self.s_basis.evaluate(covariate.grid)


@attrs.frozen(eq=False)
class WholeSmoothIntegral(_Integrand, CurveMargin):
    """The integrals of each basis function of F over all s."""

    def rows(self, data: Frame) -> Array:
        """Give the n x K integrals."""
        of_x, of_s = self._factors(data)
        return (of_x.transpose(0, 2, 1) @ of_s).reshape(len(data), -1)


@attrs.frozen(eq=False)
class LimitedSmoothIntegral(_Integrand, PointMargin):
    """The same integrals within limits that move with t."""

    def rows(self, data: Frame) -> Array:
        """Give the n x W x K integrals."""
        return self.integral.within_limits(row_tensor(*self._factors(data)), data)


@attrs.frozen(eq=False)
class SmoothFunctional(IntegralTerm):
    """``sff(X)``: ∫ F(X(s), s, t) ds, with F a tensor product of P-splines that averages zero for each s and t.

    Parameters
    ----------
    X, xind, integration, L, limits, by, t_basis, penalty
        As for `Functional`.
    splinepars : mapping, optional
        ``bs``, ``k`` and ``m``, each one value or a list for x, s and t. By default ``k=5``, with
        second differences in x and first differences in s and t.
    k : int or list, optional
        Short for the ``k`` of `splinepars`.
    center : bool, optional
        Whether F averages zero over the curves, within each level of a `by` factor. It never does
        where curves have limits or weights of their own.
    """

    name = "sff"

    def blocks(self, data: Frame, context: Context) -> Sequence[Block]:
        """Give the one block."""
        if "sp" in as_mapping(self.splinepars, "splinepars"):
            raise ModelError(
                "Its penalties differ from pffr's, so splinepars takes no sp. Use the fit's sp=."
            )
        integral = self._integral(data, context)
        (x_options, s_options), t_margin = self._margin_options(2, context)
        covariate, grid = integral.covariate, integral.covariate.grid
        x = distinct_values(values.ravel() for values in data.map(covariate.on_grid, len(grid)))
        bases = context.basis(x_options, bs="ps", k=5), context.basis(s_options, bs="ps", k=5, m=(2, 1))
        refuse_too_large(bases, [x, grid], t_margin)
        x_basis, s_basis = bases[0].bind(x), bases[1].bind(grid)
        # A function of s alone cannot be told from the intercept, unless the curves' integrals differ.
        shared = not integral.differs_by_curve(data)
        sums = _sums(covariate, x_basis, data).sum(axis=0) if shared else None
        x_basis = tensor_factor(x_basis, sums=sums, span=(x[0], x[-1]))
        means = _sums(covariate, x_basis, data) / np.count_nonzero(data.counts) * (self.center and shared)
        kind = WholeSmoothIntegral if integral.limits is None else LimitedSmoothIntegral
        margin = kind(integral, x_basis, tensor_factor(s_basis, span=(grid[0], grid[-1])), x[[0, -1]], means)
        return [Block(margin, t_margin, context.penalty(self.penalty))]


def _sums(covariate: Covariate, basis: BoundBasis, data: Frame) -> Array:
    """Sum the basis in x over the curves, for each s."""
    cells = len(covariate.grid) * len(basis.penalty)
    return np.asarray(sum(data.map(functools.partial(_batch_sums, covariate, basis), cells)))


def _batch_sums(covariate: Covariate, basis: BoundBasis, batch: Frame) -> Array:
    return np.tensordot(batch.counts > 0, evaluate_at(basis, covariate.on_grid(batch)[..., None]), 1)
