"""The protocol for the limits of integration of a functional covariate's effect."""

from collections.abc import Sequence
from typing import Protocol, runtime_checkable

from famm_core.arrays import Array
from famm_core.data.frame import Frame


@runtime_checkable
class Limits(Protocol):
    """Which s enter the integral at each t, as a frozen attrs object."""

    @property
    def variables(self) -> Sequence[str]:
        """The variables that the limits depend on; empty if they are the same for all curves."""

    def contains(self, s: Array, t: Array, data: Frame | None) -> Array:
        """Mark the s within the limits.

        Parameters
        ----------
        s : ndarray, shape (H,)
            The covariate's grid.
        t : ndarray, shape (1, W, 1) or (n, W, 1)
            The response's points.
        data : Frame or None
            The batch of curves; None, for a plot, only if `variables` is empty.

        Returns
        -------
        ndarray of bool, shape (1, W, H) or (n, W, H)
        """
