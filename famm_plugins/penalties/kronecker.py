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


def _check_shapes(_: object, __: object, shapes: int) -> None:
    if not (isinstance(shapes, int) and 0 <= shapes <= 50):
        raise ModelError(f"shapes={shapes!r:.40} is invalid. Give a whole number from 0 to 50.")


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
    """``P ⊗ (λ₁ I + λ₂ P_t)``: levels with the precision P are correlated alike in smooth and in rough shapes.

    Parameters
    ----------
    shapes : int, optional
        So many of the smoothest functions of t get a λ each instead, and the others share one for P_t.
    """

    shapes: int = attrs.field(default=0, validator=_check_shapes)

    def weights(self, eigenvalues: Sequence[Array]) -> Sequence[Array]:
        """Weigh each coefficient by the first margin's eigenvalue, alone and times each other's."""
        first, *others = eigenvalues
        if not self.shapes:
            return [first, *(first * values for values in others)]
        along_t = others[-1]
        ranks = np.argsort(np.argsort(along_t, axis=-1, kind="stable"), axis=-1)
        rest = (ranks >= self.shapes) * np.where(along_t > 0, along_t, 1)
        return [*(first * (ranks == k) for k in range(self.shapes)), first * rest]


def _without_null_space(values: Array, shrinkage: float) -> Array:
    return (
        np.where(values > 0, values, shrinkage * values[values > 0].min())
        if shrinkage and values.any()
        else values
    )
