"""The files of Stata, SPSS and SAS."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core import DataWarning
from famm_core.extend import guess, level_text, listing, warn
from famm_plugins.readers.support import has_suffix, library


@attrs.frozen
class StataReader:
    """Reads .dta files."""

    yields_name = True

    def accepts(self, source: Any) -> bool:
        """Accept .dta files."""
        return has_suffix(source, ".dta")

    def read(self, source: Path) -> pd.DataFrame:
        """Read the table, with labelled codes as factors."""
        table = pd.read_stata(source, convert_categoricals=False, preserve_dtypes=False)
        try:
            labelled = pd.read_stata(source, order_categoricals=False)
        except ValueError:  # pandas refuses a label that two codes share.
            labelled = _each_with_labels(source, table)
        labels = {
            name: {
                code: label for code, label in zip(table[name], column, strict=True) if isinstance(label, str)
            }
            for name, column in labelled.items()
            if isinstance(column.dtype, pd.CategoricalDtype)
        }
        return _finished(table, labels)


def _each_with_labels(source: Path, table: pd.DataFrame) -> dict[str, pd.Series]:
    columns = {}
    for name in table:
        try:
            columns[name] = pd.read_stata(source, columns=[name])[name]
        except ValueError:
            warn(f"{name} gives one label to several codes, so it keeps its codes.", DataWarning)
    return columns


@attrs.frozen
class SpssReader:
    """Reads .sav, .zsav and .por files. The values that a file declares missing are missing."""

    yields_name = True

    def accepts(self, source: Any) -> bool:
        """Accept .sav, .zsav and .por files."""
        return has_suffix(source, ".sav", ".zsav", ".por")

    def read(self, source: Path, *, encoding: str | None = None) -> pd.DataFrame:
        """Read the table, with labelled codes as factors. `encoding` replaces the one that the file declares."""
        if has_suffix(source, ".por"):
            return _read_stat("read_por", source)
        return _read_stat("read_sav", source, encoding=encoding)


@attrs.frozen
class SasReader:
    """Reads SAS transport files and data sets."""

    yields_name = True

    def accepts(self, source: Any) -> bool:
        """Accept .xpt and .sas7bdat files."""
        return has_suffix(source, ".xpt", ".sas7bdat")

    def read(self, source: Path, *, encoding: str | None = None) -> pd.DataFrame:
        """Read the table. `encoding` is that of its text, which a transport file does not declare."""
        # pandas reads transport files too, but turns each zero into 5.4e-79.
        if has_suffix(source, ".sas7bdat"):
            return _read_stat("read_sas7bdat", source, encoding=encoding)
        try:
            return _read_stat("read_xport", source, encoding=encoding)
        except UnicodeDecodeError:
            warn(
                "Its text is not in UTF-8, and was read as Western Windows text. Give encoding=.", DataWarning
            )
            return _read_stat("read_xport", source, encoding="cp1252")


def _read_stat(function: str, source: Path, **options: Any) -> pd.DataFrame:
    read = getattr(library("pyreadstat", "SPSS and SAS files"), function)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # about its own use of pandas
        table, about = read(str(source), **options)
    return _finished(table, about.variable_value_labels)


def _finished(table: pd.DataFrame, labels: Mapping[Any, Mapping[Any, str]]) -> pd.DataFrame:
    """Make empty text missing, and a factor of each column whose values all have labels."""
    columns = {}
    for name, column in table.items():
        if column.dtype.kind not in "fiubmM":
            column = column.astype(object).mask(column == "")
        own, present = labels.get(name, {}), column.dropna().unique()
        named = sorted(code for code in present if code in own)
        if named and len(named) == len(present):
            levels = list(dict.fromkeys(own[code] for code in named))
            column = pd.Series(pd.Categorical(column.map(own), levels), column.index)
            guess(f"{name} is a factor, by the file's labels: {listing(levels)}.")
            if _are_rival_times(named, [own[code] for code in named]):
                warn(
                    f"{name} is read by its labels, {listing(levels)}, but its codes are spaced otherwise: "
                    f"{listing(map(level_text, named))}. If the codes are the times, remove the labels in the file.",
                    DataWarning,
                )
        elif named and column.dtype.kind in "fiu":
            shown = listing(f"{level_text(code)} ({own[code]})" for code in named)
            unlabelled = [code for code in present if code not in own]
            said = f"{name} is read as numbers, as the file labels only some of its values: {shown}."
            step = (max(unlabelled) - min(unlabelled)) / 2 + 1
            if named[0] < min(unlabelled) - step or named[-1] > max(unlabelled) + step:
                warn(f"{said} If these mean missing, give them in na=.", DataWarning)
            else:
                guess(said)
        columns[name] = column
    return pd.DataFrame(columns)


def _are_rival_times(codes: list[Any], labels: list[str]) -> bool:
    """Tell codes that do more than count, as days do, from labels whose numbers space the levels differently."""
    numbers = [re.findall(r"-?\d+(?:\.\d+)?", label) for label in labels]
    if len(codes) < 3 or isinstance(codes[0], str) or any(len(each) != 1 for each in numbers):
        return False
    steps, labelled_steps = np.diff(codes), np.diff([float(each[0]) for each in numbers])
    return not np.allclose(steps, steps[0]) and not np.allclose(
        labelled_steps / steps, labelled_steps[0] / steps[0]
    )
