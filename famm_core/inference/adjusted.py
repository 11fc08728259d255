"""A covariance that replaces the Bayesian one for the fixed effects, and carries the change to the rest."""

import functools
from collections.abc import Callable
from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.fitting.fixed_inverse import fixed_precision_root
from famm_core.fitting.solution import Solution
from famm_core.protocols.solver import Factorisation
from famm_core.results.satterthwaite import Satterthwaite

_FIXED = np.zeros(1, np.intp)
_CELLS_AT_ONCE = 1 << 22
_LEVELS_AT_ONCE = 250


@attrs.frozen(eq=False, slots=False)
class AdjustedCovariance:
    """V = σ²H⁻¹ + H⁻¹EME'H⁻¹ + JJ', where E picks the fixed effects.

    Given the fixed effects, the random effects keep their Bayesian covariance under the middle term.

    Attributes
    ----------
    fixed : ndarray
        The fixed effects' block of the first two terms.
    middle : ndarray or None
        M, where it was saved. It follows from `fixed`.
    loadings : ndarray, shape (p, k)
        J.
    clusters : int or None
        How many clusters the fixed block was estimated from, if it was.
    satterthwaite : Satterthwaite or None
        Its degrees of freedom, where they differ from one effect to another.
    explanations : tuple of str
        What it rests on and why, in words.
    clustered_parts, resampled_parts : tuple of int
        The random parts whose levels lie within the clusters of a sandwich, or of a bootstrap.
    """

    factorisation: Factorisation
    scale: float
    fixed: Array
    _middle: Array | None
    loadings: Array
    description: str
    clusters: int | None = None
    satterthwaite: Satterthwaite | None = None
    explanations: tuple[str, ...] = ()
    clustered_parts: tuple[int, ...] = ()
    resampled_parts: tuple[int, ...] = ()

    @classmethod
    def of(cls, solution: Solution, fixed: Array, description: str, loadings: Array | None = None) -> Self:
        """Choose M so that the fixed effects have the covariance `fixed`, before `loadings` add to it."""
        factorisation, fixed = solution.factorisation, (fixed + fixed.T) / 2
        loadings = np.zeros((len(solution.coefficients), 0)) if loadings is None else loadings
        return cls(factorisation, solution.scale, fixed, None, loadings, description)

    @functools.cached_property
    def middle(self) -> Array:
        """M, which only random effects need whole."""
        return self._middle_times(np.eye(len(self.fixed)))

    def _middle_times(self, right: Array) -> Array:
        if self._middle is not None:
            return self._middle @ right
        whitened = self._root.T @ right
        return self._root @ (self._root.T @ (self.fixed @ (self._root @ whitened)) - self.scale * whitened)

    @functools.cached_property
    def _root(self) -> Array:
        return fixed_precision_root(self.factorisation)

    def blocks(self, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        """Give blocks of V."""
        parts, inverse = self.factorisation.system.parts, self.factorisation.inverse_blocks
        if a == b == 0 and not self.loadings.size:
            return np.broadcast_to(self.fixed, (len(levels_a), *self.fixed.shape))
        left, right = parts[a].by_level(self.loadings)[levels_a], parts[b].by_level(self.loadings)[levels_b]
        low_rank = left @ right.transpose(0, 2, 1)
        if a == b == 0:
            return self.fixed + low_rank
        left = self._with_fixed(a, levels_a)
        right = left if a == b and np.array_equal(levels_a, levels_b) else self._with_fixed(b, levels_b)
        change = np.tensordot(left, self.middle, 1) @ right.transpose(0, 2, 1)
        return self.scale * inverse(a, levels_a, b, levels_b) + change + low_rank

    def times(self, right: Array) -> Array:
        """Multiply by V."""
        size, pushed = len(self.fixed), self.scale * right
        pushed[:size] += self._middle_times(self.factorisation.solve(right)[:size])
        return self.factorisation.solve(pushed) + self.loadings @ (self.loadings.T @ right)

    def _with_fixed(self, part: int, levels: Array) -> Array:
        levels = levels if part else _FIXED
        return self.factorisation.inverse_blocks(part, levels, 0, np.zeros_like(levels))


def fixed_sandwich(factorisation: Factorisation, meat: Callable[[Array], Array]) -> Array:
    """Give the fixed effects' block of H⁻¹KH⁻¹, where `meat` multiplies by K, a few columns at a time."""
    size, width = factorisation.system.layout.size, factorisation.system.parts[0].width
    block, step = np.empty((width, width)), max(_CELLS_AT_ONCE // size, 1)
    for start in range(0, width, step):
        units = np.eye(size, min(step, width - start), -start)
        block[:, start : start + step] = factorisation.solve(meat(factorisation.solve(units)))[:width]
    return block


def penalty_product(factorisation: Factorisation, without: tuple[int, ...] = ()) -> Callable[[Array], Array]:
    """Give the function that multiplies by Σ λ_k S_k, `without` the penalties on some parts."""
    kept = [operator.part not in without for operator in factorisation.system.operators]
    return functools.partial(factorisation.system.penalty_times, factorisation.smoothing * kept)


def penalty_sandwiches(factorisation: Factorisation) -> Array:
    """Give the fixed effects' block of H⁻¹S_kH⁻¹ for each penalty, with no solve for a diagonal one."""
    system, width = factorisation.system, factorisation.system.parts[0].width
    blocks = np.zeros((len(system.operators), width, width))
    for k, operator in enumerate(system.operators):
        if not operator.is_diagonal:
            blocks[k] = fixed_sandwich(factorisation, system.penalties[k].dot)
    for a, part in enumerate(system.parts):
        own = [k for k, each in enumerate(system.operators) if each.part == a and each.is_diagonal]
        if not own:
            continue
        for levels in np.array_split(np.arange(part.levels), part.levels // _LEVELS_AT_ONCE + 1):
            rows = factorisation.inverse_blocks(a, levels, 0, np.zeros_like(levels))
            for k in own:
                blocks[k] += system.operators[k].sandwich(rows)
    return blocks
