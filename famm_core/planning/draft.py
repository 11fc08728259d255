"""Binding the terms in two rounds, as some learn from the residuals of a pilot fit of the others."""

from collections.abc import Callable, Mapping, Sequence
from typing import Self

import attrs

from famm_core.arrays import Array
from famm_core.data.curves import Curves
from famm_core.data.frame import table_of
from famm_core.data.training import Training
from famm_core.design.centring import warn_of_missing_terms
from famm_core.design.chosen_sizes import ChosenSizes
from famm_core.design.context import Context
from famm_core.design.correlated import typical_precision
from famm_core.design.identified_variances import check_variances
from famm_core.errors import FammError, ModelError, PluginError, collect_warnings, concerning, warn
from famm_core.formula.resolve import Formula
from famm_core.planning.options import Options, is_auto, without_auto
from famm_core.planning.problem import Problem, assemble
from famm_core.protocols.basis import BoundBasis
from famm_core.protocols.term import Block, GroupMargin, Term


@attrs.define(eq=False, repr=False)
class _Residuals:
    """What `Context.pilot_residuals` gives. Before the pilot fit, the response stands in for them."""

    training: Training
    response: str
    curves: Curves | None = None
    asked_early: bool = False

    def __call__(self) -> Curves:
        if self.curves is not None:
            return self.curves
        self.asked_early = True
        return self.training.frame.curves(self.response)


@attrs.frozen(eq=False, repr=False)
class Draft:
    """A model whose terms are bound, except for those that wait for the pilot fit.

    A term waits if it sets ``needs_pilot``, or if it turns out to ask for the residuals. In the
    latter case, what it made of their stand-in is thrown away.
    """

    formula: Formula
    options: Options
    training: Training
    _context: Context
    _residuals: _Residuals
    _blocks: Mapping[str, Sequence[Block]] = attrs.Factory(dict)

    @classmethod
    def of(cls, formula: Formula, options: Options, training: Training) -> Self:
        """Bind the terms that need no pilot fit."""
        residuals, terms = _Residuals(training, formula.response), formula.terms
        context = _context(options, tuple(terms.values()), training.frame.grid, residuals)
        if table_of(training.frame).scalar_response:
            _refuse_options_along_t(formula.response, options)
            context = attrs.evolve(context, constant=True)
        ready = [label for label, term in terms.items() if not getattr(term, "needs_pilot", False)]
        return cls(formula, options, training, context, residuals)._with_bound(ready)

    @property
    def waiting(self) -> list[str]:
        """The labels of the terms that are not yet bound."""
        return [label for label in self.formula.terms if label not in self._blocks]

    def pilot_problem(self) -> Problem:
        """Give the model of the bound terms without their random effects, with white noise."""
        fixed = {
            label: [block for block in blocks if not isinstance(block.margin, GroupMargin)]
            for label, blocks in self._blocks.items()
        }
        fixed = {label: blocks for label, blocks in fixed.items() if blocks}
        if not fixed:
            raise ModelError("Its pilot fit needs a term that is not random. Keep the intercept.")
        options = attrs.evolve(self.options, solver="auto", sp=None, start=None, rho=None, noise=None)
        return assemble(self.formula, options, self.training, fixed, self._context)

    def with_residuals(self, residuals: Curves) -> Self:
        """Bind the terms that were waiting."""
        self._residuals.curves = residuals
        return self._with_bound(self.waiting)

    def problem(self) -> Problem:
        """Give the whole model."""
        blocks = {label: self._blocks[label] for label in self.formula.terms}
        problem = assemble(self.formula, self.options, self.training, blocks, self._context)
        warn_of_missing_terms(self.formula.terms, blocks, self.training.frame)
        if self.options.sp is None:
            check_variances(problem.design, self.training.frame)
        return problem

    def _with_bound(self, labels: list[str]) -> Self:
        blocks = dict(self._blocks)
        for label in labels:
            self._residuals.asked_early = False
            try:
                with collect_warnings(silent=True) as warnings:
                    bound = self._bind(label)
            except FammError:
                if not self._residuals.asked_early:
                    raise
            if not self._residuals.asked_early:
                blocks[label] = bound
                for warning in warnings:
                    warn(str(warning), type(warning))
        return attrs.evolve(self, blocks=blocks)

    def _bind(self, label: str) -> Sequence[Block]:
        with concerning(label):
            try:
                sizes = (self.options.sizes or {}).get(label, ChosenSizes())
                context = attrs.evolve(self._context, sizes=sizes)
                blocks = self.formula.terms[label].bind(self.training.frame, context)
            except (TypeError, ValueError, LookupError, ArithmeticError) as error:
                if isinstance(error, FammError):
                    raise
                cause = f"{type(error).__name__}: {error}"
                raise ModelError(
                    f"It could not be built ({cause}). Check its options and variables."
                ) from error
            if not (
                isinstance(blocks, list | tuple)
                and blocks
                and all(isinstance(each, Block) for each in blocks)
            ):
                raise PluginError("A term must give a list of one or more blocks.")
            if not self.options.for_population:
                return blocks
            if self._residuals.curves is not None:
                blocks = [_on_splines(block, context) for block in blocks]
            return list(map(_uncentred, blocks))


def chosen_t_basis(options: Options, grid: Array, sizes: ChosenSizes) -> BoundBasis:
    """Give the t margin that a term gets at a chosen size."""
    given = without_auto(options.t_basis) if is_auto(options.t_basis) else None
    basis = attrs.evolve(_context(options, (), grid, _no_residuals), t_basis=given, sizes=sizes).t_margin()
    assert basis is not None
    return basis


def _refuse_options_along_t(response: str, options: Options) -> None:
    for name in ("t_basis", "intercept_basis", "rho", "noise"):
        given = getattr(options, name)
        if not (given is None or is_auto(given) or (isinstance(given, list | tuple) and not given)):
            raise ModelError(f"{response} is one number for each row, so it has no t. Leave out {name}=.")


def _no_residuals() -> Curves:
    raise ModelError("A basis cannot ask for a pilot fit.")


def _context(
    options: Options, terms: Sequence[Term], grid: Array, residuals: Callable[[], Curves]
) -> Context:
    bases = without_auto(options.t_basis), without_auto(options.intercept_basis)
    return Context(options.registry, terms, grid, *bases, residuals, estimate_open=options.method == "robust")


def _on_splines(block: Block, context: Context) -> Block:
    """Give a random effect that learned from the pilot's residuals the t margin of any other."""
    if not isinstance(block.margin, GroupMargin) or block.t_basis is None:
        return block
    warn(
        "Eigenfunctions that are learned from the same curves make errors for the population far too small, "
        "so its curves are fitted with splines. Write re() in its place, or give eigenfunctions of your own."
    )
    return attrs.evolve(block, t_basis=context.t_margin(), penalty=context.penalty())


def _uncentred(block: Block) -> Block:
    """Let a random effect vary about the population's mean, unless its precision leaves that mean undefined."""
    margin = block.margin
    if not isinstance(margin, GroupMargin):
        return block
    precision = margin.precision
    if margin.precision_model is not None:
        precision = typical_precision(margin.precision_model)
    if precision is not None and abs(precision.sum()) <= 1e-9 * abs(precision).sum():
        return block
    return attrs.evolve(block, centred=False)
