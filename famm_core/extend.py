"""All that a plugin may use beyond the names in `famm_core` itself."""

from typing import TYPE_CHECKING

from famm_core.arrays import Array, Matrix, row_tensor, sum_by
from famm_core.data.checks import as_floats, as_grid, whole_number
from famm_core.data.distinct import factorize
from famm_core.data.factor import Factor, level_text
from famm_core.data.frame import Frame
from famm_core.data.functional import FunctionalVariable
from famm_core.data.guesses import guess
from famm_core.data.spacing import median_spacing
from famm_core.data.tree import quote
from famm_core.deferred import DeferredFactories, deferred_names
from famm_core.design.binding import check_block_size
from famm_core.design.context import Context
from famm_core.design.given_smoothing import given_smoothing
from famm_core.design.rows import known_positions
from famm_core.design.spectra import tensor_factor
from famm_core.design.tensor_term import TensorTerm
from famm_core.errors import listing, suggest, warn
from famm_core.fitting.threads import one_thread
from famm_core.formula.algebra import crossings
from famm_core.hookspecs import API_VERSION, Factories
from famm_core.planning.choice import quickest_solver
from famm_core.protocols import UNSAVED
from famm_core.protocols.basis import BoundBasis
from famm_core.protocols.family import VarianceAlongT
from famm_core.protocols.parts import Direction, Part, PenaltyOperator
from famm_core.protocols.precision import PrecisionModel
from famm_core.protocols.reader import Cube, Labelled, TableNotes
from famm_core.protocols.record import Record
from famm_core.protocols.solver import Derivatives, Estimate, Factorisation
from famm_core.protocols.statistics import Cross, Gaps, Statistics
from famm_core.protocols.sums import CurveSums, Sums
from famm_core.protocols.system import Layout, System
from famm_core.protocols.term import Block, By, CurveMargin, GroupMargin, Margin, PointMargin

if TYPE_CHECKING:
    from famm_core.data.times import as_times
else:
    __getattr__, __dir__ = deferred_names(__name__, {"as_times": "data.times"})

__all__ = [
    "API_VERSION",
    "UNSAVED",
    "Array",
    "Block",
    "BoundBasis",
    "By",
    "Context",
    "Cross",
    "Cube",
    "CurveMargin",
    "CurveSums",
    "DeferredFactories",
    "Derivatives",
    "Direction",
    "Estimate",
    "Factor",
    "Factories",
    "Factorisation",
    "Frame",
    "FunctionalVariable",
    "Gaps",
    "GroupMargin",
    "Labelled",
    "Layout",
    "Margin",
    "Matrix",
    "Part",
    "PenaltyOperator",
    "PointMargin",
    "PrecisionModel",
    "Record",
    "Statistics",
    "Sums",
    "System",
    "TableNotes",
    "TensorTerm",
    "VarianceAlongT",
    "as_floats",
    "as_grid",
    "as_times",
    "check_block_size",
    "crossings",
    "deferred_names",
    "factorize",
    "given_smoothing",
    "guess",
    "known_positions",
    "level_text",
    "listing",
    "median_spacing",
    "one_thread",
    "quickest_solver",
    "quote",
    "row_tensor",
    "suggest",
    "sum_by",
    "tensor_factor",
    "warn",
    "whole_number",
]
