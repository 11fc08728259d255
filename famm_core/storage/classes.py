"""The names of classes in a file, ``package:Class``, which survive a move between modules."""

import sys
from collections.abc import Iterable, Mapping
from typing import Any

import attrs

from famm_core.errors import PluginError
from famm_core.registry import HOOKS, Registry

_RENAMED = {
    "famm_core:Strip": "Placement",
    "famm_core:Smoother": "PenaltyOperator",
    "famm_core:Pointwise": "GivenValues",
}


def package_of(thing: Any) -> str:
    """Name the top-level package that defines a class, a function or a partial function."""
    return str(getattr(getattr(thing, "func", thing), "__module__", "")).partition(".")[0]


class Classes:
    """The attrs classes of famm_core and of the packages that offer a registry's plugins."""

    def __init__(self, registry: Registry, distributions: Mapping[str, str] | None = None) -> None:
        self._registry, self._found = registry, dict[str, dict[str, dict[str, type]]]()
        entries = [entry for kind in HOOKS for entry in registry.entries(kind).values()]
        self._factories = [entry.factory for entry in entries]
        self._offered = {package_of(each.factory): each.distribution for each in entries} | {
            "famm_core": "famm"
        }
        self.distributions = dict(distributions or {})

    def name(self, cls: type) -> str:
        """Name a class, and note its distribution."""
        package = package_of(cls)
        self._only(package, cls.__name__)
        self.distributions[package] = self._offered.get(package, "not registered")
        return f"{package}:{cls.__name__}"

    def resolve(self, name: str) -> type:
        """Find a class among those that are already imported."""
        package, _, own = name.partition(":")
        own = _RENAMED.get(name, own)
        cls = self._only(package, own) if package in self._offered else None
        if cls is None:
            broken = "".join(f" Note that {problem}." for problem in self._registry.problems())
            raise PluginError(
                f"This model needs the class {own} of the package {package} "
                f"({self.distributions.get(package, 'of unknown origin')}). "
                f"Install or upgrade that plugin, or register it, before loading.{broken}"
            )
        return cls

    def _only(self, package: str, name: str) -> type | None:
        if package not in self._found:
            self._found[package] = {}
            for cls in self._members(package):
                if isinstance(cls, type) and attrs.has(cls) and package_of(cls) == package:
                    self._found[package].setdefault(cls.__name__, {})[cls.__module__] = cls
        by_module = self._found[package].get(name, {})
        if len(by_module) > 1:
            raise PluginError(
                f"{' and '.join(by_module)} each define a class {name}, which a saved model cannot tell apart. "
                "Rename one."
            )
        return next(iter(by_module.values()), None)

    def _members(self, package: str) -> Iterable[Any]:
        for name, module in list(sys.modules.items()):
            if name.partition(".")[0] == package:
                yield from list(getattr(module, "__dict__", {}).values())
        yield from self._factories
