"""P-spline smoothing of the mean and of the covariance, with smoothing parameters chosen by REML."""

import numpy as np
from scipy import linalg, sparse

from famm_core import DataError
from famm_core.extend import Array, row_tensor
from famm_plugins.bases import PSpline
from famm_plugins.fpca._moments import Products

_MEAN_SIZE = 100
_CANDIDATES = np.logspace(-8, 8, 161)[:, None]


def smooth_mean(grid: Array, sums: Array, counts: Array) -> Array:
    """Smooth the pointwise means, each weighted by its number of observations."""
    observed = int(np.count_nonzero(counts))
    level = sums.sum() / counts.sum()
    if observed < 3:
        return pointwise_mean(grid, sums, counts)
    sums = sums - level * counts
    spline = PSpline(min(len(grid), _MEAN_SIZE)).bind(grid)
    basis = spline.evaluate(grid)
    total = sums @ (sums / np.maximum(counts, 1))
    gram = basis.T * counts @ basis
    return level + basis @ _penalised_fit(gram, basis.T @ sums, total, observed, spline.penalty, nullity=2)


def pointwise_mean(grid: Array, sums: Array, counts: Array) -> Array:
    """Average the observations at each point, and join the averages across points that have none."""
    observed = counts > 0
    return np.interp(grid, grid[observed], sums[observed] / counts[observed])


def smooth_covariance(grid: Array, products: Products, k: int) -> tuple[Array, Array]:
    """Fit ``B Θ B'``, with Θ symmetric, to the products off the diagonal. Return B and Θ."""
    sums, counts = products.sums.copy(), products.counts.copy()
    np.fill_diagonal(sums, 0)
    np.fill_diagonal(counts, 0)
    pairs = int(np.count_nonzero(counts)) // 2
    if pairs < 4:
        raise DataError(
            f"Only {pairs} pairs of points are observed in the same curve, too few to estimate a covariance. "
            "Give curves with several points each."
        )
    spline = PSpline(k).bind(grid)
    basis = spline.evaluate(grid)

    # The design B ⊗ B is never formed: its cross-product is (B ⊙ B)' N (B ⊙ B), rearranged.
    squares = sparse.csr_array(row_tensor(basis, basis).T)
    gram = (squares @ (squares @ counts).T).reshape(k, k, k, k).transpose(0, 2, 1, 3).reshape(k * k, k * k)
    triangle = _triangle(k)
    # For a symmetric Θ, roughness along the rows equals roughness along the columns.
    penalty = triangle @ sparse.kron(sparse.csr_array(spline.penalty), sparse.identity(k)) @ triangle.T
    coefficients = _penalised_fit(
        triangle @ (triangle @ gram).T,
        triangle @ (basis.T @ sums @ basis).ravel(),
        float(np.vdot(sums, sums / np.maximum(counts, 1))),
        pairs,
        penalty.toarray(),
        nullity=3,
    )
    return basis, (triangle.T @ coefficients).reshape(k, k)


def _triangle(k: int) -> sparse.csr_array:
    """Give the matrix whose transpose spreads a triangle's entries over a symmetric k x k matrix."""
    entry = np.zeros((k, k), dtype=int)
    rows, columns = np.triu_indices(k)
    entry[rows, columns] = entry[columns, rows] = np.arange(len(rows))
    return sparse.csr_array((np.ones(k * k), (entry.ravel(), np.arange(k * k))))


def _penalised_fit(gram: Array, moment: Array, total: float, n: int, penalty: Array, nullity: int) -> Array:
    """Solve penalised least squares from X'X, X'y and y'y at the λ that minimises the REML criterion."""
    if total <= 0:
        return np.zeros(len(gram))
    size = np.trace(gram) / len(gram)
    both = gram + penalty * (size * len(gram) / np.trace(penalty)) + 1e-11 * size * np.eye(len(gram))
    # In these coordinates X'X is diag(g) and the penalty is diag(1 - g), so each λ costs a sum.
    g, vectors = linalg.eigh(gram, both)
    g = np.clip(g, 1e-14, 1)
    roughness = 1 - g
    roughness[-nullity:] = 0
    z = vectors.T @ moment
    diagonal = g + _CANDIDATES * roughness
    residual = np.maximum(total - (z**2 / diagonal).sum(axis=1), 1e-12 * total)
    criterion = (
        (n - nullity) * np.log(residual)
        + np.log(diagonal).sum(axis=1)
        - (len(g) - nullity) * np.log(_CANDIDATES[:, 0])
    )
    return vectors @ (z / diagonal[np.argmin(criterion)])
