"""The registry: names to factories, filled from the ``famm`` entry points and by hand."""

import functools
import inspect
from collections.abc import Callable, Mapping
from importlib import metadata
from typing import Any, NamedTuple

import attrs
import pluggy

from famm_core import hookspecs
from famm_core.deferred import DeferredFactories
from famm_core.errors import ModelError, PluginError, suggest

HOOKS = {
    "basis": "famm_bases",
    "penalty": "famm_penalties",
    "term": "famm_terms",
    "limits": "famm_limits",
    "solver": "famm_solvers",
    "family": "famm_families",
    "noise": "famm_noise_models",
    "reader": "famm_readers",
    "record": "famm_records",
}
_BY_HAND = "registered by hand"


@attrs.frozen
class Entry:
    """A factory and the distribution that offers it."""

    factory: Callable[..., Any]
    distribution: str


class _Promise(NamedTuple):
    """An entry whose factory has not been imported yet."""

    factories: DeferredFactories
    distribution: str


class Registry:
    """The bases, penalties, terms, limits, solvers, families, noise models and readers that models may use.

    Parameters
    ----------
    installed : bool, optional
        Start with the plugins of the ``famm`` entry-point group; otherwise start empty.

    Examples
    --------
    >>> "ps" in Registry().entries("basis")
    True
    """

    def __init__(self, *, installed: bool = True) -> None:
        self._manager = pluggy.PluginManager("famm")
        self._manager.add_hookspecs(hookspecs)
        self._distributions: dict[str, str] = {}
        self._entries: dict[str, dict[str, Entry | _Promise]] = {kind: {} for kind in HOOKS}
        self._asked: set[tuple[str, str]] = set()
        self._problems: list[str] = []
        if installed:
            self._load_entry_points()

    def add(self, kind: str, name: str, factory: Callable[..., Any]) -> None:
        """Register one factory. Adding a name again replaces it, so a notebook cell can be re-run.

        Parameters
        ----------
        kind : {"basis", "penalty", "term", "limits", "solver", "family", "noise", "reader", "record"}
            The protocol that the factory's products follow.
        name : str
            What formulas and options call it. It must not belong to an installed plugin.
        factory : callable
            Usually the class itself.
        """
        self._offered(kind)
        taken = self._entry(kind, name)
        if taken and taken.distribution != _BY_HAND and not _yields(taken):
            raise PluginError(f"The {kind} name {name!r} belongs to {taken.distribution}. Choose another.")
        if not callable(factory):
            raise PluginError(f"The {kind} {name!r} is not callable. Register the class, not an instance.")
        if taken and _yields(taken):
            del self._entries[kind][name]
        self._entries[kind][name] = Entry(factory, _BY_HAND)

    def add_plugin(self, plugin: object, distribution: str) -> None:
        """Register a module or object whose functions are marked with `hookimpl`.

        Parameters
        ----------
        plugin : object
            Its ``FAMM_API_VERSION``, if it has one, must be this famm's.
        distribution : str
            The name under which its problems are reported.
        """
        version = getattr(plugin, "FAMM_API_VERSION", hookspecs.API_VERSION)
        if version != hookspecs.API_VERSION:
            self._problems.append(
                f"{distribution} needs plugin API {version}, but this famm has {hookspecs.API_VERSION}; "
                "upgrade one of them"
            )
            return
        key = f"{distribution} {len(self._distributions)}"
        self._distributions[key] = distribution
        try:
            self._manager.register(plugin, key)
        except (pluggy.PluginValidationError, ValueError) as error:
            self._manager.unregister(name=key)
            self._problems.append(f"{distribution} could not be registered: {error}")

    def entries(self, kind: str) -> dict[str, Entry]:
        """List the factories of one kind.

        Parameters
        ----------
        kind : str
            As for `add`.

        Returns
        -------
        dict
            By name, an object with the ``factory`` and its ``distribution``.
        """
        return {name: entry for name in self.names(kind) if (entry := self._entry(kind, name))}

    def names(self, kind: str) -> dict[str, str]:
        """List the names of one kind, without importing their factories.

        Parameters
        ----------
        kind : str
            As for `add`.

        Returns
        -------
        dict
            For each name, the distribution that offers it.
        """
        return {name: entry.distribution for name, entry in self._offered(kind).items()}

    def problems(self) -> list[str]:
        """Describe each plugin that failed to load or took a used name.

        Returns
        -------
        list of str
        """
        for kind in HOOKS:
            self.entries(kind)
        return list(self._problems)

    def factory(self, kind: str, name: str) -> Callable[..., Any]:
        """Look a factory up, or raise an error that lists the choices and any broken plugins.

        Parameters
        ----------
        kind, name : str
            As for `add`.

        Returns
        -------
        callable
        """
        known = self._offered(kind)
        entry = self._entry(kind, name) if isinstance(name, str) and name in known else None
        if entry is None:
            entries = self.entries(kind)
            broken = "".join(f" Note that {problem}." for problem in self._problems)
            advice = advice_on(name, entries) or suggest(name, entries)
            raise PluginError(f"There is no {kind} called {name!r}. {advice}{broken}")
        return entry.factory

    def create(self, kind: str, name: str, /, *args: Any, **options: Any) -> Any:
        """Call a factory, turning a wrong argument into an error that lists the right ones.

        Parameters
        ----------
        kind, name : str
            As for `add`.
        *args, **options
            Passed to the factory.

        Returns
        -------
        object
        """
        factory = self.factory(kind, name)
        try:
            return factory(*args, **options)
        except (TypeError, ValueError) as error:
            if isinstance(error, ModelError):
                raise
            known = keywords(factory)
            for option in options:
                if option not in known:
                    raise ModelError(
                        f"The {kind} {name!r} has no option {option!r}. {suggest(option, known)}"
                    ) from None
            raise ModelError(f"The {kind} {name!r} cannot take these arguments: {error}") from error

    def __reduce__(self) -> tuple[Any, ...]:
        # Modules do not pickle, so a private registry is pickled as the factories that its hooks offered.
        if self is default_registry():
            return default_registry, ()
        state = {"_problems": self.problems(), "_entries": self._entries}
        return functools.partial(Registry, installed=False), (), state

    def _load_entry_points(self) -> None:
        points = [
            (point.dist.name if point.dist else point.name, point)
            for point in metadata.entry_points(group="famm")
        ]
        # This distribution goes first, so that installing a package never changes what a name means.
        for distribution, point in sorted(points, key=lambda pair: (pair[0] != "famm", pair[0])):
            try:
                self.add_plugin(point.load(), distribution)
            except Exception as error:
                self._problems.append(f"{distribution} failed to import ({type(error).__name__}: {error})")

    def _offered(self, kind: str) -> dict[str, Entry | _Promise]:
        if kind not in HOOKS:
            raise PluginError(f"There is no kind of plugin called {kind!r}. {suggest(kind, HOOKS)}")
        # Each plugin is asked separately, and only for this kind, so that one that fails breaks no other.
        for hook in getattr(self._manager.hook, HOOKS[kind]).get_hookimpls():
            if (kind, hook.plugin_name) not in self._asked:
                self._ask(kind, hook.function, self._distributions[hook.plugin_name])
                self._asked.add((kind, hook.plugin_name))
        return self._entries[kind]

    def _ask(self, kind: str, hook: Callable[[], Any], distribution: str) -> None:
        try:
            offered = _as_entries(hook(), distribution)
        except Exception as error:
            self._note_failure(kind, distribution, error)
            return
        for name, entry in offered.items():
            owner = self._entry(kind, name)
            if owner is None or _yields(owner):
                self._entries[kind].pop(name, None)
                self._entries[kind][name] = entry
            elif (rival := self._imported(kind, name, entry)) and rival.factory is not owner.factory:
                self._problems.append(
                    f"{distribution} offers the {kind} {name!r}, which stays with {owner.distribution}"
                )

    def _entry(self, kind: str, name: str) -> Entry | None:
        """Give an entry, importing its factory if need be. One that fails to import is dropped."""
        entries = self._entries[kind]
        entry = self._imported(kind, name, entries.get(name))
        if entry is None:
            entries.pop(name, None)
        else:
            entries[name] = entry
        return entry

    def _imported(self, kind: str, name: str, entry: Entry | _Promise | None) -> Entry | None:
        if not isinstance(entry, _Promise):
            return entry
        try:
            return Entry(entry.factories[name], entry.distribution)
        except Exception as error:
            self._note_failure(kind, entry.distribution, error)
            return None

    def _note_failure(self, kind: str, distribution: str, error: Exception) -> None:
        self._problems.append(f"{distribution} failed in {HOOKS[kind]} ({type(error).__name__}: {error})")


def _as_entries(offered: Any, distribution: str) -> Mapping[str, Entry | _Promise]:
    if isinstance(offered, DeferredFactories):
        return dict.fromkeys(offered, _Promise(offered, distribution))
    return {name: Entry(factory, distribution) for name, factory in dict(offered).items()}


def _yields(entry: Entry) -> bool:
    """Tell a factory that leaves its name to any plugin, as plugins may have had that name first."""
    return getattr(entry.factory, "yields_name", False)


def advice_on(name: object, entries: dict[str, Entry]) -> str | None:
    """Find what to write for another package's `name`, in the factories' mappings ``instead_of``."""
    offers = (getattr(entry.factory, "instead_of", {}).get(str(name)) for entry in entries.values())
    return next(filter(None, offers), None)


def parameters_of(factory: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    """Give a factory's parameters. A class's are remembered, as inspecting it takes longer than calling it."""
    return (_class_signature(factory) if isinstance(factory, type) else inspect.signature(factory)).parameters


_class_signature = functools.lru_cache(inspect.signature)


def keywords(factory: Callable[..., Any]) -> list[str]:
    """Name the keyword arguments that `factory` declares."""
    parameters = parameters_of(factory).values()
    return [p.name for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]


@functools.cache
def default_registry() -> Registry:
    """Give the registry that is used wherever none is passed.

    Returns
    -------
    Registry
    """
    return Registry()


def register(kind: str, name: str, factory: Callable[..., Any]) -> None:
    """Add a factory to the default registry, without packaging it.

    Parameters
    ----------
    kind : {"basis", "penalty", "term", "limits", "solver", "family", "noise", "reader", "record"}
        The protocol that the factory's products follow.
    name : str
        What formulas and options call it.
    factory : callable
        Usually the class itself.
    """
    default_registry().add(kind, name, factory)
