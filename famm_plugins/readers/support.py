"""What the readers of files share."""

import importlib
from pathlib import Path
from typing import Any

from famm_core import DataError


def has_suffix(source: Any, *suffixes: str) -> bool:
    """Tell whether `source` is a file with one of some extensions, in any case."""
    return isinstance(source, Path) and source.suffix.lower() in suffixes


def library(module: str, what: str) -> Any:
    """Import a module of the extra ``io``, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0].replace("_", "-")
        raise DataError(f"Reading {what} needs {package}: pip install 'famm[io]'.") from None
