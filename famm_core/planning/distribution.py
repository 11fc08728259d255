"""From the options ``family=``, ``noise=`` and ``rho=`` to plugins."""

from collections.abc import Callable, Mapping
from typing import Any

from famm_core.errors import ModelError
from famm_core.planning.options import Options
from famm_core.protocols.family import Family
from famm_core.protocols.noise import Noise
from famm_core.registry import default_registry

_FOR_RHO = "rho"  # The name under which a plugin offers the noise model that the option rho= stands for.


def family_of(options: Options, create: Callable[..., Any]) -> Family:
    """Build the family that the options ask for, with `create` as in `Registry.create`."""
    family = _built("family", options.family, create)
    if not isinstance(family, Family):
        raise ModelError(f"family={family!r:.60} is not a family. Give one, or its name.")
    return family


def noise_models(options: Options, create: Callable[..., Any]) -> tuple[Noise, ...]:
    """Build the noise models that the options ask for."""
    several = options.noise if isinstance(options.noise, list | tuple) else [options.noise]
    models = [_built("noise", given, create) for given in several if given is not None]
    for model in models:
        if not isinstance(model, Noise):
            raise ModelError(
                f"noise={model!r:.60} is not a noise model. Give one, its name, or a list of them."
            )
    if options.rho is not None:
        # A registry that was filled by hand need not offer it.
        registry = options.registry if _FOR_RHO in options.registry.entries("noise") else default_registry()
        models.append(
            registry.create("noise", _FOR_RHO, None if isinstance(options.rho, str) else float(options.rho))
        )
    return tuple(models)


def _built(kind: str, given: Any, create: Callable[..., Any]) -> Any:
    """Turn a name, or a mapping of ``name`` and options, into a plugin. Anything else stays as it is."""
    if not isinstance(given, str | Mapping):
        return given
    settings = {"name": given} if isinstance(given, str) else dict(given)
    return create(kind, settings.pop("name", None), **settings)
