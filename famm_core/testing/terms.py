"""Checks for terms."""

import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from famm_core.api import fit
from famm_core.data.curves import Curves
from famm_core.data.frame import on_common_grid
from famm_core.data.table import CURVE, Table
from famm_core.model import Model
from famm_core.protocols.term import Term
from famm_core.registry import default_registry
from famm_core.testing.common import Check, named, reloaded, require, require_close, sample_data


def term_checks(term: Term, data: Any = None, **options: Any) -> list[Check]:
    """List the checks of a term, fitted beside an intercept.

    Parameters
    ----------
    term : Term
        The term.
    data : mapping, optional
        A few dozen curves ``Y`` with the term's variables, as arrays or `Curves`; `sample_data` by default.
    **options
        As for `fit`.

    Returns
    -------
    list of callable
    """
    data = sample_data() if data is None else data
    terms = [default_registry().create("term", "1")] * bool(term.variables) + [term]
    model = functools.cache(lambda: fit(terms, data, response="Y", **options))
    return named([_fits, _subsets, _points, _saving], term, data, model)


def _fits(term: Term, data: Any, model: Callable[[], Model]) -> None:
    require(model().converged, "The fit must converge.")
    require(np.isfinite(model().coef(model().edf.index[-1])["se"]).any(), "coef must give finite errors.")


def _subsets(term: Term, data: Any, model: Callable[[], Model]) -> None:
    """Predict from the term's declared variables alone, so that it can read nothing else again."""
    names, size = [name for text in term.variables for name in Table(data).names_in(text)], len(data["Y"])
    whole = np.asarray(model().fitted())
    for rows in (np.arange(size)[::-3], np.array([1])):
        some = {name: data[name][rows] for name in ("Y", *names) if name in data} | {CURVE: rows}
        found = np.asarray(model().predict(some).mean)
        require_close(
            np.nan_to_num(found), np.nan_to_num(whole[rows]), "A curve's rows must depend on it alone."
        )


def _points(term: Term, data: Any, model: Callable[[], Model]) -> None:
    """Ask for other t than in training: fewer for all curves, and each curve's own."""
    fitted = model()._fit
    if not on_common_grid(fitted.frame):
        return
    whole, grid, message = (
        np.nan_to_num(model().fitted()),
        fitted.grid,
        "A point's row must depend on its own t.",
    )
    require_close(np.nan_to_num(model().predict(grid=grid[1::2]).mean), whole[:, 1::2], message)
    rows = np.repeat(np.arange(len(whole)), 2)
    columns = (rows * 3 + np.arange(len(rows)) % 2) % len(grid)
    new = {name: data[name] for name in data} | {
        CURVE: np.arange(len(whole)),
        "Y": Curves.from_long(rows, grid[columns], 0 * rows),
    }
    found = model().predict(new).mean.to_long()
    require_close(found["value"], whole[found["curve"], np.searchsorted(grid, found["t"])], message)


def _saving(term: Term, data: Any, model: Callable[[], Model]) -> None:
    fitted = model()._fit
    loaded = Model(attrs.evolve(fitted, design=reloaded(fitted.design, term)))
    found, expected = (np.nan_to_num(each.fitted().padded()[1]) for each in (loaded, model()))
    require_close(found, expected, "Loading changes the term.")
