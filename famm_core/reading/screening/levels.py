"""Labels that would make a level of their own by a slip: of case, punctuation or width, or a spreadsheet's."""

import re
import unicodedata
from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd

from famm_core.data.columns import holds_labels, is_column, is_numeric, labels_as_numbers
from famm_core.data.factor import level_text
from famm_core.errors import DataWarning, listing, warn
from famm_core.reading.ingest import Dataset
from famm_core.reading.request import Request
from famm_core.reading.screening.misspelt import doubt_misspellings

_MOST_LEVELS = 50_000
_SPREADSHEET_ERROR = re.compile(r"#¡?[^\W\d_][\w/.]{1,12}[!?]|#(?:N/A|N/D|NV|GETTING_DATA)|Err:\d{3}|#{3,}")
_PLACEHOLDER = re.compile(r'[-–—?."]{1,3}|(?i:n\.a\.?|n/a)|-9{1,5}|9{3,5}')
# Signs and comparisons tell levels apart (CS+, CS-, <5), and so does what stands between digits (1.2, 12).
_IDLE = re.compile(
    r"(?<=\d)([^\w+<>=≤≥%#*'′]|_)+(?=\d)|(?<=[^\W\d])-(?=\w)|(?<=\d)-(?=\w)|[\s_.,;:!?\"`´’()/\\]"
)


def check_levels(data: Dataset, request: Request) -> None:
    """Make spreadsheet errors missing and warn of near-equal levels, except in the columns of ``text=``."""
    for name, column in data.items():
        if not is_column(column):
            continue
        if name in request.text:
            data[name] = _as_text(column) if is_numeric(column) else column
        elif holds_labels(column):
            levels = pd.unique(column[: 4 * _MOST_LEVELS])
            levels = pd.unique(column) if len(levels) < _MOST_LEVELS < len(column) else levels
            texts = (
                [level for level in levels if isinstance(level, str)] if len(levels) < _MOST_LEVELS else []
            )
            errors = [text for text in texts if _SPREADSHEET_ERROR.fullmatch(text.strip())]
            if errors:
                data[name] = _without_errors(column, errors, name)
            _doubt_placeholders(texts, name, request)
            words = [text for text in texts if text not in errors]
            _doubt_spellings(words, name)
            doubt_misspellings(column, words, name)


def _as_text(numbers: Any) -> Any:
    codes, levels = pd.factorize(numbers)
    return np.array([*map(level_text, levels), None], dtype=object)[codes]


def _without_errors(column: Any, errors: list[str], name: str) -> Any:
    broken = pd.Series(column).isin(errors).to_numpy()
    warn(
        f"{name} holds the spreadsheet error {listing(errors)} in rows {listing(np.flatnonzero(broken))} "
        f"(counted from 0), which is taken as missing. Correct it, or keep it with text={name!r}.",
        DataWarning,
    )
    if isinstance(column, pd.Categorical):
        return column.remove_categories(errors)
    return labels_as_numbers(np.where(broken, None, column))  # type: ignore[call-overload]


def _doubt_placeholders(levels: list[str], name: str, request: Request) -> None:
    """Warn of a mark such as ``?`` among words. Among other marks or numbers it is a level like them."""
    marks = [level for level in levels if _PLACEHOLDER.fullmatch(level)]
    words = marks and all(re.search(r"[^\W\d]", level) for level in levels if level not in marks)
    if words and len(marks) < len(levels) and request.options.get("na") != "":
        warn(
            f"{name} has the level {listing(map(repr, marks))}, which may stand for a missing value. "
            f"Give na={{{name!r}: {marks[0]!r}}}, or confirm it with text={name!r}.",
            DataWarning,
        )


def _doubt_spellings(levels: list[str], name: str) -> None:
    alike = defaultdict(list)
    for level in levels:
        alike[_essence(level)].append(level)
    groups = [group for essence, group in alike.items() if essence and len(group) > 1]
    if groups:
        shown = listing((" and ".join(map(repr, group[:4])) for group in groups), 3)
        warn(
            f"{name} has levels that differ only by case, spacing, punctuation or width, and that count as "
            f"different ones: {shown}. Spell them alike, or confirm them with text={name!r}.",
            DataWarning,
        )


def _essence(level: str) -> str:
    """Reduce a label to what a reader would hear."""
    if level.isascii() and level.isalnum() and not level.isalpha():  # as most ids are
        return level.lower()
    text = level
    if not text.isascii():
        text = "".join(c for c in unicodedata.normalize("NFKC", text) if unicodedata.category(c) != "Cf")
        text = re.sub("[‐-―−]", "-", text).replace("。", ".")
    text = re.sub(r"(?<=\w)\s+-\s+(?=\w)", "-", text.strip())
    if re.fullmatch(r"(?:([a-z])/?\1)+", text, re.IGNORECASE):  # Aa and aa are genotypes.
        return text
    return _IDLE.sub(lambda match: "|" if match[1] else "", text.casefold())
