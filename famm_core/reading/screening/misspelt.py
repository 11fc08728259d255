"""Levels that are another level mistyped or abbreviated."""

import itertools
import re
from typing import Any

import pandas as pd

from famm_core.errors import DataWarning, listing, warn

_MOST_LEVELS = 60
_SYNONYMS = (
    ("male", "m"),
    ("female", "f", "fem"),
    ("yes", "y"),
    ("no", "n"),
    ("left", "l"),
    ("right", "r"),
    ("control", "ctrl", "ctl", "cntrl"),
    ("placebo", "pbo"),
    ("vehicle", "veh"),
    ("saline", "sal"),
    ("wildtype", "wild type", "wild-type", "wt"),
    ("knockout", "knock-out", "ko"),
)
_MEANINGS = {word: words[0] for words in _SYNONYMS for word in words}


def doubt_misspellings(column: Any, levels: list[str], name: str) -> None:
    """Warn of a rare level that is one slip from a common one, and of a word beside its abbreviation."""
    if not 1 < len(levels) <= _MOST_LEVELS:
        return
    # Among many letters and words, as in a list of stimuli, "n" is not "no".
    meanings = _MEANINGS if len(levels) <= 8 else {}
    pairs = [
        (one, other)
        for one, other in itertools.combinations(levels, 2)
        if one.lower() != other.lower() and meanings.get(one.lower(), 0) == meanings.get(other.lower(), 1)
    ]
    counts = pd.Series(column).value_counts()
    pairs += [
        (rare, common)
        for rare, common in itertools.permutations(levels, 2)
        if 4 * counts[rare] <= counts[common] and _is_slip(rare, common)
    ]
    if pairs:
        shown = listing((f"{a!r} ({counts[a]} rows) and {b!r} ({counts[b]})" for a, b in pairs), 3)
        warn(
            f"{name} has levels that may be one word spelt in two ways, and that count as different ones: {shown}. "
            f"Spell them alike, or confirm them with text={name!r}.",
            DataWarning,
        )


def _is_slip(rare: str, common: str) -> bool:
    """Tell whether two labels differ by one slip in one word. Short codes such as A and II differ on purpose."""
    ours, theirs = _words(rare), _words(common)
    differing = [pair for pair in zip(ours, theirs, strict=False) if pair[0] != pair[1]]
    if len(ours) != len(theirs) or len(differing) != 1:
        return False
    typed, meant = differing[0]
    if len(meant) < 4 or typed[0] != meant[0] or not (typed + meant).isalpha():  # typical and atypical
        return False
    same = next((i for i, (a, b) in enumerate(zip(typed, meant, strict=False)) if a != b), None)
    if same is None:
        return abs(len(typed) - len(meant)) == 1
    typed, meant = typed[same:], meant[same:]
    swapped = typed[:2] == meant[1::-1] and typed[2:] == meant[2:]
    # Other letters tell short words apart, as in Iran and Iraq, and end codes, as in groupa.
    replaced = typed[1:] == meant[1:] != "" and same + len(meant) > 4
    return swapped or replaced or typed[1:] == meant or typed == meant[1:]


def _words(label: str) -> list[str]:
    parted = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", label[:100])
    return re.findall(r"[^\W\d_]+|\d+|[^\w\s]", parted.casefold())
