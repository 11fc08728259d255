"""The errors and warnings that users see."""

import difflib
import inspect
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_subject: ContextVar[str] = ContextVar("subject", default="")
_collected: ContextVar[list["FammWarning"] | None] = ContextVar("collected", default=None)


class FammError(Exception):
    """Base of every error that bad input causes."""


class DataError(FammError, ValueError):
    """A variable or a file cannot be used as it is."""


class FormulaError(FammError, ValueError):
    """A formula cannot be read, or names something unknown."""


class ModelError(FammError, ValueError):
    """A term or an option is invalid, or the model cannot be fitted as specified."""


class PluginError(FammError, LookupError):
    """A plugin is unknown, failed to load, or broke its protocol."""


class FammWarning(UserWarning):
    """Base of every warning about doubtful input or results."""


class DataWarning(FammWarning):
    """Data were left out, imputed or extrapolated."""


class UnseenLevelWarning(DataWarning):
    """New data have a level of a random effect that was not in the fit."""


class ModelWarning(FammWarning):
    """The model was adjusted, or part of it is poorly identified."""


class ConvergenceWarning(FammWarning):
    """An optimiser stopped before it converged."""


def warn(message: str, category: type[FammWarning] = ModelWarning) -> None:
    """Warn the user, naming the term being built and noting it for the model's summary.

    Parameters
    ----------
    message : str
        The cause and the remedy.
    category : type, optional
        A subclass of `FammWarning`.
    """
    warning = category(_subject.get() + message)
    collected = _collected.get()
    if collected is None:
        warnings.warn(warning, stacklevel=_depth_of_user_code())
    elif all(str(warning) != str(earlier) for earlier in collected):
        collected.append(warning)


def warn_at_once(message: str) -> None:
    """Give a warning that is of use only now, so is neither held back, nor silenced, nor noted in the summary."""
    warnings.warn(ModelWarning(message), stacklevel=_depth_of_user_code())


@contextmanager
def collect_warnings(*, silent: bool = False) -> Iterator[list[FammWarning]]:
    """Gather distinct warnings and issue each once at the end, or never if `silent`."""
    collected: list[FammWarning] = []
    token = _collected.set(collected)
    try:
        yield collected
    finally:
        _collected.reset(token)
    if not silent:
        for warning in collected:
            warn(str(warning), type(warning))


@contextmanager
def concerning(subject: str) -> Iterator[None]:
    """Start the errors and warnings raised inside with `subject`."""
    token = _subject.set(f"{subject}: ")
    try:
        yield
    except FammError as error:
        if not str(error).startswith(f"{subject}: "):
            error.args = (f"{subject}: {error}",)
        raise
    finally:
        _subject.reset(token)


def current_subject() -> str:
    """Give what messages start with inside `concerning`."""
    return _subject.get()


def suggest(name: object, choices: Iterable[object]) -> str:
    """Write a sentence that lists the choices, and first offers the one that `name` is a misspelling of.

    Parameters
    ----------
    name : object
        What the user gave.
    choices : iterable
        What would have been accepted.

    Returns
    -------
    str
    """
    names = [str(choice) for choice in choices]
    hint = "" if (meant := _meant(str(name)[:200], names)) is None else f"Did you mean {meant!r}? "
    return f"{hint}The choices are {listing(names, 20)}." if names else "There are none to choose from."


def _meant(name: str, choices: list[str]) -> str | None:
    """Find the one choice that the fewest slips of the hand turn into `name`.

    A name that is merely like a choice, as quasipoisson is like poisson, means something else.
    """
    slips = {choice: count for choice in choices if (count := _slips(name, choice)) is not None}
    least = min(slips.values(), default=0)
    fewest = [choice for choice, count in slips.items() if count == least]
    # Choices that differ in case alone, as gamma and Gamma do, are as good as each other.
    return fewest[0] if len({choice.casefold() for choice in fewest}) == 1 else None


def _slips(typed: str, choice: str) -> int | None:
    """Count the mistyped letters, or give None if they are too many or change the meaning."""
    ours, theirs = (re.sub(r"[\s._'\"-]", "", text.casefold()) for text in (typed, choice))
    # Numbers, signs and a last capital tell siblings apart: rw2 and rw3, s<t and s>t, armA and armB.
    marks = [re.findall(r"-?\d+(?:\.\d+)?|[<>=:]", text) for text in (typed, choice)]
    siblings = typed[:-1] == choice[:-1] and re.search(r"[a-z][A-Z]$|[\W_]\w$", typed)
    # So does a unit after the same stem: weight_kg and weight_lb.
    stems = {re.sub(r"(?<=[\W_])[A-Za-z]{1,2}$", "*", text) for text in (typed, choice)}
    if marks[0] != marks[1] or ours[:1] != theirs[:1]:
        return None
    if ours == theirs:
        return 0
    if siblings or len(stems) == 1:
        return None
    if len(ours) >= 4 and theirs.startswith(ours):  # an abbreviation
        return 1
    swaps = (ours[:k] + ours[k + 1] + ours[k] + ours[k + 2 :] for k in range(len(ours) - 1))
    if theirs in swaps or re.sub(r"(.)\1", r"\1", ours) == theirs:
        return 1
    allowed = (max(len(ours), len(theirs)) >= 4) + (min(len(ours), len(theirs)) >= 8)
    if abs(len(ours) - len(theirs)) > allowed:
        return None
    changes = difflib.SequenceMatcher(None, ours, theirs).get_opcodes()
    count = sum(max(b - a, d - c) for kind, a, b, c, d in changes if kind != "equal")
    return count if count <= allowed else None


def listing(items: Iterable[object], most: int = 5) -> str:
    """Join the first `most` items with commas and count the rest."""
    texts = [str(item) for item in items]
    rest = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def _depth_of_user_code() -> int:
    frame, depth = inspect.currentframe(), 0
    while frame and frame.f_globals.get("__name__", "").startswith(
        ("famm_core", "famm_plugins", "contextlib")
    ):
        frame, depth = frame.f_back, depth + 1
    return depth
