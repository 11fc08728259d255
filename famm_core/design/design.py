"""The design: where each block's coefficients lie, and what penalises and constrains them."""

import functools
from collections.abc import Mapping

import attrs
import numpy as np

from famm_core.arrays import Array, Matrix
from famm_core.protocols.basis import BoundBasis
from famm_core.protocols.parts import Direction, Part, PenaltyOperator
from famm_core.protocols.term import Block, GroupMargin, Margin, PointMargin


def columns_of(margin: Margin) -> Margin | None:
    """Give the margin that has a block's columns; None for a random effect with no more than a multiplier."""
    return margin.columns if isinstance(margin, GroupMargin) else margin


@attrs.frozen(eq=False, repr=False)
class Placement:
    """A block in its place, with its margins rotated so that its penalties are diagonal.

    Attributes
    ----------
    term : str
        The label of its term.
    part, start : int
        Its part, and its first coefficient within each level of that part.
    x_start, t_start : int
        Its first column among the part's covariates, and among the functions of t.
    t_basis : int
        Its t margin's position in the design.
    rotation : ndarray or None
        The Kx x Kx rotation of the covariate margin.
    weights : ndarray, shape (penalties, Kx, Kt)
        The diagonal of each penalty. For a random effect Kx counts a level's columns, and all levels are alike.
    coupling : ndarray, shape (penalties, Kt)
        What multiplies the levels' `precision` in each penalty.
    precision : sparse array or None
        The levels' precision, scaled so that no eigenvalue exceeds 1.
    centring : ndarray or None
        The unit vector c of the constraints c'θ[:, j] = 0.
    given_smoothing : tuple of float or None
        Each penalty's λ if its term fixes it, and otherwise NaN.
    origins : dict or None
        What is subtracted from each covariate whose mean would otherwise hide the block behind others.
    """

    term: str
    block: Block
    part: int
    start: int
    x_start: int
    t_start: int
    t_basis: int
    rotation: Array | None
    weights: Array
    coupling: Array
    precision: Matrix
    centring: Array | None
    given_smoothing: tuple[float, ...] | None = None
    origins: dict[str, float] | None = None

    @property
    def name(self) -> str:
        """The term's label with the block's tags."""
        return f"{self.term} [{', '.join(self.block.tags.values())}]" if self.block.tags else self.term

    @property
    def random(self) -> bool:
        """Whether this is a random effect."""
        return isinstance(self.block.margin, GroupMargin)

    @property
    def per_point(self) -> bool:
        """Whether the covariate margin changes along t. Its columns then all count as functions of t."""
        return isinstance(columns_of(self.block.margin), PointMargin)

    @property
    def width(self) -> int:
        """The number of coefficients for each level."""
        return self.weights.shape[1] * self.weights.shape[2]

    @property
    def coefficients(self) -> slice:
        """Its coefficients within a level."""
        return slice(self.start, self.start + self.width)

    @property
    def x_columns(self) -> slice:
        """Its columns among the part's covariates."""
        return slice(self.x_start, self.x_start + (1 if self.per_point else self.weights.shape[1]))

    @property
    def t_columns(self) -> slice:
        """Its columns among the functions of t."""
        return slice(self.t_start, self.t_start + (self.width if self.per_point else self.weights.shape[2]))


@attrs.frozen(eq=False, repr=False, slots=False)
class Design:
    """All blocks of a model. `variables` holds each term's, and `aliases` its short label.

    Attributes
    ----------
    mixings : mapping
        For each part with correlated blocks, the matrix T that turns a level's independent coefficients,
        which the placements' weights penalise, into its own.
    is_estimated : bool
        The mixings and the precisions are those of a fit, and are not to be estimated again.
    """

    placements: tuple[Placement, ...]
    t_bases: tuple[BoundBasis | None, ...]
    variables: Mapping[str, tuple[str, ...]]
    aliases: Mapping[str, str]
    mixings: Mapping[int, Array] = attrs.Factory(dict)
    is_estimated: bool = False

    @functools.cached_property
    def correlated(self) -> tuple[tuple[Placement, ...], ...]:
        """The sets of placements that share a covariance. A set may have one member."""
        sets: dict[tuple[str, str], list[Placement]] = {}
        for placement in self.placements:
            if placement.block.correlation_set is not None:
                sets.setdefault((placement.term, placement.block.correlation_set), []).append(placement)
        return tuple(map(tuple, sets.values()))

    def correlated_with(self, placement: Placement) -> tuple[Placement, ...]:
        """Give the placements that are correlated with one, itself included."""
        return next((each for each in self.correlated if placement in each), (placement,))

    def placements_of(self, part: int) -> list[Placement]:
        """List the placements of one part."""
        return [placement for placement in self.placements if placement.part == part]

    @functools.cached_property
    def parts(self) -> tuple[Part, ...]:
        """The fixed effects, then each grouping factor."""
        parts: list[Part] = []
        for index in range(max(placement.part for placement in self.placements) + 1):
            placements = self.placements_of(index)
            grids = [
                np.mgrid[placement.x_columns, placement.t_columns].reshape(2, -1) for placement in placements
            ]
            x_index, t_index = np.hstack([np.empty((2, 0), int), *grids])
            margin = placements[0].block.margin if placements else None
            name, levels = (
                (margin.group, len(margin.levels)) if isinstance(margin, GroupMargin) else ("fixed", 1)
            )
            precisions = tuple(
                placement.precision for placement in placements if placement.precision is not None
            )
            parts.append(Part(name, levels, sum(part.size for part in parts), x_index, t_index, precisions))
        return tuple(parts)

    @property
    def size(self) -> int:
        """The number of coefficients, p."""
        return sum(part.size for part in self.parts)

    @property
    def t_size(self) -> int:
        """The number of functions of t, L."""
        return max(placement.t_columns.stop for placement in self.placements)

    @property
    def has_point_margins(self) -> bool:
        """Whether a covariate margin changes along t, so that each curve has a ψ of its own."""
        return any(placement.per_point for placement in self.placements)

    def term_sizes(self) -> dict[str, int]:
        """Count each term's coefficients."""
        sizes = dict.fromkeys(self.variables, 0)
        for placement in self.placements:
            sizes[placement.term] += placement.width * self.parts[placement.part].levels
        return sizes

    def penalty_spans(self) -> list[slice]:
        """Give each placement's positions among the smoothing parameters."""
        stops = np.cumsum([len(placement.weights) for placement in self.placements])
        return [
            slice(stop - len(placement.weights), stop)
            for placement, stop in zip(self.placements, stops, strict=True)
        ]

    @functools.cached_property
    def penalties(self) -> tuple[PenaltyOperator, ...]:
        """The penalties, in the order of the smoothing parameters."""
        return tuple(
            PenaltyOperator(
                f"{placement.name} λ{number + 1}",
                placement.part,
                self.parts[placement.part].levels,
                self.embed(placement, weights),
                self.embed(placement, np.broadcast_to(coupling, weights.shape)),
                placement.precision if coupling.any() else None,
                self.mixings.get(placement.part) if len(self.correlated_with(placement)) > 1 else None,
            )
            for placement in self.placements
            for number, (weights, coupling) in enumerate(
                zip(placement.weights, placement.coupling, strict=True)
            )
        )

    def constraints_of(self, placement: Placement) -> list[Direction]:
        """List the directions along which centring holds a placement's coefficients at zero."""
        if placement.centring is None:
            return []
        return [self.direction(placement, placement.centring, j) for j in range(placement.weights.shape[2])]

    def direction(self, placement: Placement, across_x: Array, j: int) -> Direction:
        """Place a vector on a placement's covariate margin at its function `j` of t."""
        unit = np.eye(placement.weights.shape[2])[j]
        if placement.random:
            return Direction(placement.part, across_x, self.embed(placement, unit))
        return Direction(placement.part, np.ones(1), self.embed(placement, np.outer(across_x, unit)))

    def embed(self, placement: Placement, values: Array) -> Array:
        """Pad a value for each of a placement's coefficients with zeros to a whole level."""
        level = np.zeros(self.parts[placement.part].width)
        level[placement.coefficients] = values.ravel()
        return level
