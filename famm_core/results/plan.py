"""The plan as users see it."""

from typing import Self

import attrs
import pandas as pd

from famm_core.design.design import Placement
from famm_core.planning.choice import Choice, readable_bytes
from famm_core.planning.problem import Problem
from famm_core.protocols.solver import Estimate


@attrs.frozen(eq=False, repr=False)
class Plan:
    """What a fit consists of and how it is solved. Print it for an account.

    Attributes
    ----------
    formula : str
        The model, with its terms spelt out.
    response : str
        The response's name.
    method : str
        The criterion for the smoothing parameters.
    curves, points : int
        How many of each the fit uses.
    notes : tuple of str
        The warnings that were given.
    """

    formula: str
    response: str
    method: str
    curves: int
    points: int
    notes: tuple[str, ...]
    _terms: tuple[tuple[str, str, str, int, int], ...]
    _plugins: tuple[tuple[str, str, str], ...]
    _choice: Choice

    @classmethod
    def _of(cls, problem: Problem, notes: tuple[str, ...] = ()) -> Self:
        design, frame, registry = problem.design, problem.training.frame, problem.options.registry
        terms = []
        for label, size in design.term_sizes().items():
            placements = [placement for placement in design.placements if placement.term == label]
            levels, (_, x_size, t_size) = design.parts[placements[0].part].levels, placements[0].weights.shape
            shape = f"{len(placements)} blocks, " * (len(placements) > 1) + f"{levels * x_size} x {t_size}"
            terms.append(
                (
                    label,
                    _structure(placements[0]),
                    shape,
                    size,
                    sum(len(placement.weights) for placement in placements),
                )
            )
        plugins = tuple(
            (kind, name, registry.names(kind).get(name, "passed in")) for kind, name in problem.plugins
        )
        formula, counts = problem.formula, (len(frame), int(frame.counts.sum()))
        return cls(
            str(formula),
            formula.response,
            problem.options.method,
            *counts,
            tuple(dict.fromkeys((*problem.data_notes, *problem.binding_notes, *notes))),
            tuple(terms),
            plugins,
            problem.choice,
        )

    @property
    def solver(self) -> str:
        """The solver's name."""
        return self._choice.name

    @property
    def terms(self) -> pd.DataFrame:
        """Each term's structure, shape (covariate by t margin), and numbers of coefficients and penalties."""
        columns = ["term", "structure", "shape", "coefficients", "penalties"]
        return pd.DataFrame(list(self._terms), columns=columns).set_index("term")

    @property
    def seconds(self) -> float:
        """The solver's rough estimate of its time."""
        return self._estimate.seconds

    @property
    def bytes(self) -> float:
        """The estimated peak of memory, beyond the data."""
        return self._estimate.bytes

    @property
    def _estimate(self) -> Estimate:
        estimate = self._choice.answers[self.solver]
        assert isinstance(estimate, Estimate)
        return estimate

    def __repr__(self) -> str:
        terms = self.terms
        lines = [
            self.formula,
            f"{self.curves:,} curves, {self.points:,} points, {terms['coefficients'].sum():,} coefficients",
            "",
            terms.rename_axis(None).to_string(),
            "",
        ]
        for distribution in dict.fromkeys(each for *_, each in self._plugins):
            own = [f"{kind} {name!r}" for kind, name, each in self._plugins if each == distribution]
            lines.append(f"Plugins ({distribution}): {', '.join(own)}")
        lines += ["", f"Solver: {self.solver}, as {self._choice.reason}"]
        for name, answer in self._choice.answers.items():
            if isinstance(answer, Estimate):
                answer = (
                    f"about {answer.seconds:,.2f} s and {readable_bytes(answer.bytes)}; {answer.note}".rstrip(
                        "; "
                    )
                )
            lines.append(f"  {name:8} {answer}")
        if caution := self._choice.caution:
            lines.append(caution)
        return "\n".join([*lines, *(f"Note: {note}" for note in self.notes)])


def _structure(placement: Placement) -> str:
    if placement.random:
        return "independent levels" if placement.precision is None else "correlated levels"
    return "row per point" if placement.per_point else "row per curve"
