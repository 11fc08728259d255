"""How a class is saved: its keys in a file, which stay the same when the class and its fields are renamed."""

from collections.abc import Callable
from typing import Any, TypeAlias

import attrs

from famm_core.errors import PluginError
from famm_core.protocols import UNSAVED

Migration: TypeAlias = Callable[[dict[str, Any], int], dict[str, Any]]


@attrs.frozen(eq=False)
class Record:
    """The saved form of an attrs class. A plugin offers it under a tag, through the hook ``famm_records``.

    Parameters
    ----------
    cls : type
        The class.
    keys : str, optional
        Its keys in a file, separated by spaces. A key stands for the field of the same name, less any
        leading underscore; ``key=field`` stands for another. A field that is not listed is saved under
        its own name. A file may lack the key of a field that has a default.
    unsaved : str, optional
        The fields that are left out. A loaded object has their defaults, or None.
    version : int, optional
        Raise it when the saved values change their meaning, and give `migrate`.
    migrate : callable, optional
        Called as ``migrate(values, version)`` with the loaded values, by key, of an older version.
        It gives them as this version has them.

    Examples
    --------
    >>> @attrs.frozen
    ... class Window:
    ...     reach: float
    >>> Record(Window, "width=reach")({"width": 2.0})
    Window(reach=2.0)
    """

    cls: type
    keys: str = ""
    unsaved: str = attrs.field(default="", kw_only=True)
    version: int = attrs.field(default=1, kw_only=True)
    migrate: Migration | None = attrs.field(default=None, kw_only=True)

    def __attrs_post_init__(self) -> None:
        if not (isinstance(self.cls, type) and attrs.has(self.cls)):
            raise PluginError(f"{self.cls!r:.60} is not an attrs class, so it cannot have a Record.")

    def __call__(self, values: dict[str, Any], version: int = 1) -> Any:
        """Rebuild an object from its saved values, without calling its constructor."""
        name, package = self.cls.__name__, self.cls.__module__.partition(".")[0]
        if version > self.version:
            raise PluginError(
                f"This model's {name} has version {version}, and the installed {package} reads up to "
                f"{self.version}. Upgrade that package."
            )
        if version < self.version:
            if self.migrate is None:
                raise PluginError(
                    f"This model's {name} has version {version}, and the installed {package} reads only "
                    f"{self.version}. Its Record needs migrate=."
                )
            values = self.migrate(dict(values), version)
        values = dict(values)
        instance: Any = object.__new__(self.cls)
        keys = self._keys_by_field()
        for field in attrs.fields(self.cls):
            key = keys.get(field.name)
            if key is not None and key in values:
                value = values.pop(key)
            elif key is not None and field.default is attrs.NOTHING:
                raise ValueError(f"{name} lacks its {key}")
            else:
                value = _default(field, instance)
            object.__setattr__(instance, field.name, value)
        if values:
            raise PluginError(
                f"This model's {name} has the field {next(iter(values))!r:.40}, which the installed {package} "
                "lacks. Upgrade that package."
            )
        return instance

    def values_of(self, instance: Any) -> dict[str, Any]:
        """Give the values of an object that are saved, by key."""
        return {key: getattr(instance, field) for field, key in self._keys_by_field().items()}

    def _listed(self) -> dict[str, str]:
        """Give the key of each listed field, whose name here lacks any leading underscore."""
        pairs = (entry.partition("=") for entry in self.keys.split())
        return {(field or key).lstrip("_"): key for key, _, field in pairs}

    def _keys_by_field(self) -> dict[str, str]:
        listed, unsaved = self._listed(), {name.lstrip("_") for name in self.unsaved.split()}
        plain = {
            field.name: field.name.lstrip("_")
            for field in attrs.fields(self.cls)
            if not _marked_unsaved(field)
        }
        return {field: listed.get(name, name) for field, name in plain.items() if name not in unsaved}


def mismatched_fields(record: Record) -> set[str]:
    """Name the saved fields that a record does not list, and those that it lists but its class lacks."""
    return {field.lstrip("_") for field in record._keys_by_field()} ^ set(record._listed())


def _marked_unsaved(field: Any) -> bool:
    return UNSAVED.items() <= field.metadata.items()


def _default(field: Any, instance: Any) -> Any:
    default = field.default
    if default is attrs.NOTHING or _marked_unsaved(field):
        return None
    if hasattr(default, "takes_self"):
        return default.factory(instance) if default.takes_self else default.factory()
    return default
