"""What all questions share."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

from famm_core.errors import ModelError, ModelWarning, collect_warnings, suggest, warn
from famm_core.fitting.threads import blas_threads_for
from famm_core.results.fitted import Fitted

Setting = Mapping[str, Any]


class Asked:
    """A fit that questions are put to."""

    _fit: Fitted

    @contextlib.contextmanager
    def _answering(self, *, own_errors: bool = True) -> Iterator[None]:
        """Give each warning once, and add one if the answer rests on errors that the residuals belie."""
        from famm_core.inference.advice import first_note

        fit = self._fit
        with collect_warnings(), blas_threads_for(0):
            yield
            for note in first_note(fit) if own_errors and not fit.has_robust_errors else ():
                warn(note, ModelWarning)


def wanted(plot: Any) -> bool:
    """Read the option ``plot=``, which may be an array of axes."""
    return plot is not False and plot is not None


def check_choice(option: str, given: Any, choices: tuple[str, ...]) -> None:
    """Refuse a value that is not among the choices."""
    if not isinstance(given, str) or given not in choices:
        raise ModelError(f"{option}={given!r:.60} is unknown. {suggest(given, choices)}")
