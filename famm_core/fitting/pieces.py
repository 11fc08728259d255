"""Elementwise work on long vectors, done in pieces.

A family's formulas make dozens of temporary arrays. Short ones stay in the processor's cache, and
their memory is reused, while each long one is fetched anew from the operating system.
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from famm_core.arrays import Array

PIECE = 1 << 15  # numbers


def mapped(function: Callable[..., Sequence[Array]], *vectors: Any) -> Sequence[Array]:
    """Give the vectors that an elementwise `function` makes of `vectors`. All but the first may be numbers."""
    if len(vectors[0]) <= PIECE:
        return function(*vectors)
    results: list[Array] = []
    for span, pieces in _cut(vectors):
        parts = function(*pieces)
        results = results or [np.empty(len(vectors[0]), part.dtype) for part in parts]
        for result, part in zip(results, parts, strict=True):
            result[span] = part
    return results


def summed(function: Callable[..., Any], *vectors: Any) -> Array:
    """Add up the sums that `function` gives for pieces of `vectors`. All but the first may be numbers."""
    return np.sum([function(*pieces) for _, pieces in _cut(vectors)], axis=0)


def _cut(vectors: Sequence[Any]) -> Iterator[tuple[slice, list[Any]]]:
    cuttable = [np.ndim(each) > 0 for each in vectors]
    for start in range(0, max(len(vectors[0]), 1), PIECE):
        span = slice(start, start + PIECE)
        yield span, [each[span] if long else each for each, long in zip(vectors, cuttable, strict=True)]
