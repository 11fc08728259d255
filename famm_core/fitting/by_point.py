"""Products of a design without random effects, with the curves summed first and the points of t after.

Curve by curve, each point costs a product for each pair of the L functions of t. Point by point, it
costs one for each pair of the covariates' columns, and those are often far fewer.
"""

import functools
import itertools
from collections.abc import Iterator

import numpy as np

from famm_core.arrays import Array, row_tensor
from famm_core.design.design import Placement
from famm_core.design.rows import Rows

_FORMING = 40  # An entry of ψ ⊙ ψ takes as long to form as this many products within a matrix product.


def is_quicker_by_point(rows: Rows) -> bool:
    """Tell whether the functions below apply, and save time."""
    if len(rows.x) > 1 or len(rows.psi) > 1:
        return False
    (curves, columns), size, width = rows.x[0].shape, rows.design.t_size, rows.design.parts[0].width
    return curves * columns**2 + width**2 + _FORMING * size**2 < curves * size**2


def gram_by_point(rows: Rows, weights: Array) -> Array:
    """Give Φ'WΦ = Σ_l (Σ_i w_il x_i x_i') ⊗ ψ_l ψ_l', for n x W `weights`."""
    of_x, gram = _covariate_products(rows), np.empty((rows.design.parts[0].width,) * 2)
    moments = _cut_like(of_x, np.hstack(of_x).T @ weights)
    for (r, s, of_t), moment in zip(_pairs(rows), moments, strict=True):
        (x_r, t_r), (x_s, t_s) = _shape(r), _shape(s)
        block = (moment @ of_t).reshape(x_r, x_s, t_r, t_s).transpose(0, 2, 1, 3)
        gram[r.coefficients, s.coefficients] = block.reshape(r.width, s.width)
        gram[s.coefficients, r.coefficients] = gram[r.coefficients, s.coefficients].T
    return gram


def variances_by_point(rows: Rows, covariance: Array) -> Array:
    """Give the diagonal of ΦVΦ', as an n x W array."""
    of_points = []
    for r, s, of_t in _pairs(rows):
        block = covariance[r.coefficients, s.coefficients].reshape(*_shape(r), *_shape(s))
        by_covariates = block.transpose(0, 2, 1, 3).reshape(-1, of_t.shape[1])
        of_points.append((1 if r is s else 2) * by_covariates @ of_t.T)
    return np.hstack(_covariate_products(rows)) @ np.vstack(of_points)


def _pairs(rows: Rows) -> Iterator[tuple[Placement, Placement, Array]]:
    """Give each pair of blocks with ψ_r ⊙ ψ_s, which is formed once for blocks that share their t margins."""

    @functools.cache
    def product(left: range, right: range) -> Array:
        return row_tensor(rows.psi[0][:, left], rows.psi[0][:, right])

    functions = range(rows.design.t_size)
    for r, s in itertools.combinations_with_replacement(rows.design.placements, 2):
        yield r, s, product(functions[r.t_columns], functions[s.t_columns])


def _covariate_products(rows: Rows) -> list[Array]:
    pairs = itertools.combinations_with_replacement(rows.design.placements, 2)
    return [row_tensor(rows.x[0][:, r.x_columns], rows.x[0][:, s.x_columns]) for r, s in pairs]


def _cut_like(pieces: list[Array], stacked: Array) -> list[Array]:
    return np.split(stacked, np.cumsum([piece.shape[1] for piece in pieces[:-1]], dtype=int))


def _shape(placement: Placement) -> tuple[int, int]:
    functions = placement.t_columns.stop - placement.t_columns.start
    return placement.width // functions, functions
