"""Reading the data that a command names."""

import contextlib
import glob
import logging
import re
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import famm_core as famm
from famm_cli.arguments import READING, given

_NAMED_CODE = re.compile(r"([^=<>]+)=([-+]?[\d.]*(?:[eE][-+]?\d+)?)")


def read_data(arguments: Namespace) -> tuple[dict[str, Any], str | None]:
    """Give the data, and the name of the variable that holds the response's grid, if one was named."""
    options = given(arguments, READING)
    grids = dict(options.pop("grid", ()))
    variable = grids.pop(None) if isinstance(grids.get(None), str) else None
    if None in grids and len(grids) > 1:
        raise famm.DataError("One --grid is for all curves, and another for some. Write each as NAME=POINTS.")
    if "na" in options:
        options["na"] = _codes(options["na"])
    source = arguments.file if len(arguments.file) > 1 else arguments.file[0]
    data = famm.read(source, grid=grids.get(None, grids or None), **options)
    if variable is not None and variable not in data:
        raise famm.DataError(f"--grid names {variable!r}, which the data lack. See famm inspect.")
    return data, variable


def _codes(texts: list[str]) -> Any:
    named = [match for text in texts if (match := _NAMED_CODE.fullmatch(text))]
    if not named:
        return texts
    if len(named) < len(texts):
        raise famm.DataError("One --na is for all variables, and another for one. Write each as NAME=CODE.")
    return {
        name: [each[2] for each in named if each[1] == name and each[2]] for name in {m[1] for m in named}
    }


def input_files(arguments: Namespace) -> list[Path | None]:
    """List the files that a command may read as data."""
    paths = [path.expanduser() for path in arguments.file]
    matches = [
        Path(name) for path in paths if not path.exists() for name in glob.glob(str(path), recursive=True)
    ]
    inside = [each for path in paths if path.is_dir() for each in path.rglob("*") if each.is_file()]
    return [*paths, *matches, *inside, arguments.subjects]


@contextlib.contextmanager
def recorded_guesses() -> Iterator[list[str]]:
    """Collect what reading works out for itself inside."""
    guesses: list[str] = []

    class Recorder(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            guesses.append(record.getMessage())

    log, recorder = logging.getLogger("famm.guesses"), Recorder()
    level = log.level
    log.addHandler(recorder)
    log.setLevel(logging.INFO)
    try:
        yield guesses
    finally:
        log.removeHandler(recorder)
        log.setLevel(level)
