"""A fit's noise models, combined. This is all that the rest of the core knows of them."""

from collections.abc import Mapping
from typing import Any, Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.errors import ModelError, PluginError, listing
from famm_core.planning.problem import Problem
from famm_core.protocols.family import Family, VarianceAlongT
from famm_core.protocols.noise import Noise


@attrs.frozen
class FamilyVariance(Noise):
    """The variance function of a family that follows `VarianceAlongT`, as a noise model."""

    family: Any
    description = ""  # The family describes itself.

    @property
    def edf(self) -> float:
        """The effective number of parameters of the variance function."""
        return self.family.edf

    def variance(self, t: Array) -> Array:
        """Give σ²(t)."""
        return self.family.variance(t)

    def with_variance(self, t: Array, squares: Array, freedom: Array) -> "FamilyVariance":
        """Estimate σ²(t)."""
        return FamilyVariance(self.family.with_variance(t, squares, freedom))


def varies(model: Noise) -> bool:
    """Tell whether a noise model has a variance function."""
    return type(model).variance is not Noise.variance


def correlates(model: Noise) -> bool:
    """Tell whether a noise model has a correlation."""
    return type(model).whiten is not Noise.whiten


@attrs.frozen(eq=False, repr=False)
class CombinedNoise:
    """At most one variance function and one correlation. With no `models`, the noise is white.

    Attributes
    ----------
    level : float
        The variance at which a point keeps its weight. For a variance function that is estimated
        from the residuals it is that function's mean, and so the fit's scale. Otherwise it is 1.
    estimated : tuple of str
        The parameters that are found by restricted likelihood.
    """

    models: tuple[Noise, ...] = ()
    level: float = 1.0
    estimated: tuple[str, ...] = ()

    @classmethod
    def of(cls, problem: Problem) -> Self:
        """Bind a problem's noise models to its data, with their unknown parameters still unset."""
        models = [model for model in problem.noise if varies(model) or correlates(model)]
        if models and not problem.family.linear:
            raise ModelError(
                f"{'noise' if problem.options.rho is None else 'rho'}= needs Gaussian noise with the identity link. "
                'For correlation along t in another family, add re(curve), or use cov="cluster".'
            )
        if problem.family.linear and isinstance(problem.family, VarianceAlongT):
            models.insert(0, FamilyVariance(problem.family))
        _refuse_clashes(models)
        models = [model.bind(problem.training.frame) for model in models]
        estimated = [name for model in models for name in model.unknown_parameters()]
        if len(set(estimated)) < len(estimated):
            raise ModelError(
                f"The noise models' parameters, {listing(estimated)}, share a name. Give one of them."
            )
        if estimated and problem.options.criterion == "GCV":
            asked = (
                'rho="estimate"' if problem.options.rho == "estimate" else f"Estimating {listing(estimated)}"
            )
            raise ModelError(
                f'{asked} needs the full or restricted likelihood. Use method="REML", or give {listing(estimated)}.'
            )
        return cls(tuple(models), estimated=tuple(estimated))

    @property
    def correlation(self) -> Noise | None:
        """The model that correlates the points."""
        return next(filter(correlates, self.models), None)

    @property
    def smoothed_variance(self) -> Any:
        """The model whose variance function is estimated from the residuals, or None."""
        return next((model for model in self.models if hasattr(model, "with_variance")), None)

    @property
    def known_scale(self) -> float | None:
        """σ², where the variance function settles it."""
        return None if self.smoothed_variance is None else self.level

    @property
    def description(self) -> str:
        """The models in words; empty for white noise."""
        return ", ".join(filter(None, (model.description for model in self.models)))

    def precision(self, t: Array) -> Array:
        """Give the factor on the weights of the points at `t`, in a shape that broadcasts to theirs."""
        model = next(filter(varies, self.models), None)
        if model is None:
            return np.ones((1, 1))
        variance = np.asarray(model.variance(t))
        if (faulty := ~(np.isfinite(variance) & (variance > 0))).any():
            raise PluginError(
                f"{type(model).__name__}.variance must be positive and finite, and is not at "
                f"t = {t[np.broadcast_to(faulty, t.shape)][0]:g}. Change its parameters, or shift or cut the grid."
            )
        return self.level / variance

    def with_parameters(self, values: Mapping[str, float], owners: Mapping[str, int]) -> Self:
        """Set parameters by name; `owners` gives the position of the model that has each."""
        models: list[Any] = list(self.models)
        for name, value in values.items():
            models[owners[name]] = attrs.evolve(models[owners[name]], **{name: float(value)})
        return attrs.evolve(self, models=tuple(models))

    def with_variance(self, t: Array, squares: Array, freedom: Array) -> Self:
        """Estimate the variance function, as `VarianceAlongT.with_variance` does."""
        old = self.smoothed_variance
        new = old.with_variance(t, squares, freedom)
        models = tuple(new if model is old else model for model in self.models)
        return attrs.evolve(self, models=models, level=float(np.average(new.variance(t), weights=freedom)))

    def without_smoothed_variance(self) -> Self:
        """Leave out the model whose variance function is not known before there are residuals."""
        return attrs.evolve(
            self, models=tuple(each for each in self.models if each is not self.smoothed_variance)
        )

    def fitted_family(self, family: Family) -> Family:
        """Give `family` with its variance function as estimated, if it has one."""
        return next((model.family for model in self.models if isinstance(model, FamilyVariance)), family)

    def settings(self) -> list[tuple[type, str]]:
        """Give what the user chose of each model, which must be equal for one fit to be nested in another."""
        settings = []
        for model in self.models:
            fields = () if model is self.smoothed_variance else attrs.fields(type(model))  # type: ignore[arg-type]
            given = [
                getattr(model, each.name) for each in fields if each.eq and each.name not in self.estimated
            ]
            settings.append((type(model), repr(given)))
        return settings


WHITE = CombinedNoise()


def _refuse_clashes(models: list[Noise]) -> None:
    for has, what in ((varies, "a variance function"), (correlates, "a correlation")):
        rivals = [type(getattr(model, "family", model)).__name__ for model in models if has(model)]
        if len(rivals) > 1:
            raise ModelError(f"{' and '.join(rivals)} each give the noise {what}. Keep one of them.")
    for model in filter(correlates, models):
        if type(model).log_determinant is Noise.log_determinant:
            raise PluginError(f"{type(model).__name__} has whiten, so it needs log_determinant too.")
