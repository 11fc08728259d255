"""The design: where each block's coefficients lie, and what penalises and constrains them."""

import functools
from collections.abc import Mapping

import attrs
import numpy as np
from scipy import sparse

from famm_core.arrays import Array, Matrix
from famm_core.protocols.basis import BoundBasis
from famm_core.protocols.term import Block, GroupMargin, PointMargin


@attrs.frozen(eq=False)
class Strip:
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
        The diagonal of each penalty. For a random effect Kx is 1, and all levels are alike.
    coupling : ndarray, shape (penalties, Kt)
        What multiplies the levels' `precision` in each penalty.
    precision : sparse array or None
        The levels' precision, scaled so that no eigenvalue exceeds 1.
    centring : ndarray or None
        The unit vector c of the constraints c'θ[:, j] = 0.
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

    @property
    def name(self) -> str:
        """The term's label with the block's tags."""
        return f"{self.term} [{', '.join(self.block.tags.values())}]" if self.block.tags else self.term

    @property
    def random(self) -> bool:
        """Whether this is a random effect."""
        return isinstance(self.block.margin, GroupMargin)

    @property
    def pointwise(self) -> bool:
        """Whether the covariate margin changes along t. Its columns then all count as functions of t."""
        return isinstance(self.block.margin, PointMargin)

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
        return slice(self.x_start, self.x_start + (1 if self.pointwise else self.weights.shape[1]))

    @property
    def t_columns(self) -> slice:
        """Its columns among the functions of t."""
        return slice(self.t_start, self.t_start + (self.width if self.pointwise else self.weights.shape[2]))


@attrs.frozen(eq=False)
class Part:
    """Coefficients that share a grouping factor, stored level by level. Part 0 holds the fixed effects.

    Coefficient k of curve i's level multiplies ``x[i, x_index[k]] * ψ[t_index[k]](t)``.

    Attributes
    ----------
    name : str
        The grouping factor.
    levels : int
        Its number of levels; 1 for the fixed effects.
    offset : int
        The part's first position among all coefficients.
    x_index, t_index : ndarray of int
        For each coefficient of a level, its covariate and its function of t.
    precisions : tuple of sparse array
        What ties the levels together; empty if they are independent.
    """

    name: str
    levels: int
    offset: int
    x_index: Array
    t_index: Array
    precisions: tuple[Matrix, ...]

    @property
    def width(self) -> int:
        """The number of coefficients for each level."""
        return len(self.x_index)

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return self.levels * self.width

    @property
    def span(self) -> slice:
        """Its coefficients among all."""
        return slice(self.offset, self.offset + self.size)

    def by_level(self, values: Array) -> Array:
        """View its rows of a p x ... array as levels x width x ...."""
        return values[self.span].reshape(self.levels, self.width, *values.shape[1:])


@attrs.frozen(eq=False)
class Smoother:
    """One penalty on one part: ``I ⊗ diag(diagonal) + precision ⊗ diag(coupling)``."""

    name: str
    part: int
    levels: int
    diagonal: Array
    coupling: Array
    precision: Matrix = None

    def matrix(self) -> Matrix:
        """Give the penalty on its part's coefficients, as a sparse array."""
        matrix = sparse.diags_array(np.tile(self.diagonal, self.levels), format="csr")
        if self.precision is not None:
            matrix = sparse.csr_array(
                matrix + sparse.kron(self.precision, sparse.diags_array(self.coupling), "csr")
            )
        return matrix


@attrs.frozen(eq=False)
class Direction:
    """A unit vector within one part, ``over_levels ⊗ within_level``."""

    part: int
    over_levels: Array
    within_level: Array


@attrs.frozen(eq=False, slots=False)
class Design:
    """All blocks of a model. `variables` holds each term's, and `aliases` its short label."""

    strips: tuple[Strip, ...]
    t_bases: tuple[BoundBasis | None, ...]
    variables: Mapping[str, tuple[str, ...]]
    aliases: Mapping[str, str]

    def strips_of(self, part: int) -> list[Strip]:
        """List the strips of one part."""
        return [strip for strip in self.strips if strip.part == part]

    @functools.cached_property
    def parts(self) -> tuple[Part, ...]:
        """The fixed effects, then each grouping factor."""
        parts: list[Part] = []
        for index in range(max(strip.part for strip in self.strips) + 1):
            strips = self.strips_of(index)
            grids = [np.mgrid[strip.x_columns, strip.t_columns].reshape(2, -1) for strip in strips]
            x_index, t_index = np.hstack([np.empty((2, 0), int), *grids])
            margin = strips[0].block.margin if strips else None
            name, levels = (
                (margin.group, len(margin.levels)) if isinstance(margin, GroupMargin) else ("fixed", 1)
            )
            precisions = tuple(strip.precision for strip in strips if strip.precision is not None)
            parts.append(Part(name, levels, sum(part.size for part in parts), x_index, t_index, precisions))
        return tuple(parts)

    @property
    def size(self) -> int:
        """The number of coefficients, p."""
        return sum(part.size for part in self.parts)

    @property
    def t_size(self) -> int:
        """The number of functions of t, L."""
        return max(strip.t_columns.stop for strip in self.strips)

    def term_sizes(self) -> dict[str, int]:
        """Count each term's coefficients."""
        sizes = dict.fromkeys(self.variables, 0)
        for strip in self.strips:
            sizes[strip.term] += strip.width * self.parts[strip.part].levels
        return sizes

    def smoother_spans(self) -> list[slice]:
        """Give each strip's positions among the smoothing parameters."""
        stops = np.cumsum([len(strip.weights) for strip in self.strips])
        return [
            slice(stop - len(strip.weights), stop) for strip, stop in zip(self.strips, stops, strict=True)
        ]

    @functools.cached_property
    def smoothers(self) -> tuple[Smoother, ...]:
        """The penalties, in the order of the smoothing parameters."""
        return tuple(
            Smoother(
                f"{strip.name} λ{number + 1}",
                strip.part,
                self.parts[strip.part].levels,
                self.embed(strip, weights),
                self.embed(strip, np.broadcast_to(coupling, weights.shape)),
                strip.precision if coupling.any() else None,
            )
            for strip in self.strips
            for number, (weights, coupling) in enumerate(zip(strip.weights, strip.coupling, strict=True))
        )

    def constraints_of(self, strip: Strip) -> list[Direction]:
        """List the directions along which centring holds a strip's coefficients at zero."""
        if strip.centring is None:
            return []
        return [self.direction(strip, strip.centring, j) for j in range(strip.weights.shape[2])]

    def direction(self, strip: Strip, across_x: Array, j: int) -> Direction:
        """Place a vector on a strip's covariate margin at its function `j` of t."""
        unit = np.eye(strip.weights.shape[2])[j]
        if strip.random:
            return Direction(strip.part, across_x, self.embed(strip, unit))
        return Direction(strip.part, np.ones(1), self.embed(strip, np.outer(across_x, unit)))

    def embed(self, strip: Strip, values: Array) -> Array:
        """Pad a value for each of a strip's coefficients with zeros to a whole level."""
        level = np.zeros(self.parts[strip.part].width)
        level[strip.coefficients] = values.ravel()
        return level
