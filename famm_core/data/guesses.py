"""The log of what reading has worked out for itself."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from famm_core.errors import current_subject

_LOG = logging.getLogger("famm.guesses")
_TRYING = ContextVar("trying", default=False)


def guess(message: str) -> None:
    """Record a decision that the data bear out, for ``famm inspect`` to show. A doubtful one needs `warn`.

    Parameters
    ----------
    message : str
        What was decided, as a sentence.
    """
    if not _TRYING.get():
        _LOG.info("%s%s", current_subject(), message)


@contextmanager
def trying() -> Iterator[None]:
    """Record no guesses, while a check tries a reading that the data will not get."""
    token = _TRYING.set(True)
    try:
        yield
    finally:
        _TRYING.reset(token)
