"""Printing results and messages."""

import sys

NOT_CONVERGED = 3  # the exit status


def show(text: object) -> None:
    """Print a result."""
    print(_printable(text), flush=True)


def tell(message: str) -> None:
    """Print a message apart from the results."""
    print(_printable(f"famm: {message}"), file=sys.stderr)


def _printable(text: object) -> str:
    """Keep control characters in the data from steering the terminal."""
    return "".join(each if each.isprintable() or each == "\n" else " " for each in str(text))
