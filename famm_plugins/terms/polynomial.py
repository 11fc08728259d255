"""``poly``: a curve δ_k(t) for each power of a number."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import attrs
import numpy as np

from famm_core import DataError, ModelError
from famm_core.extend import Array, Block, Context, CurveMargin, Frame, TensorTerm
from famm_plugins.terms.arguments import flag, variable_name

_MOST_DEGREE = 20


@attrs.frozen(eq=False)
class Power(CurveMargin):
    """One polynomial of the recurrence ``scales[k] p_(k+1) = (x − shifts[k]) p_k − overlaps[k] p_(k−1)``."""

    name: str
    first: float  # the constant p_0
    shifts: Array
    overlaps: Array
    scales: Array
    orthogonal: bool

    def rows(self, data: Frame) -> Array:
        """Give the one column."""
        x = data.numbers(self.name)
        before, current = np.zeros(len(x)), np.full(len(x), self.first)
        for shift, overlap, scale in zip(self.shifts, self.overlaps, self.scales, strict=True):
            before, current = current, ((x - shift) * current - overlap * before) / scale
        return current[:, None]

    def is_centred(self) -> bool:
        """Tell whether the polynomial is orthogonal to the constant."""
        return self.orthogonal


def _as_degree(degree: Any) -> int:
    if isinstance(degree, bool) or not isinstance(degree, Real) or degree not in range(1, _MOST_DEGREE + 1):
        raise ModelError(
            f"The degree is {degree!r:.40}. Give one variable and a whole number from 1 to {_MOST_DEGREE}."
        )
    return int(float(degree))


@attrs.frozen(eq=False)
class Polynomial(TensorTerm):
    """``poly(z, 2)``: Σ p_k(z) δ_k(t), with R's polynomials p_k, which are orthonormal over the curves.

    Parameters
    ----------
    x : str
        A scalar covariate.
    degree : int, optional
        The highest power.
    raw : bool, optional
        Use the plain powers instead.
    by, t_basis, penalty
        As for every `famm_core.extend.TensorTerm`.
    """

    name = "poly"

    x: str = attrs.field(converter=variable_name)
    degree: int = attrs.field(default=1, converter=_as_degree)
    raw: bool = attrs.field(default=False, kw_only=True, converter=flag)

    @property
    def covariates(self) -> Sequence[str]:
        """The covariate."""
        return (self.x,)

    def blocks(self, data: Frame, context: Context) -> Sequence[Block]:
        """Give a block for each degree."""
        x = data.numbers(self.x)[data.counts > 0]
        if (distinct := len(np.unique(x))) <= self.degree:
            raise DataError(f"{self.x} has {distinct} distinct values. Give a degree below that.")
        plain = np.zeros(self.degree), np.zeros(self.degree), np.ones(self.degree)
        first, steps = (1.0, plain) if self.raw else (len(x) ** -0.5, _orthonormal_steps(x, self.degree))
        return [
            self.block(
                Power(self.x, first, steps[0][:k], steps[1][:k], steps[2][:k], not self.raw),
                context,
                tags={"degree": str(k)},
            )
            for k in range(1, self.degree + 1)
        ]


def _orthonormal_steps(x: Array, degree: int) -> tuple[Array, Array, Array]:
    """Find the shifts, overlaps and scales of `Power`, by Stieltjes's procedure."""
    shifts, scales = np.zeros(degree), np.zeros(degree + 1)
    before, current = np.zeros(len(x)), np.full(len(x), len(x) ** -0.5)
    for k in range(degree):
        shifts[k] = x.mean() + (x - x.mean()) @ current**2
        following = (x - shifts[k]) * current - scales[k] * before
        scales[k + 1] = np.linalg.norm(following)
        before, current = current, following / scales[k + 1]
    return shifts, scales[:-1], scales[1:]
