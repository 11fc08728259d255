"""A progress bar that appears only for long work, in a terminal or a notebook."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import attrs

_PATIENCE_SECONDS = 1.5


@attrs.define
class _Display:
    started: float
    bar: Any = None


_display: ContextVar[_Display | None] = ContextVar("display", default=None)


@contextmanager
def showing_progress(wanted: bool | None = None) -> Iterator[None]:
    """Let `tick` draw a bar inside this block: always, never, or (None) where somebody is watching."""
    if wanted is None:
        wanted = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if not wanted or _display.get():
        yield
        return
    display = _Display(time.monotonic())
    token = _display.set(display)
    try:
        yield
    finally:
        _display.reset(token)
        if display.bar is not None:
            display.bar.close()


def tick(stage: str, done: int, total: int | None = None) -> None:
    """Report that `done` steps of a stage are finished."""
    display = _display.get()
    if display is None or time.monotonic() - display.started < _PATIENCE_SECONDS:
        return
    if display.bar is None:
        from tqdm import tqdm  # Its plain bar also works in notebooks, without widgets.

        display.bar = tqdm(desc=stage, total=total, leave=False, unit="")
    if display.bar.desc != stage:
        display.bar.total = total
        display.bar.reset()
        display.bar.set_description_str(stage, refresh=False)
    display.bar.update(done - display.bar.n)
