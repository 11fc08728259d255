"""The registry: names to factories, filled from the ``famm`` entry points and by hand."""

import functools
import inspect
from collections.abc import Callable
from importlib import metadata
from typing import Any

import attrs
import pluggy

from famm_core import hookspecs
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
        self._entries: dict[str, dict[str, Entry]] = {kind: {} for kind in HOOKS}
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
        taken = self.entries(kind).get(name)
        if taken and taken.distribution != _BY_HAND and not _yields(taken):
            raise PluginError(f"The {kind} name {name!r} belongs to {taken.distribution}. Choose another.")
        if not callable(factory):
            raise PluginError(f"The {kind} {name!r} is not callable. Register the class, not an instance.")
        self._vacate(kind, name)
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
        if kind not in HOOKS:
            raise PluginError(f"There is no kind of plugin called {kind!r}. {suggest(kind, HOOKS)}")
        # Each plugin is asked separately, and only for this kind, so that one that fails breaks no other.
        for hook in getattr(self._manager.hook, HOOKS[kind]).get_hookimpls():
            if (kind, hook.plugin_name) not in self._asked:
                self._ask(kind, hook.function, self._distributions[hook.plugin_name])
                self._asked.add((kind, hook.plugin_name))
        return dict(self._entries[kind])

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
        entries = self.entries(kind)
        if not isinstance(name, str) or name not in entries:
            broken = "".join(f" Note that {problem}." for problem in self._problems)
            advice = advice_on(name, entries) or suggest(name, entries)
            raise PluginError(f"There is no {kind} called {name!r}. {advice}{broken}")
        return entries[name].factory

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

    def _ask(self, kind: str, hook: Callable[[], Any], distribution: str) -> None:
        try:
            offered = dict(hook())
        except Exception as error:
            self._problems.append(f"{distribution} failed in {HOOKS[kind]} ({type(error).__name__}: {error})")
            return
        for name, factory in offered.items():
            self._vacate(kind, name)
            owner = self._entries[kind].setdefault(name, Entry(factory, distribution))
            if owner.factory is not factory:
                self._problems.append(
                    f"{distribution} offers the {kind} {name!r}, which stays with {owner.distribution}"
                )

    def _vacate(self, kind: str, name: str) -> None:
        if name in self._entries[kind] and _yields(self._entries[kind][name]):
            del self._entries[kind][name]


def _yields(entry: Entry) -> bool:
    """Tell a factory that leaves its name to any plugin, as plugins may have had that name first."""
    return getattr(entry.factory, "yields_name", False)


def advice_on(name: object, entries: dict[str, Entry]) -> str | None:
    """Find what to write for another package's `name`, in the factories' mappings ``instead_of``."""
    offers = (getattr(entry.factory, "instead_of", {}).get(str(name)) for entry in entries.values())
    return next(filter(None, offers), None)


def keywords(factory: Callable[..., Any]) -> list[str]:
    """Name the keyword arguments that `factory` declares."""
    parameters = inspect.signature(factory).parameters.values()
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
