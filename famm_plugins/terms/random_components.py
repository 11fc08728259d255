"""``pcre``: functional random intercepts on the eigenfunctions of their covariance."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from famm_core import Curves, ModelError
from famm_core.extend import Array, Block, Context, Frame, GroupMargin, TensorTerm, as_floats, sum_by
from famm_plugins.bases import FPCBasis
from famm_plugins.fpca import fpca
from famm_plugins.terms.arguments import flag, variable_name
from famm_plugins.terms.random import require_groups


@attrs.frozen(eq=False)
class RandomComponents(TensorTerm):
    """``pcre(g)``: b_g(t) = Σ √κ_k η_k(t) ν_gk, with independent ν under one ridge penalty.

    Without `efunctions`, the model is first fitted without random effects, and η and κ are the
    principal components of each level's mean residual curve.

    Parameters
    ----------
    id : str
        The grouping factor.
    efunctions : array_like or str, optional
        The T x K eigenfunctions η.
    evalues : array_like or str, optional
        Their K variances κ.
    yind : array_like or str, optional
        The T points at which they are given; the response's by default.
    npc, pve, smooth : optional
        For estimated components, as in `famm_plugins.fpca.fpca`.
    center : bool, optional
        Whether the effects sum to zero for each t, each level weighted by its observed points.
    by, penalty
        As for every `famm_core.extend.TensorTerm`.
    """

    name = "pcre"

    id: str = attrs.field(converter=variable_name)
    efunctions: Any = None
    evalues: Any = None
    yind: Any = None
    npc: int | None = attrs.field(default=None, kw_only=True)
    pve: float = attrs.field(default=0.99, kw_only=True)
    smooth: bool = attrs.field(default=True, kw_only=True, converter=flag)
    center: bool = attrs.field(default=True, kw_only=True, converter=flag)

    @property
    def covariates(self) -> Sequence[str]:
        """The grouping factor."""
        return (self.id,)

    def blocks(self, data: Frame, context: Context) -> Sequence[Block]:
        """Give the one block."""
        if context.constant or self.t_basis is not None:
            raise ModelError("Its eigenfunctions are its t margin. For another, or for none, use re().")
        if (self.efunctions is None) != (self.evalues is None):
            raise ModelError("Give both efunctions and evalues, or neither to have them estimated.")
        levels = data.factor(self.id).used_levels()
        require_groups(data, self.id)
        if self.efunctions is None:
            means = _group_means(context.pilot_residuals(), data.positions(self.id, levels), data.counts > 0)
            found = fpca(means, npc=self.npc, pve=self.pve, smooth=self.smooth)
            functions, variances, grid = found.eigenfunctions, found.eigenvalues, found.grid
        else:
            functions, variances, grid = self._given(data)
        basis = FPCBasis(functions * np.sqrt(variances), grid).bind(data.grid)
        return [
            Block(GroupMargin(self.id, levels), basis, context.penalty(self.penalty), centred=self.center)
        ]

    @property
    def needs_pilot(self) -> bool:
        """Whether the eigenfunctions are to be estimated, from the residuals of the pilot fit."""
        return self.efunctions is None and self.evalues is None

    def _given(self, data: Frame) -> tuple[Array, Array, Array]:
        functions = as_floats(data.setting(self.efunctions), "efunctions")
        functions = functions[:, None] if functions.ndim == 1 else functions
        variances = np.atleast_1d(as_floats(data.setting(self.evalues), "evalues"))
        common = next(data.batches()).t
        grid = (
            data.setting(self.yind) if self.yind is not None else common[0] if len(common) == 1 else data.grid
        )
        if functions.shape != (np.size(grid), len(variances)) or not (variances > 0).all():
            raise ModelError(
                f"efunctions has shape {functions.shape}, for {np.size(grid)} points and {variances.size} evalues. "
                "Give a row for each point of yind, and a column for each positive eigenvalue."
            )
        return functions, variances, grid


def _group_means(residuals: Curves, codes: Array, included: Array) -> Curves:
    if not included.all():
        residuals, codes = residuals[included], np.unique(codes[included], return_inverse=True)[1]
    t, values = residuals.padded()
    if len(t) > 1:
        points = residuals.to_long()
        means = points.groupby([codes[points["curve"]], "t"])["value"].mean()
        return Curves.from_long(means.index.get_level_values(0), means.index.get_level_values(1), means)
    seen, size = ~np.isnan(values), codes.max() + 1
    counts = sum_by(codes, seen.astype(float), size)
    return Curves(
        sum_by(codes, np.where(seen, values, 0), size) / np.where(counts > 0, counts, np.nan), residuals.grid
    )
