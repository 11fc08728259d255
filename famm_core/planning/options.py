"""The options of a fit, checked."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, Self

import attrs
import pandas as pd

from famm_core.data.fingerprints import refuse_unordered
from famm_core.design.chosen_sizes import ChosenSizes
from famm_core.errors import DataError, ModelError, suggest
from famm_core.registry import Registry, default_registry

_CHOICES = {
    "method": ("REML", "ML", "GCV", "robust"),
    "cov": ("bayes", "cr2", "cluster", "cl2", "corrected"),
    "covariate_basis": ("default", "auto"),
}
_OTHER_SPELLINGS = {
    "GCV.Cp": "GCV",
    "fREML": "REML",
    "reml": "REML",
    "ml": "ML",
    "gcv": "GCV",
    "CL2": "cl2",
    "CR2": "cr2",
}


def _respell(choice: Any) -> Any:
    return _OTHER_SPELLINGS.get(choice, choice) if isinstance(choice, str) else choice


def is_auto(basis: Any) -> bool:
    """Tell whether an option for a basis leaves its size to the data."""
    size = basis.get("k") if isinstance(basis, Mapping) else basis
    return isinstance(size, str) and size == "auto"


def without_auto(basis: Any) -> Any:
    """Give an option for a basis with a size of "auto" left out."""
    if not is_auto(basis):
        return basis
    return {**basis, "k": None} if isinstance(basis, Mapping) else None


def _or_default(registry: Registry | None) -> Registry:
    return registry or default_registry()


@attrs.frozen(eq=False, repr=False, kw_only=True)
class Options:
    """The keywords of `fit`, which documents them, and the `sizes` by term that stand for "auto" once chosen."""

    response: str | None = None
    grid: Any = None
    t_basis: Any = None
    intercept_basis: Any = None
    covariate_basis: str = "default"
    family: Any = "gaussian"
    weights: Any = None
    offset: Any = None
    method: str = attrs.field(default="REML", converter=_respell)
    solver: Any = "auto"
    cov: str = attrs.field(default="bayes", converter=_respell)
    cluster: Any = None
    rho: float | str | None = None
    noise: Any = None
    sp: Any = None
    start: Any = None
    select: bool = False
    max_iterations: int = 200
    memory_limit: float | None = None
    progress: bool | None = None
    registry: Registry = attrs.field(default=None, converter=_or_default)
    sizes: Mapping[str, ChosenSizes] | None = None

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        """Read keywords, refusing unknown ones."""
        known = [name for name in attrs.fields_dict(cls) if name != "sizes"]
        for name in keywords:
            if name not in known:
                raise ModelError(f"There is no option {name!r}. {suggest(name, known)}")
        return cls(**keywords)

    @property
    def criterion(self) -> str:
        """What the optimiser minimises. Robust smoothing starts from a fit by REML."""
        return "REML" if self.method == "robust" else self.method

    @property
    def chooses_sizes(self) -> bool:
        """Whether the data decide the size of some basis."""
        return any(map(is_auto, (self.t_basis, self.intercept_basis, self.covariate_basis)))

    @property
    def for_population(self) -> bool:
        """Whether the fixed effects are those of a population, of which the groups are a sample."""
        return self.cov == "cr2" or self.method == "robust"

    def aligned_with(self, data: Any) -> Self:
        """Put labelled weights, offsets and clusters in the order of a DataFrame's rows."""
        changes = {}
        for name in ("weights", "offset", "cluster"):
            refuse_unordered(given := getattr(self, name), f"{name}=")
            labelled = isinstance(given, pd.Series | pd.DataFrame) and isinstance(data, pd.DataFrame)
            if labelled and len(given) == len(data) and not given.index.equals(data.index):
                if not (
                    given.index.is_unique and data.index.is_unique and data.index.isin(given.index).all()
                ):
                    raise DataError(
                        f"{name} and the data have different row labels. Align them, or pass an array."
                    )
                changes[name] = given.loc[data.index]
        return attrs.evolve(self, **changes)

    def __attrs_post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            given = getattr(self, name)
            if not isinstance(given, str) or given not in choices:
                raise ModelError(f"{name}={given!r:.60} is unknown. {suggest(given, choices)}")
        if self.cluster is not None and self.cov not in ("cluster", "cl2") and not self.for_population:
            raise ModelError(
                'cluster= has no effect by itself. Use autofit, or pass cov="cr2" or cov="cluster" with it.'
            )
        valid_rho = isinstance(self.rho, Real) and -1 < float(self.rho) < 1
        if not (valid_rho or self.rho is None or (isinstance(self.rho, str) and self.rho == "estimate")):
            raise ModelError(
                f'rho={self.rho!r:.60} is invalid. Give a number between -1 and 1, or "estimate".'
            )
        if not isinstance(self.max_iterations, Integral) or self.max_iterations < 0:
            raise ModelError(f"max_iterations={self.max_iterations!r:.60} is invalid. Give a whole number.")
        if self.memory_limit is not None and not (
            isinstance(self.memory_limit, Real) and self.memory_limit > 0
        ):
            raise ModelError(f"memory_limit={self.memory_limit!r:.60} is invalid. Give a number of bytes.")
