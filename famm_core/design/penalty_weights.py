"""From a `Penalty` and the margins' eigenvalues to the diagonal of each of a block's penalties."""

from collections.abc import Sequence

import numpy as np

from famm_core.arrays import Array
from famm_core.errors import ModelError, PluginError
from famm_core.protocols.penalty import Penalty


def penalty_weights(penalty: Penalty, eigenvalues: list[Array], local: Sequence[Array | None]) -> Array:
    """Give penalties x Kx x Kt weights. `local` holds, for each margin, the weights of its several penalties.

    Such a margin splits a penalty of its own roughness into one for each. It splits any other in two, for its
    null space and for the rest, as its coefficients are then of two kinds that share no scale.
    """
    shape, weights = tuple(map(len, eigenvalues)), _asked(penalty, eigenvalues)
    pieces = [[each] for each in weights]
    for axis, own in enumerate(local):
        if own is None:
            continue
        halved = _asked(penalty, [each / 2 if k == axis else each for k, each in enumerate(eigenvalues)])
        null, along_axis = ~own.any(axis=0), [-1 if k == axis else 1 for k in range(len(shape))]
        for k, changed in enumerate(halved):
            shares = [~null] if np.array_equal(changed, weights[k]) else own / (own.sum(axis=0) + null)
            pieces[k] = [each * share.reshape(along_axis) for each in pieces[k] for share in (*shares, null)]
    split = [each for own in pieces for each in own]
    return np.array(split, float).reshape(len(split), int(np.prod(shape[:-1])), shape[-1])


def linear_weights(penalty: Penalty, t_eigenvalues: Array, local: Array | None) -> tuple[Array, Array]:
    """Split weights into ``diagonal + coupling * eigenvalue``, so that the precision can stay sparse."""
    weights = penalty_weights(penalty, [np.array([0, 0.5, 1]), t_eigenvalues], [None, local])
    at_zero, at_half, at_one = weights.transpose(1, 0, 2)
    if not np.allclose(2 * at_half, at_zero + at_one):
        raise ModelError(
            f"The penalty {type(penalty).__name__} is not linear in the levels' precision. "
            "Use the default penalty, with a proper precision if you want full rank."
        )
    return at_zero[:, None], at_one - at_zero


def _asked(penalty: Penalty, eigenvalues: list[Array]) -> list[Array]:
    shape = tuple(map(len, eigenvalues))
    weights = [np.broadcast_to(each, shape) for each in penalty.weights(np.ix_(*eigenvalues))]
    if not all((np.isfinite(each) & (each >= 0)).all() for each in weights):
        raise PluginError(f"The penalty {type(penalty).__name__} gave a negative or undefined weight.")
    return weights
