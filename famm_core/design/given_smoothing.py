"""``sp=`` inside a basis or a term, which is in mgcv's units so that a pasted call gives the same fit.

mgcv scales each penalty S of a smooth with the design X to ``S ‖X‖∞² / ‖S‖₁``. Both norms depend on
the coordinates, so they are taken in mgcv's: before the rotation that makes a penalty diagonal.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from famm_core.arrays import Array
from famm_core.data.checks import as_floats
from famm_core.design.spectra import TransformedBasis
from famm_core.errors import ModelError, warn
from famm_core.protocols.basis import BoundBasis


def given_smoothing(
    sp: Any, factors: Sequence[tuple[BoundBasis, Array]], t_basis: BoundBasis | None, grid: Array
) -> tuple[float, ...] | None:
    """Convert mgcv's ``sp`` to the ``smoothing`` of a `Block`.

    Parameters
    ----------
    sp : number, list or None
        One value for each factor and then for t, or one for all. A negative or missing one is estimated.
    factors : sequence of pairs
        Each factor of the covariate margin, from `tensor_factor`, with its values in the same rows of data.
    t_basis : BoundBasis or None
        The t margin.
    grid : ndarray
        The response's t.

    Returns
    -------
    tuple of float or None
        A λ for each factor and one for t, with NaN for those to estimate; None if `sp` is.
    """
    if sp is None:
        return None
    margins = [*factors, *([] if t_basis is None else [(t_basis, grid)])]
    if any(getattr(factor, "local_weights", None) is not None for factor, _ in margins):
        raise ModelError("A basis with several penalties takes no sp of its own. Use the fit's sp=.")
    values = as_floats(sp, "sp")
    if values.ndim > 1 or values.size not in (1, len(margins)) or np.isinf(values).any():
        raise ModelError(
            f"sp is {sp!r:.40}. Give one finite number, or one for each of {len(margins)} margins."
        )
    values = np.broadcast_to(np.where(values < 0, np.nan, values), len(margins))
    if (values > 0).any():
        values = values * (_alone(*margins[0]) if len(margins) == 1 else _in_product(margins, len(factors)))
    return (*map(float, values), *[np.nan] * (t_basis is None))


def _alone(factor: Any, points: Array) -> float:
    """Give the λ of sp = 1 for a smooth with one margin, which mgcv leaves in the basis's own coordinates."""
    _warn_of_other_coordinates(factor)
    penalty = factor.basis.penalty
    scale = np.linalg.norm(factor.basis.evaluate(points), np.inf) ** 2 / (np.linalg.norm(penalty, 1) or 1)
    return float(scale * np.diag(factor.transform.T @ penalty @ factor.transform).max())


def _in_product(margins: Sequence[tuple[Any, Array]], covariates: int) -> Array:
    """Give the λ of sp = 1 for each margin of a tensor product. Those after the `covariates` cross them."""
    row_sums, penalty_norms = [], []
    for factor, points in margins:
        back = _back_rotation(factor)
        row_sums.append(np.abs(factor.evaluate(points) @ back).sum(axis=1))
        penalty_norms.append(np.linalg.norm(back.T @ factor.penalty @ back, 1) or 1)
    largest = np.prod(row_sums[:covariates], axis=0).max() * np.prod([*map(np.max, row_sums[covariates:])])
    return largest**2 / np.array(penalty_norms)


def _back_rotation(factor: TransformedBasis) -> Array:
    """Undo the last step of `tensor_factor`."""
    whole, size = factor.transform.shape
    if getattr(factor.basis, "by_values", False) and factor.span is not None:
        return factor.evaluate(np.linspace(factor.span[0], factor.span[1], size)).T
    _warn_of_other_coordinates(factor)
    if whole == size:
        return factor.transform.T
    constraints = np.linalg.svd(factor.transform)[0][:, size:]
    return factor.transform.T @ np.linalg.qr(constraints, mode="complete")[0][:, whole - size :]


def _warn_of_other_coordinates(factor: TransformedBasis) -> None:
    if not getattr(factor.basis, "coordinates_as_in_mgcv", True):
        warn(
            "mgcv scales this basis's penalty otherwise, so the same sp smooths more or less. Compare the edf."
        )
