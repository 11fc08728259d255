"""Checks for terms."""

import functools
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from famm_core.api import fit
from famm_core.arrays import Array
from famm_core.data.curves import Curves, with_values
from famm_core.data.frame import on_common_grid, row_numbers
from famm_core.data.table import CURVE, Table
from famm_core.model import Model
from famm_core.protocols.term import CurveMargin, Term
from famm_core.registry import default_registry
from famm_core.results.solving import refit
from famm_core.testing.common import Check, named, reloaded, require, require_close, sample_data

_NOISE = 0.1  # beside a planted effect, as a share of its spread. A fit must err by less.


def term_checks(
    term: Term, data: Any = None, *, truth: Callable[[Any], Array] | None = None, **options: Any
) -> list[Check]:
    """List the checks of a term, fitted beside an intercept.

    Parameters
    ----------
    term : Term
        The term.
    data : mapping, optional
        A few dozen curves ``Y`` with the term's variables, as arrays or `Curves`; `sample_data` by default.
    truth : callable, optional
        Gives, from `data`, an n x T effect that the term should be able to represent, worked out without
        the term's code. It is planted in a response with little noise, from which the fit must recover it.
    **options
        As for `fit`.

    Returns
    -------
    list of callable
    """
    data = sample_data() if data is None else data
    terms = [default_registry().create("term", "1")] * bool(term.variables) + [term]
    model = functools.cache(lambda: fit(terms, data, response="Y", **options))
    checks = named([_fits, _subsets, _points, _order, _coefficients, _saving], term, data, model)
    return checks + named([_truth] * (truth is not None), terms, data, truth, options)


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


def _order(term: Term, data: Any, model: Callable[[], Model]) -> None:
    fitted = model()._fit
    shuffled = Model(refit(fitted, rows=np.random.default_rng(0).permutation(row_numbers(fitted.frame))))
    found, expected = (np.nan_to_num(each.fitted().padded()[1]) for each in (shuffled, model()))
    require_close(found, expected, "What a term learns must not depend on the order of the curves.", 1e-4)


def _coefficients(term: Term, data: Any, model: Callable[[], Model]) -> None:
    """Compare the effect that `coef` shows with the one that is fitted, where the data give its coordinates."""
    fitted, message = model()._fit, "basis_at must give the effect that rows puts into the model."
    batch = next(fitted.frame.batches())
    if not term.variables or any(batch.kind(name) != "numbers" for name in term.variables):
        return
    for block in (each.block for each in fitted.placements_of(model().edf.index[-1])):
        if not isinstance(block.margin, CurveMargin):
            continue
        rows, own = block.margin.rows(batch), {name: batch.numbers(name) for name in term.variables}
        own.pop(block.by.variable if block.by else "", None)
        if own and own.keys() == block.margin.axes().keys():
            # Up to a constant, as rows may be centred.
            shown = block.margin.basis_at(own)
            require_close(shown - shown[0], rows - rows[0], message, 1e-6)


def _truth(terms: list[Term], data: Any, truth: Callable[[Any], Array], options: dict[str, Any]) -> None:
    effect = np.asarray(truth(data), dtype=float)
    spread = np.std(effect - effect.mean(axis=0)) or np.std(effect)  # The intercept takes the mean curve.
    y = effect + _NOISE * spread * np.random.default_rng(0).normal(size=effect.shape)
    response = with_values(data["Y"], y) if isinstance(data["Y"], Curves) else y
    found = fit(terms, {**data, "Y": response}, response="Y", **options).fitted().padded()[1]
    error = np.sqrt(np.nanmean((found - effect) ** 2)) / spread
    require(error < _NOISE, f"The fit misses the planted effect by {error:.0%} of its spread.")


def _saving(term: Term, data: Any, model: Callable[[], Model]) -> None:
    fitted = model()._fit
    loaded = Model(attrs.evolve(fitted, design=reloaded(fitted.design, term)))
    found, expected = (np.nan_to_num(each.fitted().padded()[1]) for each in (loaded, model()))
    require_close(found, expected, "Loading changes the term.")
