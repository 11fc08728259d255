"""The protocol for bases: functions of one or more variables, with a measure of their roughness."""

from typing import Protocol, runtime_checkable

from famm_core.arrays import Array


@runtime_checkable
class BoundBasis(Protocol):
    """A basis with all that it learned from the training data, as a frozen attrs object.

    A class that sets ``by_values = True`` is re-expressed, inside tensor products, by its values at
    equally spaced points, as mgcv does for P-splines and thin-plate splines. One that sets
    ``periodic = True`` is never said to extrapolate.

    A basis with several penalties ``R' diag(w) R``, each with its own λ, also has ``penalty_rows``,
    the r x K matrix R of independent rows, and ``penalty_weights``, with a row w ≥ 0 for each penalty.
    The weights may overlap. `penalty` is then their sum.
    """

    @property
    def penalty(self) -> Array:
        """The symmetric, positive semi-definite K x K roughness matrix; zero if unpenalised."""

    def evaluate(self, x: Array) -> Array:
        """Evaluate the K functions.

        Parameters
        ----------
        x : ndarray, shape (n,) or (n, d)
            Finite points, possibly outside the training range.

        Returns
        -------
        ndarray, shape (n, K)
            Each row depends on its own point alone.
        """


@runtime_checkable
class Basis(Protocol):
    """The specification of a basis, as a frozen attrs object.

    The registry builds it from keywords such as ``k`` and ``m``.
    """

    def bind(self, x: Array) -> BoundBasis:
        """Learn knots or the like from the training values.

        Parameters
        ----------
        x : ndarray, shape (n,) or (n, d)
            The distinct finite values of the variable, sorted; or the distinct rows of d variables.

        Returns
        -------
        BoundBasis
        """
