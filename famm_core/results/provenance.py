"""Passing on to a fit what reading and the call knew: the names of t and of the curves, and the warnings."""

import contextlib
import os
import re
from collections.abc import Mapping
from typing import Any

import attrs
import numpy as np
import pandas as pd

from famm_core.arrays import Array
from famm_core.data.factor import level_text
from famm_core.data.frame import Frame, response_curves, row_numbers, table_of
from famm_core.data.table import CURVE
from famm_core.errors import FammError, collect_warnings
from famm_core.planning.options import Options
from famm_core.reading.ingest import Dataset
from famm_core.results.fitted import Fitted
from famm_core.results.origin import Origin

AUTOFIT = {
    "t_basis": "auto",
    "intercept_basis": "auto",
    "covariate_basis": "auto",
    "method": "robust",
    "cov": "cr2",
}
_LIKE_AN_ID = re.compile(
    r"(.*[\W_])?(id|name|file|subject|participant|place|session|visit|day|run|block|trial)s?([\W_]?(id|no|number))?",
    re.IGNORECASE,
)
_MOST_KEYS, _LONGEST_LITERAL = 4, 200


def with_provenance(fit: Fitted, formula: Any, data: Any, keywords: Mapping[str, Any]) -> Fitted:
    """Label t as the user's data and grid do, put the warnings of reading first, and note the call."""
    read, grid = data if isinstance(data, Dataset) else Dataset(), keywords["grid"]
    name, response = grid if isinstance(grid, str) else read.t_name, response_curves(fit.frame)
    unit = "" if response is None else response.unit
    if unit and not re.search(rf"(?<![^\W_]){re.escape(unit)}(?![^\W_])", name):
        name = f"{name} ({unit})"
    labelled = isinstance(data, pd.DataFrame) and not isinstance(data.index, pd.RangeIndex)
    files = _paths(read.arguments.get("source"))
    origin = Origin(
        tuple(files and files + _paths(read.arguments.get("subjects"))),
        tuple(map(str, read.arguments.get("curve") or ())),
        _call(formula, read.arguments, keywords),
        data.index if labelled else None,
    )
    plan = attrs.evolve(fit.plan, notes=(*read.notes, *fit.plan.notes))
    return attrs.evolve(fit, t_name=name, plan=plan, origin=origin)


def curve_names(fit: Fitted, positions: Array, frame: Frame | None = None) -> list[str]:
    """Name some curves of the training frame, or of another, by the user's ids, and by rows where those fail."""
    frame = fit.frame if frame is None else frame
    rows, labels = row_numbers(frame)[positions], fit.origin.row_labels
    if labels is not None and labels.is_unique and len(labels) == table_of(frame).size:
        return [
            ", ".join(map(level_text, each if isinstance(each, tuple) else [each])) for each in labels[rows]
        ]
    cells, parts = np.zeros(len(frame), np.intp), list[list[str]]()
    for key in _candidate_keys(fit):
        with contextlib.suppress(FammError), collect_warnings(silent=True):
            factor = frame.factor(key)
            finer = np.unique(cells * (len(factor.levels) + 1) + factor.codes + 1, return_inverse=True)[1]
            if finer.max() > cells.max() and len(parts) < _MOST_KEYS:
                codes = factor.codes[positions]
                cells, parts = (
                    finer,
                    [*parts, [f"{key} {factor.levels[code]}" * (code >= 0) for code in codes.tolist()]],
                )
    if cells.max() + 1 < len(cells) or not parts:
        parts.append([f"row {row}" for row in rows])
    return [", ".join(filter(None, each)) or "unnamed" for each in zip(*parts, strict=True)]


def _candidate_keys(fit: Fitted) -> list[str]:
    entries = table_of(fit.frame).entries
    groups = [part.name for part in sorted(fit.design.parts[1:], key=lambda part: part.levels)]
    ids = [name for name in entries if _LIKE_AN_ID.fullmatch(name) or name.endswith("ID")]
    return [name for name in dict.fromkeys([*fit.origin.keys, *groups, *ids, CURVE]) if name in entries]


def _paths(source: Any) -> list[str]:
    sources = source if isinstance(source, list | tuple) else [source]
    return [os.fspath(each) for each in sources if isinstance(each, str | os.PathLike)]


def _call(formula: Any, reading: Mapping[str, Any], keywords: Mapping[str, Any]) -> str:
    defaults = {name: field.default for name, field in attrs.fields_dict(Options).items()}
    automatic = all(_is(keywords.get(name), value) for name, value in AUTOFIT.items())
    defaults |= AUTOFIT if automatic else {}
    given = {name: value for name, value in keywords.items() if not _is(value, defaults.get(name))}
    arguments = [_written("terms", formula), "data", *_written_options(given)]
    lines = [f"model = famm.{'autofit' if automatic else 'fit'}({', '.join(arguments)})"]
    if _paths(reading.get("source")):
        options = {name: value for name, value in reading.items() if name != "source"}
        arguments = [_written("source", reading["source"]), *_written_options(options)]
        lines.insert(0, f"data = famm.read({', '.join(arguments)})")
    return "\n".join(["import famm_core as famm", *lines])


def _is(value: Any, default: Any) -> bool:
    return type(value) is type(default) and value == default


def _written_options(options: Mapping[str, Any]) -> list[str]:
    return [f"{name}={_written(name, value)}" for name, value in options.items()]


def _written(name: str, value: Any) -> str:
    """Write a literal, or else a variable `name` that is to hold the value."""
    text = _literal(value)
    return name if text is None or (len(text) > _LONGEST_LITERAL and not isinstance(value, str)) else text


def _literal(value: Any) -> str | None:
    if isinstance(value, os.PathLike | np.generic):
        value = value.item() if isinstance(value, np.generic) else os.fspath(value)
    if value is None or isinstance(value, str | int | float):
        return repr(value)
    if not isinstance(value, dict | list | tuple) or len(value) > 20:
        return None
    items = [_literal(each) for each in (value.values() if isinstance(value, dict) else value)]
    if None in items:
        return None
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key!r}: {item}" for key, item in zip(value, items, strict=True)) + "}"
    return f"[{', '.join(map(str, items))}]"
