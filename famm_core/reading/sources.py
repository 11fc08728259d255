"""Finding the reader for a file or a container, and running it."""

import contextlib
import inspect
import os
from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from famm_core.data.guesses import guess
from famm_core.errors import DataError, FammError, PluginError, concerning, listing, suggest
from famm_core.protocols.reader import Labelled, Reader
from famm_core.registry import Registry, keywords


def find_reader(source: Any, registry: Registry, broken: list[str] | None = None) -> Reader | None:
    """Give the reader that accepts `source`. The one registered last wins, so plugins can claim a format.

    Readers that fail to start or to answer are passed over, and described in `broken`.
    """
    for name, entry in reversed(registry.entries("reader").items()):
        try:
            reader = entry.factory()
            if reader.accepts(source):
                return reader
        except Exception as error:  # A plugin's failure stays its own.
            problem = f"The reader {name!r} is broken ({type(error).__name__}: {error!s:.200})."
            guess(f"{problem} It was passed over.")
            if broken is not None:
                broken.append(problem)
    return None


def _named_reader(name: str, registry: Registry) -> Reader:
    try:
        return registry.create("reader", name)
    except FammError:
        raise
    except Exception as error:
        raise PluginError(
            f"The reader {name!r} is broken ({type(error).__name__}: {error!s:.200}). Mend it, or choose another."
        ) from error


def open_extension(entry: Any, name: str, registry: Registry) -> Any:
    """Read another library's pandas extension array, bare or in a Series; leave anything else as it is."""
    array = entry.array if isinstance(entry, pd.Series) else entry
    foreign = (
        isinstance(array, pd.api.extensions.ExtensionArray)
        and type(array).__module__.split(".")[0] != "pandas"
    )
    if not foreign or (reader := find_reader(array, registry)) is None:
        return entry
    with concerning(name):
        found = run_reader(reader, array, {})
    if entry is array:
        return found
    return Labelled(found.values if isinstance(found, Labelled) else found, entry.index)


def as_source(source: Any) -> Any:
    """Turn a file's name into the path of an existing file, and leave anything else as it is."""
    if not isinstance(source, str | os.PathLike):
        return source
    path = Path(os.path.expanduser(source))
    if os.path.isdir(path):
        raise DataError(f"{path} is a folder. Name a file in it.")
    if not os.path.exists(path):
        raise DataError(f"There is no file {str(path)!r}. Check its name and the working directory.")
    return path


def choose_reader(source: Any, registry: Registry, name: str | None = None) -> Reader:
    """Give the reader called `name`, or else the one that accepts `source`, or say that there is none."""
    broken: list[str] = []
    reader = _named_reader(name, registry) if name else find_reader(source, registry, broken)
    if reader is None:
        readers = listing(registry.entries("reader"), 20)
        if isinstance(source, Path):
            raise DataError(
                f"No reader knows files named like {source.name!r}. Save it in another format, such as CSV, "
                f"or choose with reader= among {readers}. {' '.join(broken)}".rstrip()
            )
        raise DataError(
            f"The data are of type {type(source).__name__}. Give a DataFrame or a mapping from names to "
            f"variables, such as {{'Y': curves, 'x': values}}. {' '.join(broken)}".rstrip()
        )
    return reader


def run_reader(
    reader: Reader, source: Any, options: Mapping[str, Any], optional: Collection[str] = ()
) -> Any:
    """Read `source`, turning whatever a damaged file causes into an error that names it.

    The `optional` options are left out if the reader does not take them.
    """
    known = keywords(reader.read)[1:]
    takes_any = any(p.kind is p.VAR_KEYWORD for p in inspect.signature(reader.read).parameters.values())
    options = {name: v for name, v in options.items() if takes_any or name in known or name not in optional}
    with reading(source):
        for option in options:
            if option not in known and not takes_any:
                raise DataError(
                    f"Its reader has no option {option!r}. {suggest(option, dict.fromkeys([*known, *optional]))}"
                )
        return reader.read(source, **options)


@contextlib.contextmanager
def reading(source: Any) -> Iterator[None]:
    """Turn whatever a damaged file causes inside into an error that names it."""
    with concerning(source.name if isinstance(source, Path) else type(source).__name__):
        try:
            yield
        except (FammError, Warning, MemoryError):
            raise
        except Exception as error:
            raise DataError(
                f"It cannot be read ({type(error).__name__}: {error!s:.200}). "
                "Check that it is complete, and of the format that its name says."
            ) from error
