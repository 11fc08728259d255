"""A smooth effect of a functional covariate's maximum, f(max X, t)."""

import functools
from collections.abc import Mapping

import attrs
import numpy as np

from famm_core.extend import (
    Array,
    Block,
    BoundBasis,
    Context,
    CurveMargin,
    Frame,
    TensorTerm,
)


def _peaks(data: Frame, variable: str) -> Array:
    return np.nanmax(data.curves(variable).padded()[1], axis=1)


@attrs.frozen(eq=False)
class PeakMargin(CurveMargin):
    """A basis of the peak, with the grid on which the effect is shown."""

    variable: str
    basis: BoundBasis
    grid: Array

    def rows(self, data: Frame) -> Array:
        """Evaluate the basis at each curve's peak."""
        return self.basis.evaluate(_peaks(data, self.variable))

    def penalties(self) -> list[Array]:
        """Give the basis's roughness."""
        return [self.basis.penalty]

    def axes(self) -> dict[str, Array]:
        """Give the default coordinates."""
        return {"peak": self.grid}

    def basis_at(self, coordinates: Mapping[str, Array]) -> Array:
        """Evaluate the basis at given peaks."""
        return self.basis.evaluate(coordinates["peak"])


@attrs.frozen(eq=False)
class Peak(TensorTerm):
    """``peak(X, k=5)``."""

    name = "peak"
    variable: str
    k: int = 5

    @property
    def covariates(self) -> tuple[str]:
        """The functional covariate."""
        return (self.variable,)

    def blocks(self, data: Frame, context: Context) -> list[Block]:
        """Learn the basis from the training peaks."""
        peaks = np.unique(np.concatenate(list(data.map(functools.partial(_peaks, variable=self.variable)))))
        basis = context.basis({"k": self.k}).bind(peaks)
        margin = PeakMargin(self.variable, basis, np.linspace(peaks[0], peaks[-1], 40))
        return [self.block(margin, context, centred=context.centre)]
