"""log|S_λ|₊ within the constraints, and its derivatives in log λ, one placement at a time."""

import functools
from typing import Protocol

import attrs
import numpy as np
from scipy import sparse

from famm_core.arrays import Array, Matrix, to_dense
from famm_core.design.design import Placement
from famm_core.design.spectra import spectrum
from famm_core.errors import ModelError

_DENSE_LEVELS = (
    800  # Up to here, one eigendecomposition of a precision costs less than a factorisation a step.
)
_TOUCHES = 1e-16  # A constraint whose squared component in the null space exceeds this acts there.
_MOST_UNPENALISED = 5000


class Prior(Protocol):
    """A placement's penalty as an improper Gaussian prior."""

    def log_determinant(self, smoothing: Array) -> tuple[float, Array, Array]:
        """Give the value, the gradient and the Hessian."""

    def null_space(self) -> list[tuple[Array, int]]:
        """List the unpenalised directions: a vector on the covariate margin, and a function of t."""


def prior_of(placement: Placement, levels: int) -> Prior:
    """Choose how to compute a placement's log-determinant."""
    centring = placement.centring
    if not placement.random:
        return _SpectralPrior(placement.weights, 1, None if centring is None else centring**2, None)
    if (
        levels * (~placement.weights.any(axis=(0, 1)) & ~placement.coupling.any(axis=0)).sum()
        > _MOST_UNPENALISED
    ):
        raise ModelError(
            f"Its penalty leaves each of {levels:,} levels partly free. Use the default penalty."
        )
    if placement.precision is None:
        return _SpectralPrior(placement.weights, levels, None if centring is None else np.ones(1), None)
    if levels > _DENSE_LEVELS and placement.precision.nnz < 0.05 * levels**2:
        return _SparsePrior.of(placement)
    values, vectors = spectrum(placement.precision)
    values = values * placement.precision.trace() / values.sum()
    weights = placement.weights + values[:, None] * placement.coupling[:, None]
    return _SpectralPrior(weights, 1, None if centring is None else (centring @ vectors) ** 2, vectors)


@attrs.frozen(eq=False, repr=False, slots=False)
class _SpectralPrior:
    """A diagonal penalty s[a, j] = Σ_k λ_k weights[k, a, j], each entry of which occurs `copies` times.

    A constraint c'θ[:, j] = 0 adds log Σ_a c_a²/s[a, j], unless it only removes an unpenalised direction.
    """

    weights: Array
    copies: int
    centring_squared: Array | None
    vectors: Array | None

    @functools.cached_property
    def _null(self) -> Array:
        return np.asarray(~self.weights.any(axis=0))

    def log_determinant(self, smoothing: Array) -> tuple[float, Array, Array]:
        scaled, null = smoothing[:, None, None] * self.weights, self._null
        s = scaled.sum(axis=0) + null
        shares = scaled / s
        flat = shares.reshape(len(shares), s.size)
        value = self.copies * np.log(s).sum()
        gradient, products = self.copies * flat.sum(axis=1), -self.copies * (flat @ flat.T)
        if self.centring_squared is not None:
            proper = self.centring_squared @ null <= _TOUCHES
            terms, shares = (self.centring_squared[:, None] * ~null / s)[:, proper], shares[..., proper]
            totals = terms.sum(axis=0)
            weighted = shares * (terms / totals)
            means = weighted.sum(axis=1)
            value += np.log(totals).sum()
            gradient -= means.sum(axis=1)
            products += 2 * np.einsum("kaj,laj->kl", weighted, shares) - means @ means.T
        return value, gradient, np.diag(gradient) + products

    def null_space(self) -> list[tuple[Array, int]]:
        null = np.argwhere(self._null)
        if self.vectors is not None:
            return [(self.vectors[:, a], j) for a, j in null]
        size = self.weights.shape[1] * self.copies
        return [(np.eye(1, size, a + copy)[0], j) for a, j in null for copy in range(self.copies)]


@attrs.frozen(eq=False, repr=False)
class _SparsePrior:
    """Penalties α_j I + β_j P, with α = λ'diagonal and β = λ'coupling, for a large sparse precision P.

    Each contributes (M − constraints) log β + F(log α/β), where F(x) = log|P + eˣI| + log c'(P + eˣI)⁻¹c.
    """

    diagonal: Array
    coupling: Array
    precision: Matrix
    centring: Array | None
    null_vectors: Array
    nullity: int
    least_shift: float

    @classmethod
    def of(cls, placement: Placement) -> "_SparsePrior":
        precision = sparse.csc_array(placement.precision)
        null_vectors, least_eigenvalue = _null_vectors(precision)
        # Ordered once, and not at each factorisation.
        order = np.argsort(_factorise(precision, 1.0).perm_c)
        precision = sparse.csc_array(precision[order][:, order])
        centring = None if placement.centring is None else placement.centring[order]
        touches = (
            placement.centring is not None and np.sum((placement.centring @ null_vectors) ** 2) > _TOUCHES
        )
        least_shift = float(np.clip(1e-4 * least_eigenvalue, 1e-12, 1e-7))
        return cls(
            placement.weights[:, 0],
            placement.coupling,
            precision,
            centring,
            null_vectors,
            null_vectors.shape[1] - int(touches),
            least_shift,
        )

    @property
    def free_levels(self) -> int:
        return self.precision.shape[0] - (self.centring is not None)

    def log_determinant(self, smoothing: Array) -> tuple[float, Array, Array]:
        value, gradient, hessian = 0.0, np.zeros(len(smoothing)), np.zeros((len(smoothing),) * 2)
        for diagonal, coupling in zip(smoothing * self.diagonal.T, smoothing * self.coupling.T, strict=True):
            alpha, beta = diagonal.sum(), coupling.sum()
            u, v = diagonal / (alpha or 1), coupling / (beta or 1)
            if alpha and beta:
                f, slope, curvature = self._shifted(np.log(alpha / beta))
                value += self.free_levels * np.log(beta) + f
                rank = self.free_levels - slope
            else:
                slope, rank, curvature = self.free_levels * bool(alpha), self.free_levels - self.nullity, 0.0
                value += slope * np.log(alpha or 1) + rank * np.log(beta or 1)
            gradient += slope * u + rank * v
            hessian += slope * (np.diag(u) - np.outer(u, u)) + rank * (np.diag(v) - np.outer(v, v))
            hessian += curvature * np.outer(u - v, u - v)
        return value, gradient, hessian

    def null_space(self) -> list[tuple[Array, int]]:
        return [
            (vector, int(j))
            for j in np.flatnonzero(~self.diagonal.any(axis=0))
            for vector in (
                self.null_vectors.T if self.coupling[:, j].any() else np.eye(len(self.null_vectors))
            )
        ]

    def _shifted(self, x: float) -> tuple[float, float, float]:
        """Give F and two derivatives; the second from a difference of the first."""
        anchor, step = max(x, np.log(self.least_shift)), 1e-3
        value, slope = self._at(anchor)
        if anchor == x:
            return value, slope, (self._at(x + step)[1] - slope) / step
        # Rounding would swamp so small a shift, but F is by then nullity * x + O(eˣ).
        tail = (slope - self.nullity) * np.exp(x - anchor)
        return value + self.nullity * (x - anchor) + tail - (slope - self.nullity), self.nullity + tail, tail

    def _at(self, x: float) -> tuple[float, float]:
        """Give F and F' from one factorisation, by a complex step: F(x + ih) = F + ihF' + O(h²)."""
        step = 1e-8
        factor = _factorise(self.precision, np.exp(x + 1j * step), "NATURAL")
        value = np.log(factor.U.diagonal()).sum()
        if self.centring is not None:
            value += np.log(self.centring @ factor.solve(self.centring.astype(complex)))
        return value.real, value.imag / step


def _factorise(precision: Matrix, shift: complex, ordering: str = "MMD_AT_PLUS_A") -> Matrix:
    from scipy.sparse.linalg import splu

    shifted = sparse.csc_array(precision + sparse.diags_array(np.full(precision.shape[0], shift)))
    shifted.indices, shifted.indptr = shifted.indices.astype(np.intc), shifted.indptr.astype(np.intc)
    return splu(shifted, permc_spec=ordering, diag_pivot_thresh=0, options={"SymmetricMode": True})


def _null_vectors(precision: Matrix) -> tuple[Array, float]:
    """Find the null space and the least positive eigenvalue, by inverse iteration on a growing subspace."""
    if (_factorise(precision, 1e-8).U.diagonal() <= 0).any():
        raise ModelError("The precision matrix has a negative eigenvalue. Make it semi-definite.")
    factor, size, count = _factorise(precision, 1e-12), precision.shape[0], 4
    while True:
        vectors = np.random.default_rng(0).normal(size=(size, min(count, size)))
        for _ in range(6):
            vectors = np.linalg.qr(factor.solve(vectors))[0]
        values, rotation = np.linalg.eigh(vectors.T @ to_dense(precision @ vectors))
        null = values < 1e-13
        if not null.all():
            return vectors @ rotation[:, null], values[~null][0]
        count *= 4
