"""The log of what reading has worked out for itself."""

import logging

from famm_core.errors import current_subject

_LOG = logging.getLogger("famm.guesses")


def guess(message: str) -> None:
    """Record a decision that the data bear out, for ``famm inspect`` to show. A doubtful one needs `warn`.

    Parameters
    ----------
    message : str
        What was decided, as a sentence.
    """
    _LOG.info("%s%s", current_subject(), message)
