"""Which curves belong together, and what each curve contributes to the estimating equations."""

import functools
from collections import ChainMap
from collections.abc import Callable
from typing import Any, Self

import attrs
import numpy as np
from scipy import sparse

from famm_core.arrays import Array, Matrix
from famm_core.data.fingerprints import refuse_by_position
from famm_core.data.frame import Frame, row_numbers, table_of
from famm_core.data.table import Table
from famm_core.design.rows import Rows, cells_per_curve
from famm_core.errors import DataError, ModelError, ModelWarning, listing, warn
from famm_core.fitting.kernels import ProductTables
from famm_core.fitting.whitening import Whitened
from famm_core.protocols.solver import Factorisation
from famm_core.protocols.sums import Sums
from famm_core.results.fitted import Fitted
from famm_core.results.working import whitened_residuals

_FEW_CLUSTERS = 20
_FEW_INFORMATIVE = 8
_POINTS_PER_FUNCTION = 10  # With more, the root of a curve's ψ'Wψ is quicker than the QR of its ψ.
_LEVELS_AT_ONCE = 2048


@attrs.frozen(eq=False)
class Clusters:
    """Each training curve's cluster, numbered from 0 to ``count - 1``, and the grouping's name."""

    codes: Array
    count: int
    name: str

    @classmethod
    def of(cls, frame: Frame, given: Any, option: str) -> Self:
        """Read `option` for errors that need many clusters, with a warning if there are few."""
        clusters = cls.read(frame, given, option)
        if clusters.count < _FEW_CLUSTERS:
            warn(
                f"Clustering by {clusters.name} gives only {clusters.count} clusters, so the errors are uncertain "
                'and the bands tend to be too narrow. Use autofit, or cov="cr2", which allow for that.',
                ModelWarning,
            )
        return clusters

    @classmethod
    def read(cls, frame: Frame, given: Any, option: str) -> Self:
        """Read `option`: a variable's name, a label for each row of the data, or None for single curves."""
        if given is None:
            name, labels = "curve", np.arange(len(frame))
        elif isinstance(given, str):
            name, labels = given, frame.factor(given).codes
        else:
            name, table = f"the labels in {option}=", table_of(frame)
            if not hasattr(given, "__len__") or len(given) != table.size:
                raise DataError(
                    f"{option}= needs a variable's name, or one label for each of {table.size} rows."
                )
            refuse_by_position(f"{option}=", table.entries)
            entries = ChainMap({f"<{option}>": given}, table.entries)  # type: ignore[arg-type]
            labels = Table(entries, size=table.size).factor(f"<{option}>").codes[row_numbers(frame)]
        if (labels < 0).any():
            raise DataError(
                f"{option}= has no label for {(labels < 0).sum()} curves "
                f"(rows {listing(row_numbers(frame)[labels < 0])}). Label them, or leave them out."
            )
        distinct, codes = np.unique(labels, return_inverse=True)
        if len(distinct) < 2:
            raise DataError(
                f"Clustering by {name} gives one cluster, and these errors need two or more. "
                "Use a finer grouping, or model the residuals with rho=."
            )
        return cls(codes, len(distinct), name)

    def members(self) -> list[Array]:
        """List the curves of each cluster."""
        return np.split(np.argsort(self.codes, kind="stable"), np.cumsum(np.bincount(self.codes))[:-1])


@attrs.frozen(eq=False)
class Contributions:
    """Each curve's share of the fit's last least-squares problem, free of its number of points.

    Attributes
    ----------
    rows : Rows
        Its `psi` holds square roots R, with ``weights[i] * R'R = ψ_i'W_iψ_i``; none unless asked for.
    weights : ndarray, shape (n,)
    scores : ndarray, shape (n, L)
        ψ_i'W_i r_i, where W includes the inverse of the noise's correlation.
    """

    rows: Rows
    weights: Array
    scores: Array

    @classmethod
    def of(cls, fit: Fitted, *, roots: bool) -> Self:
        """Make one pass over the data."""
        design, frame = fit.design, fit.frame
        if not design.parts[0].width:
            raise ModelError(
                "Robust errors concern the fixed effects, and there are none. Keep the intercept."
            )
        own = not (fit.solution.family.linear and fit.training.complete.all())
        own_psi = own and (roots or fit.solution.noise.correlation is not None)
        cells = cells_per_curve(design, frame, own_psi=own_psi)
        tables = ProductTables(int(np.count_nonzero(~fit.training.complete)))
        work = functools.partial(_of_batch, whitened_residuals(fit), roots, tables)
        xs, codes, psis, weights, scores = zip(*frame.map(work, cells), strict=True)
        if all(len(psi) == 1 and np.array_equal(psi, psis[0]) for psi in psis):
            psi = psis[0]
        else:
            pairs = zip(psis, weights, strict=True)
            psi = np.concatenate([np.broadcast_to(psi, (len(w), *psi.shape[1:])) for psi, w in pairs])
        x, levels = ([np.concatenate(part) for part in zip(*each, strict=True)] for each in (xs, codes))
        return cls(Rows(design, x, levels, psi), np.concatenate(weights), np.concatenate(scores))

    def warn_of_rare_terms(self, clusters: Clusters) -> None:
        """Warn of each covariate that varies in so few clusters that their residuals cannot show its error."""
        for placement in self.rows.design.placements_of(0):
            x = self.rows.x[0][:, placement.x_columns]
            if x.shape[1] == 1 and np.ptp(x) > 0:
                shares = np.bincount(clusters.codes, (x[:, 0] - x.mean()) ** 2)
                effective = shares.sum() ** 2 / (shares @ shares)
                if effective < min(_FEW_INFORMATIVE, clusters.count / 5):
                    warn(
                        f"{placement.name} rests on about {effective:.0f} of the clusters, so its robust error is too "
                        'small. Merge rare levels, or use cov="bayes" with rho=.'
                    )

    def by_cluster(self, clusters: Clusters) -> Matrix:
        """Give the sparse G x p matrix whose rows are u_c = Φ_c'W_c r_c."""
        rows, blocks = self.rows, []
        for part, x, codes in zip(rows.design.parts, rows.x, rows.codes, strict=True):
            sums = Sums.of(
                clusters.codes * part.levels + codes, x[:, part.x_index] * self.scores[:, part.t_index]
            )
            cluster, level = np.divmod(sums.keys, part.levels)
            columns = level[:, None] * part.width + np.arange(part.width)
            entries = sums.values.ravel(), (np.repeat(cluster, part.width), columns.ravel())
            blocks.append(sparse.csr_array(entries, shape=(clusters.count, part.size)))
        return sparse.csr_array(sparse.hstack(blocks, format="csr"))


def fixed_influences(factorisation: Factorisation, scores: Matrix) -> Array:
    """Give the fixed effects' rows of H⁻¹u_c, as a row for each row u_c of the sparse `scores`."""
    parts = factorisation.system.parts
    influences = np.zeros((scores.shape[0], parts[0].width))
    for a, part in enumerate(parts):
        by_level = scores[:, part.span].tobsr((1, part.width))
        owners = np.repeat(np.arange(len(influences)), np.diff(by_level.indptr))
        for start in range(0, len(owners), _LEVELS_AT_ONCE):
            span = slice(start, start + _LEVELS_AT_ONCE)
            shares = factorisation.reduced(a, by_level.indices[span], by_level.data[span, 0])
            sums = Sums.of(owners[span], shares)
            influences[sums.keys] += factorisation.from_reduced(sums.values)
    return influences


def _of_batch(
    whiten: Callable[[Frame], Whitened], roots: bool, tables: ProductTables, batch: Frame
) -> tuple[list[Array], list[Array], Array, Array, Array]:
    curves = whiten(batch)
    rows = curves.plain_rows
    root = _roots(curves, tables) if roots else np.zeros((1, 0, rows.design.t_size))
    return rows.x, rows.codes, root, np.array(curves.weighting.curve_weights), curves.on_psi()


def _roots(curves: Whitened, tables: ProductTables) -> Array:
    """Give square R with R'R = ψ'Wψ, without the curves' weights."""
    weighting, (count, points, size) = curves.weighting, curves.plain_rows.psi.shape
    if count == 1 < len(weighting.point_weights) and points > _POINTS_PER_FUNCTION * size:
        kernels = curves.kernels(tables) / weighting.curve_weights[:, None, None]
        lengths = np.sqrt(np.einsum("ijj->ij", kernels).clip(0))[:, None]
        lengths[lengths == 0] = 1
        values, vectors = np.linalg.eigh(kernels / lengths / lengths.transpose(0, 2, 1))
        return np.sqrt(values.clip(0))[..., None] * vectors.transpose(0, 2, 1) * lengths
    roots = np.asarray(np.linalg.qr(curves.psi, mode="r"))
    return np.pad(roots, ((0, 0), (0, size - roots.shape[1]), (0, 0)))
