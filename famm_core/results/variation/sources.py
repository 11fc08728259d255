"""The sources of variation that a formula names, and the covariates through which they reach each curve."""

from typing import Self

import attrs
import numpy as np

from famm_core.arrays import Array, sum_by
from famm_core.data.frame import Frame
from famm_core.data.given_values import observation_weights
from famm_core.design.design import Design, Placement
from famm_core.design.rows import cells_per_curve, training_rows
from famm_core.errors import ModelError
from famm_core.results.fitted import Fitted

RESIDUAL = "residual"
_LEAST_EDF = 0.3  # A covariate that is shrunk further takes next to no degree of freedom.
_COLLINEAR = 1e-10


@attrs.frozen(eq=False)
class RandomSource:
    """Random effects that share a covariance.

    Attributes
    ----------
    part : int
        Their part of the design.
    columns : ndarray of int
        Their covariates within that part.
    whitening : ndarray
        What makes those covariates orthonormal over the training curves.
    gram : ndarray
        The mean products of the whitened covariates, without the curves' weights.
    """

    name: str
    part: int
    columns: Array
    whitening: Array
    gram: Array

    @property
    def gram_root(self) -> Array:
        """The symmetric root of `gram`, which takes the curves' weights out of the whitening."""
        values, vectors = np.linalg.eigh(self.gram)
        return vectors * np.sqrt(values) @ vectors.T

    def covariates(self, x: list[Array]) -> Array:
        """Pick and whiten its covariates from those of all parts."""
        return x[self.part][:, self.columns] @ self.whitening

    def placements(self, design: Design) -> list[Placement]:
        """List its blocks."""
        return [each for each in design.placements_of(self.part) if each.x_start in self.columns]


@attrs.frozen(eq=False)
class Loading:
    """Each curve's level of a source, from 0 to ``count - 1``, and its n x q covariates."""

    codes: Array
    count: int
    z: Array

    def sums(self, values: Array) -> Array:
        """Add up the curves of each level."""
        return sum_by(self.codes, values, self.count)


@attrs.frozen(eq=False)
class Study:
    """The design across curves. Each curve's row is multiplied by the root of its mean weight.

    Attributes
    ----------
    sources : list of RandomSource
        Those that curves share.
    per_curve : RandomSource or None
        A random intercept with a level for each curve, which stands for the smooth part of the residual.
    loadings : list of Loading
        One for each of `sources`, and last one for the residual curves.
    fixed : ndarray, shape (n, p)
        Orthonormal columns that span the fixed covariates.
    """

    sources: list[RandomSource]
    per_curve: RandomSource | None
    loadings: list[Loading]
    fixed: Array
    weights: Array

    @classmethod
    def of(cls, fit: Fitted) -> Self:
        """Read the covariates, and refuse what moments cannot tell apart."""
        design, n, used = fit.design, len(fit.frame), _fixed_columns(fit)
        pieces, weights = [], []
        for batch in fit.frame.batches(cells_per_curve(design, fit.frame)):
            rows, own = training_rows(design, batch), point_weights(fit, batch)
            pieces.append([rows.x[0][:, used], *rows.x[1:], *rows.codes])
            weights.append(own.sum(axis=1) / np.count_nonzero(own, axis=1).clip(1))
        joined = [np.concatenate(each) for each in zip(*pieces, strict=True)]
        x, levels, w = joined[: len(design.parts)], joined[len(design.parts) :], np.concatenate(weights)
        root, sources, loadings, per_curve = np.sqrt(w)[:, None], [], [], None
        for name, placements in _sets(design).items():
            part, columns = placements[0].part, np.r_[tuple(each.x_columns for each in placements)]
            z = x[part][:, columns]
            whitening = _orthonormalising(root * z) * np.sqrt(n)
            source = RandomSource(name, part, columns, whitening, whitening.T @ z.T @ z @ whitening / n)
            distinct, codes = np.unique(levels[part], return_inverse=True)
            if len(distinct) == n and per_curve is None and (z == 1).all() and np.allclose(w, w[0]):
                per_curve = source
            elif len(distinct) == n or not whitening.size:
                raise inseparable(name)
            else:
                sources.append(source)
                loadings.append(Loading(codes, len(distinct), root * z @ whitening))
        loadings.append(Loading(np.arange(n), n, np.ones((n, 1))))
        return cls(sources, per_curve, loadings, root * x[0] @ _orthonormalising(root * x[0]), w)


def inseparable(name: str) -> ModelError:
    """Give the error for a source whose variation the design does not reveal."""
    return ModelError(
        f"The variation of {name} cannot be told from that of the other terms and the residual curves. "
        "It needs more levels with several curves each. Simplify the formula."
    )


def point_weights(fit: Fitted, batch: Frame) -> Array:
    """Give the n x W weights that the user gave, with zero where there is no point."""
    return np.where(batch.observed, observation_weights(fit.training.weights, batch), 0)


def _sets(design: Design) -> dict[str, tuple[Placement, ...]]:
    """Name each set of correlated random blocks: by its term, unless the term has several."""
    sets = list(dict.fromkeys(design.correlated_with(each) for each in design.placements if each.random))
    for placement in design.placements:
        if placement.random and placement.per_point:
            raise ModelError(
                f"{placement.term} holds the random slope of a curve, whose variation along t is not estimated. "
                "Use random_covariance, or a covariate with one value for each curve."
            )
    terms = [each[0].term for each in sets]
    return {each[0].term if terms.count(each[0].term) == 1 else each[0].name: each for each in sets}


def _fixed_columns(fit: Fitted) -> Array:
    """List the fixed covariates, less those that change along t and those that are smoothed away."""
    design, factorisation, first = fit.design, fit.solution.factorisation, np.zeros(1, np.intp)
    columns: list[int] = []
    if design.parts[0].width:
        variances = np.diag(factorisation.inverse_blocks(0, first, 0, first)[0])
        for placement, span in zip(design.placements, design.penalty_spans(), strict=True):
            if not (placement.random or placement.per_point):
                penalty = np.tensordot(factorisation.smoothing[span], placement.weights, 1)
                edf = 1 - penalty * variances[placement.coefficients].reshape(penalty.shape)
                columns += list(placement.x_start + np.flatnonzero(edf.max(axis=1) > _LEAST_EDF))
    return np.array(columns, np.intp)


def _orthonormalising(x: Array) -> Array:
    """Give T such that xT has orthonormal columns with the span of x."""
    sizes = np.linalg.norm(x, axis=0)
    sizes[sizes == 0] = 1
    values, vectors = np.linalg.eigh((x / sizes).T @ (x / sizes))
    kept = values > _COLLINEAR
    return vectors[:, kept] / np.sqrt(values[kept]) / sizes[:, None]
