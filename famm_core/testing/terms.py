"""Checks for terms."""

import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from famm_core.api import fit
from famm_core.data.frame import subset
from famm_core.design.rows import Rows
from famm_core.model import Model
from famm_core.protocols.term import Term
from famm_core.testing.common import Check, named, reloaded, require, require_close, sample_data


def term_checks(term: Term, data: Any = None, **options: Any) -> list[Check]:
    """List the checks of a term, on `sample_data` or on small `data` with a response ``Y``, and `fit`'s options."""
    data = sample_data() if data is None else data
    return named(
        [_fits, _subsets, _saving], term, functools.cache(lambda: fit([term], data, response="Y", **options))
    )


def _fits(term: Term, model: Callable[[], Model]) -> None:
    require(model().converged, "The fit must converge.")
    require(np.isfinite(model().coef(model().edf.index[-1])["se"]).any(), "coef must give finite errors.")


def _subsets(term: Term, model: Callable[[], Model]) -> None:
    fitted = model()._fit
    keep = np.arange(len(fitted.frame)) % 3 == 1
    theta = np.random.default_rng(0).normal(size=fitted.design.size)
    whole, part = (
        np.vstack([Rows.of(fitted.design, batch).times(theta) for batch in frame.batches()])
        for frame in (fitted.frame, subset(fitted.frame, keep))
    )
    require_close(part, whole[keep], "A curve's rows must not depend on the other curves.")


def _saving(term: Term, model: Callable[[], Model]) -> None:
    fitted = model()._fit
    loaded = Model(attrs.evolve(fitted, design=reloaded(fitted.design, term)))
    require_close(
        loaded.predict().mean.padded()[1], model().predict().mean.padded()[1], "Loading changes the term."
    )
