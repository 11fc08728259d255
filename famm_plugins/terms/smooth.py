"""Smooth effects of scalar or concurrent covariates: ``s``, ``te`` and ``ti``."""

from collections.abc import Sequence
from typing import Any, ClassVar

import attrs

from famm_core import Basis, ModelError
from famm_core.extend import Block, Context, Frame, Margin, TensorTerm, given_smoothing
from famm_plugins.terms.advice import warn_of_labels, warn_of_missing_margins
from famm_plugins.terms.arguments import by_margin, flag, variable_names
from famm_plugins.terms.splines import bind_splines, factors_with_points

_SHARED = ("by", "t_basis", "penalty")


@attrs.frozen(eq=False, init=False)
class _SmoothTerm(TensorTerm):
    names: tuple[str, ...] = attrs.field(converter=variable_names)
    center: bool = attrs.field(converter=flag)
    options: dict[str, Any]

    def __init__(
        self, *names: str, bs: Any = None, k: Any = None, m: Any = None, center: bool = True, **more: Any
    ) -> None:
        shared = {key: more.pop(key) for key in _SHARED if key in more}
        self.__attrs_init__(names, center, {"bs": bs, "k": k, "m": m, **more}, **shared)  # type: ignore[attr-defined]

    @property
    def covariates(self) -> Sequence[str]:
        """The variables of the smooth."""
        return self.names

    def bind(self, data: Frame, context: Context) -> Sequence[Block]:
        """Give the term's blocks, with a warning if a variable seems to hold labels."""
        warn_of_labels(data, self.variables)
        return super().bind(data, context)

    @property
    def _basis_options(self) -> dict[str, Any]:
        return {key: value for key, value in self.options.items() if key != "sp"}

    def _block(self, margin: Margin, data: Frame, context: Context, *, centred: bool) -> Block:
        block = self.block(margin, context, centred=centred)
        if (sp := self.options.get("sp")) is None:
            return block
        smoothing = given_smoothing(sp, factors_with_points(margin, data), block.t_basis, data.grid)
        return attrs.evolve(block, smoothing=smoothing)


class Smooth(_SmoothTerm):
    """``s(z, ...)``: γ(z, t) on one basis in all the variables, summing to zero for each t.

    Parameters
    ----------
    *names : str
        Scalar covariates, or curves that are taken at the response's own t.
    bs : str or Basis, optional
        The basis; a thin-plate regression spline by default.
    k, m : optional
        Its size and orders. `k` is 8 for one variable and 25 for two; inside ``c()``, 10 and 30.
    center : bool, optional
        Whether the effect sums to zero. One that a number multiplies never does.
    **more
        ``by``, ``t_basis``, ``penalty``, and mgcv's ``sp`` for each margin and then t.
        Any other keyword goes to the basis.
    """

    name = "s"

    def blocks(self, data: Frame, context: Context) -> Sequence[Block]:
        """Give the one block."""
        count, centre = len(self.names), self.center and context.centre
        size = 10 * 3 ** (count - 1) if context.constant else 8 if count == 1 else 5**count
        basis = context.basis(self._basis_options, bs="tp", k=size)
        margin = bind_splines(data, [(self.names, basis)], context.t_margin(self.t_basis), centre=centre)
        return [self._block(margin, data, context, centred=centre)]


class Tensor(_SmoothTerm):
    """``te(z1, z2, ...)``: γ(z, t) on a product of bases, each with its own smoothing parameter.

    Parameters
    ----------
    *names : str
        Scalar covariates, or curves that are taken at the response's own t.
    bs, k, m : optional
        One value for all margins, or a list with one each; cubic regression splines of size 5 by default.
    center : bool, optional
        Whether the effect sums to zero for each t. One that a number multiplies never does.
    **more
        ``by``, ``t_basis``, ``penalty``, and mgcv's ``sp`` for each margin and then t.
        Any other keyword goes to the bases.
    """

    name = "te"
    instead_of: ClassVar = {"t2": "te() fits the same functions, with other penalties."}

    def blocks(self, data: Frame, context: Context) -> Sequence[Block]:
        """Give the one block."""
        margin = bind_splines(data, self._bases(context), context.t_margin(self.t_basis), centre=False)
        return [self._block(margin, data, context, centred=self.center and context.centre)]

    def _bases(self, context: Context) -> list[tuple[Sequence[str], Basis]]:
        if len(self.names) > 5:
            raise ModelError("A tensor product of more than 5 variables is too large. Split it into several.")
        options = by_margin(self._basis_options, len(self.names))
        return [
            ([name], context.basis(own, bs="cr", k=5)) for name, own in zip(self.names, options, strict=True)
        ]


class TensorInteraction(Tensor):
    """``ti(z1, z2, ...)``: a `Tensor` with each margin centred, so that it can stand beside the main effects."""

    name = "ti"

    def blocks(self, data: Frame, context: Context) -> Sequence[Block]:
        """Give the one block."""
        margin = bind_splines(data, self._bases(context), context.t_margin(self.t_basis), centre=self.center)
        if self.center:
            warn_of_missing_margins(self.names, self.by, data, context)
        return [
            self._block(
                margin, data, context, centred=self.center and context.centre and len(self.names) == 1
            )
        ]
