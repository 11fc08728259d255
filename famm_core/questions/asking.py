"""What all questions share."""

import contextlib
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from famm_core.errors import ModelError, ModelWarning, collect_warnings, suggest, warn
from famm_core.fitting.threads import blas_threads_for
from famm_core.results.fitted import Fitted

Setting = Mapping[str, Any]


class Asked:
    """A fit that questions are put to."""

    _fit: Fitted

    @contextlib.contextmanager
    def _answering(self, *, own_errors: bool = True) -> Iterator[None]:
        """Give each warning once, and add one if the answer rests on errors that the data belie."""
        from famm_core.inference.advice import first_note
        from famm_core.inference.answers.cautions import ignored_subjects

        fit = self._fit
        with collect_warnings(), blas_threads_for(0):
            yield
            for note in first_note(fit) if own_errors and not fit.has_robust_errors else ():
                warn(note, ModelWarning)
            for note in ignored_subjects(fit):
                warn(note, ModelWarning)

    def _placed(self, table: pd.DataFrame, term: str | Setting) -> pd.DataFrame:
        """Say, in a column and a warning, where the answer about a term holds if that is in an interaction."""
        from famm_core.inference.answers.interactions import Held

        if isinstance(term, str) and (held := Held.of(self._fit, self._fit.find_term(term))).names:
            beyond = ", which lies beyond the data" * held.is_beyond_data(self._fit)
            warn(
                f"{term} is in an interaction, so this answer holds only at {held.place}{beyond}. A contrast of "
                f"two settings, pairwise and anova average over {' and '.join(held.names)} instead.",
                ModelWarning,
            )
            table.insert(0, "at" + "_" * ("at" in table), held.place)
        return table


def wanted(plot: Any) -> bool:
    """Read the option ``plot=``, which may be an array of axes."""
    return plot is not False and plot is not None


def check_choice(option: str, given: Any, choices: tuple[str, ...]) -> None:
    """Refuse a value that is not among the choices."""
    if not isinstance(given, str) or given not in choices:
        raise ModelError(f"{option}={given!r:.60} is unknown. {suggest(given, choices)}")
