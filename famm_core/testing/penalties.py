"""Checks for penalties."""

import numpy as np

from famm_core.protocols.penalty import Penalty
from famm_core.testing.common import Check, named, reloaded, require, require_close

_EIGENVALUES = np.array([0, 0, 0.1, 1]), np.array([0, 0.3, 1]), np.array([0, 1.0])


def penalty_checks(penalty: Penalty) -> list[Check]:
    """List the checks of a penalty."""
    return named([_weights, _saving], penalty)


def _weights(penalty: Penalty) -> None:
    for count in (1, 2, 3):
        shape = tuple(map(len, _EIGENVALUES[:count]))
        for weights in penalty.weights(np.ix_(*_EIGENVALUES[:count])):
            full = np.broadcast_to(weights, shape)
            require((np.isfinite(full) & (full >= 0)).all(), "Weights must be finite and non-negative.")


def _saving(penalty: Penalty) -> None:
    found, expected = (each.weights(np.ix_(*_EIGENVALUES)) for each in (reloaded(penalty, penalty), penalty))
    for pair in zip(found, expected, strict=True):
        require_close(*pair, "Loading changes the penalty.")
