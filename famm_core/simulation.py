"""The four simulation scenarios of Scheipl, Staicu and Greven, section 3.1, with true effects of our own."""

import functools
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any

import attrs
import numpy as np
import scipy

from famm_core.arrays import Array
from famm_core.data.curves import Curves
from famm_core.errors import ModelError, suggest
from famm_core.fitting.parameters import with_parameters, with_typical_parameters
from famm_core.protocols.family import Family, VarianceAlongT
from famm_core.registry import default_registry
from famm_core.results.quantiles import quantiles

_COVARIATE_POINTS = 41
_COVARIATE_RANK = 9
_RANDOM_RANK = 4
_RANDOM_SPLINES = 5
_SPREAD_BEHIND_LINKS = 0.8

_RANDOM = "re(g)"
_TERMS = {
    1: (_RANDOM, "re(g, u)"),
    2: ("ff(X1)", _RANDOM),
    3: ("ff(X1)", "ff(X2)", _RANDOM),
    4: ("ff(X1)", 's(z1, bs="ps")', "z2", _RANDOM),
}


@attrs.frozen(eq=False)
class Simulation:
    """A simulated study.

    Attributes
    ----------
    formula : str
        The model that generated it.
    data : dict
        Its variables, ready for `fit`.
    effects : dict
        For each term's label, its true contribution to each curve, n x T.
    coefficients : dict
        For each term's label, its true effect as a function of the coordinates that `Model.coef`
        gives it, in their order.
    eta : ndarray
        The true predictor, n x T.
    sigma2 : float
        The variance of the noise; for another family than the Gaussian, the dispersion.
    family : Family
        The response's distribution, with its true parameters.
    """

    formula: str
    data: dict[str, Any] = attrs.field(repr=False)
    effects: dict[str, Array] = attrs.field(repr=False)
    coefficients: dict[str, Callable[..., Array]] = attrs.field(repr=False)
    eta: Array = attrs.field(repr=False)
    sigma2: float
    family: Family


def simulate(
    scenario: int = 4,
    *,
    groups: int = 30,
    per_group: int = 5,
    points: int = 60,
    snr_random: float = 1.0,
    snr_noise: float = 2.0,
    family: Any = "gaussian",
    random_effects: str = "cosines",
    seed: Any = None,
) -> Simulation:
    """Simulate repeated curves.

    Parameters
    ----------
    scenario : {1, 2, 3, 4}, optional
        Beside α(t) and a random intercept: a random slope; one functional covariate; two; or one,
        with a smooth and a linear effect of scalars.
    groups : int, optional
        The number of subjects, M. Each has a curve; the rest go to subject i with a chance ∝ √i.
    per_group : int, optional
        The mean number of curves of a subject.
    points : int, optional
        The number of grid points, T, from 0 to 1.
    snr_random : float, optional
        The standard deviation of the fixed effects over that of each random effect.
    snr_noise : float, optional
        The standard deviation of the predictor over that of the noise. In another family than the
        Gaussian, it sets the dispersion to ``1 / snr_noise**2``, where the family does not fix it.
    family : str or Family, optional
        The response's distribution. Parameters that it leaves to be estimated take typical values.
        For all but the linear Gaussian ones, the predictor is scaled to a standard deviation of 0.8.
        It takes both signs, so it suits no link that needs it positive.
    random_effects : {"cosines", "splines"}, optional
        What each random curve is a sum of, with independent normal coefficients: four cosines, which
        the default t margin can only approximate; or, as in the paper, that margin's five cubic B-splines.
    seed : int or numpy.random.Generator, optional

    Returns
    -------
    Simulation

    Examples
    --------
    >>> simulate(scenario=2, seed=0).formula
    'Y ~ ff(X1) + re(g)'
    """
    if not isinstance(scenario, Integral) or scenario not in _TERMS:
        raise ModelError(f"There is no scenario {scenario!r:.40}. Choose 1, 2, 3 or 4.")
    for name, count, least in (("groups", groups, 2), ("per_group", per_group, 1), ("points", points, 2)):
        if not isinstance(count, Integral) or count < least:
            raise ModelError(f"{name}={count!r:.40} is invalid. Give a whole number from {least} up.")
    for name, ratio in (("snr_random", snr_random), ("snr_noise", snr_noise)):
        if not (isinstance(ratio, Real) and 0 < ratio < np.inf):
            raise ModelError(f"{name}={ratio!r:.40} is invalid. Give a positive number.")
    if not isinstance(random_effects, str) or random_effects not in _RANDOM_BASES:
        raise ModelError(
            f"random_effects={random_effects!r:.40} is unknown. {suggest(random_effects, _RANDOM_BASES)}"
        )
    basis = _RANDOM_BASES[random_effects]
    rng, n, t = np.random.default_rng(seed), groups * per_group, np.linspace(0, 1, points)
    chances = np.sqrt(np.arange(1.0, groups + 1))
    g = np.sort(np.r_[np.arange(groups), rng.choice(groups, n - groups, p=chances / chances.sum())])
    data: dict[str, Any] = {"g": np.char.zfill((g + 1).astype(str), len(str(groups)))}
    truths = {"Intercept": (np.tile(_alpha(t), (n, 1)), _alpha)}
    truths |= {label: _FIXED[label](rng, n, t, data) for label in _TERMS[scenario] if label in _FIXED}
    spread = sum(effect for effect, _ in truths.values()).std() / snr_random  # type: ignore[union-attr]
    truths[_RANDOM] = _random(rng, g, np.ones(n), t, spread, basis)
    if scenario == 1:
        data["u"] = rng.normal(size=n)
        truths["re(g, u)"] = _random(rng, g, data["u"], t, spread, basis)
    family, eta = _as_family(family), np.sum([effect for effect, _ in truths.values()], axis=0)
    if not family.linear:
        factor = _SPREAD_BEHIND_LINKS / eta.std()
        eta, truths = factor * eta, {label: _shrunk(truth, factor) for label, truth in truths.items()}
    family, response, sigma2 = _respond(rng, family, eta, t, snr_noise)
    return Simulation(
        f"Y ~ {' + '.join(_TERMS[scenario])}",
        {"Y": Curves(response, t), **data},
        {label: effect for label, (effect, _) in truths.items()},
        {label: function for label, (_, function) in truths.items()},
        eta,
        sigma2,
        family,
    )


def _as_family(given: Any) -> Family:
    if isinstance(given, Mapping | str):
        options = {"name": given} if isinstance(given, str) else dict(given)
        given = default_registry().create("family", options.pop("name", ""), **options)
    if not isinstance(given, Family):
        raise ModelError(f"family={given!r:.60} is not a family. Give one, or its name.")
    return given


def _shrunk(truth: "_Truth", factor: float) -> "_Truth":
    effect, function = truth
    return factor * effect, lambda *coordinates, **named: factor * function(*coordinates, **named)


def _respond(
    rng: np.random.Generator, family: Family, eta: Array, t: Array, snr: float
) -> tuple[Family, Array, float]:
    """Give the family with all its parameters, a response drawn from it, and the dispersion."""
    if family.linear:
        variance = (eta.std() / snr) ** 2
        if not isinstance(family, VarianceAlongT):
            return family, eta + eta.std() / snr * rng.normal(size=eta.shape), float(variance)
        if not family.edf:
            many = np.full(len(t), 1e6)
            family = family.with_variance(t, many * variance * _noise_shape(t), many)
        return (
            family,
            eta + np.sqrt(family.variance(t)) * rng.normal(size=eta.shape),
            float(family.variance(t).mean()),
        )
    scale = family.scale or 1 / snr**2
    unknown = {"scale": scale} if "scale" in family.unknown_parameters() else {}
    family = with_typical_parameters(with_parameters(family, unknown))
    trials = 1 if family.trials is None else family.trials
    if not isinstance(trials, Integral) or trials < 1:
        raise ModelError(f"trials={trials!r:.40} cannot be simulated. Give one whole number from 1 up.")
    response = quantiles(family, rng.uniform(size=eta.shape), eta, 0.0, np.array(float(trials)), scale)
    if np.isnan(response).any():
        raise ModelError(
            f"The predictor runs from {eta.min():.1f} to {eta.max():.1f}, where the family "
            f"({family.description}) has no mean. Use its default link."
        )
    return family, response if family.trials is None else np.round(response * trials), float(scale)


def _noise_shape(t: Array) -> Array:
    shape = np.exp(np.cos(2 * np.pi * t))
    return shape / shape.mean()


_Truth = tuple[Array, Callable[..., Array]]


def _alpha(t: Array) -> Array:
    return 1 + np.sin(2 * np.pi * np.asarray(t))


def _beta1(s: Array, t: Array) -> Array:
    return 3 * np.cos(4 * np.asarray(s) - 2 * np.asarray(t))


def _beta2(s: Array, t: Array) -> Array:
    return 4 * np.sin(np.pi * np.asarray(s)) * np.cos(np.pi * np.asarray(t)) + 2 * (np.asarray(s) - 0.5)


def _delta(t: Array) -> Array:
    return 0.3 + 0.7 * np.sin(3 * np.asarray(t) - 1)


def _waves(rank: int, t: Array) -> Array:
    """Give cosines that shrink as they quicken, one in each column."""
    return np.cos(np.pi * np.multiply.outer(np.asarray(t), np.arange(rank))) / np.arange(1, rank + 1) ** 0.6


def _splines(t: Array) -> Array:
    """Give cubic B-splines on equal knots from 0 to 1, widened by 0.1% at each end as pffr's are."""
    knots = -0.001 + 1.002 * np.arange(-3, _RANDOM_SPLINES + 1) / (_RANDOM_SPLINES - 3)
    return scipy.interpolate.BSpline(knots, np.eye(_RANDOM_SPLINES), 3)(np.asarray(t, float))


def _functional(name: str, beta: Callable[[Array, Array], Array]) -> Callable[..., _Truth]:
    def draw(rng: np.random.Generator, n: int, t: Array, data: dict[str, Any]) -> _Truth:
        scores = rng.normal(size=(n, _COVARIATE_RANK))
        scores -= scores.mean(axis=0)
        s = np.linspace(0, 1, _COVARIATE_POINTS)
        data[name] = Curves(scores @ _waves(_COVARIATE_RANK, s).T, s)
        nodes, weights = np.polynomial.legendre.leggauss(30)
        nodes = (nodes + 1) / 2
        return scores @ (_waves(_COVARIATE_RANK, nodes).T * weights / 2) @ beta(nodes[:, None], t), beta

    return draw


def _smooth(rng: np.random.Generator, n: int, t: Array, data: dict[str, Any]) -> _Truth:
    data["z1"] = z = rng.uniform(size=n)
    sines, cosines = np.sin(4 * z).mean(), np.cos(4 * z).mean()

    def gamma(z1: Array, t: Array) -> Array:
        """Give sin(4z − 2t), less its mean over the sample at each t."""
        z1, t = np.asarray(z1), np.asarray(t)
        return (np.sin(4 * z1) - sines) * np.cos(2 * t) - (np.cos(4 * z1) - cosines) * np.sin(2 * t)

    return gamma(z[:, None], t), gamma


def _linear(rng: np.random.Generator, n: int, t: Array, data: dict[str, Any]) -> _Truth:
    data["z2"] = rng.normal(size=n)
    return np.outer(data["z2"], _delta(t)), _delta


def _random(
    rng: np.random.Generator,
    g: Array,
    multiplier: Array,
    t: Array,
    spread: float,
    basis: Callable[[Array], Array],
) -> _Truth:
    scores = rng.normal(size=(g.max() + 1, basis(t).shape[1]))
    scores -= scores[g].mean(axis=0)
    unscaled = multiplier[:, None] * scores[g] @ basis(t).T
    scale = spread / unscaled.std()

    def effect(level: Array, t: Array) -> Array:
        return scale * np.sum(scores[np.asarray(level).astype(int) - 1] * basis(t), axis=-1)

    return scale * unscaled, effect


_RANDOM_BASES: dict[str, Callable[[Array], Array]] = {
    "cosines": functools.partial(_waves, _RANDOM_RANK),
    "splines": _splines,
}
_FIXED: dict[str, Callable[..., _Truth]] = {
    "ff(X1)": _functional("X1", _beta1),
    "ff(X2)": _functional("X2", _beta2),
    's(z1, bs="ps")': _smooth,
    "z2": _linear,
}
