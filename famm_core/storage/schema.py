"""The core's records in a saved model. A released tag or key is never changed; see docs/saving.md."""

from famm_core.data.curves import Curves
from famm_core.data.factor import Factor
from famm_core.data.frame import Frame
from famm_core.data.functional import FunctionalVariable
from famm_core.data.given_values import GivenValues
from famm_core.data.table import Table
from famm_core.data.training import Training
from famm_core.design.bound_term import BoundTerm
from famm_core.design.chosen_sizes import ChosenSizes, WarpedBasis
from famm_core.design.design import Design, Placement
from famm_core.design.spectra import TransformedBasis
from famm_core.fitting.correlations import EstimatedParameter
from famm_core.fitting.noise import CombinedNoise, FamilyVariance
from famm_core.fitting.solution import Solution
from famm_core.formula.condition import Condition
from famm_core.formula.resolve import Formula
from famm_core.inference.adjusted import AdjustedCovariance
from famm_core.inference.tail_areas import TestResult
from famm_core.planning.choice import Choice
from famm_core.protocols.parts import Direction, Part, PenaltyOperator
from famm_core.protocols.record import Record
from famm_core.protocols.solver import Derivatives, Estimate
from famm_core.protocols.statistics import Gaps, Statistics
from famm_core.protocols.sums import CurveSums, Sums
from famm_core.protocols.system import Layout, System
from famm_core.protocols.term import Block, By, GroupMargin
from famm_core.results.findings import Findings
from famm_core.results.fitted import BayesianCovariance, Fitted
from famm_core.results.origin import Origin
from famm_core.results.plan import Plan
from famm_core.results.satterthwaite import Leverages, Satterthwaite, Source, VarianceErrors
from famm_core.results.variation.bins import Bins
from famm_core.results.variation.covariances import Covariances, GroupCovariance
from famm_core.results.variation.new_curves import NewCurves
from famm_core.results.variation.sources import RandomSource

RECORDS = {
    "fit": Record(
        Fitted,
        "plan design solution covariance grid scales offset data findings t_name choices scalar origin",
        unsaved="problem",
    ),
    "fit.origin": Record(Origin, "files keys call", unsaved="row_labels"),
    "fit.plan": Record(Plan, "formula response method curves points notes terms plugins choice"),
    "fit.solver_choice": Record(Choice, "name reason answers"),
    "fit.cost": Record(Estimate, "seconds bytes note"),
    "fit.solution": Record(
        Solution,
        "factorisation derivatives coefficients scale edf criterion hessian free unpenalised converged "
        "iterations family noise parameters",
    ),
    "fit.parameter": Record(EstimatedParameter, "name estimate lower upper at_bound"),
    "fit.derivatives": Record(Derivatives, "sizes traces size_products trace_products"),
    "fit.findings": Record(
        Findings,
        "weights family_parameters rows fingerprint lag_one_correlation log_likelihood deviance null_deviance "
        "explained corrected_edf column_means saturated_terms level_covariances zero_tests covariances new_curves "
        "population_covariance",
        unsaved="level_means level_shares level_scatters",
    ),
    "fit.test": Record(TestResult, "method statistic df p_value"),
    "variation": Record(Covariances, "bins groups per_curve smooth residual noise freedom dense weight"),
    "variation.bins": Record(Bins, "nodes edges"),
    "variation.group": Record(GroupCovariance, "source surface freedom"),
    "variation.source": Record(RandomSource, "name part columns whitening gram is_hidden"),
    "variation.new_curves": Record(NewCurves, "variance inflation profile columns bounds scales quantiles"),
    "noise.combined": Record(CombinedNoise, "models level estimated"),
    "noise.of_family": Record(FamilyVariance, "family"),
    "covariance.bayesian": Record(BayesianCovariance, "factorisation scale satterthwaite"),
    "covariance.adjusted": Record(
        AdjustedCovariance,
        "factorisation scale fixed middle loadings description clusters satterthwaite explanations "
        "clustered_parts resampled_parts",
    ),
    "covariance.satterthwaite": Record(Satterthwaite, "nodes sources"),
    "covariance.source": Record(Source, "covariances leverages"),
    "covariance.variance_errors": Record(VarianceErrors, "covariance changes"),
    "covariance.leverages": Record(Leverages, "shares spills copies"),
    "formula": Record(Formula, "response terms offset plugins"),
    "limits.condition": Record(Condition, "text"),
    "term.bound": Record(BoundTerm, "label variables blocks"),
    "design": Record(Design, "placements t_bases variables aliases mixings is_estimated"),
    "design.placement": Record(
        Placement,
        "term block part start x_start t_start t_basis rotation weights coupling precision centring "
        "given_smoothing origins",
    ),
    "design.block": Record(Block, "margin t_basis penalty centred by tags correlation_set smoothing"),
    "design.by": Record(By, "variable levels level"),
    "margin.group": Record(GroupMargin, "group levels slope precision columns precision_model"),
    "basis.transformed": Record(
        TransformedBasis, "basis transform eigenvalues span smoothing local_weights orthogonal"
    ),
    "basis.warped": Record(WarpedBasis, "basis nodes positions"),
    "basis.chosen_sizes": Record(ChosenSizes, "t growth random among resolved"),
    "system": Record(System, "layout statistics operators constraints"),
    "system.layout": Record(
        Layout,
        "parts penalties constraints distinct_levels links out_of_core orthogonal_functions "
        "gappy_curves missing_points all_orthogonal",
    ),
    "system.part": Record(Part, "name levels offset x_index t_index precisions"),
    "system.penalty": Record(PenaltyOperator, "name part levels diagonal coupling precision mixing"),
    "system.direction": Record(Direction, "part over_levels within_level"),
    "system.statistics": Record(Statistics, "kernel moments explicit response square count log_weights gaps"),
    "system.gaps": Record(Gaps, "kernel x levels owners psi"),
    "system.sums": Record(Sums, "keys values"),
    "system.curve_sums": Record(CurveSums, "levels products x x_index t_index"),
    "data.training": Record(Training, "frame weights offset mean complete"),
    "data.frame": Record(Frame, "table rows grid counts response first_row"),
    "data.table": Record(
        Table,
        "entries scales size converted gridless relabelled_grid sized_by factors scalar_response",
        unsaved="positions settings spot_checks",
    ),
    "data.curves": Record(Curves, "grid values starts columns unit origin"),
    "data.factor": Record(Factor, "codes levels"),
    "data.given_values": Record(GivenValues, "name along_t grid"),
    "data.functional_variable": Record(FunctionalVariable, "name grid given_grid"),
}
