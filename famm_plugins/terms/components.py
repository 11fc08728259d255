"""``ffpc`` and ``sffpc``: effects of a functional covariate through its principal component scores."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import linalg

from famm_core import ModelError
from famm_core.extend import (
    Array,
    Block,
    BoundBasis,
    Context,
    CurveMargin,
    Frame,
    FunctionalVariable,
    TensorTerm,
    row_tensor,
    tensor_factor,
)
from famm_plugins.fpca import FPCA, fpca
from famm_plugins.terms.arguments import as_mapping, flag, variable_name
from famm_plugins.terms.covariate import announce_gaps, count_gaps

_MOST_INTERACTING = 6


@attrs.frozen(eq=False)
class Scores:
    """The leading `count` scores of a covariate, in standard deviations."""

    variable: FunctionalVariable
    components: FPCA
    count: int

    @property
    def deviations(self) -> Array:
        """The scores' standard deviations."""
        return np.sqrt(self.components.eigenvalues[: self.count])

    def of(self, data: Frame) -> Array:
        """Give the n x count scores."""
        return self.components.scores(self.variable.read(data))[:, : self.count] / self.deviations


@attrs.frozen(eq=False)
class LinearScores(CurveMargin):
    """Centred scores ξ_k, whose curves β_k(t) make up β(s, t) = Σ ψ_k(s) β_k(t)."""

    scores: Scores
    means: Array

    def rows(self, data: Frame) -> Array:
        """Give the scores."""
        return (self.scores.of(data) - self.means) * self.scores.deviations

    def is_centred(self) -> bool:
        """Tell that the scores average zero."""
        return True

    def axes(self) -> Mapping[str, Array]:
        """Show β(s, t) on the components' grid."""
        return {"s": self.scores.components.grid}

    def basis_at(self, coordinates: Mapping[str, Array]) -> Array:
        """Give the eigenfunctions."""
        return self.scores.components.eigenfunctions_at(coordinates["s"])[:, : self.scores.count]


@attrs.frozen(eq=False)
class SmoothScores(CurveMargin):
    """A centred basis in each score, side by side, so that all share their smoothing parameters."""

    scores: Scores
    bases: tuple[BoundBasis, ...]
    ranges: Array

    def rows(self, data: Frame) -> Array:
        """Give each basis at its score."""
        return np.hstack(
            [basis.evaluate(score) for basis, score in zip(self.bases, self.scores.of(data).T, strict=True)]
        )

    def penalties(self) -> Sequence[Array]:
        """Give I ⊗ P."""
        return [linalg.block_diag(*(basis.penalty for basis in self.bases))]

    def axes(self) -> Mapping[str, Array]:
        """Show each component over the scores of all."""
        names = np.arange(1, len(self.bases) + 1).astype(str)
        return {"component": names, "score": np.linspace(self.ranges.min(), self.ranges.max(), 50)}

    def basis_at(self, coordinates: Mapping[str, Array]) -> Array:
        """Give the named component's basis, and zeros for the others."""
        chosen = [(coordinates["component"] == str(k + 1))[:, None] for k in range(len(self.bases))]
        return np.hstack(
            [
                basis.evaluate(coordinates["score"]) * own
                for basis, own in zip(self.bases, chosen, strict=True)
            ]
        )

    def supported(self, coordinates: Mapping[str, Array], t: Array) -> Array:
        """Mark each component's own range of scores."""
        low, high = self.ranges[coordinates["component"].astype(int) - 1].T
        return ((coordinates["score"] >= low) & (coordinates["score"] <= high))[:, None] & np.ones(
            len(t), bool
        )


@attrs.frozen(eq=False)
class ScorePair(CurveMargin):
    """The interaction of two scores."""

    main: SmoothScores
    pair: tuple[int, int]

    def rows(self, data: Frame) -> Array:
        """Give the product of the two bases."""
        return self.basis_at(
            dict(zip(self.axes(), self.main.scores.of(data).T[list(self.pair)], strict=True))
        )

    def penalties(self) -> Sequence[Array]:
        """Give each score's roughness."""
        return [self.main.bases[k].penalty for k in self.pair]

    def axes(self) -> Mapping[str, Array]:
        """Show the two scores over their ranges."""
        return {
            name: np.linspace(self.main.ranges[k, 0], self.main.ranges[k, 1], 25)
            for name, k in zip(("score", "score2"), self.pair, strict=True)
        }

    def basis_at(self, coordinates: Mapping[str, Array]) -> Array:
        """Give the product of the two bases."""
        first, second = (self.main.bases[k] for k in self.pair)
        return row_tensor(first.evaluate(coordinates["score"]), second.evaluate(coordinates["score2"]))


@attrs.frozen(eq=False)
class _ScoreTerm(TensorTerm):
    X: str = attrs.field(converter=variable_name)
    yind: Any = attrs.field(default=None, repr=False)  # pffr's name for the response's grid, which is known
    xind: Any = None
    npc: int | None = attrs.field(default=None, kw_only=True)
    pve: float = attrs.field(default=0.99, kw_only=True)
    npc_max: int = attrs.field(default=15, kw_only=True)
    smooth: bool = attrs.field(default=True, kw_only=True, converter=flag)
    decomppars: Any = attrs.field(default=None, kw_only=True, repr=False)

    @property
    def covariates(self) -> Sequence[str]:
        """The functional covariate."""
        return (self.X,)

    def _scores(self, data: Frame) -> tuple[Scores, Array]:
        if not isinstance(self.npc_max, int) or self.npc_max < 1:
            raise ModelError(f"npc_max={self.npc_max!r:.40} is invalid. Give a whole number from 1 up.")
        variable = FunctionalVariable.bind(data, self.X, self.xind)
        options: dict[str, Any] = {"npc": self.npc, "pve": self.pve} | as_mapping(
            self.decomppars, "decomppars", ("npc", "pve", "useSymm")
        )
        options.pop("useSymm", None)  # It only chooses how pffr computes the same estimate.
        components = fpca(variable.read(data), smooth=self.smooth, **options)
        if (gaps := count_gaps(variable, data)).any():
            announce_gaps(variable, components, gaps)
        count = len(components.eigenvalues)
        scores = Scores(variable, components, count if options["npc"] else min(count, self.npc_max))
        return scores, np.vstack(list(data.map(scores.of, len(components.grid))))


@attrs.frozen(eq=False)
class Components(_ScoreTerm):
    """``ffpc(X)``: Σ ξ_k β_k(t), with one smoothing parameter. `coef` rebuilds β(s, t) from it.

    Parameters
    ----------
    X : str
        The functional covariate, dense, gappy or sparse.
    xind : array_like or str, optional
        Its grid, if not its own. A bare array runs from 0 to 1.
    npc : int, optional
        The number of components; by default the fewest that explain `pve`, up to `npc_max`.
    pve : float, optional
    npc_max : int, optional
    smooth : bool, optional
        Whether the covariance is smoothed.
    splinepars : mapping, optional
        pffr's name for `t_basis`.
    by, t_basis, penalty
        As for every `famm_core.extend.TensorTerm`.
    """

    name = "ffpc"

    splinepars: Any = attrs.field(default=None, kw_only=True, repr=False)

    def blocks(self, data: Frame, context: Context) -> Sequence[Block]:
        """Give the one block."""
        scores, values = self._scores(data)
        margin = LinearScores(scores, values[data.counts > 0].mean(axis=0))
        return [
            Block(margin, context.t_margin(self.t_basis or self.splinepars), context.penalty(self.penalty))
        ]


@attrs.frozen(eq=False)
class SmoothComponents(_ScoreTerm):
    """``sffpc(X)``: Σ F_k(ξ_k, t), each summing to zero for each t, with scores in standard deviations.

    Parameters
    ----------
    X, xind, npc, pve, npc_max, smooth, by, t_basis, penalty
        As for `Components`, but with at most 5 components by default.
    bs, k, m : optional
        The basis in each score; 5 P-splines by default.
    interactions : bool, optional
        Add F_kl(ξ_k, ξ_l, t) for each pair of scores.
    """

    name = "sffpc"

    npc_max: int = attrs.field(default=5, kw_only=True)
    bs: Any = attrs.field(default=None, kw_only=True)
    k: Any = attrs.field(default=None, kw_only=True)
    m: Any = attrs.field(default=None, kw_only=True)
    interactions: bool = attrs.field(default=False, kw_only=True, converter=flag)

    def blocks(self, data: Frame, context: Context) -> Sequence[Block]:
        """Give a block for the main effects, and one for each interaction."""
        scores, values = self._scores(data)
        if self.interactions and scores.count > _MOST_INTERACTING:
            raise ModelError(
                f"{scores.count} scores have too many interactions. Set npc to {_MOST_INTERACTING} or less."
            )
        basis = context.basis({"bs": self.bs, "k": self.k, "m": self.m}, bs="ps", k=5).bind(np.unique(values))
        span = values.min(), values.max()
        bases = tuple(
            tensor_factor(basis, sums=data.counts @ basis.evaluate(score), span=span) for score in values.T
        )
        main = SmoothScores(scores, bases, np.column_stack([values.min(axis=0), values.max(axis=0)]))
        pairs = itertools.combinations(range(scores.count), 2) if self.interactions else ()
        return [
            self.block(main, context, centred=True),
            *(
                self.block(ScorePair(main, pair), context, tags={"component": f"{pair[0] + 1}:{pair[1] + 1}"})
                for pair in pairs
            ),
        ]
