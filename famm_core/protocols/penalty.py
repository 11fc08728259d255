"""The protocol for penalties: how the roughness of each margin adds up in a tensor product."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from famm_core.arrays import Array


@runtime_checkable
class Penalty(Protocol):
    """A rule that turns the margins' roughness into quadratic penalties, one for each λ.

    Each margin is rotated into the eigenbasis of its roughness matrix, so a penalty is diagonal:
    a weight for each coefficient of the tensor product.
    """

    def weights(self, eigenvalues: Sequence[Array]) -> Sequence[Array]:
        """Weigh the coefficients.

        Parameters
        ----------
        eigenvalues : sequence of ndarray
            For each margin, with t last, its eigenvalues scaled to a largest of 1, exactly 0 in
            the null space. Each lies along its own axis, as from ``np.ix_``, so they broadcast.

        Returns
        -------
        sequence of ndarray
            For each smoothing parameter, non-negative weights that broadcast to the tensor's
            shape. Weights that are all zero get no parameter.
        """
