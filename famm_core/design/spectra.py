"""Margins rotated into the eigenbases of their penalties, and mgcv's conventions for tensor products."""

from typing import Any

import attrs
import numpy as np

from famm_core.arrays import Array, Matrix, to_dense
from famm_core.errors import DataWarning, ModelError, PluginError, warn
from famm_core.protocols.basis import BoundBasis

NULL_EIGENVALUE = (
    1e-11  # In a penalty that is not diagonal, an eigenvalue below this share of the largest is zero.
)
_WORST_CONDITION = 1e10


def spectrum(penalty: Matrix) -> tuple[Array, Array]:
    """Give a penalty's eigenvalues, scaled to a largest of 1 with exact zeros, and its eigenvectors."""
    matrix = to_dense(penalty)
    if matrix.ndim != 2 or matrix.shape != matrix.T.shape or not np.isfinite(matrix).all():
        raise ModelError(f"A penalty of shape {matrix.shape} is not a finite square matrix. Correct it.")
    largest = np.abs(matrix).max()
    if np.count_nonzero(matrix) == np.count_nonzero(np.diag(matrix)):
        values, vectors, noise = np.diag(matrix).copy(), np.eye(len(matrix)), 0.0
    elif np.abs(matrix - matrix.T).max() > 1e-8 * largest:
        raise ModelError("A penalty or precision matrix is not symmetric. Correct it.")
    else:
        values, vectors = np.linalg.eigh(matrix)
        noise = NULL_EIGENVALUE * values[-1]
    if values.min() < -1e-8 * largest:
        raise ModelError("A penalty or precision matrix has a negative eigenvalue. Make it semi-definite.")
    values[values <= noise] = 0
    return values / (values.max() or 1), vectors


@attrs.frozen(eq=False, repr=False)
class TransformedBasis:
    """Linear combinations of a basis's functions, chosen to have a diagonal penalty.

    As a t margin it may hold the `smoothing` λ that its ``sp`` fixes for effects with no other penalty.
    """

    basis: BoundBasis
    transform: Array
    eigenvalues: Array
    span: Array | None = None
    smoothing: float | None = None
    local_weights: Array | None = None  # The diagonal of each of several penalties.
    orthogonal: bool = False  # over the training grid

    @property
    def penalty(self) -> Array:
        """The diagonal roughness matrix."""
        return np.diag(self.eigenvalues)

    def evaluate(self, x: Array) -> Array:
        """Evaluate the combinations at `x`, with a warning if that is outside the training range."""
        if self.span is not None and not getattr(self.basis, "periodic", False):
            low, high = self.span
            slack = 1e-8 * (high - low)
            if ((x < low - slack) | (x > high + slack)).any():
                ranges = " by ".join(f"{a:.4g} to {b:.4g}" for a, b in self.span.reshape(2, -1).T)
                warn(
                    f"extrapolates beyond the training range, {ranges}. Treat the result with care.",
                    DataWarning,
                )
        return self.basis.evaluate(x) @ self.transform


def tensor_factor(
    basis: BoundBasis, *, sums: Array | None = None, span: tuple[Any, Any] | None = None, local: bool = False
) -> BoundBasis:
    """Prepare a basis to be one factor of a tensor product.

    Parameters
    ----------
    basis : BoundBasis
        The factor.
    sums : ndarray, optional
        The sums of its functions over the data. If given, the factor is centred and loses a column.
        Each row of a matrix is one such constraint.
    span : pair, optional
        The smallest and the largest values of its variables. If given, evaluation outside them
        warns, and a basis marked ``by_values`` is re-expressed by its values at equally spaced
        points, which sets what the identity matrix means in a Kronecker sum.
    local : bool, optional
        Accept a basis with several penalties. The margin must then pass on the result's ``local_weights``.

    Returns
    -------
    BoundBasis
    """
    if hasattr(basis, "penalty_rows"):
        if not local:
            raise ModelError("It cannot take a basis with several penalties for a covariate. Choose another.")
        return _by_penalty_rows(basis, sums, span)
    root = penalty_root(basis.penalty)
    transform = np.eye(root.shape[1])
    if sums is not None:
        transform = np.linalg.qr(np.atleast_2d(sums).T, mode="complete")[0][:, len(np.atleast_2d(sums)) :]
    size = transform.shape[1]
    if size == 0:
        raise ModelError("A basis of one function has nothing left once it is centred. Raise k.")
    if span is not None and getattr(basis, "by_values", False):
        at_points = basis.evaluate(np.linspace(*span, size)) @ transform
        if np.linalg.cond(at_points) < _WORST_CONDITION:
            transform = transform @ np.linalg.inv(at_points)
    return _diagonalised(basis, root, transform, span)


def orthonormal_factor(basis: BoundBasis, places: Array, span: tuple[Any, Any]) -> BoundBasis:
    """Make a basis orthonormal over some `places`, so that an identity in a Kronecker sum is the mean square.

    Re-expressing a basis by its values would do much the same, but is ill-conditioned for large ones.
    """
    squares, directions = np.linalg.eigh((rows := basis.evaluate(places)).T @ rows / len(places))
    if squares[0] * _WORST_CONDITION <= squares[-1] or hasattr(basis, "penalty_rows"):
        return tensor_factor(basis, span=span, local=True)
    return _diagonalised(basis, penalty_root(basis.penalty), directions / np.sqrt(squares), span)


def _by_penalty_rows(basis: Any, sums: Array | None, span: tuple[Any, Any] | None) -> BoundBasis:
    """Take Rθ and the null space of R as coefficients, which makes every penalty R' diag(w) R diagonal."""
    rows, weights = to_dense(basis.penalty_rows), np.asarray(basis.penalty_weights, float)
    valid = weights.shape[1:] == rows.shape[:1] and (weights >= 0).all() and weights.any(axis=0).all()
    if not valid or np.linalg.matrix_rank(rows) < len(rows):
        raise PluginError(
            f"{type(basis).__name__} needs independent penalty_rows, and for each a column of penalty_weights "
            "that is not negative, nor all zero."
        )
    rough, free = np.linalg.pinv(rows), np.linalg.svd(rows)[2][len(rows) :].T
    if sums is not None:
        sums = np.atleast_2d(sums)
        if not free.size or np.linalg.matrix_rank(sums @ free) < len(sums):
            raise ModelError(
                "A basis with several penalties can be centred only if they leave a constant free."
            )
        rough = rough - free @ np.linalg.pinv(sums @ free) @ (sums @ rough)
        free = free @ np.linalg.svd(sums @ free)[2][len(sums) :].T
    local = np.pad(weights / weights.sum(axis=0).max(), ((0, 0), (0, free.shape[1])))
    ends = None if span is None else np.array(span)
    return TransformedBasis(basis, np.hstack([rough, free]), local.sum(axis=0), ends, local_weights=local)


def penalty_root(penalty: Matrix) -> Array:
    """Give R of full row rank, such that R'R is the penalty scaled to a largest eigenvalue of 1."""
    values, vectors = spectrum(penalty)
    return (vectors * np.sqrt(values)).T[values > 0]


def _diagonalised(
    basis: BoundBasis, root: Array, transform: Array, span: tuple[Any, Any] | None
) -> BoundBasis:
    size = transform.shape[1]
    rank = min(len(root), size)
    # The SVD of the penalty's root resolves small eigenvalues that the penalty itself would lose to rounding.
    _, singular, rotation = np.linalg.svd(np.vstack([root @ transform, np.zeros(size)]))
    eigenvalues = np.zeros(size)
    eigenvalues[:rank] = singular[:rank] ** 2
    eigenvalues /= eigenvalues.max() or 1
    return TransformedBasis(
        basis, transform @ rotation.T, eigenvalues, None if span is None else np.array(span)
    )
