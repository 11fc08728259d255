"""Tensor products of bases in scalar or concurrent covariates."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from famm_core import Basis
from famm_core.extend import (
    Array,
    BoundBasis,
    CurveMargin,
    Frame,
    Margin,
    PointMargin,
    check_block_size,
    row_tensor,
    tensor_factor,
)
from famm_plugins.terms.covariate import Covariate, distinct_values

_Source: TypeAlias = str | Covariate
_SHOWN_POINTS = {1: 50, 2: 25}
_MOST_ROWS = 20_000


@attrs.frozen(eq=False)
class SplineFactor:
    """One factor of the product: a basis in one or more covariates, and their ranges."""

    sources: tuple[_Source, ...]
    basis: BoundBasis
    ranges: Array

    @property
    def names(self) -> list[str]:
        """The covariates' names."""
        return [source if isinstance(source, str) else source.name for source in self.sources]


@attrs.frozen(eq=False, repr=False)
class _Splines(Margin):
    factors: tuple[SplineFactor, ...]

    def penalties(self) -> Sequence[Array]:
        return [factor.basis.penalty for factor in self.factors]

    def local_weights(self) -> Sequence[Array | None] | None:
        own = [getattr(factor.basis, "local_weights", None) for factor in self.factors]
        return own if any(each is not None for each in own) else None

    def axes(self) -> Mapping[str, Array]:
        ranges = {
            name: ends
            for factor in self.factors
            for name, ends in zip(factor.names, factor.ranges, strict=True)
        }
        return {
            name: np.linspace(ends[0], ends[1], _SHOWN_POINTS.get(len(ranges), 8))
            for name, ends in ranges.items()
        }

    def basis_at(self, coordinates: Mapping[str, Array]) -> Array:
        points = [np.column_stack([coordinates[name] for name in factor.names]) for factor in self.factors]
        return functools.reduce(
            row_tensor, map(evaluate_at, [factor.basis for factor in self.factors], points)
        )


@attrs.frozen(eq=False)
class Splines(_Splines, CurveMargin):
    """Bases in scalar covariates."""

    def rows(self, data: Frame) -> Array:
        """Give the row tensor product of the bases."""
        return self.basis_at({name: data.numbers(name) for factor in self.factors for name in factor.names})


@attrs.frozen(eq=False)
class ConcurrentSplines(_Splines, PointMargin):
    """Bases of which at least one is in a curve at the response's own t."""

    def rows(self, data: Frame) -> Array:
        """Give the row tensor product of the bases."""
        return functools.reduce(
            row_tensor,
            [evaluate_at(each.basis, _points(each.sources, data, aloud=True)) for each in self.factors],
        )


def bind_splines(
    data: Frame, bases: Sequence[tuple[Sequence[str], Basis]], t_margin: BoundBasis | None, *, centre: bool
) -> Margin:
    """Bind each basis to its variables, centring each over the observed points if asked."""
    all_sources = [
        tuple(Covariate.concurrent(data, name) if data.kind(name) == "curves" else name for name in names)
        for names, _ in bases
    ]
    points = [_distinct_points(sources, data) for sources in all_sources]
    refuse_too_large([basis for _, basis in bases], points, t_margin)
    factors = []
    for (names, basis), sources, distinct in zip(bases, all_sources, points, strict=True):
        bound = basis.bind(distinct[:, 0] if len(names) == 1 else distinct)
        ends = np.array([distinct.min(axis=0), distinct.max(axis=0)])
        cells = len(bound.penalty) * (min(len(data.grid), 500) if _concurrent(sources) else 1)
        sums: Any = sum(data.map(functools.partial(_column_sums, sources, bound), cells)) if centre else None
        span: Any = tuple(ends[:, 0] if len(names) == 1 else ends)
        factors.append(SplineFactor(sources, tensor_factor(bound, sums=sums, span=span, local=True), ends.T))
    concurrent = any(_concurrent(factor.sources) for factor in factors)
    return (ConcurrentSplines if concurrent else Splines)(tuple(factors))


def factors_with_points(margin: Margin, data: Frame) -> list[tuple[BoundBasis, Array]]:
    """Pair each basis of a margin from `bind_splines` with its variables' values, in the same rows."""
    assert isinstance(margin, _Splines)
    points = _distinct_points([source for factor in margin.factors for source in factor.sources], data)
    columns = np.split(points, np.cumsum([len(factor.sources) for factor in margin.factors])[:-1], axis=1)
    return [
        (factor.basis, own[:, 0] if own.shape[1] == 1 else own)
        for factor, own in zip(margin.factors, columns, strict=True)
    ]


def refuse_too_large(bases: Sequence[Basis], points: Sequence[Array], t_margin: BoundBasis | None) -> None:
    """Refuse a product that will be over the limit, before its bases take seconds to build."""
    # Few distinct points shrink a basis, and a period and centring may each take one function more.
    sizes = [
        min(k, len(own)) - 2
        for basis, own in zip(bases, points, strict=True)
        if isinstance(k := getattr(basis, "k", None), int)
    ]
    check_block_size(
        math.prod(max(size, 1) for size in sizes) * (1 if t_margin is None else len(t_margin.penalty))
    )


def evaluate_at(basis: BoundBasis, points: Array) -> Array:
    """Evaluate a basis at points of shape ``(..., d)``, giving ``(..., K)``."""
    flat = points.reshape(-1, points.shape[-1])
    values = basis.evaluate(flat[:, 0] if flat.shape[1] == 1 else flat)
    return values.reshape(*points.shape[:-1], values.shape[1])


def _concurrent(sources: Sequence[_Source]) -> bool:
    return any(isinstance(source, Covariate) for source in sources)


def _points(sources: Sequence[_Source], data: Frame, *, aloud: bool = False) -> Array:
    """Give the covariates as n x W x d, with W = 1 if all are scalar."""
    columns = [
        data.numbers(source)[:, None] if isinstance(source, str) else source.along_t(data, aloud=aloud)
        for source in sources
    ]
    return np.stack(np.broadcast_arrays(*columns), axis=-1)


def _observed_points(sources: Sequence[_Source], batch: Frame) -> Array:
    return _points(sources, batch)[batch.observed]


def _distinct_points(sources: Sequence[_Source], data: Frame) -> Array:
    if not _concurrent(sources):
        points = _points(sources, data)[:, 0]
        return np.unique(points)[:, None] if len(sources) == 1 else np.unique(points, axis=0)
    batches = data.map(functools.partial(_observed_points, sources))
    if len(sources) == 1:
        return distinct_values(points[:, 0] for points in batches)[:, None]
    pooled = np.empty((0, len(sources)))
    for points in batches:
        pooled = np.unique(np.vstack([pooled, points]), axis=0)
        extremes = np.r_[pooled.argmin(axis=0), pooled.argmax(axis=0)]
        pooled = pooled[np.union1d(np.arange(0, len(pooled), len(pooled) // _MOST_ROWS + 1), extremes)]
    return pooled


def _column_sums(sources: Sequence[_Source], basis: BoundBasis, batch: Frame) -> Array:
    counts = batch.observed * (batch.counts > 0)[:, None] if _concurrent(sources) else batch.counts[:, None]
    return np.tensordot(counts, evaluate_at(basis, _points(sources, batch)), 2)
