"""An account of the variables that were read from a file."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from famm_core import Curves

_BATCH = 1000


def describe(data: Mapping[str, Any], guesses: Sequence[str], warnings: Sequence[str]) -> str:
    """List curves, covariates and other entries, what could not be used, and what reading decided."""
    curves = {name: entry for name, entry in data.items() if isinstance(entry, Curves)}
    lengths = {len(entry) for entry in curves.values()}
    sections: dict[str, dict[str, str]] = {"Curves": {}, "Covariates": {}, "Other entries": {}}
    for name, entry in data.items():
        shape = getattr(entry, "shape", None)
        if name in curves:
            sections["Curves"][name] = _curves(entry)
        elif shape is not None and len(shape) == 1:
            section = "Covariates" if not lengths or shape[0] in lengths else "Other entries"
            sections[section][name] = _column(pd.Series(entry))
        else:
            size = " x ".join(map(str, shape or ()))
            sections["Other entries"][name] = f"{size} array" if size else type(entry).__name__
    sections["Not usable"] = dict(getattr(data, "unusable", {}))
    parts = [_section(title, lines) for title, lines in sections.items() if lines]
    if unlisted := getattr(data, "unlisted", {}):
        parts.append(
            f"Single columns of curves, also usable by name ({len(unlisted):,})\n  {_some(unlisted)}"
        )
    for title, lines in (("Guesses", _gathered(guesses)), ("Warnings", warnings)):
        parts += ["\n  ".join([title, *lines])] if lines else []
    if not curves:
        parts.append(
            "No curves were found. If this is a long table, give --curve and --t; if each column is a curve, --t."
        )
    return "\n\n".join(parts)


def _gathered(guesses: Sequence[str]) -> list[str]:
    """Give each guess once, with all the files that it was made for."""
    subjects: dict[str, dict[str, None]] = {}
    for guess in guesses:
        named = re.match(r"(\S[^:]*\.\w+): ", guess)
        subjects.setdefault(guess[named.end() :] if named else guess, {}).update(
            {named[1]: None} if named else {}
        )
    return [f"{_some(files, 3)}: {guess}" if files else guess for guess, files in subjects.items()]


def _section(title: str, lines: Mapping[str, str]) -> str:
    width = min(max(map(len, lines)), 30)
    return "\n".join([title, *(f"  {name:<{width}}  {text}" for name, text in lines.items())])


def _some(items: Iterable[object], most: int = 6) -> str:
    texts = [str(item)[:40] for item in items]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most:,} more" if len(texts) > most else "")


def _curves(curves: Curves) -> str:
    counts, irregular = np.zeros(len(curves), int), False
    for start in range(0, len(curves), _BATCH):
        t, values = curves[start : start + _BATCH].padded()
        counts[start : start + _BATCH] = np.sum(~np.isnan(values), axis=1)
        irregular |= t.shape != (1, len(curves.grid))
    grid, empty = curves.grid, int(np.sum(counts == 0))
    facts = [f"{len(curves):,} {'irregular ' * irregular}curves on {len(grid):,} points"]
    facts[0] += (
        f" from {grid[0]:g} to {grid[-1]:g} {curves.unit}".rstrip() + " (made up)" * curves.grid_is_made_up
    )
    if irregular:
        facts.append(f"{counts.min():,} to {counts.max():,} points each")
    elif gaps := int(np.sum(len(grid) - counts)):
        facts.append(f"{gaps:,} points missing, in {np.sum(counts < len(grid)):,} curves")
    else:
        facts.append("no gaps")
    return "; ".join(facts + [f"{empty:,} curves wholly missing"] * bool(empty))


def _column(column: pd.Series) -> str:
    present = column.dropna()
    if not len(present):
        return "all missing"
    if column.dtype.kind in "iuf":
        text = f"{len(column):,} numbers from {present.min():g} to {present.max():g}"
        text += f", {present.nunique():,} distinct"
    else:
        levels = pd.Categorical(present if column.dtype == "category" else present.astype(str)).categories
        text = f"factor with {len(levels):,} levels: {_some(levels)}"
    missing = len(column) - len(present)
    return text + f"; {missing:,} missing" * bool(missing)
