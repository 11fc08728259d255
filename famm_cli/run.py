"""Running a command so that warnings and mistakes reach the user as plain lines."""

import contextlib
import io
import os
import shlex
import signal
import subprocess
import sys
import threading
import warnings
from collections.abc import Sequence
from typing import Any

from famm_cli.arguments import parser
from famm_cli.console import tell

_INTERRUPTED, _PIPE_CLOSED = 130, 141


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line.

    Parameters
    ----------
    argv : list of str, optional
        The arguments; by default the program's.

    Returns
    -------
    int
        The exit status.
    """
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        arguments = parser().parse_args(argv)
        words = ["famm", *map(str, sys.argv[1:] if argv is None else argv)]
        arguments.line = subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
        return _run(arguments)
    except KeyboardInterrupt:
        tell("interrupted.")
        return _INTERRUPTED
    except BrokenPipeError:
        # Python would flush the closed pipe again on its way out, and complain.
        with contextlib.suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            tell("the output was closed before all was written.")
        return _PIPE_CLOSED
    except OSError as error:
        tell(f"error: {f'{error.filename}: ' if error.filename else ''}{error.strerror or error}.")
    except MemoryError:
        tell("error: there is not enough memory. Use fewer curves or smaller bases.")
    return 1


def _run(arguments: Any) -> int:
    # Imported only now, so that --help and --version need no numerical library.
    from famm_cli import commands
    from famm_core import FammError, FammWarning

    with warnings.catch_warnings(), contextlib.ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            # A scheduler's request to stop unwinds as Ctrl-C does, so that scratch files are removed.
            earlier = signal.signal(signal.SIGTERM, signal.default_int_handler)
            stack.callback(signal.signal, signal.SIGTERM, earlier)
        warnings.simplefilter("default", FammWarning)
        warnings.showwarning = _show_warning
        try:
            status = getattr(commands, arguments.command)(arguments)
        except FammError as error:
            tell(f"error: {error}")
            return 1
    sys.stdout.flush()
    return status


def _show_warning(message: Any, *_: Any, **__: Any) -> None:
    tell("warning: " + " ".join(str(message).split()))
