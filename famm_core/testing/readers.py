"""Checks for readers, against the variables that a sample is known to hold."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from famm_core.data.curves import Curves
from famm_core.protocols.reader import Reader
from famm_core.reading.read import read
from famm_core.registry import Registry
from famm_core.testing.common import Check, named, require

_FOREIGN = Path("no such folder", "sample.no-such-format"), object(), 3.5, None


def reader_checks(reader: Reader, source: Any, expected: Mapping[str, Any], **options: Any) -> list[Check]:
    """List the checks of a reader.

    Parameters
    ----------
    reader : Reader
        The reader.
    source : path or object
        A small sample that other software wrote. Include a missing value, and text that is not ASCII.
    expected : mapping
        Variables that `read` should find in it: numbers, labels, n x T arrays, or `Curves` with their grid.
    **options
        As for `read`.

    Returns
    -------
    list of callable
    """
    source = Path(source) if isinstance(source, str | os.PathLike) else source
    return named([_accepts, _values, _leaves_source, _blocks], reader, source, expected, options)


def _accepts(reader: Reader, source: Any, expected: Mapping[str, Any], options: dict[str, Any]) -> None:
    require(reader.accepts(source), "accepts must be true for the sample.")
    for other in _FOREIGN:
        try:
            accepted = reader.accepts(other)
        except Exception as error:
            raise AssertionError(f"accepts must answer for any source, but fails on {other!r}.") from error
        require(not accepted, f"accepts must be false for {other!r}, or it takes sources from other readers.")


def _values(reader: Reader, source: Any, expected: Mapping[str, Any], options: dict[str, Any]) -> None:
    require(expected, "Give at least one variable that the sample holds.")
    registry = Registry()
    registry.add("reader", "under test", lambda: reader)
    found = read(source, reader="under test", registry=registry, **options)
    for name, wanted in expected.items():
        require(name in found, f"The variable {name} is not among those read: {', '.join(found)}.")
        require(_same(found[name], wanted), f"The variable {name} differs from what was expected.")


def _leaves_source(reader: Reader, source: Any, expected: Mapping[str, Any], options: dict[str, Any]) -> None:
    if isinstance(source, Path) and source.is_file():
        before = source.read_bytes(), sorted(source.parent.iterdir())
        reader.read(source)
        require(before == (source.read_bytes(), sorted(source.parent.iterdir())), "read must not write.")


def _blocks(reader: Any, source: Any, expected: Mapping[str, Any], options: dict[str, Any]) -> None:
    if hasattr(reader, "blocks") and isinstance(source, Path):
        whole, joined = pd.DataFrame(reader.read(source)), pd.concat(map(pd.DataFrame, reader.blocks(source)))
        same = list(joined) == list(whole) and all(_same(joined[name], whole[name]) for name in whole)
        require(same, "The blocks, one below another, must be the table that read gives.")


def _same(found: Any, wanted: Any) -> bool:
    if isinstance(wanted, Curves):
        if not isinstance(found, Curves) or len(found) != len(wanted):
            return False
        return _same(found.to_long().to_numpy(float), wanted.to_long().to_numpy(float))
    found, wanted = np.asarray(found), np.asarray(wanted)
    if found.shape != wanted.shape or (pd.isna(found) != pd.isna(wanted)).any():
        return False
    present = ~pd.isna(wanted)
    if wanted.dtype.kind in "iuf":
        return found.dtype.kind in "iuf" and np.allclose(found[present], wanted[present], rtol=1e-12, atol=0)
    return bool((found[present].astype(str) == wanted[present].astype(str)).all())
