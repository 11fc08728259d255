"""From classes to their tags in a file, and back."""

import sys
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import attrs

from famm_core.errors import PluginError
from famm_core.protocols.record import Record
from famm_core.registry import HOOKS, Registry, default_registry
from famm_core.storage import schema, version_1


def package_of(thing: Any) -> str:
    """Name the top-level package that defines a class, a function or a partial function."""
    thing = thing.cls if isinstance(thing, Record) else getattr(thing, "func", thing)
    return str(getattr(thing, "__module__", "")).partition(".")[0]


class Classes:
    """The records of the core and of a registry's plugins.

    A class without a record has the tag ``package:Class``. It is found among the modules already
    imported of a package that offers one of the registry's plugins.

    Attributes
    ----------
    distributions : dict
        For each plugin's tag or package in a file, what to install.
    """

    def __init__(self, registry: Registry, distributions: Mapping[str, str] | None = None) -> None:
        self._registry, self._found = registry, dict[str, dict[str, dict[str, type]]]()
        entries = [entry for kind in HOOKS for entry in registry.entries(kind).values()]
        self._factories = [entry.factory for entry in entries]
        self._offered = {package_of(each.factory): each.distribution for each in entries} | {
            "famm_core": "famm"
        }
        self._records = dict(schema.RECORDS)
        # A registry that was filled by hand has a package's classes without its records.
        for tag, entry in [
            *registry.entries("record").items(),
            *default_registry().entries("record").items(),
        ]:
            if isinstance(entry.factory, Record) and package_of(entry.factory) in self._offered:
                self._records.setdefault(tag, entry.factory)
        # A class is written under the first of its tags.
        self._tags = {record.cls: tag for tag, record in reversed(self._records.items())}
        self._readers: dict[str, Callable[..., Any]] = {**self._records, **version_1.readers()}
        self.distributions = dict(distributions or {})

    def writer(self, cls: type) -> tuple[str, Record]:
        """Give the tag and the record of a class, and note its distribution."""
        package = package_of(cls)
        tag = self._tags.get(cls) or self.undeclared_tag(cls)
        if package != "famm_core":
            self.distributions[tag.partition(":")[0]] = self._offered.get(package, "not registered")
        return tag, self._records[tag] if cls in self._tags else Record(cls)

    def undeclared_tag(self, cls: type) -> str:
        """Name a class that has no record."""
        self._only(package_of(cls), cls.__name__)
        return f"{package_of(cls)}:{cls.__name__}"

    def reader(self, tag: str) -> Callable[[dict[str, Any], int], Any]:
        """Give the function that rebuilds an object from its values and their version. Nothing is imported."""
        if tag in self._readers:
            return self._readers[tag]
        package, _, own = tag.partition(":")
        cls = self._only(package, own) if package in self._offered else None
        if cls is None:
            broken = "".join(f" Note that {problem}." for problem in self._registry.problems())
            what = f"the class {own} of the package {package}" if own else f"the record {tag!r:.60}"
            raise PluginError(
                f"This model needs {what} ({self.distributions.get(package, 'of unknown origin')}). "
                f"Install, upgrade or register that plugin, or upgrade famm, before loading.{broken}"
            )
        return self._records[self._tags[cls]] if cls in self._tags else Record(cls)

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
