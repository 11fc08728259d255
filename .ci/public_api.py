"""Report what breaks the public API of a release. Usage: python public_api.py RELEASED_TREE PRESENT_TREE.

The public names are those that the release's two reference pages list, and the members of their ``__all__``.
griffe compares them. They are described from imported code, as the source lacks the constructors that attrs writes.
"""

import inspect
import pkgutil
import re
import sys
from pathlib import Path
from typing import Any

import griffe

PACKAGES = ("famm_core", "famm_plugins")
PUBLIC_MAGIC = ("__init__", "__call__", "__len__", "__getitem__", "__iter__", "__array__")


def use(tree: Path) -> None:
    """Make imports come from `tree`."""
    for name in [name for name in sys.modules if name.partition(".")[0] in PACKAGES]:
        del sys.modules[name]
    sys.path.insert(0, str(tree))
    assert all(Path(pkgutil.resolve_name(package).__file__).is_relative_to(tree) for package in PACKAGES)


def public_paths(tree: Path) -> list[str]:
    """List the public classes, functions and values of the tree that is in use."""
    pages = "".join((tree / "docs" / page).read_text("utf-8") for page in ("api.md", "plugin-api.md"))
    paths = []
    for path in ["famm_core", *re.findall(r"^::: (\S+)", pages, re.MULTILINE)]:
        thing = pkgutil.resolve_name(path)
        if not inspect.ismodule(thing):
            paths.append(path)
        elif path != "famm_core.errors":  # Its public classes are among the names of famm_core.
            own = [name for name, each in vars(thing).items() if getattr(each, "__module__", "") == path]
            paths += [f"{path}.{name}" for name in getattr(thing, "__all__", own) if not name.startswith("_")]
    return list(dict.fromkeys(paths))


def described(name: str, thing: Any) -> griffe.Object:
    """Describe a class with its inherited members, a function with its signature, or else a plain name."""
    if inspect.isclass(thing) and thing.__module__.startswith(PACKAGES):
        found: griffe.Object = griffe.Class(name)
        fields = [field.name for field in getattr(thing, "__attrs_attrs__", ())]
        for own in {*dir(thing), *fields}:
            if not own.startswith("_") or own in PUBLIC_MAGIC:
                found.set_member(own, described(own, getattr(thing, own, None)))
        for base in thing.__mro__[1:] if issubclass(thing, Exception) else ():
            found.set_member(f"base {base.__name__}", described(f"base {base.__name__}", None))
    elif inspect.isfunction(inspect.unwrap(thing)) or inspect.ismethod(thing):
        parameters = [
            griffe.Parameter(
                each.name, kind=griffe.ParameterKind[each.kind.name.lower()], default=default_of(each)
            )
            for each in inspect.signature(thing).parameters.values()
        ]
        found = griffe.Function(name, parameters=griffe.Parameters(*parameters))
    else:
        found = griffe.Attribute(name)
    found.public = True
    return found


def default_of(parameter: inspect.Parameter) -> str | None:
    """Write a default without the address that it may have; None if the parameter is required."""
    if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
        return "()"
    return None if parameter.default is parameter.empty else re.sub(r" at 0x\w+", "", repr(parameter.default))


def surface(paths: list[str]) -> griffe.Module:
    """Describe, as one module, those of `paths` that the tree in use has."""
    module = griffe.Module("public")
    for path in paths:
        try:
            thing = pkgutil.resolve_name(path)
        except (ImportError, AttributeError):
            continue
        module.set_member(path.replace(".", "/"), described(path.replace(".", "/"), thing))
    return module


def main(released: Path, present: Path) -> int:
    """Print each breaking change, and give the exit status."""
    use(released)
    paths = public_paths(released)
    old = surface(paths)
    use(present)
    found = list(griffe.find_breaking_changes(old, surface(paths)))
    for each in found:
        parameter = each.old_value if isinstance(each.old_value, griffe.Parameter) else each.new_value
        where = each.obj.path.removeprefix("public.").replace("/", ".")
        print(
            where + (f"({parameter.name})" if isinstance(parameter, griffe.Parameter) else ""),
            each.kind.value,
        )
    print(f"{len(paths)} public names compared with the release; {len(found)} breaking changes.")
    return int(bool(found))


if __name__ == "__main__":
    sys.exit(main(*(Path(argument).resolve() for argument in sys.argv[1:])))
