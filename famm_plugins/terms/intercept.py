"""The intercept, and the wrapper that makes any term constant over t."""

from collections.abc import Sequence

import attrs
import numpy as np

from famm_core import ModelError, Term
from famm_core.extend import Array, Block, Context, CurveMargin, Frame


@attrs.frozen
class Ones(CurveMargin):
    """The same row for every curve."""

    def rows(self, data: Frame) -> Array:
        """Give a column of ones."""
        return np.ones((len(data), 1))


@attrs.frozen
class Intercept:
    """The functional intercept α(t), on the fit's ``intercept_basis``."""

    label = "Intercept"
    variables = ()

    def bind(self, data: Frame, context: Context) -> Sequence[Block]:
        """Give the one block."""
        return [Block(Ones(), context.t_margin(context.intercept_basis, k=20), context.penalty())]


@attrs.frozen
class Constant:
    """``c(term)``: the same term, constant over t.

    Parameters
    ----------
    term : Term
        Any term.
    """

    takes_terms = True

    term: Term

    def __attrs_post_init__(self) -> None:
        if not isinstance(self.term, Term):
            raise ModelError(f"c() takes a term, not {self.term!r:.40}.")

    @property
    def label(self) -> str:
        """The term's label inside ``c()``."""
        return f"c({self.term.label if self.variables else 1})"

    @property
    def variables(self) -> Sequence[str]:
        """The term's variables."""
        return self.term.variables

    def bind(self, data: Frame, context: Context) -> Sequence[Block]:
        """Give the term's blocks, without a t margin."""
        return self.term.bind(data, attrs.evolve(context, constant=True))
