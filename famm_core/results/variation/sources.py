"""The sources of variation that a formula names, and the covariates through which they reach each curve."""

from collections.abc import Sequence

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame
from famm_core.design.design import Design, Placement, columns_of
from famm_core.design.rows import Rows, margin_rows
from famm_core.errors import ModelError, ModelWarning, collect_warnings, warn

RESIDUAL = "residual"
_FAINT = 0.05  # of its mean square; where a covariate is weaker, its slope's components are damped


@attrs.frozen(eq=False)
class RandomSource:
    """Random effects that share a covariance. Its matrices have a first axis for the nodes, or of length 1.

    Attributes
    ----------
    part : int
        Their part of the design.
    columns : ndarray of int
        Their covariates within that part.
    whitening : ndarray
        What makes those covariates orthonormal over the training curves. It has a column of zeros where
        a concurrent one adds nothing to those before it.
    gram : ndarray
        The mean products of the whitened covariates, without the curves' weights.
    is_hidden : bool
        The levels are so alike that the variance of their process is unknown, and their scatter stands in.
    """

    name: str
    part: int
    columns: Array
    whitening: Array
    gram: Array
    is_hidden: bool

    @property
    def is_single(self) -> bool:
        """Whether each level has just one curve of effects."""
        return self.whitening.shape[1] == 1

    @property
    def metric(self) -> Array:
        """What takes whitened effects to those whose eigenfunctions are orthonormal.

        A single effect stays in its own unit. Several are each weighed by what they add to a curve.
        """
        if self.is_single:
            squares = self.gram / np.where(self.whitening > 0, self.whitening, 1) ** 2
            return self.whitening * np.sqrt(squares / (_FAINT * squares.mean())).clip(max=1)
        values, vectors = np.linalg.eigh(self.gram)
        return vectors * np.sqrt(values.clip(0))[:, None] @ vectors.swapaxes(1, 2)

    def warn_if_hidden(self) -> None:
        """Say what the variance means where it is not that of the process."""
        if self.is_hidden:
            warn(
                f"The levels of {self.name} are so strongly correlated that the variance which they share is "
                "unknown. This is the variance of how they differ.",
                ModelWarning,
            )

    def placements(self, design: Design) -> list[Placement]:
        """List its blocks."""
        return [each for each in design.placements_of(self.part) if each.x_start in self.columns]


def covariates_of(placements: Sequence[Placement], rows: Rows, batch: Frame) -> Array:
    """Give the blocks' covariates side by side: n x 1 x q, or n x W x q if any changes along t."""
    pieces = []
    for placement in placements:
        x = rows.x[placement.part][:, None, placement.x_columns]
        if placement.per_point:
            with collect_warnings(silent=True):
                along_t = margin_rows(columns_of(placement.block.margin), batch)
            x = x * (along_t if placement.rotation is None else along_t @ placement.rotation)
        pieces.append(x)
    points = max(each.shape[1] for each in pieces)
    return np.concatenate([np.broadcast_to(x, (len(x), points, x.shape[2])) for x in pieces], axis=2)


def correlated_sets(design: Design) -> dict[str, tuple[Placement, ...]]:
    """Name each set of correlated random blocks: by its term, unless the term has several."""
    sets = list(dict.fromkeys(design.correlated_with(each) for each in design.placements if each.random))
    terms = [each[0].term for each in sets]
    return {each[0].term if terms.count(each[0].term) == 1 else each[0].name: each for each in sets}


def inseparable(name: str) -> ModelError:
    """Give the error for a source whose variation the design does not reveal."""
    return ModelError(
        f"The variation of {name} cannot be told from that of the other terms and the residual curves. "
        "It needs more levels with several curves each. Simplify the formula."
    )
