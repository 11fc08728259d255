"""Checks for noise models, against the dense correlation matrix that their whitening implies."""

import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.curves import Curves
from famm_core.data.frame import Frame
from famm_core.data.table import Table
from famm_core.protocols.noise import Noise
from famm_core.testing.common import Check, named, reloaded, require, require_close

_EVEN = np.arange(1, 13) / 13  # Not 0 itself, where a variance such as a power of t vanishes.
_UNEVEN = _EVEN + np.sin(np.arange(12) ** 2) / 30
_ALL, _SOME = np.ones(12, bool), np.array([0, 1, 1, 0, 0, 1, 1, 1, 0, 1, 0, 0], bool)
_SINGLE = np.arange(12) == 4


def noise_checks(noise: Noise, correlation: Callable[[Array, Array], Array] | None = None) -> list[Check]:
    """List the checks of a noise model, on points strictly between 0 and 1, with and without gaps.

    Parameters
    ----------
    noise : Noise
        Its unknown parameters are set somewhat above their typical values.
    correlation : callable, optional
        The correlation that it should give the errors at ``s`` and ``t``, for arrays that broadcast.

    Returns
    -------
    list of callable
    """
    checks = named(
        [_parameters, _linear, _unit_variance, _log_determinant, _gaps, _curves, _variance, _saving], noise
    )
    return checks + named([_correlation] * (correlation is not None), noise, correlation)


def _bound(noise: Noise, t: Array) -> Any:
    return noise.bind(
        Frame(Table({"Y": Curves(np.zeros((3, len(t))), t)}), np.arange(3), t, np.full(3, len(t)), "Y")
    )


def _ready(noise: Noise, t: Array) -> Any:
    """Bind a model, and settle all that a fit would estimate."""
    model, values = _bound(noise, t), {}
    for name, (_, typical, greatest) in model.unknown_parameters().items():
        # The typical value is often white noise, which would pass every check.
        position = 0.8 * model.to_search_scale(typical) + 0.2 * model.to_search_scale(greatest)
        values[name] = model.from_search_scale(position)
    model = attrs.evolve(model, **values)
    return (
        model.with_variance(t, 100 * np.exp(t), np.full(len(t), 100.0))
        if hasattr(model, "with_variance")
        else model
    )


def _whitened(model: Noise, t: Array, used: Array, values: Array) -> Array:
    """Whiten the W x K values of one curve, and keep its used points."""
    return model.whiten(t[None], used[None], (values * used[:, None])[None])[0, used]


def _implied(model: Noise, t: Array, used: Array) -> Array:
    """Give R = (C'C)⁻¹ among the used points."""
    matrix = _whitened(model, t, used, np.eye(len(t)))[:, used]
    require(
        np.isfinite(matrix).all() and np.linalg.matrix_rank(matrix) == len(matrix),
        "whiten must be invertible.",
    )
    return np.linalg.inv(matrix.T @ matrix)


def _on_both_grids(check: Callable[..., None]) -> Callable[..., None]:
    @functools.wraps(check)
    def on_both(noise: Noise, *more: Any) -> None:
        for t in (_EVEN, _UNEVEN):
            check(_ready(noise, t), t, *more)

    return on_both


def _parameters(noise: Noise) -> None:
    model = _bound(noise, _EVEN)
    for name, values in model.unknown_parameters().items():
        positions = [model.to_search_scale(value) for value in values]
        rising = np.isfinite(positions).all() and positions == sorted(positions)
        require(
            rising, f"The least, typical and greatest {name} must rise, and be finite on the search scale."
        )
        back = [model.from_search_scale(position) for position in positions]
        require_close(back, values, "from_search_scale must invert to_search_scale.")


@_on_both_grids
def _linear(model: Noise, t: Array) -> None:
    values = np.random.default_rng(0).normal(size=(1, len(t), 3))
    given = values.copy()
    found = model.whiten(t[None], _ALL[None], given)
    require(np.array_equal(given, values), "whiten must not change its argument.")
    require_close(
        found, _whitened(model, t, _ALL, np.eye(len(t))) @ values, "whiten must be linear in the values."
    )


@_on_both_grids
def _unit_variance(model: Noise, t: Array) -> None:
    message = "whiten must undo a correlation matrix, whose diagonal is 1."
    require_close(np.diag(_implied(model, t, _ALL)), np.ones(len(t)), message, 1e-6)


@_on_both_grids
def _log_determinant(model: Noise, t: Array) -> None:
    for used in (_ALL, _SOME, _SINGLE):
        found, expected = (
            model.log_determinant(t[None], used[None]),
            np.linalg.slogdet(_implied(model, t, used))[1],
        )
        same = np.shape(found) == (1,) and np.allclose(found, expected, atol=1e-6)
        require(same, "log_determinant must give, for each curve, log|R| of the R that whiten undoes.")


@_on_both_grids
def _gaps(model: Noise, t: Array) -> None:
    message = "The correlation of two points must not depend on which others are used, nor on the t of those."
    found = _implied(model, np.where(_SOME, t, t[0]), _SOME)
    require_close(found, _implied(model, t, _ALL)[np.ix_(_SOME, _SOME)], message, 1e-6)


@_on_both_grids
def _curves(model: Noise, t: Array) -> None:
    points, used = np.array([t, t, t[0] + 2 * (t - t[0])]), np.array([_ALL, _SOME, _SOME[::-1]])
    values = np.random.default_rng(0).normal(size=(3, len(t), 2)) * used[..., None]
    together, message = (
        model.whiten(points, used, values),
        "A curve's result must depend on that curve alone.",
    )
    for i in range(len(points)):
        require_close(together[i, used[i]], _whitened(model, points[i], used[i], values[i]), message)
        require_close(
            model.log_determinant(points, used)[i], model.log_determinant(points[[i]], used[[i]])[0], message
        )


@_on_both_grids
def _variance(model: Noise, t: Array) -> None:
    found = model.variance(t)
    valid = np.shape(found) == t.shape and (np.isfinite(found) & (found > 0)).all()
    require(valid, "variance must be positive and finite, in the shape of t.")
    require_close(
        model.variance(t[2:8].reshape(2, 3)).ravel(), found[2:8], "variance must depend on its own t alone."
    )
    if hasattr(model, "with_variance"):
        constant = model.with_variance(t, np.full(len(t), 250.0), np.full(len(t), 100.0)).variance(t)
        require_close(constant, np.full(len(t), 2.5), "with_variance must recover a constant variance.", 0.02)


@_on_both_grids
def _saving(model: Noise, t: Array) -> None:
    copy = reloaded(model, model)
    require_close(_implied(copy, t, _ALL), _implied(model, t, _ALL), "Loading changes the correlation.")
    require_close(copy.variance(t), model.variance(t), "Loading changes the variance.")


@_on_both_grids
def _correlation(model: Noise, t: Array, correlation: Callable[[Array, Array], Array]) -> None:
    require_close(
        _implied(model, t, _ALL), correlation(t[:, None], t), "whiten implies another correlation.", 1e-6
    )
