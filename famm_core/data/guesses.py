"""The log of what reading has worked out for itself. Doubtful guesses are warnings instead."""

import logging

guess = logging.getLogger("famm.guesses").info
