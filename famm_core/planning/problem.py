"""The planner: from a formula, data and options to a problem that is ready to be solved."""

from collections.abc import Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.frame import Frame, table_of
from famm_core.data.given_values import GivenValues
from famm_core.data.table import Table
from famm_core.data.training import Training, settle_response, survey
from famm_core.design.binding import lay_out
from famm_core.design.context import Context, plugins_used
from famm_core.design.design import Design
from famm_core.errors import ModelError
from famm_core.formula.resolve import Formula, read_formula
from famm_core.planning.choice import Choice, choose_solver, layout_of
from famm_core.planning.distribution import family_of, noise_models
from famm_core.planning.options import Options
from famm_core.protocols.family import Family
from famm_core.protocols.noise import Noise
from famm_core.protocols.solver import Solver
from famm_core.protocols.system import Layout
from famm_core.protocols.term import Block
from famm_core.reading.ingest import as_variables


@attrs.frozen(eq=False, repr=False)
class Problem:
    """A model bound to its data, with a solver chosen.

    Attributes
    ----------
    plugins : tuple of pairs
        The kind and name of each plugin that it uses.
    noise : tuple of Noise
        As the options gave them, before they are bound to the data.
    data_notes, binding_notes : tuple of str
        The warnings about the data, which hold for every refit of the same curves, and those of the terms.
    start : ndarray or None
        The λ that a probe suggests, and NaN where it suggests none.
    is_probe : bool
        Only its residuals matter, so it looks for no better optimum than the first, and estimates no correlations.
    """

    formula: Formula
    options: Options
    training: Training
    design: Design
    family: Family
    layout: Layout
    solver: Solver
    choice: Choice
    plugins: tuple[tuple[str, str], ...]
    noise: tuple[Noise, ...] = ()
    data_notes: tuple[str, ...] = ()
    binding_notes: tuple[str, ...] = ()
    start: Array | None = None
    is_probe: bool = False


def read_inputs(formula: Any, data: Any, options: Options) -> tuple[Formula, Table]:
    """Resolve the formula, and open the data with the response on its grid."""
    table = Table(as_variables(data, options.registry))
    resolved = read_formula(formula, options.response, table.entries, options.registry)
    settle_response(table, resolved.response, options.grid)
    return resolved, table


def usable_curves(formula: Formula, table: Table, options: Options, rows: Array | None = None) -> Training:
    """Find the curves that a model can use, among all rows of `table` or the given ones."""
    response = settle_response(table, formula.response, None)
    if formula.offset is not None and options.offset is not None:
        raise ModelError("The offset is given both in the formula and as offset=. Keep one.")
    weights = GivenValues.bind(options.weights, "weights", table, response.grid)
    offset = GivenValues.bind(formula.offset or options.offset, "offset", table, response.grid)
    rows = np.arange(len(response)) if rows is None else rows
    everything = Frame(table, rows, response.grid, np.zeros(len(rows)), formula.response)
    variables = [name for term in formula.terms.values() for name in term.variables]
    if formula.response in variables:
        raise ModelError(
            f"{formula.response} is both the response and a covariate. Remove it from the right side."
        )
    return survey(everything, formula.response, variables, weights, offset)


def assemble(
    formula: Formula,
    options: Options,
    training: Training,
    blocks: Mapping[str, Sequence[Block]],
    context: Context,
) -> Problem:
    """Lay the terms' blocks out, build the family and the noise, and choose the solver."""
    family, noise = family_of(options, context.create), noise_models(options, context.create)
    design = lay_out(formula.terms, blocks, training.frame, options.select)
    if table_of(training.frame).scalar_response and family.scale is None:
        _refuse_a_level_for_each_row(design, training.frame)
    layout = layout_of(design, training, reweighted=not family.linear, white=not noise)
    solver, choice = choose_solver(options.solver, design, layout, options.registry, options.memory_limit)
    plugins = tuple(sorted(plugins_used(context) | formula.plugins | {("solver", choice.name)}))
    return Problem(formula, options, training, design, family, layout, solver, choice, plugins, noise)


def _refuse_a_level_for_each_row(design: Design, frame: Frame) -> None:
    """Refuse random effects of a scalar response that leave nothing from which to tell the residual variance."""
    for first in (each for each in design.placements if each.random and each.precision is None):
        in_bar = first.block.correlation_set is not None
        own = [each for each in design.placements if each.term == first.term] if in_bar else [first]
        part = design.parts[first.part]
        if len(frame) <= part.levels * len(own):
            raise ModelError(
                f"{first.term}: it has {part.levels * len(own):,} effects for {len(frame):,} rows, so they cannot "
                f"be told from the residuals. It needs more rows than effects for each level of {part.name}."
            )
