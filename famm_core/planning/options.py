"""The options of a fit, checked."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any, Self

import attrs
import pandas as pd

from famm_core.errors import DataError, ModelError, suggest
from famm_core.registry import Registry, default_registry

_CHOICES = {"method": ("REML", "GCV"), "cov": ("bayes", "cluster", "cl2", "corrected")}
_OTHER_SPELLINGS = {"GCV.Cp": "GCV", "fREML": "REML", "reml": "REML", "gcv": "GCV", "CL2": "cl2"}


def _respell(choice: Any) -> Any:
    return _OTHER_SPELLINGS.get(choice, choice) if isinstance(choice, str) else choice


def _or_default(registry: Registry | None) -> Registry:
    return registry or default_registry()


@attrs.frozen(eq=False, kw_only=True)
class Options:
    """The keywords of `fit`, which documents them."""

    response: str | None = None
    grid: Any = None
    t_basis: Any = None
    intercept_basis: Any = None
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

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> Self:
        """Read keywords, refusing unknown ones."""
        known = attrs.fields_dict(cls)
        for name in keywords:
            if name not in known:
                raise ModelError(f"There is no option {name!r}. {suggest(name, known)}")
        return cls(**keywords)

    def aligned_with(self, data: Any) -> Self:
        """Put labelled weights, offsets and clusters in the order of a DataFrame's rows."""
        changes = {}
        for name in ("weights", "offset", "cluster") if isinstance(data, pd.DataFrame) else ():
            given = getattr(self, name)
            labelled = isinstance(given, pd.Series | pd.DataFrame) and len(given) == len(data)
            if labelled and not given.index.equals(data.index):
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
        if self.cluster is not None and self.cov not in ("cluster", "cl2"):
            raise ModelError('cluster= has no effect by itself. Pass cov="cluster" or cov="cl2" with it.')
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
