"""The protocol for terms, and the blocks and margins that they yield."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, Protocol, runtime_checkable

import attrs
import numpy as np

from famm_core.arrays import Array, Matrix
from famm_core.data.frame import Frame
from famm_core.protocols.basis import BoundBasis
from famm_core.protocols.penalty import Penalty
from famm_core.protocols.precision import PrecisionModel


class Margin:
    """The covariate side of a block, as a frozen attrs object that holds all it learned.

    Subclass `CurveMargin`, `PointMargin` or `GroupMargin`; that choice is all that solvers know of it.
    """

    def penalties(self) -> Sequence[Matrix] | None:
        """Give the roughness matrix of each factor of the margin's row tensor product; None if unpenalised."""
        return None

    def local_weights(self) -> Sequence[Array | None] | None:
        """Give each factor's ``local_weights`` from `tensor_factor`, if any has several penalties."""
        return None

    def is_centred(self) -> bool:
        """Tell whether the margin has itself taken out its mean over the curves, which another term must fit."""
        return False

    def axes(self) -> Mapping[str, Array]:
        """Give the coordinates, other than t, on which `coef` and `plot` show the effect by default."""
        return {}

    def basis_at(self, coordinates: Mapping[str, Array]) -> Array:
        """Give the m x K matrix that turns coefficients into the effect at m combinations of coordinates."""
        return np.ones((1, 1))

    def supported(self, coordinates: Mapping[str, Array], t: Array) -> Array | None:
        """Mark the m x len(t) places where the effect enters the model; None if it does everywhere."""
        return None


class CurveMargin(Margin, ABC):
    """A margin with one row for each curve. It is the fastest kind."""

    @property
    def indicated_levels(self) -> Mapping[str, Array]:
        """All levels of each factor whose tagged level it indicates. One that no block tags is the reference."""
        return {}

    @abstractmethod
    def rows(self, data: Frame) -> Array:
        """Give the n x K rows of a batch."""


class PointMargin(Margin, ABC):
    """A margin that changes along t, with one row for each point."""

    @abstractmethod
    def rows(self, data: Frame) -> Array:
        """Give the finite n x W x K rows of a batch at the points ``data.t``."""


@attrs.frozen(eq=False)
class GroupMargin(Margin):
    """A random effect: the incidence of a factor's levels, perhaps times a covariate.

    Parameters
    ----------
    group : str
        The factor.
    levels : ndarray of str
        Its levels, with or without data.
    slope : str, optional
        The scalar covariate of a random slope.
    precision : array or sparse array, optional
        The positive semi-definite precision of the levels; they are independent without it.
    columns : CurveMargin or PointMargin, optional
        The columns for which each level has coefficients of its own. Several need independent levels,
        no centring, and a penalty of full rank, which gets the levels as its first margin.
    precision_model : PrecisionModel, optional
        In place of `precision`, one with parameters that the fit estimates.
    """

    group: str
    levels: Array
    slope: str | None = None
    precision: Matrix = None
    columns: CurveMargin | PointMargin | None = attrs.field(default=None, kw_only=True)
    precision_model: PrecisionModel | None = attrs.field(default=None, kw_only=True)

    def multiplier(self, data: Frame) -> Array:
        """Give the number that multiplies each curve's effect."""
        return np.ones(len(data)) if self.slope is None else data.numbers(self.slope)


@attrs.frozen(eq=False)
class By:
    """What multiplies a block: a scalar covariate, or the indicator of a factor's `level` among `levels`."""

    variable: str
    levels: Array | None = None
    level: int = 0


@attrs.frozen(eq=False)
class Block:
    """One tensor product of a covariate margin and a t margin, with smoothing parameters of its own.

    Parameters
    ----------
    margin : Margin
        The covariate margin.
    t_basis : BoundBasis or None
        The t margin; None for an effect that is constant over t.
    penalty : Penalty
        How the roughness of the margins adds up.
    centred : bool, optional
        The effect sums to zero over the observed points, for each function of the t margin.
    by : By, optional
        What multiplies the effect.
    tags : mapping, optional
        What tells this block from the term's others, as columns of `coef`.
    smoothing : tuple of float, optional
        A fixed λ for each factor of the margin and then for t: 0 for no penalty, NaN to have it estimated.
    correlation_set : str, optional
        A term's random blocks that have the same one are correlated, with a covariance that the fit estimates.
        They need one column each, the same independent levels and t margin, and no centring.
    """

    margin: Margin
    t_basis: BoundBasis | None
    penalty: Penalty
    centred: bool = False
    by: By | None = None
    tags: Mapping[str, str] = attrs.Factory(dict)
    smoothing: tuple[float, ...] | None = None
    correlation_set: str | None = attrs.field(default=None, kw_only=True)


@runtime_checkable
class Term(Protocol):
    """The specification of an effect, as a frozen attrs object. Most terms subclass `TensorTerm`."""

    @property
    def label(self) -> str:
        """A short name, such as ``s(z)``."""

    @property
    def variables(self) -> Sequence[str]:
        """The names or expressions that every curve must have a value of."""

    def bind(self, data: Frame, context: Any) -> Sequence[Block]:
        """Learn all that is needed from the training data.

        Parameters
        ----------
        data : Frame
            The training curves.
        context : Context
            The registry, the model's defaults and its other terms.

        Returns
        -------
        sequence of Block
        """
