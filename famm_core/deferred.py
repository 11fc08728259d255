"""Importing the parts of a package when they are first used, as a process needs few of them."""

import importlib
import importlib.util
import sys
from collections.abc import Callable, Iterator, Mapping
from typing import Any


def deferred_names(
    package: str, homes: Mapping[str, str] | None = None
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Make a package's ``__getattr__`` and ``__dir__``, which import its modules when they are first used.

    Parameters
    ----------
    package : str
        The ``__name__`` of the package, or of a module that offers names from the package that it is in.
    homes : mapping, optional
        For each name that the package offers beside its modules, the module within it that defines the name.

    Returns
    -------
    tuple of callable
    """
    own, modules = sys.modules[package], dict(homes or {})

    def attribute(name: str) -> Any:
        if name in modules:
            value = getattr(importlib.import_module(f".{modules[name]}", own.__package__), name)
            setattr(own, name, value)
            return value
        may_be_module = "__path__" in vars(own) and name.isidentifier() and name[0] != "_"
        if may_be_module and importlib.util.find_spec(f"{package}.{name}"):
            return importlib.import_module(f"{package}.{name}")
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return attribute, lambda: sorted({*vars(own), *modules})


class DeferredFactories(Mapping[str, Callable[..., Any]]):
    """Factories for a hook to return, each of which is imported only when a model uses it.

    Parameters
    ----------
    package : str
        The package that has the factories, usually through `deferred_names`.
    attributes : mapping
        For each name that formulas and options use, the factory's name in the package.
    """

    def __init__(self, package: str, attributes: Mapping[str, str]) -> None:
        self._package, self._attributes = package, dict(attributes)

    def __getitem__(self, name: str) -> Callable[..., Any]:
        return getattr(importlib.import_module(self._package), self._attributes[name])

    def __iter__(self) -> Iterator[str]:
        return iter(self._attributes)

    def __len__(self) -> int:
        return len(self._attributes)
