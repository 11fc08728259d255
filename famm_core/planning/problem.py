"""The planner: from a formula, data and options to a problem that is ready to be solved."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import attrs
import numpy as np

from famm_core.arrays import Array
from famm_core.data.curves import Curves
from famm_core.data.frame import Frame
from famm_core.data.given_values import GivenValues
from famm_core.data.table import Table
from famm_core.data.training import Training, settle_response, survey
from famm_core.design.binding import lay_out
from famm_core.design.centring import warn_of_missing_terms
from famm_core.design.context import Context, plugins_used
from famm_core.design.design import Design
from famm_core.errors import FammError, ModelError, PluginError, collect_warnings, concerning
from famm_core.formula.resolve import Formula, read_formula
from famm_core.planning.choice import Choice, choose_solver, layout_of
from famm_core.planning.options import Options
from famm_core.protocols.family import Family
from famm_core.protocols.solver import Solver
from famm_core.protocols.system import Layout
from famm_core.protocols.term import Block, GroupMargin
from famm_core.reading.ingest import as_variables


@attrs.frozen(eq=False)
class Problem:
    """A model bound to its data, with a solver chosen. `plugins` holds the kind and name of each that it uses."""

    formula: Formula
    options: Options
    training: Training
    design: Design
    family: Family
    layout: Layout
    solver: Solver
    choice: Choice
    plugins: tuple[tuple[str, str], ...]


# Fits a problem and gives its residuals. It is passed in, as the planner sits below the estimation.
ResidualFit: TypeAlias = Callable[[Problem], Curves]


def read_inputs(formula: Any, data: Any, options: Options) -> tuple[Formula, Table]:
    """Resolve the formula, and open the data with the response on its grid."""
    table = Table(as_variables(data, options.registry))
    resolved = read_formula(formula, options.response, table.entries, options.registry)
    settle_response(table, resolved.response, options.grid)
    return resolved, table


def pose(
    formula: Formula, table: Table, options: Options, residuals: ResidualFit, rows: Array | None = None
) -> Problem:
    """Bind a model to all rows of `table`, or to the given ones."""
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
    training = survey(everything, formula.response, variables, weights, offset)
    pilot = functools.cache(lambda: _pilot_residuals(formula, options, training, residuals))
    context = _context(formula, options, training, pilot)
    blocks = {label: _bind(formula, label, training, context) for label in formula.terms}
    problem = _assemble(formula, options, training, blocks, context)
    warn_of_missing_terms(formula.terms, blocks, training.frame)
    return problem


def _context(formula: Formula, options: Options, training: Training, pilot: Callable[[], Curves]) -> Context:
    terms = tuple(formula.terms.values())
    return Context(
        options.registry, terms, training.frame.grid, options.t_basis, options.intercept_basis, pilot
    )


def _bind(formula: Formula, label: str, training: Training, context: Context) -> Sequence[Block]:
    with concerning(label):
        try:
            blocks = formula.terms[label].bind(training.frame, context)
        except (TypeError, ValueError, LookupError, ArithmeticError) as error:
            if isinstance(error, FammError):
                raise
            cause = f"{type(error).__name__}: {error}"
            raise ModelError(f"It could not be built ({cause}). Check its options and variables.") from error
        if (
            not isinstance(blocks, list | tuple)
            or not blocks
            or not all(isinstance(each, Block) for each in blocks)
        ):
            raise PluginError("A term must give a list of one or more blocks.")
        return blocks


def _assemble(
    formula: Formula,
    options: Options,
    training: Training,
    blocks: Mapping[str, Sequence[Block]],
    context: Context,
) -> Problem:
    family = {"name": options.family} if isinstance(options.family, str) else options.family
    if isinstance(family, Mapping):
        settings = dict(family)
        family = context.create("family", settings.pop("name", None), **settings)
    if isinstance(family, type) or not isinstance(family, Family):
        raise ModelError(f"family={family!r:.60} is not a family. Give one, or its name.")
    design = lay_out(formula.terms, blocks, training.frame, options.select)
    layout = layout_of(design, training, reweighted=not family.linear)
    solver, choice = choose_solver(options.solver, design, layout, options.registry, options.memory_limit)
    plugins = tuple(sorted(plugins_used(context) | formula.plugins | {("solver", choice.name)}))
    return Problem(formula, options, training, design, family, layout, solver, choice, plugins)


class _NeedsPilotError(Exception):
    """A term asked for the pilot fit while the pilot fit was being put together."""


def _pilot_residuals(
    formula: Formula, options: Options, training: Training, residuals: ResidualFit
) -> Curves:
    def refuse() -> Curves:
        raise _NeedsPilotError

    options = attrs.evolve(options, solver="auto", sp=None, start=None, cov="bayes", cluster=None, rho=None)
    context, blocks = _context(formula, options, training, refuse), {}
    with collect_warnings(silent=True):
        for label in formula.terms:
            try:
                bound = _bind(formula, label, training, context)
            except _NeedsPilotError:
                continue
            if fixed := [block for block in bound if not isinstance(block.margin, GroupMargin)]:
                blocks[label] = fixed
        if not blocks:
            raise ModelError("Its pilot fit needs a term that is not random. Keep the intercept.")
        return residuals(_assemble(formula, options, training, blocks, context))
