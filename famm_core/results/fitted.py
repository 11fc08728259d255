"""All that is known after a fit: the record behind the public `Model`."""

import re
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any, Protocol, TypeVar

import attrs

from famm_core.arrays import Array
from famm_core.data.curves import Curves
from famm_core.data.frame import Frame, table_of
from famm_core.data.given_values import GivenValues
from famm_core.data.table import Table
from famm_core.data.training import Training
from famm_core.design.design import Design, Placement
from famm_core.errors import ModelError, suggest
from famm_core.fitting.solution import Solution
from famm_core.planning.problem import Problem
from famm_core.protocols.solver import Factorisation
from famm_core.results.findings import Finding, Findings
from famm_core.results.origin import Origin
from famm_core.results.plan import Plan

if TYPE_CHECKING:
    from famm_core.results.satterthwaite import Satterthwaite

Found = TypeVar("Found")


class Covariance(Protocol):
    """The covariance V of the coefficients, which is never formed whole.

    It is for the levels in the data wherever a random effect is centred. A band or a test of fixed effects
    must take it through `with_level_variation`.
    """

    @property
    def description(self) -> str:
        """Its kind in words, for the summary."""

    @property
    def clusters(self) -> float | None:
        """How many clusters it was estimated from; None if it rests on the model."""

    @property
    def clustered_parts(self) -> tuple[int, ...]:
        """The random parts whose levels lie within the clusters of a sandwich of residuals."""

    @property
    def resampled_parts(self) -> tuple[int, ...]:
        """The random parts whose levels a bootstrap drew, so that it holds the variation between them."""

    @property
    def satterthwaite(self) -> "Satterthwaite | None":
        """The degrees of freedom of each effect, if it has any of its own."""

    @property
    def explanations(self) -> tuple[str, ...]:
        """What it rests on and why, for the summary."""

    def blocks(self, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        """Give V between pairs of levels of parts `a` and `b`, as in `Factorisation.inverse_blocks`."""

    def times(self, right: Array) -> Array:
        """Multiply a p x k matrix by V."""


@attrs.frozen(eq=False, repr=False)
class BayesianCovariance:
    """V = σ²H⁻¹; for a scalar response, with degrees of freedom."""

    factorisation: Factorisation
    scale: float
    satterthwaite: "Satterthwaite | None" = None
    description = "Bayesian"
    clusters = None
    explanations = ()
    clustered_parts = ()
    resampled_parts = ()

    def blocks(self, a: int, levels_a: Array, b: int, levels_b: Array) -> Array:
        """Give blocks of V."""
        return self.scale * self.factorisation.inverse_blocks(a, levels_a, b, levels_b)

    def times(self, right: Array) -> Array:
        """Multiply by V."""
        return self.scale * self.factorisation.solve(right)


@attrs.frozen(eq=False, repr=False)
class Fitted:
    """A fit.

    Attributes
    ----------
    grid : ndarray
        The t on which results are given by default.
    scales : dict
        The training means and standard deviations behind ``scale()``.
    offset : Pointwise or None
        The offset, which predictions add.
    data : Training or None
        The training data; None in a model that was saved without them.
    problem : Problem or None
        What a refit needs; None in a loaded model whose file does not hold it.
    findings : Findings
        Results of passes over the data.
    t_name : str
        What the user calls t.
    choices : tuple of str
        What was chosen from the data and why, in words.
    scalar : bool
        The response is one number for each row.
    """

    plan: Plan
    design: Design
    solution: Solution
    covariance: Covariance
    grid: Array
    scales: dict[str, tuple[Array, Array]]
    offset: GivenValues | None
    data: Training | None
    problem: Problem | None
    findings: Findings = attrs.Factory(Findings)
    t_name: str = "t"
    choices: tuple[str, ...] = ()
    scalar: bool = False
    origin: Origin = attrs.Factory(Origin)

    @property
    def training(self) -> Training:
        """The training data, or an error that says why there are none."""
        if self.data is None:
            raise ModelError(
                "This model was saved without its training data. Use predict(newdata), or refit it."
            )
        table_of(self.data.frame).warn_if_changed()
        return self.data

    @property
    def frame(self) -> Frame:
        """The training curves."""
        return self.training.frame

    @property
    def has_robust_errors(self) -> bool:
        """Whether the errors were estimated from whole curves or clusters, and so allow for dependence along t."""
        covariance = self.covariance
        if isinstance(covariance, BayesianCovariance):
            return False
        return covariance.clusters is not None or covariance.satterthwaite is not None

    def as_given(self, values: Curves) -> Any:
        """Give results in the form of the response: curves, or for a scalar one a number for each row."""
        return values.padded()[1][:, 0] if self.scalar else values

    def posed(self) -> Problem:
        """Give the problem for a refit, or an error that says why there is none."""
        if self.problem is None:
            cause = "without its training data" if self.data is None else "without all of its options"
            raise ModelError(
                f"This needs to refit the model, which was saved {cause}. Fit it again from its data."
            )
        return self.problem

    def remember(self, name: Finding, compute: Callable[["Fitted"], Found]) -> Found:
        """Give the field `name` of the findings, computing it the first time."""
        if getattr(self.findings, name) is None:
            setattr(self.findings, name, compute(self))
        return getattr(self.findings, name)

    def find_term(self, wanted: Any) -> str:
        """Give the label of the term that has this label, or that alone uses this variable."""
        design, key = self.design, _plain(str(wanted))
        names = Table({}).names_in
        tests: list[Callable[[str], bool]] = [
            lambda label: key == _plain(label),
            lambda label: key == _plain(design.aliases[label]),
            lambda label: not design.variables[label] and key.strip("()").casefold() in ("1", "intercept"),
            lambda label: any(wanted in (text, *names(text)) for text in design.variables[label]),
        ]
        for test in tests:
            found = [label for label in design.variables if test(label)]
            if len(found) == 1:
                return found[0]
            if found:
                raise ModelError(f"{wanted!r} could mean {' or '.join(found)}. Give the term's label.")
        raise ModelError(f"The model has no term {wanted!r:.60}. {suggest(wanted, design.variables)}")

    def placements_of(self, terms: Any) -> list[Placement]:
        """List the placements of one term or of several."""
        several = isinstance(terms, Iterable) and not isinstance(terms, str)
        labels = {self.find_term(term) for term in (terms if several else [terms])}
        return [placement for placement in self.design.placements if placement.term in labels]


def _plain(label: str) -> str:
    return re.sub(r"\s", "", label).replace("'", '"')
