"""The principal components of a source of variation."""

import functools
from typing import Any

import attrs
import numpy as np
import pandas as pd
import scipy

from famm_core.arrays import Array
from famm_core.data.frame import row_numbers
from famm_core.design.design import Placement
from famm_core.errors import ModelError, listing
from famm_core.fitting.threads import blas_threads_for
from famm_core.protocols.term import GroupMargin
from famm_core.results.fitted import Fitted
from famm_core.results.fixed_block import default_axes
from famm_core.results.random_effects import column_rows
from famm_core.results.variation.covariances import Covariances, covariances, points_within
from famm_core.results.variation.modes import reported_modes
from famm_core.results.variation.scores import best_scores
from famm_core.results.variation.sources import RESIDUAL


@attrs.frozen(eq=False, repr=False, slots=False)
class Components:
    """The principal components of a random effect or of the residual curves. `Model.components` makes it.

    Attributes
    ----------
    source : str
        Its name, as in `Model.variance`.
    eigenfunctions : DataFrame
        A column for each component, numbered from 1, and a row for each t. Each has ∫φ² dt = 1.
        Correlated intercepts and slopes share their components, and have a row for each ``effect`` and t.
        A random smooth's have a row for each value of its covariate and t.
    eigenvalues : Series
        The variance of each component's scores.
    explained : Series
        Each component's share of the source's variance, white noise apart.
    """

    source: str
    eigenfunctions: pd.DataFrame
    eigenvalues: pd.Series
    explained: pd.Series
    _fit: Fitted
    _position: int

    @functools.cached_property
    def scores(self) -> pd.DataFrame:
        """The predicted scores, with a row for each level, or for each curve by its row in the data."""
        fit, learned = self._fit, covariances(self._fit)
        source = learned.sources[self._position]
        with blas_threads_for(0):
            values = best_scores(fit, learned)[self._position]
        index = pd.Index(row_numbers(fit.frame), name="curve")
        if source is not None:
            margin = source.placements(fit.design)[0].block.margin
            assert isinstance(margin, GroupMargin)
            levels = fit.frame.positions(margin.group, margin.levels)
            index = pd.Index(
                margin.levels[levels if source is learned.per_curve else np.unique(levels)], name=margin.group
            )
        return pd.DataFrame(values, index, self.eigenvalues.index)

    def __repr__(self) -> str:
        shares = ", ".join(f"{each:.0%}" for each in self.explained)
        return f"Components({self.source}; {len(self.explained)} that explain {shares or 'nothing'})"


def components(fit: Fitted, term: Any, grid: Any) -> Components:
    """Decompose one source's covariance."""
    learned = covariances(fit)
    position, t = _position(fit, learned, term), points_within(fit, learned.bins, grid)
    source, modes, nodes = learned.sources[position], reported_modes(learned)[position], learned.bins.nodes
    functions, index = modes.functions, pd.Index(t, name="t")
    if source is not None:
        source.warn_if_hidden()
    if source is not None and not source.is_single:
        functions = source.whitening @ np.linalg.pinv(source.metric, 1e-8, hermitian=True) @ functions
        axes, rows = _effects(source.placements(fit.design))
        functions = rows @ functions
        index = pd.MultiIndex.from_product([*axes.values(), t], names=[*axes, "t"])
    on_grid = np.zeros((len(t), *functions.shape[1:])) + functions[0]
    if functions.size and len(nodes) > 1:
        on_grid = scipy.interpolate.make_interp_spline(nodes, functions, k=1)(t)
    numbers = pd.RangeIndex(1, len(modes.values) + 1, name="component")
    return Components(
        RESIDUAL if source is None else source.name,
        pd.DataFrame(on_grid.swapaxes(0, 1).reshape(len(index), len(numbers)), index, numbers),
        pd.Series(modes.values, numbers, name="eigenvalue"),
        pd.Series(modes.values / modes.total, numbers, name="explained"),
        fit,
        position,
    )


def _effects(placements: list[Placement]) -> tuple[dict[str, Any], Array]:
    """Give the coordinates of a level's effects other than t, and what evaluates its columns on their product."""
    if len(placements) > 1:
        return {"effect": [", ".join(each.block.tags.values()) for each in placements]}, np.eye(
            len(placements)
        )
    _, *axes = default_axes(placements[0]).items()
    return dict(axes), column_rows(placements[0], dict(axes))


def _position(fit: Fitted, learned: Covariances, term: Any) -> int:
    """Find a source by its name, or as a term is found."""
    sources = learned.sources
    names = [RESIDUAL if each is None else each.name for each in sources]
    if isinstance(term, str) and term in (*names, RESIDUAL):
        return names.index(term) if term in names else len(names) - 1
    try:
        label = fit.find_term(term)
    except ModelError as error:
        raise ModelError(f"{error} The sources of variation are {listing(names)}.") from None
    found = [a for a, each in enumerate(sources) if each and each.placements(fit.design)[0].term == label]
    if len(found) != 1:
        cause = "has several covariances" if found else "is not a random effect"
        raise ModelError(f"{label} {cause}. Name one of {listing(names)}.")
    return found[0]
