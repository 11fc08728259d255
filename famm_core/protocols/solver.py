"""The protocol for solvers, which supply the linear algebra behind the one REML optimiser."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.protocols.mixing import independent_form, mixings_of
from famm_core.protocols.system import Layout, System


@attrs.frozen
class Estimate:
    """What a solver expects a whole fit to cost.

    Parameters
    ----------
    seconds : float
        For about ten factorisations with their derivatives, on a core that does 10¹⁰ operations a second.
    bytes : float
        At the peak, beyond the data and the statistics.
    note : str, optional
        How it would go about it, for the plan.
    """

    seconds: float
    bytes: float
    note: str = ""


@attrs.frozen(eq=False)
class Derivatives:
    """What the derivatives of REML and GCV in log λ are made of. Here S_i includes its λ_i.

    Parameters
    ----------
    sizes, traces : ndarray
        θ'S_iθ and tr(H⁻¹S_i).
    size_products, trace_products : ndarray
        θ'S_iH⁻¹S_jθ and tr(H⁻¹S_iH⁻¹S_j). The latter may be approximate, to three digits.
    """

    sizes: Array
    traces: Array
    size_products: Array
    trace_products: Array


class Factorisation(ABC):
    """H = Φ'WΦ + Σ λ_k S_k, factorised within the constraints Gθ = 0.

    With Z an orthonormal basis of G's null space, H⁻¹ stands for Z(Z'HZ)⁻¹Z'. A subclass must give
    `log_determinant` and `solve`. The rest follow from the dense inverse unless it overrides them.
    Where H is not positive definite, its constructor raises ``numpy.linalg.LinAlgError``.

    Parameters
    ----------
    system : System
        The problem.
    smoothing : ndarray
        The λ_k.
    """

    _solver: "Solver"

    def __init__(self, system: System, smoothing: Array) -> None:
        self.system, self.smoothing = system, smoothing

    def __reduce__(self) -> tuple[Any, ...]:
        # A factor may be held by a C library, which cannot pickle it, so a copy factorises again.
        return factorise, (self._solver, self.system, self.smoothing)

    @abstractmethod
    def log_determinant(self) -> float:
        """Give log|Z'HZ| + log|GG'|, which is ``log|det [[H, G'], [G, 0]]|``."""

    @abstractmethod
    def solve(self, right: Array) -> Array:
        """Multiply a p x k matrix by H⁻¹."""

    @functools.cached_property
    def coefficients(self) -> Array:
        """θ = H⁻¹Φ'Wy."""
        return self.solve(self.system.response[:, None])[:, 0]

    def explained(self) -> float:
        """Give θ'Φ'Wy."""
        return float(self.coefficients @ self.system.response)

    def derivatives(self) -> Derivatives:
        """Give the penalties' sizes and traces."""
        theta, count = self.coefficients, len(self.smoothing)
        penalties = [
            weight * penalty for weight, penalty in zip(self.smoothing, self.system.penalties, strict=True)
        ]
        spans = [np.flatnonzero(penalty.diagonal()) for penalty in penalties]
        products = [penalty[span] @ self._inverse for penalty, span in zip(penalties, spans, strict=True)]
        pulls = np.reshape([penalty @ theta for penalty in penalties], (count, len(theta)))
        trace_products = np.zeros((count, count))
        for i, j in zip(*np.triu_indices(count), strict=True):
            trace_products[i, j] = trace_products[j, i] = np.sum(
                products[i][:, spans[j]] * products[j][:, spans[i]].T
            )
        traces = np.array([np.trace(product[:, span]) for product, span in zip(products, spans, strict=True)])
        return Derivatives(pulls @ theta, traces, pulls @ self._inverse @ pulls.T, trace_products)

    def inverse_blocks(self, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        """Give blocks of H⁻¹.

        Parameters
        ----------
        a, b : int
            Two parts.
        levels_a, levels_b : ndarray of int, shape (n,)
            Pairs of their levels.

        Returns
        -------
        ndarray, shape (n, width of a, width of b)
        """
        positions = np.arange(self.system.layout.size)
        rows, columns = self.system.parts[a].by_level(positions), self.system.parts[b].by_level(positions)
        return self._inverse[rows[levels_a][:, :, None], columns[levels_b][:, None]]

    def reduced(self, part: int, levels: Array, values: Array) -> Array:
        """Multiply each row of `values` by H⁻¹ between its level and the fixed effects, but for a last factor.

        `from_reduced` applies that. Robust errors add up such rows by cluster, so a solver may override
        both methods to put off work until after that sum.

        Parameters
        ----------
        part : int
            A part.
        levels : ndarray of int, shape (n,)
            Some of its levels.
        values : ndarray, shape (n, width)
            A row for each.

        Returns
        -------
        ndarray, shape (n, any)
        """
        distinct, positions = np.unique(levels, return_inverse=True)
        blocks = self.inverse_blocks(part, distinct, 0, np.zeros_like(distinct))
        return values @ blocks[0] if len(blocks) == 1 else (values[:, None] @ blocks[positions])[:, 0]

    def from_reduced(self, rows: Array) -> Array:
        """Multiply sums of the rows that `reduced` gives by the factor that they lack."""
        return rows

    @functools.cached_property
    def _inverse(self) -> Array:
        return self.solve(np.eye(self.system.layout.size))


@runtime_checkable
class Solver(Protocol):
    """A way to factorise H.

    One that sets ``streams = True`` is meant for data outside memory. There it is chosen unless another is
    quicker, and on other data only if no other can do the fit.
    """

    def estimate(self, layout: Layout) -> Estimate | str:
        """Estimate the cost of a fit, or say why this solver cannot do it."""

    def prepare(self, system: System) -> Callable[[Array], Factorisation]:
        """Do the work that no λ affects, and give the function that factorises for given λ."""


class _Unmixed(Factorisation):
    """H⁻¹ = T H_u⁻¹ T', from a solver's factorisation of the independent form. Each T has the determinant 1."""

    def __init__(self, system: System, independent: Factorisation, mixings: dict[int, Array]) -> None:
        super().__init__(system, independent.smoothing)
        self._independent, self._mixings = independent, mixings

    def log_determinant(self) -> float:
        return self._independent.log_determinant()

    def explained(self) -> float:
        return self._independent.explained()

    def derivatives(self) -> Derivatives:
        return self._independent.derivatives()

    def solve(self, right: Array) -> Array:
        return self._mixed(self._independent.solve(self._mixed(right, transposed=True)), transposed=False)

    def inverse_blocks(self, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        blocks = self._independent.inverse_blocks(a, levels_a, b, levels_b)
        blocks = self._mixings[a] @ blocks if a in self._mixings else blocks
        return blocks @ self._mixings[b].T if b in self._mixings else blocks

    def reduced(self, part: int, levels: Array, values: Array) -> Array:
        return self._independent.reduced(
            part, levels, values @ self._mixings[part] if part in self._mixings else values
        )

    def from_reduced(self, rows: Array) -> Array:
        return self._independent.from_reduced(rows)

    def _mixed(self, values: Array, *, transposed: bool) -> Array:
        values = np.array(values, float, order="C")
        for a, mixing in self._mixings.items():
            own = self.system.parts[a].by_level(values)
            own[:] = (mixing.T if transposed else mixing) @ own
        return values


def prepared(solver: Solver, system: System) -> Callable[[Array], Factorisation]:
    """Prepare a system, so that each of its factorisations remembers the solver."""
    function, mixings = solver.prepare(independent_form(system)), mixings_of(system)

    def factorise_at(smoothing: Array) -> Factorisation:
        factorisation = _Unmixed(system, function(smoothing), mixings) if mixings else function(smoothing)
        factorisation._solver = solver
        return factorisation

    return factorise_at


def factorise(solver: Solver, system: System, smoothing: Array) -> Factorisation:
    """Factorise a system once."""
    return prepared(solver, system)(smoothing)


def solver_of(factorisation: Factorisation) -> Solver:
    """Give the solver that made a factorisation."""
    return factorisation._solver


def factorise_like(like: Factorisation, system: System, smoothing: Array) -> Factorisation:
    """Factorise another system with the solver that made `like`."""
    return factorise(solver_of(like), system, smoothing)
