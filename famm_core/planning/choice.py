"""The choice of solver: the quickest that accepts the design and fits in memory."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from famm_core.data.curves import is_out_of_core
from famm_core.data.frame import table_of
from famm_core.data.training import Training
from famm_core.design.design import Design
from famm_core.design.splitting import is_all_orthogonal, missing_points, orthogonal_functions
from famm_core.errors import ModelError, PluginError
from famm_core.planning.machine import available_memory
from famm_core.protocols.solver import Estimate, Solver
from famm_core.protocols.system import Layout
from famm_core.protocols.term import GroupMargin
from famm_core.registry import Registry

_LONG_SECONDS = 60
_ASKED_FOR = "it was asked for"


@attrs.frozen(eq=False, repr=False)
class Choice:
    """The solver's name, why it was chosen, and what each solver that was asked answered."""

    name: str
    reason: str
    answers: dict[str, Estimate | str]

    @property
    def caution(self) -> str | None:
        """What to say of a fit that is expected to take more than a minute."""
        estimate = self.answers[self.name]
        if isinstance(estimate, str) or estimate.seconds <= _LONG_SECONDS:
            return None
        manner = f", which {estimate.note}" if estimate.note else ""
        remedy = "A smaller t_basis or fewer levels would be quicker"
        if self.reason == _ASKED_FOR:
            remedy += ', and so might solver="auto"'
        duration = _readable_time(estimate.seconds)
        return (
            f"This fit is expected to take about {duration} with the solver {self.name!r}{manner}. {remedy}."
        )


def layout_of(design: Design, training: Training, *, reweighted: bool, white: bool) -> Layout:
    """Describe a fit's sizes; `reweighted` if each point will have its own weight, `white` if the noise is."""
    frame, parts = training.frame, design.parts
    shares = training.complete & (not reweighted and not design.has_point_margins)
    distinct, nodes = [1], []
    for index, part in enumerate(parts[1:], start=1):
        margins = [
            s.block.margin for s in design.placements_of(index) if isinstance(s.block.margin, GroupMargin)
        ]
        codes = frame.positions(margins[0].group, margins[0].levels)
        nodes.append(codes + sum(each.levels for each in parts[1:index]))
        sloped = (
            any(margin.slope or margin.columns for margin in margins)
            or len(margins) > 1
            or training.weights is not None
        )
        own = np.count_nonzero(np.bincount(codes[~shares])) + np.count_nonzero(
            np.bincount(np.bincount(codes))
        )
        distinct.append(part.levels if sloped else min(int(own), part.levels))
    total = sum(part.levels for part in parts)
    links = tuple(
        np.array(np.divmod(np.unique(a * total + b), total)) for a, b in itertools.combinations(nodes, 2)
    )
    constraints = sum(
        placement.weights.shape[2] for placement in design.placements if placement.centring is not None
    )
    out_of_core = any(map(is_out_of_core, table_of(frame).converted.values()))
    layout = Layout(parts, len(design.penalties), constraints, tuple(distinct), links, out_of_core)
    if reweighted or not white:
        return layout
    if functions := orthogonal_functions(design, training):
        gappy, missing = int(np.count_nonzero(~training.complete)), missing_points(training)
        layout = attrs.evolve(
            layout, orthogonal_functions=functions, gappy_curves=gappy, missing_points=missing
        )
    if (functions or len(parts) == 1) and is_all_orthogonal(design, training):
        layout = attrs.evolve(layout, all_orthogonal=True)
    return layout


def choose_solver(
    wanted: Any, design: Design, layout: Layout, registry: Registry, memory_limit: float | None
) -> tuple[Solver, Choice]:
    """Ask the solvers for estimates, and take the wanted one or the quickest."""
    automatic = isinstance(wanted, str) and wanted == "auto"
    if automatic:
        solvers, answers = _survey(registry, layout, memory_limit or 0.8 * available_memory())
    else:
        name = wanted if isinstance(wanted, str) else type(wanted).__name__
        solvers = {name: registry.create("solver", name) if isinstance(wanted, str) else wanted}
        if not isinstance(solvers[name], Solver):
            raise PluginError(f"solver={wanted!r:.60} is not a solver. Give one, or its name.")
        answers = {name: _ask(solvers[name], layout, memory_limit or 0.8 * available_memory())}
    chosen = _quickest(solvers, answers, layout)
    if chosen is None:
        raise ModelError(_refusal(design, answers, automatic))
    reason = "it is the quickest that fits in memory" if automatic else _ASKED_FOR
    if automatic and layout.out_of_core and _streams(solvers[chosen]):
        reason = "the data are outside memory"
    return solvers[chosen], Choice(chosen, reason, answers)


def solver_for_saved(preferred: str, layout: Layout, registry: Registry) -> tuple[str, Solver]:
    """Name and give the solver that fitted a saved model or, failing that, the quickest that accepts it."""
    solvers, answers = _survey(registry, layout, np.inf)
    chosen = (
        preferred if isinstance(answers.get(preferred), Estimate) else _quickest(solvers, answers, layout)
    )
    if chosen is None:
        raise PluginError(f"No installed solver accepts this model. Install the solver {preferred!r}.")
    return chosen, solvers[chosen]


def quickest_solver(solvers: Sequence[Solver], layout: Layout) -> tuple[Solver, Estimate]:
    """Choose among solvers as the planner does, for a solver that hands its work to others.

    Parameters
    ----------
    solvers : sequence of Solver
        The candidates, of which at least one must accept the layout.
    layout : Layout
        The sizes of the fit.

    Returns
    -------
    Solver, Estimate
    """
    named = {str(position): solver for position, solver in enumerate(solvers)}
    answers: dict[str, Any] = {name: solver.estimate(layout) for name, solver in named.items()}
    chosen = _quickest(named, answers, layout)
    if chosen is None:
        raise PluginError(f"None of these solvers accepts the model: {'; '.join(answers.values())}.")
    return named[chosen], answers[chosen]


def _survey(
    registry: Registry, layout: Layout, limit: float
) -> tuple[dict[str, Solver], dict[str, Estimate | str]]:
    """Build every registered solver, and ask it for an estimate."""
    solvers, answers = {}, dict[str, Estimate | str]()
    for name in registry.names("solver"):
        try:
            solvers[name] = registry.create("solver", name)
            answers[name] = _ask(solvers[name], layout, limit)
        except Exception as error:  # One broken plugin must not stop models that do not need it.
            answers[name] = f"it failed ({type(error).__name__}: {error})"
    return solvers, answers


def _quickest(
    solvers: Mapping[str, Solver], answers: Mapping[str, Estimate | str], layout: Layout
) -> str | None:
    """Name the quickest. One that streams wins a tie on data outside memory, and is the last resort on others."""
    seconds = {name: answer.seconds for name, answer in answers.items() if isinstance(answer, Estimate)}

    def rank(name: str) -> tuple[float, float]:
        streams = _streams(solvers[name])
        return (seconds[name], not streams) if layout.out_of_core else (streams, seconds[name])

    return min(seconds, key=rank, default=None)


def _streams(solver: Solver) -> bool:
    return bool(getattr(solver, "streams", False))


def readable_bytes(count: float) -> str:
    """Write a number of bytes in MiB or GiB."""
    return f"{count / 2**30:,.1f} GiB" if count >= 2**30 else f"{max(count / 2**20, 0.1):.1f} MiB"


def _readable_time(seconds: float) -> str:
    unit, length = next(
        pair
        for pair in (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1))
        if seconds >= 2 * pair[1]
    )
    return f"{seconds / length:,.0f} {unit}"


def _ask(solver: Solver, layout: Layout, limit: float) -> Estimate | str:
    answer = solver.estimate(layout)
    if isinstance(answer, str):
        return answer
    widths = sum(part.width for part in layout.parts)
    # The statistics add a dense block for each distinct level, and two copies exist while batches are merged.
    explicit = sum(
        count * part.width * widths for count, part in zip(layout.distinct_levels, layout.parts, strict=True)
    )
    needed = answer.bytes + 16.0 * explicit
    if needed > limit:
        return f"it needs {readable_bytes(needed)} of memory, and {readable_bytes(limit)} are allowed"
    return attrs.evolve(answer, bytes=needed)


def _refusal(design: Design, answers: dict[str, Estimate | str], automatic: bool) -> str:
    sizes = sorted(design.term_sizes().items(), key=lambda pair: -pair[1])
    largest = " and ".join(f"{term} has {size:,}" for term, size in sizes[:2] if size >= sizes[0][1] / 100)
    reasons = "".join(f"\n  {name}: {answer}" for name, answer in answers.items())
    remedy = (
        "Use a smaller t_basis or fewer levels, or raise memory_limit" if automatic else 'Try solver="auto"'
    )
    return f"The model cannot be fitted. Of its {design.size:,} coefficients, {largest}. {remedy}.{reasons}"
