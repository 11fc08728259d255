"""lme4's random effects: ``(1 | g)``, ``(x | g)`` and ``(x || g)``."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from famm_core import ModelError, Term
from famm_core.extend import (
    Array,
    Block,
    Context,
    CurveMargin,
    Frame,
    GroupMargin,
    listing,
    row_tensor,
    sum_by,
)
from famm_plugins.terms.arguments import flag, variable_name, variable_names
from famm_plugins.terms.intercept import Constant, Intercept
from famm_plugins.terms.linear import Linear
from famm_plugins.terms.polynomial import Polynomial
from famm_plugins.terms.random import as_operand, require_groups

_MOST_CORRELATED = 8  # The time of a step grows as the fourth power of their number.
_UNIDENTIFIED = 1e-10


def _products(slopes: Any) -> tuple[tuple[str, ...], ...]:
    slopes = [slopes] if isinstance(slopes, str) else slopes
    return tuple(variable_names([each] if isinstance(each, str) else each) for each in slopes)


@attrs.frozen(eq=False)
class Bar:
    """``(x | g)``: a random intercept and random slopes for each level, which are never centred.

    Parameters
    ----------
    group : str
        The grouping factor; ``"a:b"`` for the combinations of two.
    slopes : list, optional
        Numbers, factors or concurrent curves; a tuple of names stands for their product.
    intercept : bool, optional
        Without one, the first factor has a column for each of its levels.
    correlated : bool, optional
        Whether the columns are correlated, as under ``|``, or independent, as under ``||``.
    t_basis : Basis or mapping, optional
        The t margin, if not the model's.
    terms : mapping, optional
        For a slope that is no variable, such as ``"poly(x, 2)"``, the term that gives its columns.
    """

    name = "re"

    group: str = attrs.field(converter=variable_name)
    slopes: tuple[tuple[str, ...], ...] = attrs.field(default=(), converter=_products)
    intercept: bool = attrs.field(default=True, kw_only=True, converter=flag)
    correlated: bool = attrs.field(default=True, kw_only=True, converter=flag)
    t_basis: Any = attrs.field(default=None, kw_only=True)
    terms: Mapping[str, Term] = attrs.field(factory=dict, kw_only=True)

    @property
    def variables(self) -> Sequence[str]:
        """The group, and the slopes' covariates."""
        return tuple(
            dict.fromkeys([self.group, *(name for each in self._slopes() for name in each.variables)])
        )

    @property
    def label(self) -> str:
        """The term as lme4 spells it."""
        columns = ["0"] * (not self.intercept) + [":".join(map(as_operand, each)) for each in self.slopes]
        return f"({' + '.join(columns) or 1} {'|' if self.correlated else '||'} {self.group})"

    def bind(self, data: Frame, context: Context) -> Sequence[Block]:
        """Give a block for each column."""
        require_groups(data, self.group)
        self._refuse_repeats(context)
        levels, columns = data.factor(self.group).used_levels(), self._columns(data, context)
        if self.correlated and len(columns) > _MOST_CORRELATED:
            raise ModelError(
                f"It has {len(columns)} correlated columns; the limit is {_MOST_CORRELATED}. Write || for "
                f"independent ones, or give a factor f one variance, as in (1 | {self.group}/f)."
            )
        if not any(data.kind(name) == "curves" for name in self.variables):
            self._require_identified(data, data.positions(self.group, levels), columns)
        t_basis = context.t_margin(self.t_basis)
        return [
            Block(
                GroupMargin(self.group, levels, columns=margin),
                t_basis,
                context.penalty(),
                tags={"effect": name} if len(columns) > 1 else {},
                correlation_set="" if self.correlated else name,
            )
            for name, margin in columns.items()
        ]

    def _columns(self, data: Frame, context: Context) -> dict[str, Any]:
        """Code the columns as the same terms would be in a formula of their own. The intercept's is None."""
        slopes = self._slopes()
        terms: list[Term] = [*[Intercept()] * self.intercept, *slopes]
        if not terms:
            raise ModelError("It has neither an intercept nor a slope. Give it one.")
        columns: dict[str, Any] = {"Intercept": None} if self.intercept else {}
        for product, slope in zip(self.slopes, slopes, strict=True):
            if not isinstance(slope, Linear | Polynomial) or slope.by is not None:
                raise ModelError(
                    f"{product[0]} cannot be a slope. Give variables, their products or poly(); for a smooth "
                    f'of z in each level, write s(z, {self.group}, bs="fs").'
                )
            for block in slope.blocks(data, attrs.evolve(context, terms=terms, constant=True)):
                name = _column_name(product[0], slope, block)
                columns[name + "_" * (name in columns)] = block.margin
        return columns

    def _slopes(self) -> list[Term]:
        return [self.terms.get(product[0]) or Linear(*product) for product in self.slopes]

    def _refuse_repeats(self, context: Context) -> None:
        def products(term: Bar) -> set[frozenset[str]]:
            return set(map(frozenset, [*term.slopes, *[()] * term.intercept]))

        constant = [term.term for term in context.terms if isinstance(term, Constant)]
        for other in constant if self in constant else context.terms:
            rival = isinstance(other, Bar) and other is not self and other.group == self.group
            if rival and (shared := products(self) & products(other)):  # type: ignore[arg-type]
                names = listing(sorted(":".join(sorted(each)) or "the intercept" for each in shared))
                raise ModelError(
                    f"{other.label} holds {names} too, so their variances cannot be told apart. Keep each column "
                    f"in one term; (0 + x | {self.group}) is a slope without the intercept."
                )

    def _require_identified(self, data: Frame, codes: Array, columns: dict[str, CurveMargin | None]) -> None:
        ones, levels = np.ones((len(data), 1)), codes.max() + 1
        x = np.hstack([ones if each is None else each.rows(data) for each in columns.values()])
        example = np.zeros(levels, np.intp)
        example[codes] = np.arange(len(codes))
        between = [
            name for name, own in zip(columns, x.T, strict=True) if np.array_equal(own[example][codes], own)
        ]
        if self.intercept and len(between) > 1:
            raise ModelError(
                f"{listing(between[1:])} never varies within a level of {self.group}, so no level has a slope of "
                f"its own. Write (1 | {self.group}), and keep the covariate as a fixed effect."
            )
        if self.correlated and not _identify_covariance(x, codes):
            raise ModelError(
                f"Its columns repeat each other, or never occur together within a level of {self.group}, so their "
                "covariance cannot be estimated. Remove a slope, or write || for independent ones."
            )


def _column_name(text: str, slope: Linear | Polynomial, block: Block) -> str:
    if isinstance(slope, Polynomial):
        return text + block.tags["degree"]
    return ":".join(f"{each}={block.tags[each]}" if each in block.tags else each for each in slope.names)


def _identify_covariance(x: Array, codes: Array) -> bool:
    """Tell whether X_m Σ X_m' = 0 for every level m leaves only Σ = 0."""
    size = x.shape[1]
    orthonormal, root = np.linalg.qr(x / (np.linalg.norm(x, axis=0) + 1e-300))
    if len(root) < size or np.abs(np.diag(root)).min() ** 2 < _UNIDENTIFIED**1.5:
        return False
    grams = sum_by(codes, row_tensor(orthonormal, orthonormal), codes.max() + 1)
    # Σ_m G_m ⊗ G_m, which is the matrix of the quadratic form Σ_m ‖X_m Σ X_m'‖², among the symmetric Σ.
    form = (grams.T @ grams).reshape((size,) * 4).transpose(0, 2, 1, 3)
    upper = np.triu_indices(size)
    values = np.linalg.eigvalsh((form + form.transpose(1, 0, 2, 3))[upper][:, upper[0], upper[1]])
    return bool(values[0] > _UNIDENTIFIED * values[-1])
