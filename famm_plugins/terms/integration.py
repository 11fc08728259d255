"""The integral over s that ``ff`` and ``sff`` share: its weights and its limits."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from famm_core import Limits, ModelError
from famm_core.extend import Array, BoundBasis, Context, Frame, TensorTerm, as_floats, warn
from famm_plugins.quadrature import integration_weights
from famm_plugins.terms.arguments import as_mapping, by_margin, flag, variable_name
from famm_plugins.terms.covariate import Covariate


@attrs.frozen(eq=False)
class Integral:
    """A covariate's quadrature weights, shared or each curve's own, and the limits if there are any."""

    covariate: Covariate
    weights: Array
    own_weights: str | None
    limits: Limits | None

    def differs_by_curve(self, data: Frame) -> bool:
        """Tell whether curves have their own limits or weights, so that no intercept is the mean's integral."""
        if self.own_weights is not None or self.limits is None or not self.limits.variables:
            return self.own_weights is not None
        first = None
        for batch in data.batches(len(self.weights) * min(len(data.grid), 500)):
            inside = self.limits.contains(self.covariate.grid, batch.t[..., None], batch)
            first = inside[0] if first is None else first
            if len(batch.t) > 1 or inside.shape[1:] != first.shape or (inside != first).any():
                return True
        return False

    def weights_for(self, data: Frame) -> Array:
        """Give a batch's weights, 1 x H or n x H."""
        if self.own_weights is None:
            return self.weights[None]
        return _checked(data.curves(self.own_weights).values, len(self.weights), self.own_weights)

    def within_limits(self, integrand: Array, data: Frame) -> Array:
        """Sum a weighted n x H x K integrand over the s within the limits at each t, giving n x W x K."""
        assert self.limits is not None
        return self.limits.contains(self.covariate.grid, data.t[..., None], data).astype(float) @ integrand

    def supported(self, s: Array, t: Array) -> Array | None:
        """Mark the len(s) x len(t) places within limits that are the same for all curves."""
        if self.limits is None or self.limits.variables:
            return None
        distinct, positions = np.unique(s, return_inverse=True)
        return self.limits.contains(distinct, t[None, :, None], None)[0].T[positions]


@attrs.frozen(eq=False)
class IntegralTerm(TensorTerm):
    """The arguments of a term that integrates a functional covariate."""

    X: str = attrs.field(converter=variable_name)
    yind: Any = attrs.field(default=None, repr=False)  # pffr's name for the response's grid, which is known
    xind: Any = None
    integration: Any = attrs.field(default=None, kw_only=True)
    L: Any = attrs.field(default=None, kw_only=True)
    limits: Any = attrs.field(default=None, kw_only=True)
    splinepars: Any = attrs.field(default=None, kw_only=True)
    k: Any = attrs.field(default=None, kw_only=True)
    basistype: str = attrs.field(default="te", kw_only=True, repr=False)
    center: bool = attrs.field(default=True, kw_only=True, converter=flag)

    def __attrs_post_init__(self) -> None:
        if self.basistype != "te":
            raise ModelError(
                f'basistype={self.basistype!r:.40} is not offered. Leave it out for a tensor product, "te".'
            )
        if self.L is not None and self.integration is not None:
            raise ModelError("L= and integration= both give the quadrature weights. Keep one.")

    @property
    def covariates(self) -> Sequence[str]:
        """The functional covariate."""
        return (self.X,)

    @property
    def variables(self) -> Sequence[str]:
        """The covariate, `by`, and the variables of the limits."""
        return (*super().variables, *getattr(self.limits, "variables", ()))

    def _integral(self, data: Frame, context: Context) -> Integral:
        if self.yind is not None:
            _warn_of_unused_grid(data.setting(self.yind), data.grid)
        covariate = Covariate.for_integral(data, self.X, self.xind, along_t=self.limits is not None)
        limits = self._limits(covariate.grid, data, context)
        given = self.integration if self.L is None else self.L
        if self.L is None and (given is None or isinstance(given, str)):
            rule = given or ("simpson" if limits is None else "riemann")
            return Integral(covariate, integration_weights(covariate.grid, rule), None, limits)
        weights = _checked(as_floats(data.setting(given), "L"), len(covariate.grid), "L")
        if (weights == weights[0]).all():
            return Integral(covariate, weights[0], None, limits)
        if not isinstance(given, str):
            raise ModelError("L differs between curves. Put it in the data, and give its name.")
        return Integral(covariate, weights.mean(axis=0), given, limits)

    def _limits(self, s: Array, data: Frame, context: Context) -> Limits | None:
        limits = self.limits
        if limits is None:
            return None
        from famm_plugins.limits.function import Tabulated
        from famm_plugins.limits.windows import Between

        if isinstance(limits, str):
            limits = context.create("limits", limits.replace(" ", ""))
        elif callable(limits) and not isinstance(limits, Limits):
            limits = Tabulated.of(limits, s, np.union1d(data.grid, next(data.batches()).t))
        if not isinstance(limits, Limits) or isinstance(limits, type):
            raise ModelError(
                f'limits={limits!r:.40} is invalid. Give "s<=t", window(0, 5), or a function of s and t.'
            )
        if isinstance(limits, Between):
            limits = limits.bound_to(data)
        if not limits.variables:
            self._check_scales(limits, s, data.grid)
        return limits

    def _check_scales(self, limits: Limits, s: Array, t: Array) -> None:
        inside = limits.contains(s, t[None, :: len(t) // 500 + 1, None], None)[0]
        scales = f"s runs from {s[0]:g} to {s[-1]:g}, and t from {t[0]:g} to {t[-1]:g}"
        remedy = "Put them on one scale, with xind= or the fit's grid=."
        if not inside.any():
            raise ModelError(f"No s is within the limits at any t: {scales}. {remedy}")
        for extreme, what in ((inside.all(axis=1), "every"), (~inside.any(axis=1), "no")):
            if extreme.mean() > 0.8:
                warn(f"At {extreme.mean():.0%} of the t, {what} s is within the limits: {scales}. {remedy}")

    def _margin_options(self, count: int, context: Context) -> tuple[list[dict[str, Any]], BoundBasis | None]:
        """Give the options of the `count` covariate margins, and the t margin, which comes last."""
        options = as_mapping(self.splinepars, "splinepars") | ({} if self.k is None else {"k": self.k})
        options.pop("sp", None)  # It belongs to the whole product.
        *of_covariate, of_t = by_margin(options, count + (not context.constant))
        if context.constant:
            return [*of_covariate, of_t], context.t_margin(self.t_basis)
        own = self.t_basis
        return of_covariate, context.t_margin(
            of_t | dict(own) if isinstance(own, Mapping) else own or of_t, k=5
        )


def _warn_of_unused_grid(yind: Any, grid: Array) -> None:
    """Warn where pffr would take the response's grid from the term, as the fit was given none."""
    if np.array_equal(grid, np.arange(1, len(grid) + 1)) and not np.array_equal(yind, grid):
        warn(f"yind has no effect, and t runs from 1 to {len(grid)}. Pass those points as the fit's grid=.")


def _checked(weights: Array, size: int, name: str) -> Array:
    if weights.ndim not in (1, 2) or weights.shape[-1] != size or not np.isfinite(weights).all():
        raise ModelError(
            f"{name} must hold a finite quadrature weight for each of the covariate's {size} points."
        )
    return np.atleast_2d(weights)
