"""``re``: functional and scalar random intercepts and slopes."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from famm_core import DataError, FormulaError, ModelError
from famm_core.extend import Block, By, Context, Frame, GroupMargin, TensorTerm, crossings, quote, warn
from famm_plugins.penalties import Separable
from famm_plugins.terms.advice import comparable_terms
from famm_plugins.terms.arguments import flag, variable_name
from famm_plugins.terms.covariate import Covariate
from famm_plugins.terms.dependence import group_margin
from famm_plugins.terms.linear import ConcurrentProduct, Product

_OWN_SHAPES = 5
_DEPENDENCE = ("precision", "neighbours", "coordinates", "correlation", "rho", "range", "smoothness")


@attrs.frozen(eq=False)
class Random(TensorTerm):
    """``re(g)`` and ``re(g, z)``: b_g(t) and z b_g(t), with independent or correlated levels.

    Parameters
    ----------
    group : str
        The grouping factor; ``"a:b"`` for the combinations of two; ``"curve"`` for smooth residuals.
    slope : str, optional
        A number, a concurrent curve, or a factor for a slope on each level but the first.
    center : bool, optional
        Whether the effects sum to zero for each t, each level weighted by its observed points.
    precision : array, sparse array, DataFrame or str, optional
        The levels' precision, proper or not. An unlabelled one follows the order of the levels.
    neighbours : mapping, list, matrix or str, optional
        For a conditional autoregression: intrinsic, or proper if `rho` is below 1.
    coordinates : array, DataFrame, str or list of str, optional
        A row for each curve or for each level, for a spatial `correlation`.
    correlation : {"ar1", "rw1", "rw2", "matern", "exponential", "gaussian"}, optional
        The first three follow the order of the levels; the others need `coordinates`.
    rho, range : float or "estimate", optional
        The parameter of the correlation; see `famm_plugins.correlation`. `autofit` estimates an AR(1)'s
        `rho` and a spatial `range` unless they are given.
    smoothness : float, optional
        The Matérn's ν.
    by, t_basis, penalty
        As for every `famm_core.extend.TensorTerm`.
    """

    name = "re"

    group: str = attrs.field(converter=variable_name)
    slope: str | None = attrs.field(default=None, converter=attrs.converters.optional(variable_name))
    center: bool = attrs.field(default=True, kw_only=True, converter=flag)
    precision: Any = attrs.field(default=None, kw_only=True)
    neighbours: Any = attrs.field(default=None, kw_only=True)
    coordinates: Any = attrs.field(default=None, kw_only=True)
    correlation: str | None = attrs.field(default=None, kw_only=True)
    rho: float | str | None = attrs.field(default=None, kw_only=True)
    range: float | str | None = attrs.field(default=None, kw_only=True)
    smoothness: float | None = attrs.field(default=None, kw_only=True)

    @property
    def covariates(self) -> Sequence[str]:
        """The group, and the slope's covariate."""
        return (self.group,) if self.slope is None else (self.group, self.slope)

    def blocks(self, data: Frame, context: Context) -> Sequence[Block]:
        """Give one block, or one for each contrast of a factor's slope."""
        require_groups(data, self.group)
        dependence = {key: getattr(self, key) for key in _DEPENDENCE}
        margin = group_margin(data, self.group, dependence, estimate_open=context.estimate_open)
        if context.estimate_open and self.penalty is None and margin.precision_model is not None:
            # REML would bend the correlation to make up for a prior that misjudges the variances along t.
            return Random.blocks(attrs.evolve(self, penalty=Separable(_OWN_SHAPES)), data, context)
        if self.slope is not None and data.kind(self.slope) == "curves":
            return [
                self.block(self._concurrent(margin, self.slope, data, context), context, centred=self.center)
            ]
        if self.slope is None or data.kind(self.slope) != "factor":
            return [self.block(attrs.evolve(margin, slope=self.slope), context, centred=self.center)]
        contrasted = data.factor(self.slope).used_levels()
        if self.by is not None or len(contrasted) < 2:
            raise ModelError(
                f"A slope on the factor {self.slope} needs two levels and no by=. Code it as numbers."
            )
        if not any(tuple(term.variables) == (self.group,) for term in comparable_terms(context)):
            warn(
                f"it holds the differences from the level {str(contrasted[0])!r} of {self.slope}, and the fit "
                f"leaves out that level's own random effect. Add re({self.group}) to the formula."
            )
        return [
            self.block(
                margin,
                context,
                centred=self.center,
                by=By(self.slope, contrasted, k),
                tags={self.slope: str(level)},
            )
            for k, level in enumerate(contrasted)
            if k
        ]

    def _concurrent(self, margin: GroupMargin, name: str, data: Frame, context: Context) -> GroupMargin:
        columns = ConcurrentProduct(Product((), ()), (Covariate.concurrent(data, name),))
        fixed = [term for term in comparable_terms(context) if getattr(term, "name", "re") != "re"]
        if self.center and not any(name in term.variables for term in fixed):
            warn(
                f"it is centred, and no other term fits the mean effect of {name}, which the fit therefore "
                f"leaves out. Add {name} to the formula."
            )
        return attrs.evolve(margin, columns=columns)


def require_groups(data: Frame, group: str) -> None:
    """Refuse a grouping that has one level, or that is a continuous variable."""
    count = len(data.factor(group).used_levels())
    if count < 2:
        raise DataError(f"{group} has only one level, so no variation to estimate. Remove the term.")
    if data.kind(group) == "numbers" and count > len(data) / 2 and np.any(data.numbers(group) % 1):
        raise DataError(
            f"{group} is continuous, but comes where the groups belong. Swap it, or write factor({group})."
        )


def nested(group: Any, slope: Any = None, *more: Any, **options: Any) -> list[Random]:
    """Read ``re(a/b)`` as ``re(a) + re(a:b)``."""
    if more:
        raise ModelError("re() takes a group and at most one slope. Write a term for each slope.")
    try:
        products = crossings(variable_name(group)) if "/" in variable_name(group) else []
    except FormulaError:
        products = []
    groups = [names[0] if len(names) == 1 else ":".join(map(as_operand, names)) for names in products]
    return [Random(each, slope, **options) for each in groups or [group]]


def as_operand(name: str) -> str:
    """Write a variable so that it can stand in ``a:b``."""
    return name if name.endswith(")") else quote(name)


nested.__wrapped__ = Random  # type: ignore[attr-defined]  # so that an unknown option is answered with Random's
nested.nests = True  # type: ignore[attr-defined]
