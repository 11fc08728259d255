"""What a design leaves to be estimated besides its λ: how its random effects are correlated."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Protocol, Self

import attrs
import numpy as np
from scipy import linalg, sparse

from famm_core.arrays import Array
from famm_core.design.design import Design, Placement
from famm_core.errors import ModelError, PluginError, concerning
from famm_core.protocols.mixing import mixings_of
from famm_core.protocols.precision import PrecisionModel
from famm_core.protocols.system import System
from famm_core.protocols.term import GroupMargin

_MOST_TURN = 4 * np.pi  # Every rotation lies well within this.
_COLLINEAR = 1e-12


class Unknown(Protocol):
    """Some parameters of a design."""

    @property
    def ranges(self) -> Array:
        """A row for each parameter: its least, typical and greatest position."""

    @property
    def placements(self) -> tuple[Placement, ...]:
        """The random effects that they concern."""

    def placed(self, design: Design, positions: Array) -> Design:
        """Give `design` with the parameters at these positions."""


@attrs.frozen(eq=False, repr=False)
class Rotation:
    """The principal axes of the covariance of correlated blocks, each axis with the λ of one block.

    The axes are orthogonal once the columns are, so no result depends on a covariate's origin or unit.
    A singular covariance is an infinite λ, and needs no angle to be extreme.
    """

    placements: tuple[Placement, ...]
    whitening: Array

    @classmethod
    def of(cls, placements: tuple[Placement, ...], system: System) -> Self:
        """Make the blocks' columns orthogonal over the data."""
        gram = system.cross(placements[0].part, placements[0].part).total()
        gram = np.array(
            [[np.trace(gram[r.coefficients, s.coefficients]) for s in placements] for r in placements]
        )
        sizes = np.sqrt(np.diag(gram))
        if not sizes.all() or np.linalg.eigvalsh(gram / np.outer(sizes, sizes))[0] < _COLLINEAR:
            raise ModelError(
                f"{placements[0].term}: its columns cannot be told apart. Remove a slope, or centre a covariate "
                "that varies little about its mean."
            )
        root = np.linalg.cholesky(gram)
        # With a determinant of 1, log|H| and log|S| are the same for mixed and for plain columns.
        return cls(placements, np.linalg.inv(root.T) * np.exp(np.log(np.diag(root)).mean()))

    @property
    def ranges(self) -> Array:
        """An angle for each pair of blocks."""
        count = len(self.placements)
        return np.tile([-_MOST_TURN, 0, _MOST_TURN], (count * (count - 1) // 2, 1))

    def placed(self, design: Design, positions: Array) -> Design:
        """Give `design` with the axes turned by these angles."""
        angles, part = np.zeros_like(self.whitening), self.placements[0].part
        angles[np.triu_indices(len(angles), 1)] = positions
        factor = self.whitening @ linalg.expm(angles - angles.T)
        mixing = design.mixings.get(part, np.eye(design.parts[part].width)).copy()
        for (i, r), (j, s) in itertools.product(enumerate(self.placements), repeat=2):
            mixing[r.coefficients, s.coefficients] = factor[i, j] * np.eye(r.width)
        return attrs.evolve(design, mixings={**design.mixings, part: mixing})


@attrs.frozen(eq=False, repr=False)
class LevelParameters:
    """The parameters of one precision model, and what scales its matrices as `Placement` has them."""

    placements: tuple[Placement, ...]
    model: PrecisionModel
    scale: float

    @classmethod
    def of(cls, placements: tuple[Placement, ...], model: PrecisionModel) -> Self:
        """Keep the scale of the typical precision, as one that followed the parameters would not be smooth."""
        return cls(placements, model, 1 / abs(typical_precision(model)).sum(axis=1).max())

    @property
    def ranges(self) -> Array:
        """The model's own."""
        return np.reshape(list(self.model.search_ranges().values()), (-1, 3))

    def values(self, positions: Array) -> dict[str, float]:
        """Give the parameters at these positions, by name."""
        pairs = zip(self.model.search_ranges(), positions.tolist(), strict=True)
        return {name: float(self.model.from_search_scale(name, position)) for name, position in pairs}

    def placed(self, design: Design, positions: Array) -> Design:
        """Give `design` with the precision at these positions."""
        with concerning(self.placements[0].term):
            precision = sparse.csr_array(self.model.matrix(self.values(positions)), dtype=float) * self.scale
        return _with_precisions(design, {(each.part, each.start): precision for each in self.placements})


def typical_precision(model: PrecisionModel) -> sparse.csr_array:
    """Check a model's ranges, and give its precision at their typical positions."""
    ranges = model.search_ranges()
    if not ranges or not all(-np.inf < a <= b <= c < np.inf for a, b, c in ranges.values()):
        raise PluginError(f"{type(model).__name__}.search_ranges must give finite positions that rise.")
    values = {name: model.from_search_scale(name, typical) for name, (_, typical, _) in ranges.items()}
    return sparse.csr_array(model.matrix(values), dtype=float)


def unknowns_of(design: Design, system: System) -> list[Unknown]:
    """List a design's parameters; none if they have been estimated already."""
    if design.is_estimated:
        return []
    models: dict[int, tuple[PrecisionModel, list[Placement]]] = {}
    for placement in design.placements:
        margin = placement.block.margin
        if isinstance(margin, GroupMargin) and (model := margin.precision_model) is not None:
            models.setdefault(id(model), (model, []))[1].append(placement)
    return [
        *(Rotation.of(each, system) for each in design.correlated if len(each) > 1),
        *(LevelParameters.of(tuple(own), model) for model, own in models.values()),
    ]


def as_estimated(design: Design, system: System) -> Design:
    """Give a design the correlations of the system that it was fitted with."""
    margins = [each.block.margin for each in design.placements]
    if not mixings_of(system) and not any(getattr(each, "precision_model", None) for each in margins):
        return design
    precisions: dict[tuple[int, int], sparse.csr_array] = {}
    for index, part in enumerate(system.parts):
        own = [(index, each.start) for each in design.placements_of(index) if each.precision is not None]
        precisions |= dict(zip(own, part.precisions, strict=True))
    return attrs.evolve(_with_precisions(design, precisions), mixings=mixings_of(system), is_estimated=True)


def check_correlated(placements: Sequence[Placement]) -> None:
    """Refuse blocks that cannot share a covariance."""
    first = placements[0]
    for each in placements:
        alike = each.random and (each.part, each.t_basis) == (first.part, first.t_basis)
        proper = each.precision is None and each.centring is None and each.weights.any(axis=0).all()
        if not (alike and proper and each.weights.shape[1] == 1):
            raise ModelError(
                f"{each.term}: correlated blocks must be uncentred random effects of one column each, with the "
                "same independent levels, the same t margin, and a penalty of full rank."
            )


def _with_precisions(design: Design, precisions: Mapping[tuple[int, int], sparse.csr_array]) -> Design:
    """Replace the precisions of the placements that have these parts and starts."""
    placements = (
        attrs.evolve(each, precision=precisions[key])
        if (key := (each.part, each.start)) in precisions
        else each
        for each in design.placements
    )
    return attrs.evolve(design, placements=tuple(placements))
