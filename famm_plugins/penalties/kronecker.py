"""Penalties for tensor products, built from the roughness of their margins."""

import functools
from collections.abc import Sequence

import attrs
import numpy as np

from famm_core import ModelError
from famm_core.extend import Array


def _check_shrinkage(_: object, __: object, shrinkage: float) -> None:
    if not (isinstance(shrinkage, int | float) and 0 <= shrinkage <= 1):
        raise ModelError(f"shrinkage={shrinkage!r:.40} is invalid. Give a number from 0 to 1.")


@attrs.frozen
class KroneckerSum:
    """``λ₁ P₁ ⊗ I + λ₂ I ⊗ P₂ + ...``: a smoothing parameter for each margin.

    Parameters
    ----------
    shrinkage : float, optional
        If positive, each margin's null space is penalised by this share of its least positive
        eigenvalue. The penalty then has full rank, and can shrink the whole effect to zero.
    """

    shrinkage: float = attrs.field(default=0.0, validator=_check_shrinkage)

    def weights(self, eigenvalues: Sequence[Array]) -> Sequence[Array]:
        """Weigh each coefficient by its eigenvalue in each margin."""
        return [_without_null_space(values, self.shrinkage) for values in eigenvalues]


@attrs.frozen
class KroneckerProduct:
    """``λ P₁ ⊗ P₂ ⊗ ...`` over the penalised margins: one smoothing parameter.

    Parameters
    ----------
    shrinkage : float, optional
        As for `KroneckerSum`. Without it, all that is smooth along any one margin is unpenalised.
    """

    shrinkage: float = attrs.field(default=0.0, validator=_check_shrinkage)

    def weights(self, eigenvalues: Sequence[Array]) -> Sequence[Array]:
        """Weigh each coefficient by the product of its eigenvalues."""
        penalised = [_without_null_space(values, self.shrinkage) for values in eigenvalues if values.any()]
        return [functools.reduce(np.multiply, penalised)] if penalised else []


@attrs.frozen
class Separable:
    """``P ⊗ (λ₁ I + λ₂ P_t)``: levels with the precision P are correlated alike in smooth and in rough shapes."""

    def weights(self, eigenvalues: Sequence[Array]) -> Sequence[Array]:
        """Weigh each coefficient by the first margin's eigenvalue, alone and times each other's."""
        first, *others = eigenvalues
        return [first, *(first * values for values in others)]


def _without_null_space(values: Array, shrinkage: float) -> Array:
    return np.where(values > 0, values, shrinkage * values[values > 0].min()) if values.any() else values
