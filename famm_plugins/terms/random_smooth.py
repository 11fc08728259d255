"""``s(z, id, bs="fs")``: a smooth of z for each level of a factor, as a random effect."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from scipy import linalg

from famm_core import ModelError
from famm_core.extend import Array, Block, Context, CurveMargin, Frame, GroupMargin, TensorTerm
from famm_plugins.terms.arguments import variable_names
from famm_plugins.terms.random import require_groups
from famm_plugins.terms.splines import Splines, bind_splines

_SLIGHT_RIDGE = 1e-10  # for functions that no row of the data reaches


@attrs.frozen(eq=False)
class OrthonormalSplines(CurveMargin):
    """Combinations of `splines` that are orthonormal over the data, each with its own `roughness`."""

    splines: Splines
    transform: Array
    roughness: Array

    def penalties(self) -> Sequence[Array]:
        """Give the roughness matrix."""
        return [np.diag(self.roughness)]

    def axes(self) -> Mapping[str, Array]:
        """Give even points over the covariates' ranges."""
        return self.splines.axes()

    def basis_at(self, coordinates: Mapping[str, Array]) -> Array:
        """Evaluate the combinations."""
        return self.splines.basis_at(coordinates) @ self.transform

    def rows(self, data: Frame) -> Array:
        """Evaluate them at each curve's covariates."""
        return self.splines.rows(data) @ self.transform


@attrs.frozen
class RandomSmoothPenalty:
    """A λ for the roughness in z, one for each function without any, and one for the roughness in t."""

    def weights(self, eigenvalues: Sequence[Array]) -> Sequence[Array]:
        """Weigh the coefficients of one level."""
        _, in_z, in_t = eigenvalues
        units = np.eye(in_z.size)[in_z.ravel() == 0]
        return [in_z, *(unit.reshape(in_z.shape) for unit in units), in_t]


@attrs.frozen(eq=False, init=False)
class RandomSmooth(TensorTerm):
    """``s(z, id, bs="fs")``: f_id(z, t), with smoothing parameters that all levels share. It is not centred.

    Parameters
    ----------
    *names : str
        One or more scalar covariates, and the grouping: the one factor among them, or else the last.
    xt : str or mapping, optional
        The basis in z, as its name or as ``list(bs="cr")``; a thin-plate regression spline by default.
    k, m : optional
        Its size and orders, as for `Smooth`.
    **more
        ``by`` and ``t_basis``; any other keyword goes to the basis.
    """

    name = "s"

    names: tuple[str, ...] = attrs.field(converter=variable_names)
    options: dict[str, Any]

    def __init__(self, *names: str, xt: Any = None, k: Any = None, m: Any = None, **more: Any) -> None:
        shared = {key: more.pop(key) for key in ("by", "t_basis") if key in more}
        if len(names) < 2:
            raise ModelError('bs="fs" needs a covariate and a grouping factor, as in s(z, id, bs="fs").')
        options = {"k": k, "m": m, **(xt if isinstance(xt, Mapping) else {"bs": xt}), **more}
        self.__attrs_init__(names, options, **shared)  # type: ignore[attr-defined]

    @property
    def covariates(self) -> Sequence[str]:
        """The covariates and the grouping."""
        return self.names

    def blocks(self, data: Frame, context: Context) -> Sequence[Block]:
        """Give the one block."""
        group = next((name for name in self.names if data.kind(name) == "factor"), self.names[-1])
        names = [name for name in self.names if name != group]
        require_groups(data, group)
        levels, t_basis = data.factor(group).used_levels(), context.t_margin(self.t_basis)
        values = np.column_stack([data.numbers(name) for name in names])
        if len(np.unique(np.column_stack([data.positions(group, levels), values]), axis=0)) == len(levels):
            raise ModelError(
                f"{', '.join(names)} never varies within a level of {group}, so no level has a smooth of its own. "
                f"Write s({', '.join(names)}) + (1 | {group})."
            )
        size = 10 * 3 ** (len(names) - 1) if context.constant else 8 if len(names) == 1 else 5 ** len(names)
        splines = bind_splines(
            data, [(names, context.basis(self.options, bs="tp", k=size))], t_basis, centre=False
        )
        assert isinstance(splines, Splines)
        if splines.local_weights() is not None:
            raise ModelError("The levels' smooths share one roughness penalty. Give xt= a basis with one.")
        margin = GroupMargin(group, levels, columns=_orthonormal(splines, splines.rows(data), values))
        return [Block(margin, t_basis, RandomSmoothPenalty())]


def _orthonormal(splines: Splines, rows: Array, values: Array) -> OrthonormalSplines:
    """Separate the rough functions from the others, which become the constant, the centred line and so on."""
    roughness = np.diag(splines.penalties()[0])
    free, gram = roughness == 0, rows.T @ rows / len(rows)
    gram += np.diag(_SLIGHT_RIDGE * np.diag(gram).clip(np.diag(gram).mean() * _SLIGHT_RIDGE))
    smooth = np.eye(len(free))[:, free] @ np.linalg.inv(np.linalg.cholesky(gram[np.ix_(free, free)]).T)
    centred = values - values.mean(axis=0)
    powers = np.hstack([np.ones((len(rows), 1)), centred, centred**2])
    smooth = smooth @ np.linalg.qr((rows @ smooth).T @ powers, mode="complete")[0]
    rough = np.eye(len(free))[:, ~free] - smooth @ (smooth.T @ gram[:, ~free])
    rough = rough / np.sqrt(roughness[~free])
    squares, directions = linalg.eigh(rough.T @ gram @ rough) if rough.size else (np.ones(0), np.ones((0, 0)))
    squares = squares.clip(1e-15 * squares.max(initial=0))
    transform = np.hstack([rough @ directions / np.sqrt(squares), smooth])
    return OrthonormalSplines(splines, transform, np.r_[1 / squares, np.zeros(free.sum())])
