"""The coefficients of a fixed block that give an effect of zero, a constant over t, or a line in its covariates."""

import numpy as np
from scipy import linalg

from famm_core.arrays import Array
from famm_core.design.design import Placement
from famm_core.errors import ModelError, collect_warnings
from famm_core.results.fitted import Fitted
from famm_core.results.fixed_block import default_axes


def simpler_form(fit: Fitted, placement: Placement, null: str) -> Array:
    """Span the coefficients of the "zero", "constant" or "linear" form."""
    with collect_warnings(silent=True):
        return _FORMS[null](fit, placement)


def departure_map(fit: Fitted, placement: Placement, null: str, gram: Array) -> Array:
    """Give the matrix that takes from an effect the simpler form nearest to it at the data."""
    simpler = simpler_form(fit, placement, null)
    if simpler.shape[1] == placement.width:
        raise nothing_to_test(null)
    nearest = np.linalg.lstsq(simpler.T @ gram @ simpler, simpler.T @ gram, rcond=None)[0]
    return np.eye(placement.width) - simpler @ nearest


def nothing_to_test(null: str) -> ModelError:
    """Give the error for a term that cannot depart from a form."""
    return ModelError(f"It is {null} already, so there is nothing to test.")


def _constant(fit: Fitted, placement: Placement) -> Array:
    """Span the coefficients of effects that do not change over t."""
    basis = fit.design.t_bases[placement.t_basis]
    t = np.union1d(fit.grid, np.linspace(fit.grid[0], fit.grid[-1], 200 + 4 * placement.weights.shape[2]))
    rows = np.ones((1, 1)) if basis is None else basis.evaluate(t)
    return np.kron(np.eye(placement.weights.shape[1]), _within(rows, np.ones((len(rows), 1)), "constant"))


def _linear(fit: Fitted, placement: Placement) -> Array:
    """Span the coefficients of effects that are linear in the covariates at each t."""
    axes = default_axes(placement)
    if not axes.keys() <= set(fit.design.variables[placement.term]):
        raise ModelError('null="linear" applies to smooths of scalar or concurrent covariates.')
    rng = np.random.default_rng(0)
    shares = rng.uniform(size=(max(20 * placement.weights.shape[1], 200), len(axes)))
    coordinates = {
        name: axis.min() + share * np.ptp(axis)
        for (name, axis), share in zip(axes.items(), shares.T, strict=True)
    }
    rows = np.broadcast_to(
        placement.block.margin.basis_at(coordinates), (len(shares), placement.weights.shape[1])
    )
    rows = rows if placement.rotation is None else rows @ placement.rotation
    lines = _within(rows, np.column_stack([np.ones(len(shares)), shares]), "linear")
    return np.kron(lines, np.eye(placement.weights.shape[2]))


_FORMS = {
    "zero": lambda _, placement: np.zeros((placement.width, 0)),
    "constant": _constant,
    "linear": _linear,
}


def _within(rows: Array, functions: Array, form: str) -> Array:
    """Span the coefficients whose function, given by `rows`, is a combination of `functions`."""
    orthonormal, triangle = np.linalg.qr(rows)
    beyond = orthonormal - functions @ np.linalg.lstsq(functions, orthonormal, rcond=None)[0]
    _, singular, directions = np.linalg.svd(beyond, full_matrices=False)
    if singular.min() > 1e-6:
        raise ModelError(f"Its basis holds no {form} function, so that form is no special case of it.")
    return linalg.orth(np.linalg.lstsq(triangle, directions[singular <= 1e-6].T, rcond=None)[0])
